"""A policy, a bound and their gap, as `qbasis solve` finds them."""

import time
from typing import TYPE_CHECKING

from qbasis.beyond import SOLVED
from qbasis.paper.job import logged
from qbasis.paper.networks import read_network
from qbasis.solving.solution import solve
from qbasis.storage import save_record

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    key, network = read_network(snakemake.input.network)
    wall, cpu = time.monotonic(), time.process_time()
    solution = solve(network, **snakemake.params.options)
    times = {"wall_seconds": time.monotonic() - wall, "cpu_seconds": time.process_time() - cpu}
    print(solution)
    solution.policy.save(snakemake.output.policy)
    fields = {**solution.to_dict(), "network": key, "parameters": snakemake.params.options}
    save_record(snakemake.output.record, SOLVED, {**fields, **times, "class_count": network.size})
