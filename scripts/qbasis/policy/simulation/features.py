"""Functions of how close each queue and server is to running empty or full, which is what policies weigh.

No start changes any of them, so that their drift is all of their expected change.
"""

import itertools
import math

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from qbasis.arrays import Floats
from qbasis.basis.functions import Factor, Form, Product, Shape, monomial, total
from qbasis.dynamics import dynamics_of
from qbasis.network import Network, Phases
from qbasis.policy.simulation.scales import in_service, scales_of, workloads

_SELDOM_EMPTY = 8  # jobs in service
_KNOTS = (-2, -1, 0, 1, 2.5)  # standard deviations
_MOST_KINKS = 60


def value_functions(network: Network, local: int, most: int) -> list[Product]:
    """The quadratics and `local` more products of lengths and decays, the plainest and nearest first.

    If those are over `most`, the squared workloads stand in for the far quadratics.
    """
    lengths = [monomial(i)[0] for i in range(network.size)] + _phase_work(network)
    quadratics = len(lengths) * (len(lengths) + 3) // 2
    if quadratics <= most:
        functions = _products(network, [lengths, *decays(network)])[: min(quadratics + local, most)]
    else:
        forms = (_form(column / column.max()) for column in workloads(network).T if column.any())
        functions = [(Factor(Shape.POWER, form, 2),) for form in forms]
        functions += _products(network, [lengths])[: most - len(functions)]
    kinks = [(Factor(Shape.HINGE, form, knot, 2),) for form, knot in knots(network)]
    functions += kinks[:_MOST_KINKS] + _phase_functions(network)[: most // 5]
    return [Product(factors, "local") for factors in dict.fromkeys(functions)]


def decays(network: Network) -> list[list[Factor]]:
    """Fast decays in each queue, then in the work at each server of several classes, then slow decays."""
    small = in_service(network) < _SELDOM_EMPTY
    queues, stations = [total([i]) for i in np.flatnonzero(small)], []
    for rates in network.rate_matrix.T:
        if (rates > 0).sum() > 1 and small[rates > 0].all():
            times = np.divide(1, rates, out=np.zeros(len(rates)), where=rates > 0)
            stations.append(_form(times / times.max()))
    slow = round(math.exp(-1 / min(max(scales_of(network).queue / 2, 3), 1000)), 4)
    groups = ((queues, 0.45), (list(dict.fromkeys(stations)), 0.55), (queues, slow))
    return [[Factor(Shape.GEOMETRIC, form, rate) for form in forms] for forms, rate in groups]


def knots(network: Network) -> list[tuple[Form, float]]:
    """Sums of queues, with the points near which a pool or a buffer fills up."""
    able, counts, usual = network.rate_matrix > 0, network.server_counts, in_service(network)
    groups, group = connected_components(able @ able.T, directed=False)
    sums = [np.flatnonzero(group == g) for g in range(groups)]
    centres = [(total(own), float(counts[able[own].any(axis=0)].sum())) for own in sums]
    for i in range(network.size):
        centres += [(total([i]), float(counts[able[i]].sum())), (total([i]), float(round(usual[i])))]
    found = [
        (form, float(round(centre + z * math.sqrt(centre))))
        for form, centre in dict.fromkeys(centres)
        for z in _KNOTS
        if centre > 1
    ]
    for i, job in enumerate(network.classes):
        found += [(total([i]), float(job.capacity - room)) for room in (1, 2, 4) if job.capacity]
    return [(form, knot) for form, knot in dict.fromkeys(found) if knot > 0]


def _products(network: Network, groups: list[list[Factor]]) -> list[tuple[Factor, ...]]:
    atoms = [(rank, atom) for rank, group in enumerate(groups) for atom in group]
    distance, counters = _distances(network), dynamics_of(network).counters
    classes = [list({counters[c].job for c in atom.classes}) for _, atom in atoms]
    reach = np.array([distance[own].min(axis=0) for own in classes])
    apart = np.array([reach[:, own].min(axis=1) for own in classes])
    ranks = np.array([rank for rank, _ in atoms])
    a, b = np.triu_indices(len(atoms))
    tier = (ranks[b] > 0) * (1 + (ranks[a] > 0) + (ranks[b] > 2) + (apart[a, b] > 1) + (apart[a, b] > 2))
    order = np.lexsort((np.append(np.full(len(atoms), -1), apart[a, b]), np.append(ranks > 0, tier)))
    factors = [(atom,) for _, atom in atoms] + [(atoms[i][1], atoms[j][1]) for i, j in zip(a, b, strict=True)]
    return [factors[k] for k in order]


def _phase_work(network: Network) -> list[Factor]:
    """The work that phases add to each server, and the time that they add until each next arrival."""
    forms: dict[tuple[bool, int], dict[int, float]] = {}
    for c, (i, phase, _, arrival) in enumerate(dynamics_of(network).counters):
        if phase > 0:
            job, rates = network.classes[i], network.rate_matrix[i]
            law, server = job.arrival_law if arrival else job.service_law, int(rates.argmax())
            extra = Phases(law.rates[phase:], law.onward[phase:]).mean - 1
            slowest = min(rate for rate in network.rate_matrix[:, server] if rate)
            weight = extra if arrival else extra * slowest / rates[server]
            forms.setdefault((arrival, i if arrival else server), {})[c] = round(weight, 3)
    return [Factor(Shape.POWER, tuple(form.items()), 1) for form in forms.values()]


def _phase_functions(network: Network) -> list[tuple[Factor, ...]]:
    """The jobs of a class in each later phase, alone and times the class's queue."""
    counters = list(enumerate(dynamics_of(network).counters))
    later = sorted((x.phase, x.job, x.arrival, c) for c, x in counters if x.phase > 0)
    functions: list[tuple[Factor, ...]] = []
    for (_, i, _), same in itertools.groupby(later, lambda entry: entry[:3]):
        jobs = Factor(Shape.POWER, total(entry[3] for entry in same), 1)
        functions += [(jobs,), (jobs, *monomial(i))]
    return functions


def _form(weights: Floats) -> Form:
    return tuple((i, w) for i, w in enumerate(np.round(weights, 3).tolist()) if w > 0)


def _distances(network: Network) -> Floats:
    """The number of links between classes, where a route or a shared server is a link."""
    able = network.rate_matrix > 0
    return shortest_path((network.routing > 0) | (able @ able.T), directed=False, unweighted=True)
