"""Read a network, check it, and show the load on each server.

Run this first on a new file: it shows how the file was understood.

example:
  qbasis check my_line.yaml --plot my_line.png
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qbasis.cli import arguments
from qbasis.cli.report import Report, paragraph, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qbasis.network import Network


def add_arguments(parser: ArgumentParser) -> None:
    arguments.add_network(parser)
    arguments.add_plot(parser, "the network")
    arguments.add_json(parser)


def run(args: Namespace) -> Report:
    from qbasis.inputs import load_network

    network = load_network(args.network)

    def figure() -> "Figure":
        from qbasis.plots.topology import draw_network

        return draw_network(network)

    data = {
        "name": network.name,
        "classes": network.class_names,
        "utilization": network.utilization,
        "throughput": dict(zip(network.class_names, network.throughputs, strict=True)),
    }
    return Report(data, _summary(network), figure)


def _summary(network: "Network") -> str:
    classes = [["class", "server", "arrival rate", "service rate", "cost", "throughput", "next"]]
    for i, job in enumerate(network.classes):
        numbers = (job.arrival_rate, job.service_rate, job.cost, network.throughputs[i])
        classes.append([job.name, job.server, *(f"{value:.6g}" for value in numbers), _routes(network, i)])
    loads = network.utilization
    servers = [["server", "load"], *([server, _percent(load)] for server, load in loads.items())]
    busiest = max(loads, key=loads.__getitem__)
    meaning = (
        "Throughput is the number of jobs that a class serves per unit of time, repeat visits included."
        " Load is the share of the time that a server must work to keep up. Every load is under 100%,"
        f" so some policy keeps the queues stable. The busiest is {busiest}, at {_percent(loads[busiest])}."
    )
    sizes = f"{network.size} class{'es' * (network.size > 1)} on {len(loads)} server{'s' * (len(loads) > 1)}"
    return "\n\n".join([f"{network.name}: {sizes}", table(classes), table(servers), paragraph(meaning)])


def _routes(network: "Network", source: int) -> str:
    names = [*network.class_names, "(leaves)"]
    shares = [*network.routing[source], network.exit_probabilities[source]]
    routes = [(name, share) for name, share in zip(names, shares, strict=True) if share > 0]
    return ", ".join(name if len(routes) == 1 else f"{name} {100 * share:.4g}%" for name, share in routes)


def _percent(load: float) -> str:
    """Three digits, or as many as it takes for a load just under 1 not to read as 100%."""
    return f"{100 * load:.{3 if load < 0.999 else 10}g}%"
