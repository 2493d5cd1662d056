"""Functions of how close each queue and server is to running empty, which is what policies weigh."""

import itertools
import math

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qbasis.arrays import Floats
from qbasis.basis.families import typical_queue
from qbasis.basis.functions import Factor, Function, Product, Shape, monomial, total
from qbasis.basis.linear import Approximation
from qbasis.network import Network
from qbasis.policy.rules.differences import atom_pair

CONSTANT = Product((Factor(Shape.INTERVAL, total([0]), 0, math.inf),), "local")

_SELECTED_DECAYS = 12
_LOCAL_PRODUCTS, _SELECTED_PRODUCTS = 100, 140


def actor_functions(network: Network, selected: Approximation) -> list[Function]:
    """The constant, the local decays, and the first decays that selection found useful."""
    decays = [*itertools.chain(*_decays(network)), *_selected_decays(selected)[:_SELECTED_DECAYS]]
    return [CONSTANT, *(Product((decay,), "local") for decay in dict.fromkeys(decays))]


def critic_functions(network: Network, selected: Approximation) -> list[Function]:
    """The quadratics, some local products, and each queue length times the first selected decays."""
    quadratics = network.size * (network.size + 3) // 2
    functions = value_functions(network, quadratics + _LOCAL_PRODUCTS)
    for decay in _selected_decays(selected)[
        : min(_SELECTED_DECAYS, _SELECTED_PRODUCTS // (network.size + 1))
    ]:
        lengths = [monomial(i) for i in range(network.size)]
        functions += [Product((*factor, decay), "selected") for factor in [(), *lengths]]
    return list(functions)


def _selected_decays(selected: Approximation) -> list[Factor]:
    """The factors βʷˣ over several classes in the selected functions, in the order of their selection."""
    factors = (f for function in selected.basis if isinstance(function, Product) for f in function.factors)
    decays = (f for f in factors if f.shape == Shape.GEOMETRIC and len(f.form) > 1)
    return [decay for decay in dict.fromkeys(decays) if atom_pair(Product((decay,), "selected"))]


def value_functions(network: Network, most: int) -> list[Product]:
    """Products of two queue lengths or decays: the plainest first, and among those the nearest classes."""
    lengths = [monomial(i)[0] for i in range(network.size)]
    atoms = [(rank, atom) for rank, group in enumerate([lengths, *_decays(network)]) for atom in group]
    distance = _distances(network)
    reach = [distance[list(atom.classes)].min(axis=0).tolist() for _, atom in atoms]
    ranked: list[tuple[tuple[float, float], tuple[Factor, ...]]]
    ranked = [((min(rank, 1), -1), (atom,)) for rank, atom in atoms]
    for a, b in itertools.combinations_with_replacement(range(len(atoms)), 2):
        (first_rank, first), (second_rank, second) = atoms[a], atoms[b]
        apart = min(reach[a][i] for i in second.classes)
        tier = 0 if second_rank == 0 else 1 + (first_rank > 0) + (second_rank > 2) + (apart > 1) + (apart > 2)
        ranked.append(((tier, apart), (first, second)))
    ranked.sort(key=lambda entry: entry[0])
    return [Product(factors, "local") for _, factors in ranked[:most]]


def _decays(network: Network) -> list[list[Factor]]:
    """Fast decays in each queue, then in the work at each server of several classes, then slow decays."""
    queues = [total([i]) for i in range(network.size)]
    stations = []
    for server in range(len(network.servers)):
        served = np.flatnonzero(network.server_of == server)
        times = 1 / network.service_rates[served]
        if len(served) > 1:
            stations.append(
                tuple(zip(served.tolist(), np.round(times / times.max(), 3).tolist(), strict=True))
            )
    slow = round(math.exp(-1 / min(max(typical_queue(network) / 2, 3), 1000)), 4)
    groups = ((queues, 0.45), (stations, 0.55), (queues, slow))
    return [[Factor(Shape.GEOMETRIC, form, rate) for form in forms] for forms, rate in groups]


def _distances(network: Network) -> Floats:
    """The number of links between classes, where a route or a shared server is a link."""
    linked = (network.routing > 0) | (network.server_of[:, None] == network.server_of)
    return shortest_path(linked, directed=False, unweighted=True)
