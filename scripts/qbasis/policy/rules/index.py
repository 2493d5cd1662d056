"""Index policies: each class has an index, linear in basis functions, and each server takes its largest."""

from typing import Any

import numpy as np

from qbasis.arrays import IDLE, Actions, Flags, Floats, Ints, States
from qbasis.basis.linear import Basis
from qbasis.compiled import kernel
from qbasis.errors import InputError
from qbasis.network import Network
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.simple import max_weight_beyond


class IndexPolicy(Policy):
    """Serves by the indices Φ(x)·weights on up to `radius` jobs, and by max-weight on more.

    It differs from max-weight on finitely many states, so max-weight's drift bound holds for it, whatever the
    weights are. A server idles if its largest index is negative and all its jobs are `worth_holding`.
    """

    kind = "index"

    def __init__(self, network: Network, basis: Basis, weights: Floats, radius: int, name: str) -> None:
        super().__init__(network, name)
        if np.shape(weights) != self._shape(len(basis)) or not np.isfinite(weights).all():
            raise InputError(
                f"policy {name!r}: needs finite coefficients of shape {self._shape(len(basis))}."
            )
        used = basis.table.form_class
        if len(used) and not 0 <= used.min() <= used.max() < network.size:
            raise InputError(f"policy {name!r}: its functions use classes that {network.name} does not have.")
        self.basis, self.weights, self.radius = basis, np.asarray(weights, float), int(radius)
        self._holdable = worth_holding(network)

    @property
    def proved_stable(self) -> bool:
        return True

    def _shape(self, functions: int) -> tuple[int, ...]:
        return functions, self.network.size

    def _indices(self, states: States) -> Floats:
        return self.basis.evaluate(states) @ self.weights

    def _decide(self, states: States) -> Actions:
        events = self.network.events
        actions = _largest(
            events.server_of, events.server_count, self._holdable, states, self._indices(states)
        )
        max_weight_beyond(events, self.radius, states, actions)
        return actions

    def _contents(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"radius": self.radius, "functions": self._as_data(self.basis)}, {"coefficients": self.weights}


def worth_holding(network: Network) -> Flags:
    """The classes whose jobs cost more, on average, once served.

    Serving any other job is never worse than idling: one could treat it as unserved, at no higher cost.
    """
    return network.routing @ network.costs > network.costs * (1 + 1e-9)


@kernel()
def _largest(server_of: Ints, servers: int, holdable: Flags, states: States, indices: Floats) -> Actions:
    actions = np.full((len(states), servers), IDLE, np.int32)
    top, works = np.empty(servers), np.empty(servers, np.bool_)
    for row in range(len(states)):
        for server in range(servers):
            top[server], works[server] = -np.inf, False
        for i in range(len(server_of)):
            server, has_job, index = server_of[i], states[row, i] > 0, indices[row, i]
            better = has_job & (index >= top[server])
            actions[row, server] = i if better else actions[row, server]
            top[server] = index if better else top[server]
            works[server] |= has_job & ((index >= 0) | (not holdable[i]))
        keenest, anyone_works = 0, False
        for server in range(servers):
            keenest = server if top[server] > top[keenest] else keenest
            anyone_works |= works[server]
        for server in range(servers):
            # If all would idle, the keenest works: waiting for more arrivals gains nothing.
            if not works[server] and (anyone_works or server != keenest):
                actions[row, server] = IDLE
    return actions
