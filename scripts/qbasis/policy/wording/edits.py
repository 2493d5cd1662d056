"""The changes to one team's part that are worth a simulation: what a lesson suggests, and small steps."""

import itertools
from collections.abc import Iterator

import numpy as np

from qbasis.arrays import Floats
from qbasis.policy.rules.index import worth_holding
from qbasis.policy.rules.worded.lines import Condition, Line, Threshold, Verb
from qbasis.policy.rules.worded.program import decide
from qbasis.policy.simulation.budget import Budget
from qbasis.policy.wording.drafts import Draft, Drafting, Part, with_part
from qbasis.policy.wording.lessons import Lesson, Splitter, measures_for

_MOST_PAIRS_TO_MIX, _MOST_ORDERS, _REFINED = 6, 40, 3
_RESERVATIONS = (1, 2, 4, 8)


class Editor:
    def __init__(self, drafting: Drafting, draft: Draft, team: int, lesson: Lesson, budget: Budget) -> None:
        self.drafting, self.part, self._lesson, self._budget = drafting, draft[team], lesson, budget
        self._draft, self._team, self._known = draft, team, dict[Part, Floats]()
        self._measures, self._splitter = measures_for(drafting, team), None

    def score(self, part: Part) -> float:
        return float(self._losses(part).sum()) + self.drafting.price([part])

    def best_order(self) -> Part:
        part = self.part
        while (better := min([part, *reorderings(self.drafting, part)], key=self.score)) != part:
            part = better
        return part

    def suggestions(self) -> list[Part]:
        """The parts that lose less in the lesson than the present one, the best first."""
        part, drafting = self.part, self.drafting
        found = [self.best_order(), *removals(part), *_reservations(drafting, part)]
        for k, line in enumerate(part.exceptions):
            if line.verb is not Verb.RESERVE:
                found += self._fitted(_without(part, k), line, k, refine=True)
        fresh = sorted(
            (
                (fitted, start, line)
                for start, line in _additions(drafting, part)
                for fitted in self._fitted(start, line)
            ),
            key=lambda entry: self.score(entry[0]),
        )
        found += [fitted for fitted, _, _ in fresh]
        for _, start, line in fresh[:_REFINED]:
            found += self._fitted(start, line, refine=True)
        better = [p for p in dict.fromkeys(found) if self.score(p) < self.score(part) - 1e-9]
        return sorted((p for p in better if drafting.is_short(self._with(p))), key=self.score)

    def _fitted(self, start: Part, line: Line, place: int = 0, *, refine: bool = False) -> list[Part]:
        """`start` and this line under its best threshold, and with `refine` under its best two."""

        def under(*tests: Threshold) -> Part:
            exceptions = list(start.exceptions)
            exceptions.insert(place, line._replace(condition=Condition(tests)))
            return start._replace(exceptions=tuple(exceptions))

        gains = self._losses(start) - self._losses(under())
        if gains[gains > 0].sum() < self.drafting.line_price / 2:
            return []
        if self._splitter is None:
            self._splitter = Splitter(self.drafting, self._measures, self._lesson.views)
            self._budget.spend(len(self._measures) * (1e-5 + 8e-9 * len(gains)))
        tests = [self._split(gains)]
        found = [under(*tests)]
        if line.verb is Verb.HOLD and self.drafting.job.count(line.classes[0]) > 1:
            found.append(under())
        if refine:
            tests = list(line.condition.thresholds) or tests
            for _ in range(3):
                tests = [tests[-1], self._split(gains * self._splitter.holds(tests[-1]))]
            found.append(under(*sorted(set(tests))))
        return found

    def _split(self, gains: Floats) -> Threshold:
        assert self._splitter is not None
        self._budget.spend(1e-4 + 4e-9 * len(self._measures) * np.count_nonzero(gains))
        return self._splitter.best(gains)

    def _with(self, part: Part) -> Draft:
        return with_part(self._draft, self._team, part)

    def _losses(self, part: Part) -> Floats:
        if part not in self._known:
            self._budget.check()
            views, pairs = self._lesson.views, self.drafting.pairs
            decisions = decide(self.drafting.program(self._with(part)), pairs.classes, views)
            self._known[part] = self._lesson.losses(decisions)
            self._budget.spend(2e-4 + len(pairs.rates) * (1e-5 + 1.5e-8 * len(views)))
        return self._known[part]


def reorderings(drafting: Drafting, part: Part) -> list[Part]:
    """With one pair moved, or one server. Only a small team may mix its servers' turns."""
    order, server, moves = part.order, drafting.server, []
    for k, to in sorted(
        itertools.permutations(range(len(order)), 2), key=lambda m: min(abs(m[0] - m[1]), m[1])
    ):
        if len(order) <= _MOST_PAIRS_TO_MIX or server[order[k]] == server[order[to]]:
            rest = order[:k] + order[k + 1 :]
            moves.append((*rest[:to], order[k], *rest[to:]))
    ends = [
        tuple(sorted(order, key=lambda p: (server[p] == s) == last))
        for s in dict.fromkeys(server[p] for p in order)
        for last in (False, True)
    ]
    orders = [other for other in dict.fromkeys(ends + moves) if other != order]
    return [part._replace(order=other) for other in orders[: _MOST_ORDERS + len(ends)]]


def removals(part: Part) -> Iterator[Part]:
    """With an exception left out, or a threshold of one."""
    for k, line in enumerate(part.exceptions):
        yield _without(part, k)
        if len(line.condition.thresholds) > 1:
            for test in line.condition.thresholds:
                yield _replaced(part, k, line._replace(condition=Condition((test,))))


def steps(drafting: Drafting, part: Part) -> Iterator[Part]:
    """With one number a little higher or lower. A step is a quarter of what exceeds the servers at work."""
    for k, line in enumerate(part.exceptions):
        for sign in (1, -1):
            kept, tests = line.kept + sign * max(line.kept // 4, 1), line.condition.thresholds
            if line.verb is Verb.RESERVE and 0 < kept < drafting.pairs.counts[line.server]:
                yield _replaced(part, k, line._replace(kept=kept))
            for t, test in enumerate(tests):
                step = max(min(test.jobs // 4, round(test.jobs**0.5 / 2)), 1)
                if (jobs := test.jobs + sign * step) > 0:
                    changed = (*tests[:t], test._replace(jobs=jobs), *tests[t + 1 :])
                    yield _replaced(part, k, line._replace(condition=Condition(changed)))


def _additions(drafting: Drafting, part: Part) -> Iterator[tuple[Part, Line]]:
    """Each line that might be added, and the part that it goes into."""
    holdable, server = worth_holding(drafting.network), drafting.server
    for k, p in enumerate(part.order):
        first = Line(server[p], Verb.SERVE, (drafting.job[p],))
        later = [q for q in part.order[k + 1 :] if server[q] == server[p]]
        if any(server[q] == server[p] for q in part.order[:k]):
            yield part, first
        elif len(later) > 1:  # the usual first class may be better as the exception
            rest = [q for q in part.order if q != p]
            rest.insert(rest.index(later[-1]) + 1, p)
            yield part._replace(order=tuple(rest)), first
        if holdable[p]:
            yield part, first._replace(verb=Verb.HOLD)


def _reservations(drafting: Drafting, part: Part) -> Iterator[Part]:
    reserved = {(line.server, *line.classes) for line in part.exceptions if line.verb is Verb.RESERVE}
    for p in part.order:
        server, job = drafting.server[p], drafting.job[p]
        if len(drafting.own[server]) > 1 and (server, job) not in reserved:
            for kept in (kept for kept in _RESERVATIONS if kept < drafting.pairs.counts[server]):
                yield part._replace(
                    exceptions=(*part.exceptions, Line(server, Verb.RESERVE, (job,), kept=kept))
                )


def guesses(drafting: Drafting, part: Part) -> list[Part]:
    """Changes that often pay and need no teacher: feed a server that runs dry, stop before a long queue."""
    found, routing = (
        [*reorderings(drafting, part)[:4], *_reservations(drafting, part)],
        drafting.network.routing,
    )
    for start, line in _additions(drafting, part):
        i, serves = line.classes[0], line.verb is Verb.SERVE
        tests = [Threshold((i,), serves, jobs, waiting=True) for jobs in (2, 5) if drafting.job.count(i) > 1]
        if routing[i].any():
            ahead = int(routing[i].argmax())
            station = drafting.own[drafting.server[drafting.job.index(ahead)]]
            watched = [(ahead,), station] if serves and i not in station else [(ahead,)]
            tests += [Threshold(group, not serves, 2 if serves else 6) for group in watched]
        lines = (line._replace(condition=Condition((test,))) for test in tests)
        found += [
            start._replace(exceptions=(new, *start.exceptions))
            for new in lines
            if new not in start.exceptions
        ]
    return found


def _without(part: Part, k: int) -> Part:
    return part._replace(exceptions=part.exceptions[:k] + part.exceptions[k + 1 :])


def _replaced(part: Part, k: int, line: Line) -> Part:
    return part._replace(exceptions=(*part.exceptions[:k], line, *part.exceptions[k + 1 :]))
