"""The policy that is greedy for h, equation (4), made stable by max-weight far from the origin."""

import numpy as np

from qbasis.arrays import Floats, States
from qbasis.basis.linear import Approximation
from qbasis.network import Network
from qbasis.policy.rules.differences import Differences
from qbasis.policy.rules.index import IndexPolicy


class GreedyPolicy(IndexPolicy):
    """The index of a class is the rate at which serving it lowers h."""

    kind = "greedy"

    def __init__(self, network: Network, h: Approximation, radius: int, name: str = "greedy") -> None:
        super().__init__(network, h.basis, h.coefficients, radius, name)
        events = network.events
        self._differences = Differences(events, h)
        self._rates = events.probability[:, None] * (events.source[:, None] == np.arange(network.size))

    def _shape(self, functions: int) -> tuple[int, ...]:
        return (functions,)

    def _indices(self, states: States) -> Floats:
        return self._differences(states).T @ -self._rates
