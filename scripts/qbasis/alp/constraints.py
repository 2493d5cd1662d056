"""Where the ALP's constraints must hold, seen as a search for the ones that a solution violates."""

from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from qbasis.arrays import Floats, Ints, States
from qbasis.basis.linear import Approximation
from qbasis.models.protocol import Model, Neighbourhood, Pairs

Validity: TypeAlias = Literal["relaxed", "checked", "proved"]


class Cuts(NamedTuple):
    """Violated constraints, and the worst violation seen anywhere, relative to unit + cost."""

    pairs: Pairs
    violation: float


class Constraints(Protocol):
    @property
    def validity(self) -> Validity:
        """What a solution with no cuts left is known to be."""

    def violated(self, h: Approximation, level: float, count: int, recent: States) -> Cuts:
        """About `count` constraints that (level, h) violates. `recent` are states that were binding."""


class FixedStates:
    """Every action in each of some states: the paper's box or sample, or all states of a finite MDP."""

    tolerance = 1e-7

    def __init__(self, model: Model, states: States, validity: Validity = "relaxed") -> None:
        self.states = states
        self.validity = validity
        self._unit = model.cost_unit
        self._neighbourhood = model.neighbourhood(states)

    def violated(self, h: Approximation, level: float, count: int, recent: States) -> Cuts:
        pairs, violations = violations_in(self._neighbourhood, h, level, self._unit)
        return Cuts(pairs.take(worst_and_spread(violations, self.tolerance, count)), violations.max())


def violations_in(states: Neighbourhood, h: Approximation, level: float, unit: float) -> tuple[Pairs, Floats]:
    """Each state's tightest constraint, and minus its Bellman error (5) relative to unit + cost."""
    values, actions = states.best(h)
    return Pairs(states.states, actions), (level - values) / (unit + states.least_costs)


def worst_and_spread(violations: Floats, tolerance: float, count: int) -> Ints:
    """The worst violations crowd together, so take the worst from each of `count` stretches of the list."""
    violated = np.flatnonzero(violations > tolerance)
    if len(violated) <= count:
        return violated
    length = -(-len(violated) // count)
    stretches = np.resize(violated, (-(-len(violated) // length), length))
    return np.unique(stretches[np.arange(len(stretches)), violations[stretches].argmax(axis=1)])
