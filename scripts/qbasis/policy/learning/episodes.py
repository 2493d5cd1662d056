"""Sample paths under a softened index policy, and the gradient of its cost.

Each server splits its effort over its classes in the shares πᵢ ∝ exp(indexᵢ), with index 0 for idling where
that is allowed. The paths are those of the jump chain, with each stay replaced by its mean 1/R.

The cost's derivative in πᵢ(x) is P(x)·qᵢ(x), where qᵢ is the drift of the true differential cost while class
i is served. The part of qᵢ that comes from the estimate h is known exactly. What h gets wrong is estimated
from the residuals δ = c + (P − I)h − λ that follow each jump, so a poor h adds noise, but little bias.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbasis.arrays import Flags, Floats, Ints, States
from qbasis.basis.linear import Basis
from qbasis.compiled import kernel
from qbasis.network import OUTSIDE, Network
from qbasis.policy.rules.differences import Differences
from qbasis.policy.rules.index import by_class, worth_holding
from qbasis.policy.rules.maxweight import MaxWeightPolicy

Singles = NDArray[np.float32]


class Episodes(NamedTuple):
    """Arrays by jump and path, which are filled again and again."""

    states: States  # with one jump more
    features: Singles
    shares: Singles  # πᵢ
    gains: Singles  # h's part of πᵢqᵢ
    served: NDArray[np.int32]  # the class that the jump left, or OUTSIDE
    stays: Floats  # 1/R
    costs: Floats  # c + (P − I)h

    @classmethod
    def empty(cls, length: int, paths: int, classes: int, features: int) -> "Episodes":
        shape = (length, paths)
        values, shares, gains = (np.empty((*shape, n), np.float32) for n in (features, classes, classes))
        states = np.zeros((length + 1, paths, classes), np.int32)
        return cls(states, values, shares, gains, np.empty(shape, np.int32), np.empty(shape), np.empty(shape))

    @property
    def average_cost(self) -> float:
        return float(np.vdot(self.costs, self.stays) / self.stays.sum())

    @property
    def residuals(self) -> Floats:
        """δ over each stay. The median over the paths stands for λ, as one stray path cannot move it."""
        totals = np.einsum("tp,tp->p", self.costs, self.stays)
        return (self.costs - np.median(totals / self.stays.sum(axis=0))) * self.stays


def run_episodes(
    network: Network, basis: Basis, weights: Floats, radius: int, differences: Differences,
    episodes: Episodes, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Go on from the last states of `episodes`, and overwrite it."""
    maxweight = MaxWeightPolicy(network)
    events, holdable = network.events, worth_holding(network)[by_class(maxweight.pairs)]
    model = (events.source, events.target, events.probability, events.server_of, holdable, events.costs)
    states, draws = episodes.states, rng.random(episodes.stays.shape)
    forced = np.empty((states.shape[1], events.server_count), np.int32)
    states[0] = states[-1]
    for t in range(len(draws)):
        episodes.features[t] = values = basis.evaluate(states[t])
        forced[:] = _FREE
        if len(far := maxweight.beyond(radius, states[t])):
            forced[far] = maxweight.actions(states[t, far])
        _jump(*model, forced, values @ weights, differences(states[t]), draws, t, states, *episodes[2:])


def index_gradient(network: Network, episodes: Episodes, horizon: float, trust: Floats) -> Floats:
    """The derivative of the average cost in the weights.

    `horizon` is how many jumps of residuals count, and `trust` the weight of each path.
    """
    events = network.events
    rates = np.bincount(events.source + 1, events.probability, network.size + 1)[1:].astype(float)
    arrays = (episodes.shares, episodes.gains, episodes.served, episodes.stays, episodes.residuals)
    slopes = _slopes(events.server_of, rates, 1 - 1 / horizon, trust, *arrays).reshape(-1, network.size)
    return (episodes.features.reshape(len(slopes), -1).T @ slopes).astype(float) / episodes.stays.sum()


_FREE = -2


@kernel()
def _jump(
    source: Ints, target: Ints, probability: Floats, server_of: Ints, holdable: Flags, holding_costs: Floats,
    forced: NDArray[np.int32], indices: Floats, differences: Floats, draws: Floats, t: int,
    states: States, shares: Singles, gains: Singles, served: NDArray[np.int32], stays: Floats, costs: Floats,
) -> None:  # fmt: skip
    classes, servers = len(server_of), forced.shape[1]
    top, sums, may_idle = np.empty(servers), np.empty(servers), np.empty(servers, np.bool_)
    share, reached = np.ones(classes + 1), np.empty(len(source))  # share[OUTSIDE] stays 1
    for path in range(len(indices)):
        for server in range(servers):
            top[server], may_idle[server] = -np.inf, True
        cost = 0.0
        for i in range(classes):
            server, jobs = server_of[i], states[t, path, i]
            states[t + 1, path, i], gains[t, path, i] = jobs, 0.0
            cost += holding_costs[i] * jobs
            share[i] = indices[path, i] if jobs > 0 else -np.inf
            top[server] = max(top[server], share[i])
            may_idle[server] &= holdable[i] | (jobs == 0)
        for server in range(servers):
            top[server] = max(top[server], 0.0) if may_idle[server] else top[server]
            sums[server] = _soft(-top[server]) if may_idle[server] else 0.0
        for i in range(classes):
            share[i] = _soft(share[i] - top[server_of[i]])
            sums[server_of[i]] += share[i]
        for i in range(classes):
            choice = forced[path, server_of[i]]
            share[i] = share[i] / sums[server_of[i]] if choice == _FREE else choice == i
            shares[t, path, i] = share[i]

        rate = 0.0
        for e in range(len(source)):
            chance = probability[e] * share[source[e]]
            rate += chance
            reached[e] = rate
            cost += chance * differences[e, path]
            if source[e] != OUTSIDE:
                gains[t, path, source[e]] += chance * differences[e, path]
        draw, event = draws[t, path] * rate, 0
        for e in range(len(source) - 1):
            event += reached[e] <= draw
        if source[event] != OUTSIDE:
            states[t + 1, path, source[event]] -= 1
        if target[event] != OUTSIDE:
            states[t + 1, path, target[event]] += 1
        served[t, path], stays[t, path], costs[t, path] = source[event], 1 / rate, cost


@kernel(inline="always")
def _soft(z: float) -> float:
    """Close to exp(z) for z ≤ 0, without a branch or a library call."""
    power = max(1.0 + z / 32, 0.0)
    for _ in range(5):
        power *= power
    return power if z > -14 else 0.0


@kernel(fastmath={"contract"})
def _slopes(
    server_of: Ints, rates: Floats, decay: float, trust: Floats,
    shares: Singles, gains: Singles, served: NDArray[np.int32], stays: Floats, residuals: Floats,
) -> Singles:  # fmt: skip
    """Each visit's term of the derivative in each class's index. Overwrites `gains`."""
    length, paths, classes = shares.shape
    later, terms, sums = np.zeros(paths), np.empty(classes), np.zeros(server_of.max() + 1)
    for t in range(length - 1, -1, -1):
        for path in range(paths):
            error_here = residuals[t, path] + later[path]
            for i in range(classes):
                terms[i] = stays[t, path] * (gains[t, path, i] - shares[t, path, i] * rates[i] * error_here)
            if served[t, path] != OUTSIDE:
                terms[served[t, path]] += later[path]
            for server in range(len(sums)):
                sums[server] = 0.0
            for i in range(classes):
                sums[server_of[i]] += terms[i]
            for i in range(classes):
                gains[t, path, i] = trust[path] * (terms[i] - shares[t, path, i] * sums[server_of[i]])
            later[path] = decay * error_here
    return gains
