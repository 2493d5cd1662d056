"""`checked` constraints: a search of the whole state space for a violated one.

Three searches of rising cost run in turn: a few thousand small states with the neighbours of the binding
ones, a large fixed set that reaches out to queues of a million, and local descent from the tightest of those
and of fresh random states. A clean search is evidence and no proof: see docs/bounds.md.
"""

import math
from collections.abc import Iterator

import numpy as np

from qbasis.alp.constraints import Cuts, Validity, spread_rows, violations_in, worst_and_spread
from qbasis.arrays import Floats, States
from qbasis.basis.families import typical_queue
from qbasis.models.protocol import Neighbourhood, Pairs, StateFunction
from qbasis.models.queueing import NetworkModel
from qbasis.models.state_table import distinct, in_order

FARTHEST = 2**20
_POINTS = 200_000
"""At effort 1, roughly the number of points at which each of the larger searches evaluates h."""
_THOROUGH = 6.0
_FREE_RETRIES, _LAXITY = 12, 1.25
_THOROUGH_LAXITY = 1.7
_PATIENCE, _MOST_MOVES = 3, 60


class SearchedStates:
    validity: Validity = "checked"

    def __init__(
        self, model: NetworkModel, seed: int = 0, effort: float = 1.0, tolerance: float = 1e-6
    ) -> None:
        self._model, self._seed, self._tolerance = model, seed, tolerance
        self._walkers = int(150 * effort)
        self._count = int(effort * _POINTS / (len(model.events.source) + 1))
        rng = np.random.default_rng([seed, self._count])
        size, few = model.network.size, min(self._count // 10, 2_000)
        self._near = self._prepared(smallest_states(size, few), self._drawn(rng, few // 2), lasting=True)
        self.wide = self._prepared(
            smallest_states(size, self._count), self._drawn(rng, self._count), lasting=True
        )

    def first_rows(self, count: int) -> Pairs:
        return spread_rows(self._model, self._near, count)

    def searches(
        self, h: StateFunction, level: float, count: int, binding: States, retries: int
    ) -> Iterator[Cuts]:
        # In many dimensions each search finds something, so a solve ends by paying for ever more instead.
        return self.within(
            self._tolerance * _LAXITY ** max(retries - _FREE_RETRIES, 0), h, level, count, binding
        )

    def within(
        self, tolerance: float, h: StateFunction, level: float, count: int, binding: States
    ) -> Iterator[Cuts]:
        # Keyed by the solution, so that each round meets new states and a solve stays repeatable.
        rng = np.random.default_rng([self._seed, self._count, int(np.float64(level).view(np.uint64))])
        around = self._prepared(self._moved(rng, binding, 12).reshape(-1, binding.shape[1]))
        found = self._scan(h, level, self._near, around)
        yield self._cuts(*found, tolerance, count)

        wide = self._scan(h, level, self.wide)
        yield self._cuts(*wide, tolerance, count)

        fresh = self._scan(h, level, self._prepared(self._drawn(rng, self._count // 2)))
        scans = (found, wide, fresh)
        starts = [pairs.states[worst_and_spread(errors, -np.inf, self._walkers)] for pairs, errors in scans]
        ends = self._descend(h, level, tolerance, rng, distinct(np.concatenate([binding, *starts])))
        cuts = self._cuts(*self._scan(h, level, self._prepared(ends)), tolerance, count)
        # The tolerance is paid on top of the worst violation seen, as a margin for those not seen.
        seen = max(0.0, cuts.violation, *(errors.max() for _, errors in scans))
        yield Cuts(cuts.pairs, seen + tolerance, costly=True)

    def _scan(self, h: StateFunction, level: float, *sets: Neighbourhood) -> tuple[Pairs, Floats]:
        pairs, errors = zip(*(violations_in(s, h, level, self._model.cost_unit) for s in sets), strict=True)
        return Pairs(*map(np.concatenate, zip(*pairs, strict=True))), np.concatenate(errors)

    def _cuts(self, pairs: Pairs, errors: Floats, tolerance: float, count: int) -> Cuts:
        return Cuts(pairs.take(worst_and_spread(errors, tolerance, count)), float(errors.max()))

    def _prepared(self, *parts: States, lasting: bool = False) -> Neighbourhood:
        states = distinct(np.concatenate(parts))
        return self._model.neighbourhood(states[in_order(states)], lasting)

    def _descend(
        self, h: StateFunction, level: float, tolerance: float, rng: np.random.Generator, starts: States
    ) -> States:
        """Move each start towards a larger violation, until several tries in a row find none."""
        states, size = starts.copy(), starts.shape[1]
        errors = self._scan(h, level, self._model.neighbourhood(states))[1]
        stalled = np.zeros(len(states), int)
        for move in range(_MOST_MOVES):
            walking = np.flatnonzero(stalled < _PATIENCE)
            if not len(walking) or (move > _PATIENCE and (errors > tolerance).sum() > self._walkers / 2):
                break
            tried = self._moved(rng, states[walking], min(2 * size + 4, 30))
            reached = self._scan(h, level, self._model.neighbourhood(tried.reshape(-1, size)))[1]
            reached = reached.reshape(len(walking), -1)
            better = reached.max(axis=1) > errors[walking] + 1e-3 * tolerance
            stalled[walking] = np.where(better, 0, stalled[walking] + 1)
            states[walking[better]] = tried[better, reached[better].argmax(axis=1)]
            errors[walking[better]] = reached[better].max(axis=1)
        return states

    def _moved(self, rng: np.random.Generator, states: States, tries: int) -> States:
        """For each state, some others nearby. Each changes a queue or two, by one job or in proportion."""
        moved = np.repeat(states, tries, axis=0).astype(float)
        count, size = moved.shape
        for share in (1.0, 0.4):
            rows = np.flatnonzero(rng.random(count) < share)
            columns, kind = rng.integers(size, size=len(rows)), rng.random(len(rows))
            lengths = moved[rows, columns]
            far = (lengths + 1) * np.exp(rng.standard_t(2, len(rows)).clip(-40, 40) / 4) - 1
            one = np.where((kind < 0.3) | (lengths == 0), 1, -1)
            moved[rows, columns] = np.where(kind < 0.6, lengths + one, np.where(kind < 0.93, far, 0))
        rows = np.flatnonzero(rng.random(count) < 0.15)
        along_ray = moved[rows] * np.exp(rng.normal(0, 0.5, (len(rows), 1)))
        moved[rows] = np.where(moved[rows] > 2, along_ray, moved[rows])
        # Exchanging two queues of a server changes its action and little else.
        rows, server_of = np.flatnonzero(rng.random(count) < 0.15), self._model.events.server_of
        first = rng.integers(size, size=len(rows))
        second = (rng.random((len(rows), size)) * (server_of == server_of[first, None])).argmax(axis=1)
        moved[rows, first], moved[rows, second] = moved[rows, second], moved[rows, first]
        return moved.round().clip(0, FARTHEST).astype(np.int32).reshape(len(states), tries, size)

    def _drawn(self, rng: np.random.Generator, count: int) -> States:
        """States at every scale, a third of them far out, and many on the faces where queues are empty."""
        shape, queue = (count, self._model.network.size), typical_queue(self._model.network)
        largest = np.where(rng.random((count, 1)) < 1 / 3, FARTHEST, 12 * queue)
        scale = np.exp(rng.uniform(0, np.log(largest)))
        lengths = np.where(
            rng.random((count, 1)) < 0.75, scale * rng.exponential(1, shape), scale ** rng.random(shape)
        )
        short = rng.geometric(0.5, shape) - 1
        lengths = np.where(rng.random(shape) < rng.uniform(0.1, 0.9, (count, 1)), short, lengths)
        return lengths.clip(0, FARTHEST).astype(np.int32)


class ThoroughSearch:
    """A quick search, and whenever that is clean, a much wider one on other states."""

    validity: Validity = "checked"

    def __init__(self, model: NetworkModel, seed: int = 0, tolerance: float = 1e-6) -> None:
        self._quick, self._wide = (SearchedStates(model, seed, effort) for effort in (0.5, _THOROUGH))
        self._tolerance = tolerance

    def first_rows(self, count: int) -> Pairs:
        return self._quick.first_rows(count)

    def searches(
        self, h: StateFunction, level: float, count: int, binding: States, retries: int
    ) -> Iterator[Cuts]:
        tolerance, seen = self._tolerance * _THOROUGH_LAXITY ** max(retries - 1, 0), 0.0
        for cuts in self._quick.within(tolerance, h, level, count, binding):
            seen = max(seen, cuts.violation)
            yield Cuts(cuts.pairs, seen)
        for cuts in self._wide.within(tolerance, h, level, count, binding):
            yield Cuts(cuts.pairs, max(seen, cuts.violation), cuts.costly)


def smallest_states(classes: int, count: int) -> States:
    """All states with at most as many jobs in total as keeps their number within `count`."""
    jobs = 0
    while math.comb(jobs + 1 + classes, classes) <= count:
        jobs += 1
    states = np.zeros((1, 0), np.int32)
    for _ in range(classes):
        room = jobs + 1 - states.sum(axis=1)
        lengths = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
        states = np.column_stack([np.repeat(states, room, axis=0), lengths]).astype(np.int32)
    return states
