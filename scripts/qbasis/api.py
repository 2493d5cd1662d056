"""Lower bounds on the optimal average cost: from given functions, or from ones chosen for the problem."""

import math
import numbers
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from qbasis.alp.constraints import FixedStates, Validity
from qbasis.alp.search import SearchedStates, ThoroughSearch
from qbasis.alp.solve import Solution, solve_alp
from qbasis.alp.trusted import search_settings, trusted_solution
from qbasis.basis.build import Source, build_basis, default_candidates
from qbasis.basis.linear import Approximation, Basis
from qbasis.errors import InputError, QbasisWarning
from qbasis.models.finite import FiniteMDP, feature_basis
from qbasis.models.queueing import NetworkModel
from qbasis.network import Network
from qbasis.selection import budget, loop
from qbasis.selection.adaptive import adaptive
from qbasis.selection.experiment import Experiment, Iteration, Selector, State
from qbasis.selection.selectors import find_selector
from qbasis.threads import one_thread

Functions: TypeAlias = Source | Iterable[Source] | Any
"""For a network, families and functions. For a FiniteMDP, a dense or sparse matrix with a row per state."""

DEFAULT_SECONDS = 120.0
_BASIS_SIZE, _LEAST_ROOM = 300, 150
_MOST_SINGLE_STEPS = 60


@dataclass(frozen=True)
class Bound:
    """No policy has an average cost below `bound`: for certain if `proved`, and as far as a wide search
    can tell if `checked`. `h` is the differential cost that shows it, a combination of the named `functions`.
    """

    bound: float
    validity: Validity
    functions: tuple[str, ...]
    h: Approximation = field(repr=False)


@dataclass(frozen=True)
class Selection(Bound):
    """`functions` are those added, in order. `bounds[k]` was reached with k of them, after `seconds[k]` of
    CPU time. `stopped` says what ran out: `steps`, `time`, `progress` or `candidates`.
    """

    bounds: tuple[float, ...] = field(repr=False)
    seconds: tuple[float, ...] = field(repr=False)
    stopped: str


def lower_bound(problem: Network | FiniteMDP, basis: Functions = "quadratic") -> Bound:
    """The best lower bound on the optimal average cost that these functions give: the ALP over all states."""
    functions = _basis_of(problem, basis)
    with one_thread():
        if isinstance(problem, FiniteMDP):
            solution = solve_alp(problem, functions, FixedStates(problem, problem.states, "proved", 1e-9))
        else:
            solution = trusted_solution(NetworkModel(problem), functions)
    if solution.vertex.boxed:
        message = "a coefficient reached its limit. The bound holds, but these functions may allow more."
        warnings.warn(message, QbasisWarning, stacklevel=2)
    return Bound(solution.bound, solution.validity, functions.names, solution.h)


def select(
    problem: Network | FiniteMDP,
    *,
    selector: str | Selector = "adaptive",
    candidates: Functions | None = None,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
) -> Selection:
    """Raise the bound by adding functions: to the quadratics for a network, and to none for a FiniteMDP.

    Without `candidates`, a network gets the paper's families, and `adaptive` also makes up its own. Without
    `steps`, the run ends at 300 functions or when progress ends, and `seconds` of CPU time defaults to 120.
    The budget is approximate. A run that it does not cut short is repeatable.
    """
    started = time.thread_time()
    _check_options(steps, seconds, seed)
    experiment = _experiment(problem, find_selector(selector), candidates, steps, int(seed))
    if seconds is None:
        seconds = DEFAULT_SECONDS if steps is None else math.inf
    model = experiment.model
    with one_thread():
        first = (
            trusted_solution(model, experiment.start)
            if isinstance(model, NetworkModel)
            else loop.first_state(experiment).solution
        )
    states, stopped = budget.run_within(
        experiment,
        State(first, (Iteration((), first.bound, "", 0.0, 0.0, time.thread_time() - started),)),
        seconds - (time.thread_time() - started),
        batched=experiment.selector is adaptive and (steps is None or steps > _MOST_SINGLE_STEPS),
        may_stall=steps is None,
    )
    state, failures = states[-1], [iteration.failure for iteration in states[-1].history if iteration.failure]
    final = state.solution
    if isinstance(model, NetworkModel) and state.added:
        thorough = ThoroughSearch(model, int(seed), search_settings(model)[1])
        final, unconfirmed = budget.confirmed(experiment, states, thorough)
        failures += unconfirmed
    if failures:
        message = f"{len(failures)} of the solves failed, so their functions were left out: {failures[0]}"
        warnings.warn(message, QbasisWarning, stacklevel=2)
    if stopped == "candidates" and steps is not None:
        warnings.warn(f"the candidates ran out after {len(state.added)} steps.", QbasisWarning, stacklevel=2)
    return _selection(state, max(first, final, key=lambda s: s.bound), stopped, time.thread_time() - started)


def _experiment(
    problem: Network | FiniteMDP,
    selector: Selector,
    candidates: Functions | None,
    steps: int | None,
    seed: int,
) -> Experiment:
    if candidates is None and not isinstance(problem, FiniteMDP):
        pool = default_candidates(_network(problem))
    else:
        pool = _basis_of(problem, candidates)
    model: NetworkModel | FiniteMDP
    constraints: SearchedStates | FixedStates
    solver = "pivot"
    if isinstance(problem, FiniteMDP):
        model, start, constraints = problem, Basis([]), FixedStates(problem, problem.states, "proved", 1e-9)
    else:
        model, start = NetworkModel(problem), build_basis(problem, "quadratic")
        solver, tolerance = search_settings(model)
        constraints = SearchedStates(model, seed, 0.5, tolerance)
    size = max(_BASIS_SIZE, len(start) + _LEAST_ROOM)
    steps = size - len(start) if steps is None else int(steps)
    return Experiment(
        model,
        start,
        pool,
        constraints,
        selector,
        steps,
        (seed,),
        solver=solver,
        generate=candidates is None,
        max_functions=size,
    )


def _selection(state: State, final: Solution, stopped: str, cpu_seconds: float) -> Selection:
    # The last search is the widest, so only what lies under its bound counts as checked.
    bounds = np.minimum(np.maximum.accumulate(state.bounds), final.bound)
    spent = np.cumsum([it.simulate_seconds + it.score_seconds + it.solve_seconds for it in state.history])
    seconds = np.repeat(spent, [max(len(iteration.added), 1) for iteration in state.history])
    bounds[-1], seconds[-1] = final.bound, cpu_seconds
    curves = tuple(bounds.tolist()), tuple(seconds.tolist())
    return Selection(final.bound, final.validity, state.added, final.h, *curves, stopped)


def _basis_of(problem: Network | FiniteMDP, functions: Functions) -> Basis:
    if not isinstance(problem, FiniteMDP):
        return build_basis(_network(problem), functions)
    if functions is None or isinstance(functions, str):
        raise InputError(
            "features: a FiniteMDP needs a matrix with a row per state and a column per function."
        )
    return functions if isinstance(functions, Basis) else feature_basis(problem, functions)


def _network(problem: object) -> Network:
    if not isinstance(problem, Network):
        raise InputError(
            f"expected a Network or a FiniteMDP, not {type(problem).__name__}. `load_network` reads a file."
        )
    return problem


def _check_options(steps: object, seconds: object, seed: object) -> None:
    for name, count in (("steps", 0 if steps is None else steps), ("seed", seed)):
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f"{name}: must be a whole number of 0 or more, not {count!r}.")
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"seconds: must be a positive number, not {seconds!r}.")
