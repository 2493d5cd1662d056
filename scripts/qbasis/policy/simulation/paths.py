"""Independent sample paths of a network under any policy.

Time is continuous, in steps of the uniformized chain, so that neither units nor steps in which nothing
happens cost anything. Each path runs in compiled code until it meets a state that is not in a cache of
decisions. The states of all waiting paths are then decided in one vectorised call. A small network soon
runs from the cache alone. Each path has a random stream of its own, so the cache changes no result.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qbasis.arrays import IDLE, Actions, Floats, Ints, States
from qbasis.basis.linear import Approximation
from qbasis.compiled import kernel
from qbasis.network import OUTSIDE, Network
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.differences import Differences, drifts_of, moves_of

Rule: TypeAlias = Callable[[States], tuple[Actions, Floats]]
"""The actions in some states, and the drift (Pₐ − I)h of a control variate under them."""

Words: TypeAlias = NDArray[np.uint64]

_MOST_CLASSES_THAT_RECUR = 6
_LARGE_CACHE, _SMALL_CACHE = 2**17, 2**8


class Stretch(NamedTuple):
    """Equal intervals of every path: the states at their ends, and time averages over each."""

    states: States  # path, interval + 1, class
    costs: Floats  # path, interval
    drifts: Floats


def rule_of(policy: Policy, h: Approximation | None = None) -> Rule:
    """The policy with the control variate of h, or with none."""
    events = policy.network.events
    differences = Differences(moves_of(events), h) if h else None

    def rule(states: States) -> tuple[Actions, Floats]:
        actions = policy.actions(states)
        return actions, drifts_of(events, differences(states), actions) if differences else np.zeros(
            len(states)
        )

    return rule


class Paths:
    """Paths that start empty, and go on from `positions` at each call of `run`."""

    def __init__(self, network: Network, rule: Rule, count: int, rng: np.random.Generator) -> None:
        self.network = network
        self.positions = np.zeros((count, network.size), np.int32)
        self._streams = rng.integers(2**64, size=count, dtype=np.uint64)
        events = network.events
        # Entry IDLE, the last, stands for the arrivals in `first`, and for no work in `rates`.
        first = np.append(np.searchsorted(events.source, np.arange(network.size + 1)), 0)
        rates = np.bincount(events.source + 1, events.probability, network.size + 1)
        self._jumps = (first, np.append(rates[1:], 0.0), rates[0], events.target, events.probability)
        # A state's key is a random linear form modulo 2⁶⁴, which a jump changes by two additions.
        self._key_weights = np.append(rng.integers(2**64, size=network.size, dtype=np.uint64), np.uint64(0))
        slots = _LARGE_CACHE if network.size <= _MOST_CLASSES_THAT_RECUR else _SMALL_CACHE
        self._cache = (
            np.zeros(slots, np.uint64),
            np.empty(slots),
            np.empty((slots, events.server_count), np.int8),
        )
        self._rule = rule

    def follow(self, rule: Rule) -> None:
        self._rule = rule
        self._cache[0][:] = 0

    def run(self, interval: float, intervals: int = 1) -> Stretch:
        count, size = self.positions.shape
        ends = np.empty((count, intervals + 1, size), np.int32)
        ends[:, 0] = self.positions
        sums, clocks = np.zeros((count, intervals, 2)), np.zeros(count)
        done, waiting, states = np.zeros(count, np.int64), np.arange(count), self.positions.copy()
        model = (*self._jumps, self.network.costs, self._key_weights, *self._cache)
        progress = (self.positions, self._streams, float(interval), clocks, done, ends, sums, waiting, states)
        while count:
            count = _advance(*model, *progress, *self._rule(states[:count]))
        return Stretch(ends, sums[..., 0] / interval, sums[..., 1] / interval)


@kernel(inline="always")
def _uniform(position: np.uint64) -> float:
    """The number in (0, 1) at this position of the SplitMix64 sequence."""
    bits = position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


@kernel(fastmath={"contract"})
def _advance(
    first: Ints, rates: Floats, arrival_rate: float, target: Ints, probability: Floats, costs: Floats,
    key_weights: Words, keys: Words, drifts: Floats, actions: NDArray[np.int8],
    positions: States, streams: Words, interval: float, clocks: Floats, done: Ints, ends: States,
    sums: Floats, waiting: Ints, waiting_states: States, new_actions: Actions, new_drifts: Floats,
) -> int:  # fmt: skip
    """Give the waiting paths their decisions, and move them on. Lists and counts those that wait again."""
    classes, servers, still_waiting = len(costs), actions.shape[1], 0
    for row in range(len(new_actions)):
        path = waiting[row]
        stream, clock, k = streams[path], clocks[path], done[path]
        key = np.uint64(1)  # so that no state has the key 0 of an empty slot
        for i in range(classes):
            key += key_weights[i] * np.uint64(positions[path, i])
        slot = np.int64(key >> np.uint64(40)) & (len(keys) - 1)
        keys[slot], drifts[slot] = key, new_drifts[row]
        for server in range(servers):
            actions[slot, server] = new_actions[row, server]

        while keys[slot] == key and k < sums.shape[1]:
            rate, cost = arrival_rate, 0.0
            for server in range(servers):
                rate += rates[actions[slot, server]]
            for i in range(classes):
                cost += costs[i] * positions[path, i]
            stream += np.uint64(2)
            stay = -math.log(_uniform(stream)) / rate
            held = min(stay, interval - clock)
            sums[path, k, 0] += held * cost
            sums[path, k, 1] += held * drifts[slot]
            clock += stay
            if clock >= interval:  # the rest of the stay is drawn again, as it has no memory
                clock, k = 0.0, k + 1
                for i in range(classes):
                    ends[path, k, i] = positions[path, i]
                continue

            draw = rate * _uniform(stream + np.uint64(1))
            source, rest, below = OUTSIDE, draw, arrival_rate
            for server in range(servers):
                served = int(actions[slot, server])
                reached = (draw >= below) & (served != IDLE)
                source, rest = (served, draw - below) if reached else (source, rest)
                below += rates[served]
            e = first[source]
            while e + 1 < first[source + 1] and rest >= probability[e]:
                rest -= probability[e]
                e += 1
            positions[path, source] -= source != OUTSIDE
            positions[path, target[e]] += target[e] != OUTSIDE
            key += key_weights[target[e]] - key_weights[source]
            slot = np.int64(key >> np.uint64(40)) & (len(keys) - 1)

        streams[path], clocks[path], done[path] = stream, clock, k
        if k < sums.shape[1]:
            waiting[still_waiting] = path
            for i in range(classes):
                waiting_states[still_waiting, i] = positions[path, i]
            still_waiting += 1
    return still_waiting
