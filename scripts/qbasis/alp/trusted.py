"""The best bound that some functions give on all of a network's states: proved if possible, else checked."""

from qbasis.alp.proof import prove_alp
from qbasis.alp.search import SearchedStates
from qbasis.alp.solve import Solution, solve_alp
from qbasis.basis.linear import Basis
from qbasis.models.queueing import NetworkModel

THOROUGH = 8.0


def trusted_solution(
    model: NetworkModel, basis: Basis, start: Solution | None = None, seed: int = 0
) -> Solution:
    """Solve the ALP over all states. `start` may be a relaxed solution, such as the end of a paper's run."""
    if proved := prove_alp(model, basis):
        return proved
    quick = solve_alp(model, basis, SearchedStates(model, seed), start)
    return solve_alp(model, basis, SearchedStates(model, seed, THOROUGH), quick)
