"""What a command hands back, and the pieces of its readable summary."""

import json
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 80


@dataclass(frozen=True)
class Report:
    """`data` is printed under --json and `text` otherwise. `figure` is called only under --plot."""

    data: Mapping[str, Any]
    text: str
    figure: "Callable[[], Figure] | None" = None
    status: int = 0

    def to_json(self) -> str:
        """Strict JSON: NaN and the infinities become null."""
        return json.dumps(_plain(self.data), indent=2, allow_nan=False)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Indented, left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
