"""The results as lines of Markdown."""

import contextlib
import os
import platform
from importlib import metadata
from pathlib import Path

from benchmarks.growth import Usage
from benchmarks.measure import Comparison

COMPARISON_COLUMNS = ("Row", "Work", "Peer", "qbasis", "Peer's time", "Difference", "Ratio", "Target", "Met")
GROWTH_COLUMNS = ("Row", "Work", "Size", "Time", "Time ratio", "Peak memory", "Of which fixed")
_PACKAGES = ("numpy", "scipy", "numba", "highspy", "mdpsolver", "ciw")


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t: ")
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}. {', '.join(versions)}."


def header(columns: tuple[str, ...]) -> str:
    return f"\n{line(*columns)}\n{'|---' * len(columns)}|"


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def comparison_cells(result: Comparison) -> list[str]:
    return [
        result.work,
        result.peer,
        _duration(result.ours),
        _duration(result.theirs),
        f"{result.difference:.0e}" if result.difference else "0",
        f"{_rounded(result.ratio)}× {'its time' if result.at_most else 'as fast'}",
        f"{'at most ' if result.at_most else ''}{result.target:g}×",
        "yes" if result.met else "**no**",
    ]


def growth_cells(work: str, small: Usage, large: Usage) -> list[str]:
    return [
        work,
        f"{small.size:,} → {large.size:,}",
        f"{_duration(small.seconds)} → {_duration(large.seconds)}",
        f"{_rounded(large.seconds / small.seconds)}×",
        f"{small.peak_bytes / 1e6:,.0f} → {large.peak_bytes / 1e6:,.0f} MB",
        f"{large.base_bytes / 1e6:,.0f} MB",
    ]


def _duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(1000 * seconds)} ms"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"
