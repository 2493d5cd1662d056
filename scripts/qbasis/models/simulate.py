"""Sample paths of a network under a greedy policy: step 1 of Section V.

Each path runs in compiled code until it meets a state whose action is not known yet. The new states of all
paths are then decided in one vectorised call to h. So h is evaluated once per distinct state, it may be any
Python function, and an unstable policy needs no box to stay in.
"""

import numpy as np

from qbasis.arrays import Actions, Floats, Ints, States
from qbasis.compiled import kernel
from qbasis.models.protocol import Pairs, Sample, StateFunction
from qbasis.models.state_table import StateTable, in_order, number_of, state_table
from qbasis.models.stencil import NetworkNeighbourhood, move_job
from qbasis.network import OUTSIDE, Events


def simulate_paths(events: Events, h: StateFunction, starts: States, draws: Floats) -> Sample:
    """Follow a path from each start, with one uniform draw a step."""
    table = state_table(draws.size, starts.shape[1])
    actions = np.empty((draws.size, events.server_count), np.int32)
    visits = np.zeros(draws.size)
    positions, times = starts.copy(), np.zeros(len(starts), np.int64)
    decided = 0
    while not _advance(events, table, decided, actions, visits, positions, times, draws):
        new = table.stored[decided:]
        actions[decided : decided + len(new)] = NetworkNeighbourhood(events, new).greedy(h)
        decided += len(new)
    order = in_order(table.stored)
    return Sample(Pairs(table.states[order], actions[order]), visits[order])


@kernel()
def _advance(
    events: Events,
    table: StateTable,
    decided: int,
    actions: Actions,
    visits: Floats,
    positions: States,
    times: Ints,
    draws: Floats,
) -> bool:
    """Move every path as far as the first `decided` states allow. Returns whether all have ended."""
    states, slots, count = table
    sources, targets, probability, server_of = (
        events.source,
        events.target,
        events.probability,
        events.server_of,
    )
    for path in range(len(positions)):
        x = positions[path]
        while times[path] < draws.shape[1]:
            number = number_of(states, slots, count, x)
            if number >= decided:
                break
            visits[number] += 1
            rest = draws[path, times[path]]
            times[path] += 1
            for e in range(len(sources)):
                if sources[e] == OUTSIDE or actions[number, server_of[sources[e]]] == sources[e]:
                    rest -= probability[e]
                    if rest < 0:
                        move_job(x, sources[e], targets[e])
                        break
    return count[0] == decided
