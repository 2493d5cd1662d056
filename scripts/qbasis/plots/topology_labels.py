"""The texts in a network's diagram."""

from qbasis.network import JobClass, Network

_LONGEST_NAME = 30


def server_title(network: Network, server: int) -> str:
    count = network.server_counts[server]
    return shortened(network.servers[server]) + (f" × {count}" if count > 1 else "")


def server_line(network: Network, server: int) -> str:
    return f"load {network.server_loads[server]:.3g}" + (
        "" if network.preemptive[server] else ", no preemption"
    )


def class_lines(job: JobClass, server: str) -> list[str]:
    """The rate at this server and the cost, and then a line for each further feature."""
    lines = [f"μ = {job.rates[server]:.4g}, c = {job.cost:.3g}"]
    if job.waiting_cost:
        lines.append(f"waiting costs {job.waiting_cost:.4g}")
    if job.abandon_rate:
        lines.append(f"gives up at {job.abandon_rate:.3g}{_price(job.abandon_cost)}")
    if job.capacity is not None:
        lines.append(f"holds {job.capacity}{_price(job.loss_cost, 'a loss ')}")
    for time, law in (("arrival", job.arrival_law), ("service", job.service_law)):
        if len(law.rates) > 1:
            lines.append(f"{time} scv {law.scv:.3g}")
    return lines


def shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _price(cost: float, what: str = "") -> str:
    return f", {what}costs {cost:.3g}" if cost else ""
