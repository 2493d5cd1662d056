"""The policy simulator beside Ciw, on a series line that never idles: a Jackson network."""

from typing import Any

import numpy as np

from benchmarks.measure import Comparison, agreement, peer, timed, timed_warm
from qbasis.arrays import Floats
from qbasis.inputs import load_network
from qbasis.policy.rules.baselines import lbfs
from qbasis.policy.simulation.engines import paths_of

_PATHS = 64
_DEVIATIONS = 4


def against_ciw(tiny: bool) -> Comparison:
    ciw = peer("ciw")
    network, horizon = load_network("series2"), 3_000.0 if tiny else 100_000.0

    def simulate() -> Floats:
        paths = paths_of(lbfs(network), _PATHS, np.random.default_rng(0))
        return paths.run(horizon).costs[:, 0]

    line = ciw.create_network(
        arrival_distributions=[
            ciw.dists.Exponential(rate) if rate else None for rate in network.arrival_rates.tolist()
        ],
        service_distributions=[ciw.dists.Exponential(rate) for rate in network.service_rates.tolist()],
        routing=network.routing.tolist(),
        number_of_servers=[1] * network.size,
    )

    def simulate_in_ciw() -> Any:
        ciw.seed(0)
        simulation = ciw.Simulation(line)
        simulation.simulate_until_max_time(horizon)
        return simulation

    ours, theirs = timed_warm(simulate), timed(simulate_in_ciw)
    visits = theirs.answer.get_all_records()
    their_cost = sum(network.costs[v.node - 1] * (v.exit_date - v.arrival_date) for v in visits) / horizon

    exact = network.costs @ (network.class_loads / (1 - network.class_loads))
    noise = _DEVIATIONS * ours.answer.std(ddof=1) / exact
    agreement(ours.answer.mean(), exact, noise / np.sqrt(_PATHS))
    difference = agreement(their_cost, ours.answer.mean(), noise)
    events = horizon * (network.arrival_rates.sum() + network.throughputs.sum())
    work = f"Simulating {events:,.0f} events of series2"
    return Comparison(work, "Ciw", ours.seconds / _PATHS, theirs.seconds, difference, 200)
