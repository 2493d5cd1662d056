"""The bound that given functions allow, from the ALP over all states."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

from qbasis.alp.constraints import FixedStates
from qbasis.alp.result import Bound
from qbasis.alp.solve import solve_alp
from qbasis.alp.trusted import trusted_solution
from qbasis.basis.build import Source, build_basis
from qbasis.basis.linear import Basis
from qbasis.errors import InputError, QbasisWarning
from qbasis.models.finite import FiniteMDP, feature_basis
from qbasis.models.queueing import NetworkModel
from qbasis.network import Network
from qbasis.threads import one_thread

Functions: TypeAlias = Source | Iterable[Source] | Any
"""For a network, families and functions. For a FiniteMDP, a dense or sparse matrix with a row per state."""


def bound_by_lp(problem: Network | FiniteMDP, basis: Functions = "quadratic") -> Bound:
    """What `qbasis.lower_bound` returns. Raises LimitError if the LP is too large."""
    functions = basis_of(problem, basis)
    with one_thread():
        if isinstance(problem, FiniteMDP):
            solution = solve_alp(problem, functions, FixedStates(problem, problem.states, "proved", 1e-9))
            relaxation = ""
        else:
            model = NetworkModel(problem)
            solution, relaxation = trusted_solution(model, functions), model.relaxation
    if solution.vertex.boxed:
        message = "a coefficient reached its limit. The bound holds, but these functions may allow more."
        warnings.warn(message, QbasisWarning, stacklevel=3)
    names = tuple(dict.fromkeys((*functions.names, *solution.h.basis.names)))
    return Bound(solution.bound, solution.validity, names, solution.h, relaxation=relaxation)


def basis_of(problem: Network | FiniteMDP, functions: Functions) -> Basis:
    if not isinstance(problem, FiniteMDP):
        return build_basis(as_network(problem), functions)
    if functions is None or isinstance(functions, str):
        raise InputError(
            "features: a FiniteMDP needs a matrix with a row per state and a column per function."
        )
    return functions if isinstance(functions, Basis) else feature_basis(problem, functions)


def as_network(problem: object) -> Network:
    if not isinstance(problem, Network):
        raise InputError(
            f"expected a Network or a FiniteMDP, not {type(problem).__name__}. `load_network` reads a file."
        )
    return problem
