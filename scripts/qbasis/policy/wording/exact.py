"""The search where value iteration has solved the network: each change is judged by its mean regret."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qbasis.arrays import States
from qbasis.optimal import OptimalCost
from qbasis.policy.rules.base import Policy
from qbasis.policy.simulation.budget import Budget
from qbasis.policy.simulation.engines import JUMPS_PER_CALL, paths_of
from qbasis.policy.simulation.scales import scales_of
from qbasis.policy.wording.drafts import Draft, Drafting, with_part
from qbasis.policy.wording.edits import Editor, removals, steps
from qbasis.policy.wording.lessons import Lesson
from qbasis.policy.wording.regret import Regrets, Sample

_PATHS, _SAMPLES_A_PATH, _LESSON_SIZE = 96, 192, 3000
_RELAXATIONS, _FEWEST_JUMPS = 3, 1500
_TRIED, _MOST_ROUNDS, _NOISE = 3, 16, 2e-4
_TEACHERS_SHARE, _MOST_OUTSIDE = 0.25, 0.25


class Trial(NamedTuple):
    regret: float
    sample: Sample
    outside: float  # the share of time in states that are not trusted


class ExactSearch:
    """`history` ends with the best draft so far, so a search that runs out of budget still has an answer."""

    def __init__(
        self, drafting: Drafting, optimum: OptimalCost, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.drafting, self._budget, self._rng = drafting, budget, rng
        self._regrets, self._scales = Regrets(drafting.network, optimum), scales_of(drafting.network)
        self._duration = max(_RELAXATIONS * self._scales.relaxation, _FEWEST_JUMPS * self._scales.jump)
        self._seed, self._usual_outside = int(rng.integers(2**63)), 0.0
        self._trials: dict[Draft, Trial] = {}
        self._warm: States | None = None

    def run(self, teacher: Policy, history: list[Draft], starts: Sequence[Draft]) -> bool:
        """False if the optimum says too little of the states that its own policy visits."""
        taught = self._simulate(teacher)
        if taught.outside > _MOST_OUTSIDE:
            return False
        self._usual_outside, lesson, draft = taught.outside, self._lesson(taught, taught), history[-1]
        for team in range(len(draft)):
            draft = with_part(
                draft, team, Editor(self.drafting, draft, team, lesson, self._budget).best_order()
            )
        history.append(min(dict.fromkeys([draft, *starts]), key=self._score))
        for _ in range(_MOST_ROUNDS):
            before = history[-1]
            for team in range(len(before)):
                draft = history[-1]
                if self._trial(draft).regret > self.drafting.line_price:
                    lesson = self._lesson(self._trial(draft), taught)
                    parts = Editor(self.drafting, draft, team, lesson, self._budget).suggestions()[:_TRIED]
                    self._choose(history, (with_part(draft, team, part) for part in parts))
            if history[-1] == before and not self._tune(history):
                break
        return True

    def _tune(self, history: list[Draft]) -> bool:
        """Prune, and move each number a step."""
        before = history[-1]
        for team in range(len(before)):
            draft = history[-1]
            parts = [*removals(draft[team]), *steps(self.drafting, draft[team])]
            self._choose(history, (with_part(draft, team, part) for part in parts))
        return history[-1] != before

    def _choose(self, history: list[Draft], drafts: Iterable[Draft]) -> None:
        for draft in drafts:
            if self._score(draft) < self._score(history[-1]) - _NOISE:
                history.append(draft)

    def _score(self, draft: Draft) -> float:
        return self._trial(draft).regret + self.drafting.price(draft)

    def _trial(self, draft: Draft) -> Trial:
        if draft not in self._trials:
            self._trials[draft] = self._simulate(self.drafting.policy(draft))
        return self._trials[draft]

    def _simulate(self, policy: Policy) -> Trial:
        """On common random numbers, from states that the teacher's paths reached."""
        paths, regrets = paths_of(policy, _PATHS, np.random.default_rng(self._seed)), self._regrets
        if self._warm is not None:
            paths.place(self._warm)
        if not self._trials:
            with self._budget.compiling():
                paths.run(1e-9 * self._scales.jump)
        calls = 4 * math.ceil(self._duration / (4 * JUMPS_PER_CALL * self._scales.jump))
        each = max(_SAMPLES_A_PATH // calls, 1)
        stretches = [
            paths.run(self._duration / calls / each, each, self._budget) for _ in range(calls + calls // 4)
        ]
        states = np.concatenate([stretch.states[:, 1:] for stretch in stretches[calls // 4 :]], axis=1)
        states = states.reshape(-1, states.shape[2])
        if self._warm is None:
            self._warm = paths.positions
        inside = regrets.trusts(states)
        inside[0] |= not inside.any()
        sample, outside = regrets.sample(states[inside], policy._assign), 1 - float(inside.mean())
        regret = regrets.losses(sample)(policy._assign(regrets.observe(sample.states))).sum()
        self._budget.spend(1e-3 + 2e-7 * len(states) + 3e-7 * sample.states.size)
        # A rule that often leaves the trusted states would otherwise hide its cost there.
        return Trial(float(regret) + max(outside - 2 * self._usual_outside - 0.005, 0), sample, outside)

    def _lesson(self, own: Trial, taught: Trial) -> Lesson:
        """The rule's own states and some of the teacher's. Rare ones are drawn, and stand for others."""
        states, weights = self._regrets.distinct(
            np.concatenate([own.sample.states, taught.sample.states]),
            np.concatenate(
                [(1 - _TEACHERS_SHARE) * own.sample.weights, _TEACHERS_SHARE * taught.sample.weights]
            ),
        )
        if len(states) > _LESSON_SIZE:
            chances = np.minimum(_LESSON_SIZE * weights / weights.sum(), 1)
            drawn = self._rng.random(len(states)) < chances
            states, weights = states[drawn], (weights / chances)[drawn]
        return Lesson(self._regrets.observe(states), self._regrets.losses(Sample(states, weights)))
