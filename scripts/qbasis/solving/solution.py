"""A good policy, a lower bound, and the gap between them."""

import contextlib
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qbasis.api import Bound, select
from qbasis.basis.linear import Approximation
from qbasis.clock import Clock, check_budget
from qbasis.errors import InputError, LimitError, QbasisWarning
from qbasis.network import Network
from qbasis.optimal import OptimalCost, optimal_cost
from qbasis.plugins import resolve
from qbasis.policy.learning.actor_critic import actor_critic
from qbasis.policy.learning.task import Method, Task
from qbasis.policy.learning.traps import without_traps
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.baselines import baselines_for
from qbasis.policy.rules.greedy import GreedyPolicy
from qbasis.policy.rules.table import TablePolicy
from qbasis.policy.simulation.budget import Budget
from qbasis.policy.simulation.evaluation import Evaluation, simulate_cost
from qbasis.policy.simulation.scales import scales_of
from qbasis.policy.storage.sources import check_network, policy_from
from qbasis.threads import one_thread

METHODS: dict[str, Method] = {"actor-critic": actor_critic, "greedy": lambda task: task.h}

# Shares of the time. Most steps end early.
_BOUND, _VALUE_ITERATION, _BASELINE, _FINAL = 0.5, 0.2, 0.03, 0.05
_LEARNING, _LEARNING_BESIDE_OPTIMAL = 0.35, 0.1
_LEAST_SECONDS = 3.0  # for a simulation, which is of no use before its warm-up is over
_ROUGH, _FINE = 0.01, 0.002


@dataclass(frozen=True)
class Solution:
    """The best `policy` found costs `average_cost` ± `half_width` (95%), and none costs less than `bound`.

    `baselines` holds the standard policies, and `learned` the one from basis functions, or None if a baseline
    met the bound. `optimal_cost` is that of value iteration, if it converged. `seconds` is CPU time.
    """

    policy: Policy
    average_cost: float
    half_width: float
    settled: bool
    bound: float
    validity: str
    optimal_cost: float | None
    seconds: float
    learned: Evaluation | None = field(repr=False)
    baselines: Mapping[str, Evaluation] = field(repr=False)

    @property
    def gap(self) -> float:
        """The share of the policy's cost that another policy could save at most."""
        return max(0.0, 1 - self.bound / self.average_cost)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `qbasis solve --json` prints it."""
        return {
            "name": self.policy.network.name,
            **vars(self),
            "policy": self.policy.name,
            "gap": self.gap,
            "learned": self.learned and self.learned.to_dict(),
            "baselines": {name: result.to_dict() for name, result in self.baselines.items()},
        }


def solve(
    network: Network,
    *,
    seconds: float | None = None,
    seed: int = 0,
    method: str | Method = "actor-critic",
    selection: Bound | None = None,
) -> Solution:
    """Find a bound by `select`, build a policy by `method`, and return the best of it and the baselines.

    `seconds` is the approximate budget of CPU time: by default 45 a class, from 120 to 720. A result
    of `select` or `lower_bound` for this network, given as `selection`, saves the bound's share of it.
    """
    check_network(network)
    if seconds is None:
        seconds = min(max(120, 45 * network.size), 720)
    check_budget(seconds, seed)
    build = resolve(method, METHODS, "method")
    if selection is not None and not isinstance(selection, Bound):
        raise InputError(f"selection: expected a result of `select`, not {type(selection).__name__}.")
    clock, rng = Clock(seconds), np.random.default_rng([seed, 0])
    selection = selection or select(network, seconds=_BOUND * seconds, seed=seed)

    def simulate(policy: Policy, precision: float, share: float) -> Evaluation:
        return simulate_cost(
            policy, precision, Budget(seconds=max(share * seconds, _LEAST_SECONDS)), rng.spawn(1)[0]
        )

    with one_thread():
        rules = baselines_for(network)
        baselines = {rule.name: simulate(rule, _ROUGH, _BASELINE) for rule in rules}
        least, known, learned = selection.bound, None, None
        if optimum := _value_iteration(network, _VALUE_ITERATION * seconds):
            baselines["optimal"] = simulate(TablePolicy.of(network, optimum), _FINE, _FINAL)
            # A truncation's cost is a little low, and a good bound can pass it.
            known = max(optimum.average_cost, least) if optimum.converged else None
        best = min(baselines.values(), key=_pessimistic_cost)
        if _pessimistic_cost(best) > (1 + _FINE) * least or build is not actor_critic:
            jobs = best.jobs or 0
            radius = math.ceil(max(30, 12 * jobs, 3 * (baselines["maxweight"].jobs or 0)))
            share = _LEARNING_BESIDE_OPTIMAL if known else _LEARNING
            task = Task(network, selection.h, dict(baselines), known or least, radius, share * seconds, seed)
            policy = _as_policy(build(task), task)
            policy = without_traps(policy, jobs, rng, Budget(seconds=max(_FINAL * seconds, _LEAST_SECONDS)))
            learned = simulate(policy, _FINE, _FINAL)
            best = learned if _beats(learned, best) else best
        # The winner's estimate is biased by having won, so the one reported is a new one.
        final = simulate(best.policy, _FINE, _FINAL)
    if final.average_cost is None or final.half_width is None:
        final = best
    assert final.average_cost is not None and final.half_width is not None
    if best is learned:
        learned = final
    else:
        baselines[best.policy.name] = final
    if final.average_cost + 3 * final.half_width < selection.bound * (1 - 1e-6) or not final.settled:
        warnings.warn(_doubt(final), QbasisWarning, stacklevel=2)
    cost = (final.average_cost, final.half_width, final.settled)
    return Solution(
        final.policy, *cost, selection.bound, selection.validity, known, clock.spent, learned, baselines
    )


def _doubt(final: Evaluation) -> str:
    if not final.settled:
        return f"policy {final.policy.name!r}: {final.message}"
    return "the simulated cost is below the bound, so one is wrong. Is the selection for this network?"


def _value_iteration(network: Network, seconds: float) -> OptimalCost | None:
    """The optimal policy, if an estimate of the work says that it fits in the time."""
    sweeps = 5 * scales_of(network).relaxation + 1000
    if sweeps * 2e-6 < seconds:
        with contextlib.suppress(LimitError):
            states = min(seconds / (sweeps * 1e-9), 5e6)
            return optimal_cost(
                network, target=2e-3, max_states=math.ceil(states), max_sweeps=int(100 * sweeps)
            )
    return None


def _as_policy(built: Any, task: Task) -> Policy:
    if isinstance(built, Approximation):
        return GreedyPolicy(task.network, built, task.radius)
    if not (isinstance(built, str) or callable(built)):
        raise InputError(f"method: must return an Approximation or a policy, not {type(built).__name__}.")
    return policy_from(task.network, built)


def _pessimistic_cost(result: Evaluation) -> float:
    if result.average_cost is None or result.half_width is None:
        return math.inf
    return result.average_cost + result.half_width


def _beats(learned: Evaluation, baseline: Evaluation) -> bool:
    """A baseline keeps its place unless even the top of the new policy's interval is below its cost."""
    return (
        _pessimistic_cost(learned) < (baseline.average_cost or math.inf)
        and learned.settled >= baseline.settled
    )
