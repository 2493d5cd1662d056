"""Which truncations to solve, and how far the last is from the untruncated network.

A queue at a server with load ρ has a tail like ρᵏ, and so has the error of cutting it at k. Truncations
therefore come in a series whose limits all rise by equal steps. Their optimal costs then converge about
geometrically, and the rest of that geometric series is the estimate of the error.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qbasis.arrays import Ints
from qbasis.network import Network
from qbasis.optimal.lattice import Truncation

_DECAY_PER_STEP = 1.5
"""A step cuts the tail of a queue by a factor of e to this power."""
_PILOT_LEVEL = 3
_CROWDED = 0.1
_WIDENING = 1.4
_SAFETY = 1.25


@dataclass(frozen=True)
class Stage:
    """One truncation solved. `lower` and `upper` bound its optimal cost."""

    box: tuple[int, ...]
    max_jobs: int
    states: int
    lower: float
    upper: float
    sweeps: int
    converged: bool
    truncation_error: float | None

    @property
    def average_cost(self) -> float:
        return (self.lower + self.upper) / 2


@dataclass(frozen=True)
class Request:
    """A truncation to solve. `step` is its rise over the last, or 0 if it starts a series."""

    truncation: Truncation
    step: int = 0
    pilot: bool = False


Plan: TypeAlias = Generator[Request, Sequence[float], None]
"""Yields what to solve. After a pilot it is sent the `edge_shares` of the solution."""


def nested_boxes(network: Network, box: tuple[int, ...]) -> Plan:
    """The given box, after two smaller ones if they fit inside."""
    lengths = np.array(box)
    steps = np.where(network.reached, np.maximum(lengths // 5, 1), 0)
    if (lengths - 2 * steps >= network.reached).all():
        yield Request(Truncation.of(lengths - 2 * steps))
        yield Request(Truncation.of(lengths - steps), int(steps.max()))
        yield Request(Truncation.of(lengths), int(steps.max()))
    else:
        yield Request(Truncation.of(lengths))


def growing_truncations(network: Network) -> Plan:
    """An endless series, shaped by pilot runs.

    Loads do not show where the optimal policy keeps its jobs, such as in a cheap queue before a bottleneck.
    So each limit that the pilot's policy crowds is widened, until none is.
    """
    steps = _steps(network)
    while True:
        shares = yield Request(_at_level(steps, _PILOT_LEVEL), pilot=True)
        crowded = np.array(shares) > _CROWDED
        # A queue that may hold every job is held back by the total, not by its own limit.
        crowded[-1] |= (crowded[:-1] & (steps[:-1] >= steps[-1])).any()
        if not crowded.any():
            break
        steps = np.where(crowded, np.ceil(_WIDENING * steps), steps).astype(np.int64)
        steps[-1] = min(steps[-1], steps[:-1].sum())
    level = _PILOT_LEVEL
    while True:
        level += 1
        yield Request(_at_level(steps, level), int(steps[-1]))


def expected_truncation(network: Network, target: float) -> Truncation:
    """About the least that reaches the target: an M/M/1 queue cut at ρᵏ = e⁻ᵗ is off by a share t·e⁻ᵗ."""
    decay = -math.log(target) + math.log(max(1.0, -math.log(target)))
    steps = _steps(network)
    level = decay / (-math.log(network.server_loads.max()) * steps[-1])
    return _at_level(steps, max(_PILOT_LEVEL + 2, math.ceil(level)))


def remaining_error(bounds: Sequence[tuple[float, float]], least_ratio: float) -> float | None:
    """Estimate |λ* − λ| from the bounds on the costs of a series, or None if they do not yet settle.

    `least_ratio` is the fastest decay to believe, since errors of opposite sign can cancel in one step.
    """
    if len(bounds) < 3:
        return None
    lower, upper = np.array(bounds[-3:]).T
    earlier, later = np.abs(np.diff(lower + upper)) / 2
    noise = float((upper - lower).max())
    if max(earlier, later) <= 2 * noise:
        return float(2 * noise)
    if later >= earlier:
        return None
    ratio = max(later / earlier, least_ratio)
    return float(_SAFETY * earlier * ratio**2 / (1 - ratio) + noise)


def _steps(network: Network) -> Ints:
    """The rise per level of each queue's limit, and last of the limit on all jobs."""
    loads = np.maximum(network.server_loads[network.server_of], 1e-300)
    steps = np.where(network.reached, np.maximum(np.rint(_DECAY_PER_STEP / -np.log(loads)), 1), 0)
    return np.append(steps, steps.max()).astype(np.int64)


def _at_level(steps: Ints, level: int) -> Truncation:
    return Truncation.of(level * steps[:-1], level * steps[-1])
