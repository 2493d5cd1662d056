"""Policies that need no computation: static priorities, max-weight, and a user's own function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from qbasis.arrays import IDLE, Actions, Floats, Ints, States
from qbasis.compiled import kernel
from qbasis.errors import InputError, suggestion
from qbasis.network import OUTSIDE, Events, Network
from qbasis.policy.rules.base import Policy

_TIE = 1e-12  # pressures this close count as equal, so that rounding in the user's units decides nothing


class PriorityPolicy(Policy):
    """Each server works on the first of its classes in `order` that has a job."""

    kind = "priority"

    def __init__(self, network: Network, order: Sequence[str], name: str = "priority") -> None:
        super().__init__(network, name)
        names = network.class_names
        for position, listed in enumerate(order):
            if listed not in names:
                raise InputError(f"priority: unknown class {listed!r}. {suggestion(str(listed), names)}")
            if listed in order[:position]:
                raise InputError(f"priority: class {listed!r} is listed twice.")
        if missing := [repr(name) for name in names if name not in order]:
            raise InputError(
                f"priority: list every class, the most urgent first. Missing: {', '.join(missing)}."
            )
        self.order = tuple(order)
        self._ranked = np.array([names.index(listed) for listed in order])

    @property
    def proved_stable(self) -> bool:
        """True if no class can delay one that feeds it: the classes then drain one after another."""
        network, rank = self.network, np.argsort(self._ranked)
        preempts = (network.server_of[:, None] == network.server_of) & (rank[:, None] < rank)
        affects = (preempts | (network.routing > 0)) & ~np.eye(network.size, dtype=bool)
        waiting = np.ones(network.size, bool)
        for _ in range(network.size):
            waiting = affects[waiting].any(axis=0)
        return len(network.servers) == 1 or not waiting.any()

    def _decide(self, states: States) -> Actions:
        return _first_with_a_job(self._ranked, self.network.server_of, len(self.network.servers), states)

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"order": self.order}, {}


def lbfs(network: Network) -> PriorityPolicy:
    """Last buffer, first served: the highest class index first."""
    return PriorityPolicy(network, network.class_names[::-1], "lbfs")


def cmu(network: Network) -> PriorityPolicy:
    """The largest cᵢμᵢ first, and of equals the highest class index."""
    index = network.costs * network.service_rates
    ranked = np.argsort(np.round(np.log(index / index.max()), 10), kind="stable")[::-1]
    return PriorityPolicy(network, [network.class_names[i] for i in ranked], "cmu")


class MaxWeightPolicy(Policy):
    """Each server works on the class of largest pressure μᵢ(cᵢxᵢ − Σⱼ Pᵢⱼcⱼxⱼ), unless that is negative.

    This makes the drift of Σ cᵢxᵢ² at most K − ε|x| at any loads under 1, so it is always stable.
    """

    kind = "maxweight"

    def __init__(self, network: Network, name: str = "maxweight") -> None:
        super().__init__(network, name)

    @property
    def proved_stable(self) -> bool:
        return True

    def _decide(self, states: States) -> Actions:
        actions = np.empty((len(states), len(self.network.servers)), np.int32)
        max_weight_beyond(self.network.events, -1, states, actions)
        return actions

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {}, {}


class FunctionPolicy(Policy):
    """A user's function from a tuple of queue lengths to {server: class}. Servers left out idle."""

    kind = "function"

    def __init__(self, network: Network, function: Callable[..., Mapping[str, str | None]]) -> None:
        super().__init__(network, getattr(function, "__name__", "function"))
        self._function = function
        self._index = {(job.server, job.name): i for i, job in enumerate(network.classes)}

    def _decide(self, states: States) -> Actions:
        actions = np.full((len(states), len(self.network.servers)), IDLE, np.int32)
        for action, queues in zip(actions, map(tuple, states.tolist()), strict=True):
            chosen = self._function(queues)
            if not isinstance(chosen, Mapping):
                self._refuse(queues, f"gave {chosen!r}, not a dict from servers to classes")
            for server, served in chosen.items():
                if served is None and server in self.network.servers:
                    continue
                if not isinstance(served, str) or (i := self._index.get((server, served))) is None:
                    self._refuse(queues, f"gave {server!r}: {served!r}, not a server and one of its classes")
                if queues[i] > 0:
                    action[self.network.server_of[i]] = i
        return actions

    def _refuse(self, queues: tuple[int, ...], cause: str) -> NoReturn:
        raise InputError(f"policy {self.name!r}: at the queue lengths {queues} it {cause}.")

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        raise InputError(f"policy {self.name!r}: a Python function cannot be saved in a policy file.")


@kernel()
def _first_with_a_job(ranked: Ints, server_of: Ints, servers: int, states: States) -> Actions:
    actions = np.full((len(states), servers), IDLE, np.int32)
    for row in range(len(states)):
        for position in range(len(ranked) - 1, -1, -1):
            i = ranked[position]
            actions[row, server_of[i]] = i if states[row, i] > 0 else actions[row, server_of[i]]
    return actions


@kernel()
def max_weight_beyond(events: Events, radius: int, states: States, actions: Actions) -> None:
    """Overwrite the action of each state that holds more than `radius` jobs with that of max-weight."""
    source, target, probability, server_of, servers, costs = events
    largest: Floats = np.empty(servers)
    for row in range(len(states)):
        jobs = 0
        for i in range(states.shape[1]):
            jobs += states[row, i]
        if jobs <= radius:
            continue
        for server in range(servers):
            actions[row, server], largest[server] = IDLE, 0.0
        pressure = 0.0
        for e in range(len(source)):
            i, j = source[e], target[e]
            if i == OUTSIDE or states[row, i] == 0:
                continue
            downstream = 0.0 if j == OUTSIDE else costs[j] * states[row, j]
            pressure += probability[e] * (costs[i] * states[row, i] * (1 + _TIE) - downstream)
            if e + 1 == len(source) or source[e + 1] != i:
                if pressure >= largest[server_of[i]]:
                    actions[row, server_of[i]], largest[server_of[i]] = i, pressure * (1 - 1000 * _TIE)
                pressure = 0.0
