"""Random networks, for showing that the defaults are not tuned to the bundled ones."""

from dataclasses import replace

import numpy as np

from qbasis.network import JobClass, Network


def random_network(seed: int, classes: int = 3, load: float = 0.8) -> Network:
    """A network with random routes, rework, servers and costs, whose busiest server has this load."""
    rng = np.random.default_rng([seed, classes])
    names = [f"c{i + 1}" for i in range(classes)]
    servers = rng.permutation(np.arange(classes) % max(min(classes, 2), int(rng.integers(classes))))
    jobs, fed = [], False
    for i, name in enumerate(names):
        arrival_rate = rng.uniform(0.3, 1.0) if not fed or rng.random() < 0.2 else 0.0
        fed = i + 1 < classes and rng.random() < 0.75
        rework = rng.uniform(0.05, 0.3) if rng.random() < 0.3 else 0.0
        routes = {names[rng.integers(i + 1)]: rework} if rework else {}
        if fed:
            routes[names[i + 1]] = (1 - rework) * min(1.0, rng.uniform(0.6, 1.6))
        speed, cost = 100 * rng.uniform(1, 3), round(rng.uniform(1, 3), 1)
        jobs.append(JobClass(name, f"s{servers[i] + 1}", speed, arrival_rate, cost, routes))

    fast = Network(jobs)
    loads = load * rng.uniform(0.75, 1.0, len(fast.servers))
    loads[rng.integers(len(loads))] = load
    slowdown = (fast.server_loads / loads)[fast.server_of]
    jobs = [replace(job, service_rate=job.service_rate * by) for job, by in zip(jobs, slowdown, strict=True)]
    return Network(jobs, f"random{seed}")
