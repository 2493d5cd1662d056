"""LBFS on the two long reentrant networks, with and without preemption, by a simulator of its own."""

import numba
import numpy as np
from scipy import stats

import qbasis
from qbasis.arrays import Floats, Ints

PUBLISHED = {"reentrant6": 15.749, "reentrant21": 65.980}
"""Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning", March 2020."""
_RUNS, _JUMPS = 10, 20_000_000


@numba.njit
def mean_jobs(
    arrivals: Floats,
    rates: Floats,
    following: Ints,
    server_of: Ints,
    preempts: bool,
    rng: np.random.Generator,
) -> float:
    """`following` is each class's next one, or -1."""
    queues, serving = np.zeros(len(rates), np.int64), np.full(server_of.max() + 1, -1)
    area = elapsed = 0.0
    for _ in range(_JUMPS):
        for i in range(len(rates) - 1, -1, -1):
            if queues[i] and (serving[server_of[i]] < 0 or (preempts and serving[server_of[i]] < i)):
                serving[server_of[i]] = i
        total = arrivals.sum()
        for i in serving:
            total += rates[i] if i >= 0 else 0.0
        area, elapsed, draw = area + queues.sum() / total, elapsed + 1 / total, total * rng.random()
        for i in range(len(rates)):
            if (draw := draw - arrivals[i]) < 0:
                queues[i] += 1
                break
            if serving[server_of[i]] == i and (draw := draw - rates[i]) < 0:
                queues[i], serving[server_of[i]] = queues[i] - 1, -1
                if following[i] >= 0:
                    queues[following[i]] += 1
                break
    return area / elapsed


def main() -> None:
    print("| Network | Published | `qbasis evaluate` | With preemption | Without |\n|---|---|---|---|---|")
    for name, published in PUBLISHED.items():
        network, rng = qbasis.load_network(name), np.random.default_rng(0)
        following = np.where(network.routing.any(axis=1), network.routing.argmax(axis=1), -1)
        model = network.arrival_rates, network.service_rates, following, network.server_of
        ours = qbasis.evaluate(network, "lbfs", precision=0.01)
        cells = [name, f"{published:.3f}", f"{ours.average_cost:.2f} ± {ours.half_width:.2f}"]
        for preempts in (True, False):
            runs = [mean_jobs(*model, preempts, rng) for _ in range(_RUNS)]
            cells.append(f"{np.mean(runs):.2f} ± {stats.t.ppf(0.975, _RUNS - 1) * stats.sem(runs):.2f}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
