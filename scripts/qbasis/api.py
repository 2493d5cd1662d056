"""Lower bounds on the optimal average cost: from given functions, or from ones chosen for the problem."""

import math
import numbers
import os
import warnings
from pathlib import Path

from qbasis.alp.bound import Functions, are_too_many_quadratics, basis_of, bound_by_lp
from qbasis.alp.result import Bound, Selection
from qbasis.ascent.results import Limits, quadratic_bound_by_ascent, select_by_ascent
from qbasis.clock import check_budget
from qbasis.dynamics import dynamics_of
from qbasis.errors import InputError, QbasisWarning
from qbasis.models.finite import FiniteMDP
from qbasis.models.queueing import NetworkModel
from qbasis.network import Network
from qbasis.optimal.limits import check_count
from qbasis.selection.experiment import Selector
from qbasis.selection.stepwise import MOST_LISTED_STATES, select_stepwise

__all__ = ["Bound", "Selection", "lower_bound", "select"]

_FEW_CLASSES, _FEW_COUNTERS = 5, 12
_NEARLY_CRITICAL, _MOST_LP_COUNTERS = 0.99, 21


def lower_bound(problem: Network | FiniteMDP, basis: Functions = "quadratic") -> Bound:
    """The best lower bound on the optimal average cost that these functions give: the ALP over all states."""
    functions = basis_of(problem, basis)
    if isinstance(problem, Network) and are_too_many_quadratics(problem, functions):
        return quadratic_bound_by_ascent(problem)
    return bound_by_lp(problem, functions)


def select(
    problem: Network | FiniteMDP,
    *,
    selector: str | Selector = "adaptive",
    candidates: Functions | None = None,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    enough: float | None = None,
    threads: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Selection:
    """Raise the bound by adding functions: to the quadratics for a network, and to none for a FiniteMDP.

    With no `selector`, `candidates` or `steps`, a large network gets thousands of functions, on `threads`.
    That work is kept in the file `checkpoint`, from which a later call goes on. Otherwise the selector adds a
    few at a time, from the paper's families by default, and `adaptive` also makes up its own.

    Without `steps`, the run ends when its bound is `enough`, when progress ends, or after a few minutes' work
    times `effort`. `seconds` of CPU time replace that limit. A run that they do not cut short is repeatable.
    """
    _check_options(steps, effort, enough)
    check_budget(seconds, seed)
    if threads is not None:
        check_count("threads", threads, most=256)
    if selector == "adaptive" and candidates is None and steps is None and isinstance(problem, Network):
        path = None if checkpoint is None else Path(checkpoint)
        result = select_by_default(problem, Limits(seconds, int(seed), effort, enough, threads, path))
    elif checkpoint is not None:
        raise InputError("checkpoint: needs a network, and no selector, candidates or steps.")
    else:
        result = select_stepwise(problem, selector, candidates, steps, seconds, seed, effort, enough)
    if result.stopped in ("time", "interrupted"):
        limit = "its default limit of work" if seconds is None else f"the limit of {seconds:.3g} seconds"
        cause = f"stopped at {limit}" if result.stopped == "time" else "was interrupted"
        warnings.warn(
            f"selection {cause}. The bound holds, and more `seconds` may raise it.", QbasisWarning, 2
        )
    return result


def select_by_default(network: Network, limits: Limits) -> Selection:
    """It does not warn when it is cut short, so that `solve` can say that once."""
    seconds, seed, effort, enough, *_ = limits
    if _is_large(network):
        return select_by_ascent(network, limits._replace(seconds=None if seconds == math.inf else seconds))
    return select_stepwise(network, seconds=seconds, seed=seed, effort=effort, enough=enough)


def _is_large(network: Network) -> bool:
    """Whether the ascent suits it better than an exact LP does."""
    counters = dynamics_of(network).size
    if network.size <= _FEW_CLASSES and counters <= _FEW_COUNTERS:
        return False
    # The ascent's single precision cannot resolve drifts that nearly cancel.
    if network.forced_loads.max() >= _NEARLY_CRITICAL and counters <= _MOST_LP_COUNTERS:
        return False
    return NetworkModel(network).every_state(MOST_LISTED_STATES) is None


def _check_options(steps: object, effort: object, enough: object) -> None:
    if steps is not None and (not isinstance(steps, numbers.Integral) or steps < 0):
        raise InputError(f"steps: must be a whole number of 0 or more, not {steps!r}.")
    if not (isinstance(effort, numbers.Real) and 0 < float(effort) < math.inf):
        raise InputError(f"effort: must be a positive number, not {effort!r}.")
    if enough is not None and not (isinstance(enough, numbers.Real) and not math.isnan(enough)):
        raise InputError(f"enough: must be a number, not {enough!r}.")
