"""The general engine's loop: the next-reaction method.

Each clock has a random stream of its own, and fires when the time spent on it, summed over its jobs, reaches
its next exponential amount. So policies run from one seed meet the same arrivals, and the same work and
routes in the same order. An event takes time in proportion to the clocks, however many jobs are on them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbasis.arrays import Flags, Floats, Ints
from qbasis.compiled import INNER, kernel
from qbasis.dynamics import NONE
from qbasis.policy.rules.pairs import Decisions
from qbasis.policy.simulation.engines.layout import Layout
from qbasis.policy.simulation.engines.moves import Counts, carry_out, fire
from qbasis.policy.simulation.engines.paths import Progress, Words, slot_of, uniform
from qbasis.policy.simulation.engines.records import Records, of_path


class Cache(NamedTuple):
    keys: Words
    decisions: NDArray[np.int16]
    drifts: Floats  # slot, clock


class Timers(NamedTuple):
    """By path, and the first three also by clock."""

    due: Floats  # the time on the clock that is left until it fires
    streams: Words
    areas: Floats  # the time spent on it so far
    now: Floats
    decided: Flags  # since the last event


@kernel(**INNER)
def advance(
    layout: Layout, every: Counts, filed: Records, timers: Timers, cache: Cache, oldest: Ints,
    progress: Progress, decisions: Decisions, drifts: Floats, positions: NDArray[np.int32],
) -> int:  # fmt: skip
    """See `Paths._advance`. `every` and `filed` have a row for each path.

    A path also waits if it has no spare record, and the count is then negative.
    """
    still_waiting, sign, intervals = 0, 1, progress.sums.shape[1]
    for row in range(len(decisions)):
        path = progress.waiting[row]
        counts = Counts(
            every.levels[path], every.queues[path], every.serving[path], every.free[path], every.key[path]
        )
        records = of_path(filed, path)
        levels, due, areas = counts.levels, timers.due[path], timers.areas[path]
        now, elapsed, done, decided = (
            timers.now[path], progress.elapsed[path], progress.done[path], timers.decided[path],
        )  # fmt: skip
        slot = slot_of(counts.key[0], len(cache.keys))
        cache.keys[slot] = counts.key[0]
        for p in range(decisions.shape[1]):
            cache.decisions[slot, p] = decisions[row, p]
        for k in range(len(drifts)):
            cache.drifts[slot, k] = drifts[k, row]

        while done < intervals:
            if len(records.jobs) > 0 and records.jobs[records.spares]["after"] == NONE:
                sign = -1
                break
            if not decided:  # a start changes the key, but not the drifts in this slot
                carry_out(layout, counts, records, cache.decisions[slot], oldest, now)
                decided = True
            stay, fired, cost, drift = progress.interval - elapsed, NONE, 0.0, 0.0
            for k in range(len(levels)):
                until = due[k] / levels[k]
                stay, fired = (until, k) if until < stay else (stay, fired)
                cost += levels[k] * layout.costs[k]
            for k in range(len(drifts)):
                drift += levels[k] * cache.drifts[slot, k]
            for loss in layout.losses:
                if counts.queues[loss["target"]] >= layout.capacity[loss["target"]]:
                    cost += levels[loss["clock"]] * loss["cost"]
            for k in range(len(levels)):
                areas[k] += levels[k] * stay
                due[k] = max(due[k] - levels[k] * stay, 1e-300)
            progress.sums[path, done, 0] += stay * cost
            progress.sums[path, done, 1] += stay * drift
            now, elapsed = now + stay, elapsed + stay
            if fired == NONE:
                elapsed, done = 0.0, done + 1
                _write_state(layout, counts, progress.ends[path, done])
                continue

            timers.streams[path, fired] = stream = timers.streams[path, fired] + np.uint64(3)
            due[fired] = -math.log(uniform(stream + np.uint64(2))) * layout.clocks[fired]["mean_stay"]
            fire(layout, counts, records, fired, stream, now)
            slot, decided = slot_of(counts.key[0], len(cache.keys)), False
            if cache.keys[slot] != counts.key[0]:
                break

        timers.now[path], timers.decided[path] = now, decided
        progress.elapsed[path], progress.done[path] = elapsed, done
        _write_state(layout, counts, positions[path])
        if done < intervals:
            progress.waiting[still_waiting] = path
            for c in range(positions.shape[1]):
                progress.states[still_waiting, c] = positions[path, c]
            still_waiting += 1
    return sign * still_waiting


@kernel(**INNER)
def _write_state(layout: Layout, counts: Counts, x: NDArray[np.int32]) -> None:
    classes = len(counts.queues)
    for c in range(len(x)):
        x[c] = counts.queues[c] if c < classes else 0
    for k in range(classes if len(x) > classes else len(counts.levels), len(counts.levels)):
        if layout.clocks[k]["counter"] != NONE:
            x[layout.clocks[k]["counter"]] += counts.levels[k]
