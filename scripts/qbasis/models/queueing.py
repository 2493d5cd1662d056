"""A network as a uniformized MDP on all of Zⁿ₊, and the paper's sets of constraint states."""

import math
from collections.abc import Sequence

import numpy as np

from qbasis.arrays import IDLE, Floats, States
from qbasis.errors import InputError, LimitError
from qbasis.models.protocol import Pairs, Sample, StateFunction, Transitions
from qbasis.models.simulate import simulate_paths
from qbasis.models.state_table import distinct, in_order
from qbasis.models.stencil import NetworkNeighbourhood, network_transitions
from qbasis.network import Network

MAX_CONSTRAINT_STATES = 5_000_000
_MOST_SAMPLING_ROUNDS = 400


class NetworkModel:
    cost_offset = 0.0

    def __init__(self, network: Network) -> None:
        self.network = network
        self.events = network.events
        self.cost_unit = float(network.costs @ network.class_loads / max(network.class_loads.sum(), 1.0))

    def costs(self, pairs: Pairs) -> Floats:
        return pairs.states @ self.events.costs

    def transitions(self, pairs: Pairs) -> Transitions:
        return network_transitions(self.events, pairs)

    def neighbourhood(self, states: States, lasting: bool = False) -> NetworkNeighbourhood:
        return NetworkNeighbourhood(self.events, states, lasting)

    def sample(
        self, h: StateFunction, rng: np.random.Generator, paths: int, length: int, exploration: float
    ) -> Sample:
        starts = geometric_states(rng, exploration, paths, self.network.size)
        return simulate_paths(self.events, h, starts, rng.random((paths, length)))

    def all_pairs(self, states: States) -> Pairs:
        pairs = Pairs(states, np.full((len(states), self.events.server_count), IDLE, np.int32))
        for i, server in enumerate(self.events.server_of):
            serving = pairs.take((pairs.states[:, i] > 0) & (pairs.actions[:, server] == IDLE))
            serving.actions[:, server] = i
            pairs = pairs.joined(serving)
        return pairs

    def action_counts(self, states: States) -> Floats:
        """The number of actions, and so of ALP constraints, in each state."""
        served_by = self.events.server_of[:, None] == np.arange(self.events.server_count)
        return ((states > 0) @ served_by.astype(float) + 1).prod(axis=1)

    def box_states(self, box: Sequence[int]) -> States:
        """Every state with x ≤ box."""
        if len(box) != self.network.size or min(box) < 0:
            raise InputError(
                f"box: expected {self.network.size} queue lengths of 0 or more, not {list(box)}."
            )
        _check_state_count(math.prod(side + 1 for side in box))
        grid = np.indices([side + 1 for side in box], dtype=np.int32)
        return np.ascontiguousarray(grid.reshape(len(box), -1).T)

    def sampled_states(self, constraints: int, ratio: float, rng: np.random.Generator) -> States:
        """Distinct geometric states, as many as it takes to have this number of state-action pairs."""
        states = np.zeros((1, self.network.size), np.int32)
        typical = self.action_counts(geometric_states(rng, ratio, 1000, self.network.size)).mean()
        _check_state_count(int(constraints / typical))
        for _ in range(_MOST_SAMPLING_ROUNDS):
            draws = geometric_states(rng, ratio, int(constraints / typical) + 100, self.network.size)
            states = distinct(np.concatenate([states, draws]))
            counts = np.cumsum(self.action_counts(states))
            if counts[-1] >= constraints:
                states = states[: np.searchsorted(counts, constraints) + 1]
                return states[in_order(states)]
        raise InputError(
            f"constraints: sampling with ratio {ratio:g} found only {counts[-1]:,.0f} of {constraints:,} "
            "distinct constraints. Ask for fewer, raise the ratio, or use a box."
        )


def geometric_states(rng: np.random.Generator, ratio: float | Floats, count: int, classes: int) -> States:
    """Independent queue lengths with P(x = k) = (1 − ratio) ratioᵏ."""
    return (rng.geometric(1 - ratio, (count, classes)) - 1).astype(np.int32)


def _check_state_count(count: int) -> None:
    if count > MAX_CONSTRAINT_STATES:
        raise LimitError(
            f"constraints: about {count:.3g} states is over the limit of {MAX_CONSTRAINT_STATES:,}. "
            "Use a smaller box, or sample fewer constraints."
        )
