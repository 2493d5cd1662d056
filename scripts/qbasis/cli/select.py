"""Raise the lower bound by choosing basis functions.

Starts from the quadratics, and adds the functions that the selector picks.
Without --steps it stops at 300 functions, when progress ends, or after about
two minutes, whichever comes first.

examples:
  qbasis select reentrant3 --plot bound.png
  qbasis select rybko_stolyar --selector bellman --steps 20
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qbasis.cli import arguments
from qbasis.cli.bound import FAMILIES_HELP, describe, meaning
from qbasis.cli.report import Report, paragraph, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qbasis.api import Selection

_ROWS_SHOWN = 8
_ENDINGS = {
    "steps": "It added all the functions that it was allowed. A larger --steps may raise the bound.",
    "time": "The time ran out. A larger --seconds may raise the bound.",
    "progress": "It stopped because more functions no longer raised the bound.",
    "candidates": "It stopped because no candidates were left.",
    "interrupted": "It was interrupted, and this is the best checked bound so far.",
}


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_network(parser)
    parser.add_argument(
        "--selector",
        metavar="S",
        default="adaptive",
        help="adaptive (default), bellman (the paper's), dual, lookahead, best, random, FILE.py:FUNCTION",
    )
    parser.add_argument(
        "--steps", metavar="K", type=arguments.whole_number(0, 100_000), help="add this many functions"
    )
    parser.add_argument(
        "--seconds",
        metavar="T",
        type=arguments.positive_number,
        help="stop after about this much CPU time (default: 120, or no limit with --steps)",
    )
    parser.add_argument(
        "--candidates",
        metavar="FAMILY,...",
        type=arguments.list_of(str),
        help=f"choose from these families alone: {FAMILIES_HELP} (default: all, and adaptive makes up more)",
    )
    arguments.add_seed(parser)
    arguments.add_plot(parser, "the bound against the functions added")
    arguments.add_json(parser)


def run(args: Namespace) -> Report:
    from qbasis.inputs import load_network

    network = load_network(args.network)

    from qbasis.api import select  # after the file's errors, which need not wait for Numba

    options = {key: getattr(args, key) for key in ("selector", "candidates", "steps", "seconds", "seed")}
    result = select(network, **options)

    def figure() -> "Figure":
        from qbasis.plots.selection import draw_selection

        return draw_selection(network.name, result.bounds, result.validity)

    data = {key: getattr(result, key) for key in ("bound", "validity", "bounds", "functions", "stopped")}
    return Report(
        {"name": network.name, **data, "basis": result.h.basis.names}, _summary(network.name, result), figure
    )


def _summary(name: str, result: "Selection") -> str:
    count = len(result.functions)
    shown = sorted({round(count * row / _ROWS_SHOWN) for row in range(_ROWS_SHOWN + 1)})
    rows = [["functions added", "bound"], *([str(k), f"{result.bounds[k]:.6g}"] for k in shown)]
    parts = [f"{name}: {describe(result.bound, result.validity)}, with {count} functions added", table(rows)]
    if count:
        first = "".join(f"\n  {function}" for function in result.functions[:3])
        parts.append(f"The first ones, where x1 is the queue of the first class:{first}")
    return "\n\n".join([*parts, paragraph(f"{meaning(result.validity)} {_ENDINGS[result.stopped]}")])
