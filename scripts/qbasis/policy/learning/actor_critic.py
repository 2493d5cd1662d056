"""The default policy step: a natural actor-critic on basis functions.

The actor is an index policy, softened so that its cost is smooth in the weights. The critic is an LSTD
estimate of its differential cost, refitted on a second thread. Each iteration simulates, and moves the
weights along the natural gradient by a set Kullback-Leibler distance, which shrinks as the budget runs out
and after a setback, which is undone. The answer is the sharp policy of the averaged weights. The indices are
bounded, so that noise cannot reorder the priorities of long queues.
"""

import contextlib
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qbasis.arrays import Floats, States
from qbasis.basis.linear import Basis
from qbasis.clock import Clock
from qbasis.dynamics import dynamics_of
from qbasis.network import Network
from qbasis.policy.learning.actor import Actor
from qbasis.policy.learning.episodes import Episodes
from qbasis.policy.learning.features import actor_functions, critic_functions
from qbasis.policy.learning.task import Task
from qbasis.policy.rules.differences import Differences
from qbasis.policy.rules.index import IndexPolicy
from qbasis.policy.rules.static import PriorityPolicy, StaticPolicy
from qbasis.policy.simulation.budget import Budget, Exhausted
from qbasis.policy.simulation.engines import paths_of
from qbasis.policy.simulation.lstd import TemporalDifferences, shuffled, trust_in, update_effort
from qbasis.policy.simulation.scales import workloads
from qbasis.progress import progress_bar

_PATHS = 256
_GAP, _SAMPLES = 17, 28  # a prime gap between the critic's samples, as the jump chain can be periodic
_FIRST_STEP, _LAST_STEP = 5e-4, 5e-6
_CRITIC_STEP, _CRITIC_LEAD, _CRITIC_PERIOD = 0.25, 5, 2
_AVERAGED_SHARE = 1 / 8
_REVIEW_PERIOD, _SETBACK = 8, 1.06
_GOOD_ENOUGH = 1.002


def default_work(network: Network) -> float:
    """In nominal seconds."""
    return float(
        np.clip(10 * network.size * (1 if network.is_plain else 1.5), 20, 100 if network.size <= 12 else 200)
    )


def actor_critic(task: Task) -> IndexPolicy:
    network, rng = task.network, np.random.default_rng([task.seed, 1])
    budget, start = (task.budget or Budget(seconds=task.seconds)).part(1), _starting_policy(task)
    actor = Actor(start, Basis(actor_functions(network, task.h)), rng)
    # A budget too small for the critic's lead leaves the starting rule as it is.
    if 2 * _CRITIC_LEAD * _iteration_effort(actor) < budget.size:
        with contextlib.suppress(Exhausted):
            return _Training(task, start, actor, budget, rng).run()
    return actor.policy(actor.weights, task.radius)


class _Training:
    def __init__(
        self, task: Task, start: StaticPolicy, actor: Actor, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.task, self.actor, self.budget, network = task, actor, budget, task.network
        paths, dynamics = paths_of(start, _PATHS, rng), dynamics_of(network)
        with budget.compiling():
            paths.run(1e-9 * paths.scales.jump)
        with contextlib.suppress(Exhausted):
            warm_up = budget.part(0.1)
            for _ in range(16):
                paths.run(3 * paths.scales.relaxation / 16, 1, warm_up)
        plausible = shuffled(network, paths.run(20 * paths.scales.jump, 24, budget).states, rng)
        self.critic = TemporalDifferences(
            Basis(critic_functions(network, task.h)), plausible, network.size, rng
        )
        self.moves = dynamics.moves[: len(dynamics.jumps)]
        self.differences = Differences(self.moves, self.critic.h)
        self.episodes = Episodes(network, actor.basis, task.radius, paths.positions, _GAP * _SAMPLES, rng)
        with budget.compiling():
            self.episodes.run(actor.weights, self.differences, budget, length=1)
        self.averaged, self.costs = actor.weights.copy(), list[float]()
        # The distance is for each server, and the critic must keep up with all of them.
        self.caution = min(1.0, 2 / len(network.servers))
        self.record, self.kept = math.inf, (actor.weights.copy(), self.critic.h, paths.positions)

    def run(self) -> IndexPolicy:
        bar = progress_bar("Improving the policy", unit="iteration")
        with bar, ThreadPoolExecutor(1) as helper, contextlib.suppress(Exhausted):
            for steps in itertools.count(1 - _CRITIC_LEAD):
                self.episodes.run(self.actor.weights, self.differences, self.budget)
                self.costs.append(self.episodes.average_cost)
                self.budget.spend(
                    _iteration_effort(self.actor) + _PATHS * _GAP * _SAMPLES * self.differences.effort
                )
                residuals = self.episodes.residuals.reshape(_SAMPLES, _GAP, _PATHS).sum(axis=1).T
                trust = trust_in(residuals)
                if _refits(steps):
                    states = self.episodes.log.states[::_GAP].transpose(1, 0, 2).copy()
                    weight = max(_CRITIC_STEP, 2 / (1 + len(self.costs)))
                    refit = helper.submit(self._refit, states, residuals, weight, trust)
                if steps > 0:
                    self._improve(steps, trust)
                if _refits(steps + 1):  # the next residuals must be those of the h that they correct
                    self.differences, seconds = refit.result()
                    self.budget.spend(update_effort(len(self.critic.h.basis), residuals.size), seconds)
                    if steps > _REVIEW_PERIOD and (steps + 1) % _REVIEW_PERIOD == 0:
                        self._review()
                bar.set_postfix_str(f"cost {np.mean(self.costs[-20:]):.4g}", refresh=False)
                bar.update()
                if _reached(self.costs, self.task.least_cost):
                    break
        policy = self.actor.policy(self.averaged, self.task.radius)
        policy.control = self.critic.h if len(self.costs) > _CRITIC_LEAD else None
        return policy

    def _refit(
        self, states: States, residuals: Floats, weight: float, trust: Floats
    ) -> tuple[Differences, float]:
        clock = Clock()
        self.critic.update(states, residuals, weight, trust)
        return Differences(self.moves, self.critic.h), clock.spent

    def _improve(self, steps: int, trust: Floats) -> None:
        ends = math.sqrt(max(self.caution * _FIRST_STEP, _LAST_STEP)), math.sqrt(_LAST_STEP)
        self.actor.improve(self.episodes, trust, float(np.interp(self.budget.progress, (0, 1), ends)) ** 2)
        self.averaged += (self.actor.weights - self.averaged) * min(1, 1 / (_AVERAGED_SHARE * steps))

    def _review(self) -> None:
        recent, states = float(np.mean(self.costs[-_REVIEW_PERIOD:])), self.episodes.log.states
        if recent < self.record:
            self.record, self.kept = recent, (self.actor.weights.copy(), self.critic.h, states[-1].copy())
        elif recent > _SETBACK * self.record:  # the critic is poor on long queues, so this feeds on itself
            self.actor.weights[:], self.critic.h, states[-1] = self.kept
            self.averaged[:], self.differences = self.actor.weights, Differences(self.moves, self.critic.h)
            self.caution, self.record = self.caution / 2, math.sqrt(_SETBACK) * self.record


def _refits(steps: int) -> bool:
    return steps <= _CRITIC_LEAD or steps % _CRITIC_PERIOD == 0


def _iteration_effort(actor: Actor) -> float:
    """Without the critic, in nominal seconds."""
    (functions, pairs), clocks = actor.weights.shape, len(dynamics_of(actor.network).clocks)
    drawn = 2e-8 * pairs * (not actor.splits_only)
    visit = 3e-9 * clocks + 4e-9 * functions + 1e-10 * functions * pairs + drawn
    return _GAP * _SAMPLES * (5e-5 + _PATHS * visit) + pairs * functions**2 * (5e-8 + 3e-11 * functions)


def _starting_policy(task: Task) -> StaticPolicy:
    """The best stable static rule among the baselines, or else the jobs with the most work ahead first."""
    costs = {result.policy: result.average_cost or math.inf for result in task.baselines.values()}
    rules = [rule for rule, cost in costs.items() if isinstance(rule, StaticPolicy) and cost < math.inf]
    if rules:
        return min(rules, key=costs.__getitem__)
    network = task.network
    order = np.argsort(-workloads(network).sum(axis=1), kind="stable")
    return PriorityPolicy(network, [network.class_names[i] for i in order])


def _reached(costs: list[float], least: float) -> bool:
    recent = costs[-30:]
    return len(costs) >= 40 and bool(np.mean(recent) + np.std(recent) < _GOOD_ENOUGH * least)
