"""A good policy, a lower bound, and the gap between them."""

import functools
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from qbasis.api import Bound
from qbasis.clock import check_budget
from qbasis.errors import InputError, QbasisWarning, SolverError, is_interrupt
from qbasis.network import Network
from qbasis.optimal.limits import check_count, check_share
from qbasis.plugins import resolve
from qbasis.policy.learning.actor_critic import actor_critic
from qbasis.policy.learning.task import Method
from qbasis.policy.simulation.evaluation import Evaluation
from qbasis.policy.storage.sources import check_network
from qbasis.solving.exact import Findings
from qbasis.solving.result import Solution
from qbasis.solving.steps import Steps
from qbasis.threads import available_cores, one_thread

__all__ = ["METHODS", "Solution", "solve"]

METHODS: dict[str, Method] = {"actor-critic": actor_critic, "greedy": lambda task: task.h}
_CHANCE = 3
"""Half widths by which chance may put a simulated cost under a bound."""


def solve(
    network: Network,
    *,
    seconds: float | None = None,
    seed: int = 0,
    method: str | Method = "actor-critic",
    selection: Bound | None = None,
    gap: float = 0.01,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Find a policy and a lower bound, until the share of the cost between them is at most `gap`.

    Value iteration settles a small network. Otherwise `select` gives the bound, `method` builds a policy, and
    the best of that and the baselines is returned. The default work takes up to 5 minutes, or 10 beyond 12
    classes, and gives the same numbers on any number of `threads`. `seconds` of CPU time replace it.

    A result of `select` or `lower_bound` for this network, given as `selection`, saves that step. The bound
    goes on from a `checkpoint` file, and the learned policy is kept beside it. Ctrl-C gives the best checked
    result so far.
    """
    check_network(network)
    check_budget(seconds, seed)
    check_share("gap", gap)
    if threads is not None:
        check_count("threads", threads, most=256)
    build = resolve(method, METHODS, "method")
    if selection is not None and not isinstance(selection, Bound):
        raise InputError(f"selection: expected a result of `select`, not {type(selection).__name__}.")
    seconds = None if seconds is None or math.isinf(seconds) else float(seconds)
    saved = None if checkpoint is None else Path(checkpoint)
    steps = Steps(
        network, float(gap), seconds, int(seed), build, selection, threads or available_cores(), saved
    )
    interrupted = False
    with one_thread():
        try:
            steps.run()
        except BaseException as error:
            if not is_interrupt(error):
                raise
            interrupted = True
            steps.make_do()
    solution = _solution(steps, interrupted)
    for doubt in _doubts(solution, steps):
        warnings.warn(doubt, QbasisWarning, stacklevel=2)
    return solution


def _solution(steps: Steps, interrupted: bool) -> Solution:
    contest, found, selection = steps.contest, steps.found, steps.selection
    if best := contest.best():
        contest.replace(best, best := _not_below(found.bound, best))
    if best is None or best.average_cost is None or best.half_width is None:
        raise SolverError("no policy's cost could be simulated. Allow more seconds.")
    validity, relaxation = "proved", found.relaxation
    if selection is not None and selection.bound > found.bound:
        validity, relaxation = selection.validity, selection.relaxation
    stopped = "time" if steps.allowance.cut_short else "gap" if steps.is_good_enough else "work"
    on_demand = functools.partial(
        _learned, steps.network, steps.seconds, steps.seed, selection, found, dict(contest.baselines)
    )
    return Solution(
        best.policy,
        best.average_cost,
        best.half_width,
        best.settled,
        steps.bound,
        validity,
        None if found.optimal_cost is None else max(found.optimal_cost, steps.bound),
        steps.allowance.spent,
        contest.learned or on_demand,  # type: ignore[arg-type]
        contest.baselines,
        relaxation=relaxation,
        stopped="interrupted" if interrupted else stopped,
        classes=best.classes,
        servers=best.servers,
    )


def _not_below(proved: float, result: Evaluation) -> Evaluation:
    """An estimate that chance has put under a proved bound is nearer the truth at the bound."""
    cost, chance = result.average_cost or 0.0, _CHANCE * (result.half_width or 0.0)
    return replace(result, average_cost=proved) if cost < proved <= cost + chance else result


def _learned(
    network: Network,
    seconds: float | None,
    seed: int,
    selection: Bound | None,
    found: Findings,
    baselines: Mapping[str, Evaluation],
) -> Evaluation:
    """The step that `solve` skipped, as near to the optimum as the learner gets."""
    steps = Steps(network, 0.01, seconds, seed, actor_critic, selection, available_cores())
    steps.found, steps.contest.baselines = found, dict(baselines)
    with one_thread():
        return steps.learn()


def _doubts(solution: Solution, steps: Steps) -> list[str]:
    doubts, best = [], steps.contest.best()
    if solution.stopped == "interrupted":
        doubts.append("interrupted: this is the best checked result so far.")
    elif solution.stopped == "time":
        doubts.append(
            f"the limit of {steps.seconds:g} seconds cut the work short, so another run may differ."
        )
    if best and not solution.settled:
        doubts.append(f"policy {solution.policy.name!r}: {best.message}")
    elif solution.average_cost + _CHANCE * solution.half_width < solution.bound * (1 - 1e-6):
        doubts.append(
            "the simulated cost is below the bound, so one is wrong. Is the selection for this network?"
        )
    return doubts
