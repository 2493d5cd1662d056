"""The weights of an index policy, and their natural-gradient step."""

import math

import numpy as np

from qbasis.arrays import Floats
from qbasis.basis.linear import Basis
from qbasis.dynamics import dynamics_of
from qbasis.dynamics.states import nearest_states
from qbasis.policy.learning.choices import groups_of
from qbasis.policy.learning.episodes import DOUBT_PERIOD, Episodes
from qbasis.policy.rules.index import IndexPolicy, by_class
from qbasis.policy.rules.pairs import Observer, Views
from qbasis.policy.rules.static import StaticPolicy
from qbasis.policy.simulation.scales import in_service, scales_of, slacks

_HORIZON, _LONGEST_HORIZON = 40, 150
_DAMPING = 0.1
_FAR_STATES = 4000
_RANK_SPACING, _RANK_RANGE = 2.0, 8.0


class Actor:
    """Begins as a softened `start`. `weights` has a column a pair. The first function is constant."""

    def __init__(self, start: StaticPolicy, basis: Basis, rng: np.random.Generator) -> None:
        self.network, self.basis, self._pairs, self._rng = start.network, basis, start.pairs, rng
        network, (server, _, _), groups = start.network, start.pairs.graph, groups_of(start.network)
        self.splits_only = bool(groups.splits.all())
        self.weights = np.zeros((len(basis), len(server)))
        # The indices are spaced by rank, far enough above idling's 0 that the lost work does not matter.
        self.weights[0] = np.log(10 / np.minimum(slacks(network), 1))[server]
        for own in np.split(groups.members, groups.first[1:-1]):
            rank = np.argsort(np.argsort(start.worth[own], kind="stable"))
            self.weights[0, own] = self.weights[0, own].max() + rank * min(
                _RANK_SPACING, _RANK_RANGE / len(own)
            )
        self._information: Floats | None = None
        self._spread: Floats | None = None

        # A start is chosen once, and holds for a whole service.
        scales, locks = scales_of(network), ~network.preemptive[server]
        service = network.uniformization_rate / start.pairs.rates / scales.jump
        self._holds = np.where(locks, np.maximum(service / start.pairs.counts[server], 1), 1)
        unphased = (network.arrival_rates.sum() + network.throughputs.sum()) / network.uniformization_rate
        horizon = max(_HORIZON / (unphased * scales.jump), 2 * (service * locks).max())
        self._horizon = min(horizon, _LONGEST_HORIZON)

    def policy(self, weights: Floats, radius: int) -> IndexPolicy:
        return IndexPolicy(self.network, self.basis, weights[:, by_class(self._pairs)], radius, "learned")

    def improve(self, episodes: Episodes, trust: Floats, distance: float) -> None:
        """Step along the natural gradient, by this Kullback-Leibler distance for each server."""
        gradient, fresh = episodes.gradient(self._horizon, trust), self._fisher(episodes)
        self._information = fresh if self._information is None else 0.7 * self._information + 0.3 * fresh
        if self._spread is None:
            values = self.basis.evaluate(self._far_views())
            moments = values.T @ values / len(values)
            self._spread = moments + np.diag(1e-3 * np.diag(moments) + 1e-6)
        # The constant's entry says how undecided the pair is.
        undecided = self._information[:, :1, :1] + 1e-3
        metric = self._information + _DAMPING * undecided * self._spread
        direction = np.linalg.solve(metric, gradient.T[:, :, None])[:, :, 0].T
        if (length := np.vdot(direction, gradient)) > 0:
            self.weights -= direction * math.sqrt(2 * distance * len(self.network.servers) / length)

    def _fisher(self, episodes: Episodes) -> Floats:
        """The mean of πᵢ(1 − πᵢ)φφᵀ for each pair: the diagonal blocks of the Fisher information."""
        values = episodes.features[::DOUBT_PERIOD].reshape(-1, len(self.basis)).astype(float)
        stays, blocks = episodes.log.stays[::DOUBT_PERIOD], []
        for doubts, holds in zip(episodes.log.doubts[:-1].swapaxes(0, 1), self._holds, strict=True):
            weights = (doubts * stays).ravel() * (holds / stays.sum())
            rows = values[weights > 1e-9] * np.sqrt(weights[weights > 1e-9])[:, None]
            blocks.append(rows.T @ rows)
        return np.array(blocks)

    def _far_views(self) -> Views:
        """Views in which each queue is empty, short or long, whatever the others are."""
        network, dynamics, rng = self.network, dynamics_of(self.network), self._rng
        means = rng.choice([0.1, 1.5, 3 * min(scales_of(network).queue, 1e4)], (_FAR_STATES, dynamics.size))
        states, usual = rng.geometric(1 / (1 + means)) - 1, np.floor(in_service(network))
        pooled = np.maximum(rng.normal(usual, 2 * np.sqrt(usual), (_FAR_STATES, network.size)), 0)
        states[:, : network.size] += (pooled * (usual > 2)).astype(int)
        if not network.is_plain:
            states = nearest_states(dynamics.chain, states, rng)
        return Observer(network)(np.ascontiguousarray(states, np.int32))
