"""The natural scales of a network, from its workloads. Times are in steps of the uniformized chain."""

from typing import NamedTuple

import numpy as np

from qbasis.arrays import Floats
from qbasis.network import OUTSIDE, Network


class Scales(NamedTuple):
    jump: float
    """The mean time between events, under any stable policy."""
    relaxation: float
    """How long the slowest workload takes to forget its start: σ²/(1 − ρ)², plus a job's own service."""
    jobs: float
    """The mean workloads, counted in each server's shortest jobs: a generous guess at the number of jobs."""


def workloads(network: Network) -> Floats:
    """The work that a job of each class (row) still brings to each server (column), in units of time."""
    own = (network.server_of[:, None] == np.arange(len(network.servers))) / network.service_rates[:, None]
    return np.linalg.solve(np.eye(network.size) - network.routing, own).astype(float)


def scales_of(network: Network) -> Scales:
    events, slack = network.events, 1 - network.server_loads
    work = np.vstack([workloads(network) * network.uniformization_rate, np.zeros(len(slack))])
    frequency = events.probability * np.where(events.source == OUTSIDE, 1, network.class_loads[events.source])
    variance = frequency @ (work[events.target] - work[events.source]) ** 2
    shortest = np.full(len(slack), np.inf)
    np.minimum.at(shortest, network.server_of, network.uniformization_rate / network.service_rates)
    passage = work[:-1][network.reached].sum(axis=1).max()
    jump = 1 / frequency.sum()
    return Scales(
        float(jump),
        float(max((variance / slack**2).max() + passage, jump)),
        float(1 + (variance / (2 * slack) / shortest).sum()),
    )
