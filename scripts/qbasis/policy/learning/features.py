"""The functions of the actor, which sees views, and of the critic, which sees states."""

import math
from collections.abc import Iterator

import numpy as np

from qbasis.basis.functions import Factor, Function, Product, Shape, monomial, total
from qbasis.basis.linear import Approximation
from qbasis.dynamics import NONE
from qbasis.network import Network
from qbasis.policy.rules.differences import atom_pair
from qbasis.policy.rules.pairs import pairs_of
from qbasis.policy.simulation.features import decays, knots, value_functions

CONSTANT = Product((Factor(Shape.INTERVAL, total([0]), 0, math.inf),), "local")

_SELECTED_DECAYS, _MOST_STEPS = 12, 60
_LOCAL_PRODUCTS, _SELECTED_PRODUCTS, _MOST_PRODUCTS = 100, 140, 700


def actor_functions(network: Network, selected: Approximation) -> list[Function]:
    """The constant, the local decays, the first selected ones, and steps where pools and buffers fill."""
    steps = [Factor(Shape.INTERVAL, form, knot, math.inf) for form, knot in knots(network)]
    steps += _nearly_all_locked(network)
    factors = [f for group in decays(network) for f in group] + _selected_decays(network, selected)
    return [CONSTANT, *(Product((f,), "local") for f in dict.fromkeys(factors + steps[:_MOST_STEPS]))]


def critic_functions(network: Network, selected: Approximation) -> list[Function]:
    """The quadratics, some local products, and each queue length times the first selected decays."""
    functions: list[Function] = [*value_functions(network, _LOCAL_PRODUCTS, _MOST_PRODUCTS)]
    lengths = [(), *(monomial(i) for i in range(network.size))]
    for decay in _selected_decays(network, selected)[: _SELECTED_PRODUCTS // len(lengths)]:
        functions += [Product((*factor, decay), "selected") for factor in lengths]
    return functions


def _nearly_all_locked(network: Network) -> Iterator[Factor]:
    """Whether a server that may not preempt has at most 0, 1 or 2 of its count free."""
    pairs = pairs_of(network)
    for server, count in enumerate(pairs.counts.tolist()):
        columns = pairs.column[pairs.graph.server == server]
        if columns[0] != NONE:
            for busy in range(max(count - 2, 1), count + 1):
                yield Factor(Shape.INTERVAL, total(columns), busy, math.inf)


def _selected_decays(network: Network, selected: Approximation) -> list[Factor]:
    """The first factors βʷˣ over several queues in the functions that h uses."""
    found: dict[Factor, None] = {}
    for k in np.flatnonzero(selected.coefficients):
        for factor in getattr(selected.basis[k], "factors", ()):
            decay = factor._replace(form=tuple((i, w) for i, w in factor.form if i < network.size))
            if decay.shape == Shape.GEOMETRIC and len(decay.form) > 1 and atom_pair(Product((decay,), "")):
                found[decay] = None
            if len(found) == _SELECTED_DECAYS:
                return list(found)
    return list(found)
