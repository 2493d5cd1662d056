"""LBFS on the two long reentrant networks, with and without preemption, beside its published costs."""

from dataclasses import replace

import qbasis

PUBLISHED = {"reentrant6": 15.749, "reentrant21": 65.980}
"""Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning", March 2020."""


def main() -> None:
    print("| Network | Published | Without preemption | With |\n|---|---|---|---|")
    for name, published in PUBLISHED.items():
        network, cells = qbasis.load_network(name), [name, f"{published:.3f}"]
        for variant in (replace(network, preemption=dict.fromkeys(network.servers, False)), network):
            result = qbasis.evaluate(variant, "lbfs", precision=0.01, measures=False)
            cells.append(f"{result.average_cost:.2f} ± {result.half_width:.2f}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
