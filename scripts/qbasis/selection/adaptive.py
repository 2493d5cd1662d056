"""The default selector. In batches it takes what is best priced. One at a time, it plans ahead.

In a degenerate ALP functions often help only in pairs or larger sets, which no greedy step can see. So a plan
adds far too many, by price and by Bellman score, and then drops those that are missed the least.
"""

import contextlib

import numpy as np

from qbasis.alp.constraints import FixedStates
from qbasis.alp.solve import Solution, solve_alp
from qbasis.basis.functions import Function
from qbasis.errors import SolverError
from qbasis.models.state_table import distinct
from qbasis.selection.context import Context
from qbasis.selection.prices import Prices
from qbasis.selection.shortlist import priced_batch, top

_HORIZON = 20
_SURPLUSES = (2.0, 0.5, 1.0, 0.25, 0.5, 0.25)
"""For each pass over a plan, how many functions too many it adds, as a multiple of the horizon."""
_BATCH, _BY_BELLMAN, _TRIALS = 6, 2, 3
_LARGEST_PLANNED_BASIS = 120


def adaptive(context: Context) -> list[Function]:
    if not context._planned and context.count == 1 and len(context.h.basis) <= _LARGEST_PLANNED_BASIS:
        with contextlib.suppress(SolverError):  # the best price is still a sound choice
            context._planned = _Planner(context).plan()
    if not context._planned:
        return priced_batch(context, context.count)
    first, *context._planned = context._planned
    return [first]


class _Planner:
    def __init__(self, context: Context) -> None:
        self._context, self._experiment = context, context._experiment
        self._fixed = len(context.h.basis)
        self._seen = [context._prices.states]

    def plan(self) -> list[Function]:
        """The next functions, in the order to add them."""
        horizon = min(_HORIZON, self._experiment.steps - len(self._context._state.added))
        size, best = self._fixed + horizon, self._context._state.solution
        for number, surplus in enumerate(_SURPLUSES):
            grown = self._grown(best, size + 2 + round(surplus * horizon))
            shrunk, _ = self._shrunk(grown, size)
            trial = self._solved(shrunk)
            if number == 0 or trial.bound > best.bound:
                best = trial
        return self._shrunk(best, self._fixed)[1][::-1]

    def _grown(self, solution: Solution, size: int) -> Solution:
        by_bellman = _BY_BELLMAN
        while (room := size - len(solution.h.basis)) > 0:
            context = self._context._after(solution)
            batch = priced_batch(context, min(room, _BATCH))
            if not batch:
                break
            if by_bellman:
                batch += context.candidates.subset(top(context.bellman_scores(), by_bellman))
            self._seen.append(context._prices.states)
            solution = self._solved(solution, *dict.fromkeys(batch))
            by_bellman = 0
        return solution

    def _shrunk(self, solution: Solution, size: int) -> tuple[Solution, list[Function]]:
        """The solution with `size` functions left, and the others in the order they were dropped."""
        # So many trials are only affordable on the states that have mattered so far.
        model, dropped = self._experiment.model, []
        self._seen = [distinct(np.concatenate(self._seen))]
        few = FixedStates(model, self._seen[0], tolerance=1e-5)
        while len(basis := solution.h.basis) > size:
            trials: list[tuple[Solution, int]] = []
            for k in Prices(model, few, solution, self._context.rng).least_useful(_TRIALS, self._fixed):
                record = max((trial.bound for trial, _ in trials), default=-np.inf)
                rest = basis.subset(i for i in range(len(basis)) if i != k)
                trials.append((solve_alp(model, rest, few, solution, record), k))
            solution, k = max(trials, key=lambda trial: trial[0].bound)
            dropped.append(basis[k])
        return solution, dropped

    def _solved(self, start: Solution, *added: Function) -> Solution:
        experiment = self._experiment
        solution = solve_alp(experiment.model, start.h.basis.extended(added), experiment.constraints, start)
        self._seen.append(solution.rows.states)
        return solution
