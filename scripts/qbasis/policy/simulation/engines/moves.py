"""What happens on one path of the general engine: a decision is carried out, or a clock fires.

Within a class the job that came first is started first, and the one started last is interrupted first. It
keeps its phase, and goes back to the front of the line. Without records, jobs move in blocks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbasis.arrays import Ints
from qbasis.compiled import INNER, kernel
from qbasis.dynamics import NONE
from qbasis.policy.simulation.engines.layout import Layout
from qbasis.policy.simulation.engines.paths import Words, uniform
from qbasis.policy.simulation.engines.records import (
    LOST,
    Records,
    admit,
    begin_service,
    depart,
    interrupt,
    put_in_bag,
    take_from_bag,
)


class Counts(NamedTuple):
    levels: Ints  # by clock
    queues: Ints  # by class
    serving: Ints  # by pair
    free: Ints  # by server
    key: Words  # of the state, in its one entry


@kernel(**INNER, forceinline=True)
def _add(layout: Layout, counts: Counts, records: Records, clock: int, number: int, job: int) -> None:
    """Put a number of jobs on a clock, or take them off. `job` is the record of the only one, or NONE."""
    counts.levels[clock] += number
    counts.key[0] += np.uint64(number) * layout.clocks[clock]["key"]
    if job != NONE and number > 0:
        put_in_bag(records, job, clock, counts.levels[clock] - 1)
    elif job != NONE:
        take_from_bag(records, job, counts.levels[clock])


@kernel(**INNER, forceinline=True)
def _staff(layout: Layout, counts: Counts, records: Records, p: int, change: int, now: float) -> None:
    """Start this many jobs on a pair, or interrupt some if it is negative."""
    i, jobs, own_list = layout.job[p], records.jobs, len(counts.queues) + p
    phase = layout.buffers.shape[1]
    while change != 0 and (len(jobs) > 0 or phase > 0):
        job, number, phase = NONE, 1, phase - 1
        if len(jobs) > 0:
            job = jobs[i]["after"] if change > 0 else jobs[own_list]["before"]
            if job <= records.spares:
                return
            phase = layout.clocks[jobs[job]["clock"]]["phase"]
        source, target = layout.buffers[i, phase], layout.serving[p, phase]
        if source == NONE:
            continue
        if change < 0:
            source, target = target, source
        if job == NONE:
            number = min(abs(change), counts.levels[source])
        elif change > 0:
            begin_service(jobs, job, own_list, now)
        else:
            interrupt(jobs, job, i, now)
        _add(layout, counts, records, source, -number, job)
        _add(layout, counts, records, target, number, job)
        number = number if change > 0 else -number
        counts.serving[p] += number
        counts.free[layout.server[p]] -= number
        change -= number


@kernel(**INNER, forceinline=True)
def carry_out(
    layout: Layout, counts: Counts, records: Records, decision: NDArray[np.int16], oldest: Ints, now: float
) -> None:
    """If `oldest` lists the pairs, fastest first, jobs start by their age and not by `decision`."""
    pairs, turn = len(decision), 0
    while turn < 2 * pairs:  # the interruptions, and then the starts
        if len(oldest):
            p, change = _oldest_waiting(layout, counts, records, oldest), 1
            if p == NONE:
                return
        else:
            p, turn = turn if turn < pairs else turn - pairs, turn + 1
            change = min(decision[p] - counts.serving[p], counts.free[layout.server[p]])
            if change == 0 or (change > 0) != (turn > pairs):
                continue
        _staff(layout, counts, records, p, change, now)


@kernel(**INNER, forceinline=True)
def _oldest_waiting(layout: Layout, counts: Counts, records: Records, order: Ints) -> int:
    chosen, earliest = NONE, np.inf
    for p in order:
        first = records.jobs[layout.job[p]]["after"]
        if (
            counts.free[layout.server[p]]
            and first > records.spares
            and records.jobs[first]["since"] < earliest
        ):
            chosen, earliest = p, records.jobs[first]["since"]
    return chosen


@kernel(**INNER, forceinline=True)
def fire(layout: Layout, counts: Counts, records: Records, k: int, stream: np.uint64, now: float) -> None:
    """One of clock k's jumps, for one of those on it. Takes two numbers from `stream`."""
    clock, tracked = layout.clocks[k], len(records.jobs) > 0
    i, p, j, job = clock["job"], clock["pair"], clock["first_jump"], NONE
    if layout.jumps[j]["below"] < 1:
        draw = uniform(stream)
        while layout.jumps[j]["below"] < draw:
            j += 1
    if tracked and i != NONE:
        job = records.bags[records.bag_start[k] + int(counts.levels[k] * uniform(stream + np.uint64(1)))]
    onto, target = layout.jumps[j]["onto"], layout.jumps[j]["target"]
    _add(layout, counts, records, k, -1, job)
    if onto != NONE:
        _add(layout, counts, records, onto, 1, job)
    else:
        counts.queues[i] -= 1
        if p != NONE:
            counts.serving[p] -= 1
            counts.free[layout.server[p]] += 1
        if tracked:
            depart(records, job, i, p != NONE, now)
    if target != NONE and counts.queues[target] < layout.capacity[target]:
        counts.queues[target] += 1
        _add(layout, counts, records, target, 1, admit(records, target, now) if tracked else NONE)
    elif target != NONE and tracked:
        records.tallies[target, LOST] += 1
