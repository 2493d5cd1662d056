"""Reading networks from files."""

from fractions import Fraction
from pathlib import Path

import yaml

from qbasis.network import JobClass, Network
from qbasis.resources import bundled_networks

__all__ = ["bundled_networks", "load_network"]


def load_network(source: str | Path) -> Network:
    """Read a network from a file, or by the name of a bundled network."""
    path = Path(source) if Path(source).is_file() else bundled_networks().get(str(source), Path(source))
    data = yaml.safe_load(path.read_text(encoding="utf-8"))
    for job in data["classes"]:
        for key in job.keys() & {"arrival_rate", "service_rate", "cost"}:
            job[key] = float(Fraction(job[key]))
    return Network([JobClass(**job) for job in data["classes"]], data.get("name", path.stem))
