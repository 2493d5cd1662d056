"""Switching curves: what each server does on a plane of two queue lengths, for policies side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qbasis.arrays import IDLE, States
from qbasis.plots.style import PALETTE, new_figure, styled
from qbasis.policy.rules.base import Policy
from qbasis.policy.simulation.paths import Paths, rule_of
from qbasis.policy.simulation.scales import scales_of

_MOST_SERVERS = 4
_IDLE_COLOUR = "#e4e4e4"
_SHORTEST_SIDE, _LONGEST_SIDE = 8, 150
_SAMPLED = 2000


class _Plane(NamedTuple):
    server: int
    classes: tuple[int, ...]  # across, then up if the network has a second class
    grid: States  # up, across, class


@styled()
def draw_switching(policies: Sequence[Policy]) -> Figure:
    """A column for each policy of one network, and a row for each of up to four servers that have a choice.

    A server's plane is that of the two queues which most often change its action, over the lengths that the
    first policy meets. The other queues are held at their medians, or at 1 for the server's own.
    """
    network, states = policies[0].network, _visited(policies[0])
    changes = sum(_sensitivity(policy, states) for policy in policies)
    assert isinstance(changes, np.ndarray)
    busiest = np.argsort(-changes.sum(axis=1), kind="stable")[:_MOST_SERVERS]
    servers = sorted(server for server in busiest if changes[server].any()) or [0]
    figure = new_figure(2.3 * len(policies) + 1.3, 2.35 * len(servers))
    rows = figure.subplots(len(servers), len(policies), squeeze=False, sharex="row", sharey="row")
    for row, server in zip(rows, servers, strict=True):
        plane = _plane(policies[0], server, changes[server], states)
        own = np.flatnonzero(network.server_of == server)
        colours = {IDLE: _IDLE_COLOUR} | {i: PALETTE[k % len(PALETTE)] for k, i in enumerate(own.tolist())}
        shown = set().union(*(_draw(axes, p, plane, colours) for axes, p in zip(row, policies, strict=True)))
        labels = {
            i: "idle" if i == IDLE else f"serve {_short(network.class_names[i])}" for i in sorted(shown)
        }
        row[-1].legend(
            handles=[Patch(color=colours[i], label=label) for i, label in labels.items()],
            title=_held(policies[0], plane),
            alignment="left",
            loc="center left",
            bbox_to_anchor=(1.02, 0.5),
        )
        if len(plane.classes) > 1:
            row[0].set_ylabel(f"jobs in {_short(network.class_names[plane.classes[1]])}")
    return figure


def _visited(policy: Policy) -> States:
    scales = scales_of(policy.network)
    paths = Paths(policy.network, rule_of(policy), 50, np.random.default_rng(0))
    duration = min(10 * scales.relaxation, 20_000 * scales.jump)
    return paths.run(duration / 60, 60).states[:, -_SAMPLED // 50 :].reshape(_SAMPLED, -1)


def _sensitivity(policy: Policy, states: States) -> np.ndarray:
    """How often each server (row) that has a job changes its action when a queue (column) grows by half."""
    network, before = policy.network, policy.actions(states)
    counts = np.zeros((len(network.servers), network.size))
    for i, server in enumerate(network.server_of):
        longer = states.copy()
        longer[:, i] += 2 + longer[:, i] // 2
        changed = policy.actions(longer) != before
        changed[:, server] &= (before[:, server] != IDLE) | (states[:, i] > 0)  # a first job is no choice
        counts[:, i] = changed.sum(axis=0)
    return counts


def _plane(policy: Policy, server: int, changes: np.ndarray, states: States) -> _Plane:
    own = policy.network.server_of == server
    classes = sorted(np.lexsort((~own, -changes))[:2].tolist())
    held = np.maximum(np.median(states, axis=0), own).astype(np.int32)
    sides = np.clip(np.quantile(states[:, classes], 0.99, axis=0), _SHORTEST_SIDE, _LONGEST_SIDE).astype(int)
    grid = np.tile(held, (sides[1] + 1 if len(classes) > 1 else 1, sides[0] + 1, 1))
    grid[:, :, classes[0]] = np.arange(grid.shape[1])
    if len(classes) > 1:
        grid[:, :, classes[1]] = np.arange(grid.shape[0])[:, None]
    return _Plane(server, tuple(classes), grid)


def _draw(axes: Axes, policy: Policy, plane: _Plane, colours: dict[int, str]) -> set[int]:
    """Returns the actions that appear."""
    network, actions = policy.network, policy.actions(plane.grid)[:, :, plane.server]
    axes.imshow(
        np.searchsorted(list(colours), actions),
        cmap=ListedColormap(list(colours.values())),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_title(f"{_short(policy.name)}: server {_short(network.servers[plane.server])}")
    axes.set_xlabel(f"jobs in {_short(network.class_names[plane.classes[0]])}")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_visible(len(plane.classes) > 1)
    return set(np.unique(actions).tolist())


def _held(policy: Policy, plane: _Plane) -> str:
    names = policy.network.class_names
    others = [f"{_short(n)} = {plane.grid[0, 0, i]}" for i, n in enumerate(names) if i not in plane.classes]
    return "\n".join(others) if len(others) <= 4 else "other queues at\ntypical lengths"


def _short(name: str) -> str:
    return name if len(name) <= 14 else f"{name[:13]}…"
