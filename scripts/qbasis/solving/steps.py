"""The steps of `solve`, each taken only if it can still improve the answer.

Work is in nominal seconds, which are counted and so repeatable. A share is of the limit on seconds, if any.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qbasis.api import Bound, select
from qbasis.basis.linear import Approximation
from qbasis.clock import Clock
from qbasis.errors import InputError
from qbasis.network import Network
from qbasis.policy.learning.actor_critic import actor_critic, default_work
from qbasis.policy.learning.task import Method, Task
from qbasis.policy.learning.traps import without_traps
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.baselines import baselines_for
from qbasis.policy.rules.greedy import GreedyPolicy
from qbasis.policy.rules.maxweight import MaxWeightPolicy
from qbasis.policy.simulation.evaluation import Evaluation
from qbasis.policy.storage.sources import policy_from
from qbasis.solving.contest import Contest, highest_cost, lowest_cost
from qbasis.solving.exact import OPTIMAL, Findings, iterate_values

_ROUGH = 0.01
_WIDE_GAP, _TRIAL_EFFORT = 0.03, 0.1
"""A gap this wide may be reached by a short first round."""
_SELECT_EFFORT, _FEATURES_EFFORT = 0.75, 0.05
_LEARNING_EFFORT, _BESIDE_A_TABLE = 0.9, 0.4
_VALUE_ITERATION_SHARE, _BASELINES_SHARE, _OPTIMAL_SHARE, _FINE_SHARE, _TRAPS_SHARE = (
    0.4,
    0.12,
    0.35,
    0.1,
    0.02,
)
_SELECT_SHARE, _LEAST_SHARE = 0.55, 0.05


@dataclass
class Steps:
    network: Network
    gap: float
    seconds: float | None
    seed: int
    build: Method
    selection: Bound | None
    threads: int
    checkpoint: Path | None

    def __post_init__(self) -> None:
        self.clock, self.contest, self.found = (
            Clock(self.seconds),
            Contest(self.seconds, self.seed),
            Findings(),
        )
        self._selects, self._timed = self.selection is None, False
        self._precision = min(self.gap / 5, 0.005 if self.gap < _WIDE_GAP else _ROUGH)
        self._fine_work = 20.0 if self.network.size <= 12 else 40.0

    @property
    def bound(self) -> float:
        return max(self.found.bound, self.selection.bound if self.selection else 0.0)

    @property
    def cut_short(self) -> bool:
        return self._timed or self.found.out_of_time or self.contest.cut_short

    @property
    def is_good_enough(self) -> bool:
        """Beside a bound that cannot rise, only a gap that chance cannot explain counts."""
        best, is_tight = self.contest.best(), self.found.is_tight
        if best is None or not (best.settled or best.policy.name == OPTIMAL):
            return False
        return (1 - self.gap) * (lowest_cost(best) if is_tight else best.average_cost or 0.0) <= self.bound

    def run(self) -> None:
        limit = Clock(self.seconds and _VALUE_ITERATION_SHARE * self.seconds)
        iterate_values(self.network, self.found, min(self.gap / 4, 0.02), limit, self.threads)
        self._simulate_tables_and_baselines()
        efforts = [_TRIAL_EFFORT, 1.0] if self.gap >= _WIDE_GAP and self.build is actor_critic else [1.0]
        for effort in efforts:
            if not self.is_good_enough and not self.found.is_tight:
                self._select(effort * _SELECT_EFFORT, effort * _SELECT_SHARE)
            if self.build is not actor_critic or not (self.is_good_enough or self._has_the_optimal_policy()):
                learned = self.learn(effort)
                self.contest.learned = min(learned, self.contest.learned or learned, key=highest_cost)
        best = self.contest.best()
        if best and not (best.classes and self.contest.is_clear(best)):
            final = self._simulate_finely(best.policy)
            self.contest.replace(best, best if final.average_cost is None else final)

    def make_do(self) -> None:
        """After Ctrl-C, make sure of some policy with a cost."""
        if self.contest.best() is None:
            policy = [*self.found.policies, MaxWeightPolicy(self.network)][0]
            budget = self.contest.budget(1.0, _FINE_SHARE)
            self.contest.baselines[policy.name] = self.contest.simulate(
                policy, _ROUGH, budget, measures=False
            )

    def learn(self, effort: float = 1.0) -> Evaluation:
        if self.selection is None:  # the bound is known, but the learner wants its functions
            self._select(_FEATURES_EFFORT, _LEAST_SHARE)
        assert self.selection is not None
        contest, network, best = self.contest, self.network, self.contest.best()
        jobs = (best and best.jobs) or 0
        radius = math.ceil(
            max(30, 12 * jobs, 3 * (getattr(contest.baselines.get("maxweight"), "jobs", 0) or 0))
        )
        work = effort * default_work(network) * (_BESIDE_A_TABLE if self.found.is_tight else _LEARNING_EFFORT)
        is_timed = self.seconds is not None and not self.found.is_tight
        budget = contest.budget(math.inf if is_timed else work, self._share_left(effort))
        least = max(self.found.optimal_cost or 0.0, self.bound)
        if self.build is actor_critic:  # it stops where it reaches this
            least = max(least, self.bound / (1 - self.gap / 2))
        baselines = dict(contest.baselines)
        task = Task(network, self.selection.h, baselines, least, radius, budget.size, self.seed, budget)
        policy = _as_policy(self.build(task), task)
        policy = without_traps(policy, jobs, contest.rng, contest.budget(self._fine_work / 4, _TRAPS_SHARE))
        return self._simulate_finely(policy, max(effort, 0.3))

    def _simulate_tables_and_baselines(self) -> None:
        contest, rules = self.contest, baselines_for(self.network)
        for policy in self.found.policies:
            share = _OPTIMAL_SHARE if policy.name == OPTIMAL else _FINE_SHARE
            contest.baselines[policy.name] = contest.simulate(
                policy, self._precision, contest.budget(self._fine_work, share)
            )
        work = 1.0 if self.is_good_enough else self._fine_work / 6
        for rule in rules:
            budget = contest.budget(work, _BASELINES_SHARE / len(rules))
            contest.baselines[rule.name] = contest.simulate(rule, _ROUGH, budget, measures=False)

    def _select(self, effort: float, share: float) -> None:
        if not self._selects:
            return
        best = self.contest.best()
        selection = select(
            self.network,
            seconds=self.seconds and self._share_left(share) * self.seconds,
            seed=self.seed,
            effort=effort,
            enough=(1 - self.gap) * highest_cost(best) if best and best.settled else None,
            threads=self.threads,
            checkpoint=self.checkpoint,
        )
        self.selection = max(selection, self.selection or selection, key=lambda s: s.bound)
        self._timed |= self.seconds is not None and selection.stopped == "time"
        if selection.stopped == "interrupted":
            raise KeyboardInterrupt

    def _simulate_finely(self, policy: Policy, effort: float = 1.0) -> Evaluation:
        budget = self.contest.budget(effort * self._fine_work, effort * _FINE_SHARE)
        return self.contest.simulate(policy, self._precision, budget)

    def _share_left(self, part: float) -> float:
        """This part of what the last simulations do not need."""
        if self.seconds is None:
            return 1.0
        return part * max(self.clock.left / self.seconds - _TRAPS_SHARE - 2 * _FINE_SHARE, _LEAST_SHARE)

    def _has_the_optimal_policy(self) -> bool:
        best, known = self.contest.best(), self.found.optimal_cost
        return best is not None and known is not None and (1 - self.gap) * lowest_cost(best) <= known


def _as_policy(built: Any, task: Task) -> Policy:
    if isinstance(built, Approximation):
        return GreedyPolicy(task.network, built, task.radius)
    if not (isinstance(built, str) or callable(built)):
        raise InputError(f"method: must return an Approximation or a policy, not {type(built).__name__}.")
    return policy_from(task.network, built)
