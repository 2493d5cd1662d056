"""What a selector is shown."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from qbasis.alp.solve import Solution, solve_alp
from qbasis.arrays import Floats
from qbasis.basis.functions import Function
from qbasis.basis.linear import Approximation, Basis
from qbasis.errors import SolverError
from qbasis.models.protocol import Sample
from qbasis.selection.experiment import Experiment, Simulation, State, random_stream
from qbasis.selection.prices import Prices
from qbasis.selection.scoring import BellmanFit


class Context:
    """One iteration of a run. A selector takes this, and returns up to `count` functions to add.

    It may return `candidates` or new functions, and should draw random numbers from `rng` alone.
    """

    def __init__(self, experiment: Experiment, state: State, simulation: Simulation | None = None) -> None:
        self._experiment, self._state, self._simulation = experiment, state, simulation
        self.count = min(experiment.per_iteration, experiment.steps - len(state.added))
        self.rng = random_stream(*experiment.key, len(state.history), "score")
        self._planned = list(state.planned)

    @property
    def h(self) -> Approximation:
        """The current approximation."""
        return self._state.solution.h

    @property
    def bound(self) -> float:
        return self._state.solution.bound

    @cached_property
    def candidates(self) -> Basis:
        """The candidates that have not been added yet."""
        return Basis(function for function in self._experiment.candidates if function.name not in self._used)

    @property
    def sample(self) -> Sample:
        """States simulated under the current greedy policy."""
        if self._simulation is None:
            self._simulation = simulate(self._experiment, self._state)
        return self._simulation.sample

    def bellman_scores(self, functions: Iterable[Function] | None = None) -> Floats:
        """The Bellman error that each function, by default each candidate, removes on the sample."""
        return self._fit.scores(self.candidates if functions is None else Basis(functions))

    def dual_scores(self, functions: Iterable[Function] | None = None) -> Floats:
        """How much the ALP's dual promises from each function, by default each candidate."""
        return self._prices.scores(self.candidates if functions is None else Basis(functions))

    def bound_with(self, functions: Iterable[Function], cutoff: float = -np.inf) -> float:
        """The ALP's value with these functions added, or -inf if that is at most `cutoff` or unsolvable."""
        experiment, solution = self._experiment, self._state.solution
        basis = self.h.basis.extended(functions)
        try:
            return solve_alp(
                experiment.model, basis, experiment.constraints, solution, cutoff, experiment.solver
            ).bound
        except SolverError:
            return -np.inf

    def _after(self, solution: Solution) -> "Context":
        """This iteration as it would be with another solution, drawing from the same generator."""
        context = Context(self._experiment, replace(self._state, solution=solution))
        context.rng = self.rng
        return context

    @cached_property
    def _used(self) -> set[str]:
        return {*self._experiment.start.names, *self._state.added, *self.h.basis.names}

    @cached_property
    def _prices(self) -> Prices:
        return Prices(self._experiment.model, self._experiment.constraints, self._state.solution, self.rng)

    @cached_property
    def _fit(self) -> BellmanFit:
        return BellmanFit(self._experiment.model, self.h.basis, *self.sample)


def simulate(experiment: Experiment, state: State) -> Simulation:
    """Step 1 of Section V."""
    started = time.thread_time()
    rng = random_stream(*experiment.key, len(state.history), "simulate")
    sample = experiment.model.sample(
        state.solution.h, rng, experiment.paths, experiment.length, experiment.exploration
    )
    return Simulation(sample, time.thread_time() - started)
