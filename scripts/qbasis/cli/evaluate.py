"""Simulate a policy, and give its long-run cost with a 95% interval.

A policy under which the queues grow without bound is reported as unstable.

policies:
  lbfs              the highest class index first
  cmu               the largest cost times service rate first
  maxweight         the largest pressure first; always stable
  optimal           from value iteration, for small networks
  priority:A,B,...  every class, the most urgent first
  FILE              a policy saved by `qbasis solve --out`
  FILE.py:NAME      your function from queue lengths to {server: class}

examples:
  qbasis evaluate reentrant6 --policy lbfs
  qbasis evaluate reentrant3 --policy priority:c1,c2,c3 --precision 0.01
"""

import math
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qbasis.cli import arguments
from qbasis.cli.report import Report, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qbasis.policy.simulation.evaluation import Evaluation


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_network(parser)
    parser.add_argument("--policy", metavar="P", required=True, help="one of the policies above")
    parser.add_argument(
        "--precision",
        metavar="SHARE",
        type=arguments.proportion,
        default=0.005,
        help="the half width to reach, as a share of the cost (default: %(default)s)",
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=arguments.positive_number,
        default=60.0,
        help="the most CPU time to simulate for (default: %(default)g)",
    )
    arguments.add_seed(parser)
    arguments.add_plot(parser, "the policy's switching curves")
    arguments.add_json(parser)


def run(args: Namespace) -> Report:
    from qbasis.inputs import load_network

    network = load_network(args.network)

    from qbasis.policy.simulation.evaluation import (
        evaluate,  # after the file's errors, which need not wait for Numba
    )

    result = evaluate(network, args.policy, precision=args.precision, seconds=args.seconds, seed=args.seed)

    def figure() -> "Figure":
        from qbasis.plots.switching import draw_switching

        return draw_switching([result.policy])

    return Report({"name": network.name, **result.to_dict()}, _summary(network.name, result), figure)


def cost_text(result: "Evaluation") -> str:
    """The cost to as many digits as its interval supports, or why there is none."""
    if result.average_cost is None or result.half_width is None:
        return "unstable" if result.stable is False else "undecided"
    text = f"{result.average_cost:.6g} ± {result.half_width:.2g}"
    if 1e-3 < result.average_cost < 1e6:
        places = max(0, 1 - math.floor(math.log10(max(result.half_width, 1e-4 * result.average_cost))))
        text = f"{result.average_cost:.{places}f} ± {result.half_width:.{places}f}"
    return text if result.settled else f"{text} (not settled)"


def _summary(name: str, result: "Evaluation") -> str:
    headline = cost_text(result)
    if result.stable:
        headline = f"average cost {headline}"
        meaning = (
            "This is the long-run holding cost per unit of time, with a 95% confidence interval from"
            f" simulation. The network holds about {result.jobs:.3g} jobs on average."
        )
    elif result.stable is None:
        meaning = "The simulation neither settled nor clearly diverged, so it gives no cost."
    else:
        meaning = (
            "Under this policy the queues grow without bound, so it has no finite average cost. Every load"
            " is under 100%, so other policies are stable: try `--policy maxweight`, or `qbasis solve`."
        )
    return f"{name} under {result.policy.name}: {headline}\n\n{paragraph(meaning)}"
