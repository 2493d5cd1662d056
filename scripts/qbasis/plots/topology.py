"""The diagram of a network, as in the paper's Figures 1 and 2.

A box is a server, and each queue in it a class, with its service rate μ and cost c. Blue arrows are arrivals,
at rate α. A route that not every job takes is marked with its probability. A class that several servers
can take has its queue in one box, and a coloured circle in each.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from qbasis.errors import LimitError
from qbasis.network import Network
from qbasis.plots.style import BLUE, INK, new_figure, styled
from qbasis.plots.topology_labels import class_lines, server_line, server_title, shortened
from qbasis.plots.topology_layout import HEADER, LINE, MARGIN, Layout, Point, Side

MAX_ROUTES = 500
_NAME_SIZE, _NUMBER_SIZE = 8, 7
_SHARED = ("#f6c177", "#9bd3c0", "#c9b3e6", "#f2a7b8", "#a9cdf0", "#d5de8f")
_BORDER, _CORNER = 0.06, 0.07


@styled()
def draw_network(network: Network) -> Figure:
    """A figure that is as large as the network needs for its text to be readable."""
    if (
        routes := np.count_nonzero(network.routing) + np.count_nonzero(network.rate_matrix) - network.size
    ) > MAX_ROUTES:
        raise LimitError(f"{network.name}: {routes} routes are over the limit of {MAX_ROUTES} for a diagram.")
    lines = max(len(class_lines(job, next(iter(job.rates)))) for job in network.classes)
    layout = Layout(
        network, [_box_width(network, server) for server in range(len(network.servers))], lines - 1
    )
    figure = new_figure()
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    for column in range(len(network.servers)):
        _draw_server(axes, layout, column)
    for i in range(network.size):
        _draw_class(axes, layout, i)
        _draw_arrival(axes, layout, i)
        _draw_exit(axes, layout, i)
    _draw_routes(axes, layout)

    left, top, right, bottom = axes.dataLim.padded(_BORDER).extents
    axes.set(xlim=(left, right), ylim=(bottom, top))
    figure.set_size_inches(right - left, bottom - top)
    return figure


def _draw_server(axes: Axes, layout: Layout, column: int) -> None:
    server, x, width = layout.servers[column], layout.centres[column], layout.widths[column]
    outline: dict[str, Any] = {"facecolor": "0.96", "edgecolor": "0.55", "linewidth": 0.7}
    shape = "round,pad=0,rounding_size=0.06"
    axes.add_patch(FancyBboxPatch((x - width / 2, 0), width, layout.bottom(column), shape, **outline))
    _write(axes, (x, 0.11), server_title(layout.network, server), _NAME_SIZE, weight="bold")
    _write(axes, (x, HEADER - 0.09), server_line(layout.network, server), color="0.35")
    for i, (_, y) in layout.guests(column).items():
        _draw_service(axes, layout.network, i, (x, y))
        _write(axes, (x, y - 0.18), _guest_name(layout.network, i), _NAME_SIZE, style="italic")
        _write(axes, (x, y + 0.19), f"μ = {layout.network.rate_matrix[i, server]:.4g}")


def _draw_class(axes: Axes, layout: Layout, i: int) -> None:
    """The usual sign: a buffer that is open to arrivals, and a circle for the service."""
    job, (x, y), forward = layout.network.classes[i], layout.centre(i), layout.direction[i]
    mouth, head, half = x - 0.3 * forward, x + 0.12 * forward, 0.085
    xs, ys = [mouth, head, head, mouth], [y - half, y - half, y + half, y + half]
    axes.fill(xs, ys, color="white", linewidth=0)
    axes.plot(xs, ys, color=INK, linewidth=0.8)
    axes.vlines(head - forward * 0.07 * np.arange(1, 4), y - half, y + half, color=INK, linewidth=0.6)
    _draw_service(axes, layout.network, i, (x + 0.21 * forward, y))
    _write(axes, (x, y - 0.18), shortened(job.name), _NAME_SIZE)
    for k, line in enumerate(class_lines(job, layout.network.servers[layout.servers[layout.column[i]]])):
        _write(axes, (x, y + 0.19 + k * LINE), line)


def _draw_service(axes: Axes, network: Network, i: int, at: Point) -> None:
    shared_before = sum(job.server is None for job in network.classes[:i])
    colour = "white" if network.classes[i].server else _SHARED[shared_before % len(_SHARED)]
    axes.add_patch(Circle(at, 0.09, facecolor=colour, edgecolor=INK, linewidth=0.8))


def _draw_arrival(axes: Axes, layout: Layout, i: int) -> None:
    if not (rate := layout.network.arrival_rates[i]):
        return
    (x, y), side = layout.port(i, -1), Side(layout.column[i], -layout.direction[i])
    middle = layout.edge(side) + side.sign * MARGIN / 2
    if layout.network.routing[:, i].any():  # routes come in level with the queue, so come from above
        tail, height = [(middle, y - 0.2), (middle, y)], y - 0.28
    else:
        tail, height = [(middle + side.sign * 0.4 * MARGIN, y)], y - 0.1
    _draw_arrow(axes, [*tail, (x, y)], BLUE, zorder=3)
    label = f"α = {rate:.4g}"
    overhang = max(0.0, _width(label, _NUMBER_SIZE) + 0.06 - MARGIN) / 2
    _write(axes, (middle + side.sign * overhang, height), label, color=BLUE)


def _draw_exit(axes: Axes, layout: Layout, i: int) -> None:
    if not (share := layout.network.exit_probabilities[i]):
        return
    (x, y), side = layout.port(i, 1), Side(layout.column[i], layout.direction[i])
    near, far = (layout.edge(side) + side.sign * part * MARGIN for part in (0.25, 0.65))
    if share == 1:
        _draw_arrow(axes, [(x, y), (far, y)])
    else:
        _draw_arrow(axes, [(x, y), (near, y), (near, y + 0.27)])
        _write(axes, (far, y + 0.17), f"{share:.3g}")


def _draw_routes(axes: Axes, layout: Layout) -> None:
    written = np.full((1, 2), np.inf)
    for wire in layout.wires:
        _draw_arrow(axes, wire.points)
        if wire.probability < 1:
            start, end = np.array(wire.own)
            spots = start + np.outer([0.5, 0.72, 0.28], end - start)
            room = np.linalg.norm(spots[:, None] - written, axis=2).min(axis=1)
            spot = spots[np.minimum(room, 0.28).argmax()]
            written = np.vstack([written, spot])
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            _write(axes, (spot[0], spot[1]), f"{wire.probability:.3g}", bbox=backing)


def _draw_arrow(axes: Axes, points: Sequence[Point], color: str = INK, zorder: int = 2) -> None:
    """An arrow through the points, with rounded corners, which show which way a branch goes."""
    corners = np.array([point for point, _ in itertools.groupby(points)])
    vertices, codes = [corners[0]], [Path.MOVETO]
    for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
        legs = before - corner, after - corner
        entry, leave = (corner + leg * min(0.5, _CORNER / np.hypot(*leg)) for leg in legs)
        vertices += [entry, corner, leave]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    path = Path(np.array([*vertices, corners[-1]]), [*codes, Path.LINETO])
    axes.add_artist(
        FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=8, color=color, lw=0.8, zorder=zorder)
    )
    axes.update_datalim(corners)


def _write(axes: Axes, at: Point, text: str, size: float = _NUMBER_SIZE, **options: Any) -> None:
    axes.text(*at, text, size=size, ha="center", va="center", zorder=4, **options)
    half = np.array([_width(text, size), size / 72]) / 2
    axes.update_datalim([at - half, at + half])


def _box_width(network: Network, server: int) -> float:
    widths = [
        _width(server_title(network, server), _NAME_SIZE, "bold"),
        _width(server_line(network, server), _NUMBER_SIZE),
    ]
    for i in np.flatnonzero(network.rate_matrix[:, server]).tolist():
        job = network.classes[i]
        widths.append(_width(shortened(job.name) if job.server else _guest_name(network, i), _NAME_SIZE))
        widths += [_width(line, _NUMBER_SIZE) for line in class_lines(job, network.servers[server])]
    return max(0.75, *widths) + 0.14


def _guest_name(network: Network, i: int) -> str:
    return f"also {shortened(network.class_names[i])}"


def _width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(size=size, weight=weight)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72
