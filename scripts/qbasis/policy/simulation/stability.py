"""Whether queues settle or grow without bound, judged from sample paths.

Mean queue lengths are compared over windows that double in length. Their ratio tends to 1 in a steady state
and to 2 under an unstable policy. On the way to a distant steady state, as at a load near 1, it is √2.
"""

import math

import numpy as np

from qbasis.arrays import Floats
from qbasis.clock import Clock
from qbasis.network import Network
from qbasis.policy.simulation.paths import Paths, Rule
from qbasis.policy.simulation.scales import Scales, scales_of, workloads

JUMPS_PER_CALL = 5_000
"""Compiled code hands back control this often, to check the clock and to notice Ctrl-C."""

_LEVEL, _LINEAR = 1.25, 1.6
_PATIENCE = 32  # relaxation times before any policy is called unstable
_FAR = 10
_SAMPLES_PER_WINDOW = 64
_PROBES = 32


def settle(paths: Paths, scales: Scales, clock: Clock, *, may_diverge: bool) -> bool | None:
    """Run until the queues have levelled off (True), grow linearly (False), or the time is up (None)."""
    window = 2 * scales.relaxation
    _mean_queues(paths, window, scales, clock)
    earlier, linear_windows = _mean_queues(paths, window, scales, clock), 0
    while earlier is not None:
        window *= 2
        if (later := _mean_queues(paths, window, scales, clock)) is None:
            break
        rise = _significance(later - _LEVEL * earlier)
        # A class that few jobs reach can grow unseen in the total.
        if rise[-1] < -2 and rise.max() < 2:
            return True
        linear = _significance(later - _LINEAR * earlier) > 2
        linear_windows = linear_windows + 1 if linear.any() else 0
        far = later.mean(axis=0) > _FAR * scales.jobs
        if (
            may_diverge
            and linear_windows >= 2
            and window >= _PATIENCE * scales.relaxation
            and any(linear & far)
        ):
            return False
        earlier = later
    return None


def comes_back(
    network: Network, rule: Rule, start: int, home: float, rng: np.random.Generator, clock: Clock
) -> bool | None:
    """Whether paths that start with `start` jobs, spread at random, all get down to `home` jobs.

    False if one runs away or stays out for 50 times as long as the work should take, and None if the time is
    up before. A policy can be calm near the origin for longer than any simulation, and still fail this.
    """
    scales, paths = scales_of(network), Paths(network, rule, _PROBES, rng)
    spread = rng.dirichlet(np.full(network.reached.sum(), 0.5), _PROBES)
    paths.positions[:, network.reached] = rng.multinomial(start, spread)
    work = (paths.positions @ workloads(network) / (1 - network.server_loads)).max()
    drain = work * network.uniformization_rate + scales.relaxation
    interval = min(drain / 8, JUMPS_PER_CALL * scales.jump)
    away = np.ones(_PROBES, bool)
    for _ in range(math.ceil(50 * drain / interval)):
        jobs = paths.run(interval / 16, 16).states.sum(axis=2)
        away &= jobs.min(axis=1) > home
        if not away.any():
            return True
        if jobs[:, -1].max() > 2 * _FAR * max(start, scales.jobs):
            return False
        if clock.expired:
            return None
    return False


def _mean_queues(paths: Paths, window: float, scales: Scales, clock: Clock) -> Floats | None:
    """Each path's mean queue lengths over the next window, and in a last column their total."""
    calls = math.ceil(window / scales.jump / JUMPS_PER_CALL)
    samples = math.ceil(_SAMPLES_PER_WINDOW / calls)
    means = np.zeros(paths.positions.shape)
    for _ in range(calls):
        if clock.expired:
            return None
        means += paths.run(window / calls / samples, samples).states[:, 1:].mean(axis=1) / calls
    return np.column_stack([means, means.sum(axis=1)])


def _significance(samples: Floats) -> Floats:
    """The mean of each column, in standard errors."""
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    return samples.mean(axis=0) / np.maximum(error, 1e-300)
