"""Lower bounds on the optimal average cost: from given functions, or from ones chosen for the problem."""

import os

from qbasis.alp.bound import Functions, bound_by_lp
from qbasis.alp.result import Bound, Selection
from qbasis.models.finite import FiniteMDP
from qbasis.network import Network
from qbasis.selection.experiment import Selector
from qbasis.selection.stepwise import select_stepwise

__all__ = ["Bound", "Selection", "lower_bound", "select"]


def lower_bound(problem: Network | FiniteMDP, basis: Functions = "quadratic") -> Bound:
    """The best lower bound on the optimal average cost that these functions give: the ALP over all states."""
    return bound_by_lp(problem, basis)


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

    Without `candidates`, a network gets the paper's families, and `adaptive` also makes up its own. Without
    `steps`, the run ends at 300 functions or when progress ends, or after about two minutes' work.
    `seconds` of CPU time replace that limit. A run that they do not cut short is repeatable.
    """
    return select_stepwise(problem, selector, candidates, steps, seconds, seed, effort, enough)
