"""Sample paths under a softened index policy, and the gradient of its cost.

The paths are those of the jump chain, with each stay replaced by its mean 1/R. The cost's derivative in a
share πᵢ(x) is P(x)·qᵢ(x), where qᵢ is the drift of the true differential cost while pair i works. The part of
qᵢ that comes from the estimate h is known exactly. What h gets wrong is estimated from the residuals
δ = c + (P − I)h − λ that follow each jump, so a poor h adds noise, but little bias. A choice that is drawn is
credited with those residuals too, through the gradient of its log odds.
"""

from typing import NamedTuple

import numpy as np

from qbasis.arrays import Flags, Floats, Ints, States
from qbasis.basis.linear import Basis
from qbasis.compiled import INNER, kernel
from qbasis.dynamics import NONE, dynamics_of
from qbasis.network import Network
from qbasis.policy.learning.choices import Groups, draw_jobs, groups_of, split_effort
from qbasis.policy.learning.jumps import Singles, Step, Stock, jump, note_slopes, put_to_work, start_jobs
from qbasis.policy.rules.differences import Differences
from qbasis.policy.rules.maxweight import MaxWeightPolicy
from qbasis.policy.rules.pairs import Decisions, Observer
from qbasis.policy.simulation.budget import Budget
from qbasis.policy.simulation.engines.general import stock_of
from qbasis.policy.simulation.engines.layout import Layout, layout_of
from qbasis.policy.simulation.engines.paths import clock_drifts

DOUBT_PERIOD = 34
_STEPS_PER_CHECK = 32


class _Log(NamedTuple):
    """By jump. A visit's slope in an index is known + now·(δ here and later) + later·(δ later)."""

    states: States  # and path; with one jump more
    stays: Floats  # and path
    costs: Floats  # c + (P − I)h
    known: Singles  # and pair and path
    now: Singles
    later: Singles
    doubts: Floats  # the variance of the score, at every DOUBT_PERIOD-th jump, and a spare


class Episodes:
    """Paths that go on from their last states at each call of `run`, which overwrites the log."""

    def __init__(
        self,
        network: Network,
        basis: Basis,
        radius: int,
        states: States,
        length: int,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics, self._maxweight = dynamics_of(network), MaxWeightPolicy(network)
        self._basis, self._radius, self._rng, self._observe = basis, radius, rng, Observer(network)
        pairs, paths, self.groups = self._maxweight.pairs, len(states), groups_of(network)
        layout, shape = layout_of(self._dynamics, pairs, rng), (len(pairs.rates), paths)
        splitting = np.full(network.size + 1, NONE)
        splitting[pairs.graph.buffer[self.groups.splits]] = np.flatnonzero(self.groups.splits)
        self._model = (layout, pairs.column != NONE, splitting[layout.clocks["job"]], self.groups)
        widest = max(paths, len(pairs.rates))
        self._step = Step(
            *np.zeros((3, *shape)), np.zeros((len(layout.clocks), paths)), np.zeros((5, widest))
        )
        self._scratch = (np.zeros(shape), np.zeros(paths, np.int64), np.zeros(paths))
        self.features = np.empty((length, paths, len(basis)), np.float32)
        self.log = _Log(
            np.tile(states, (length + 1, 1, 1)), *np.zeros((2, length, paths)),
            *np.zeros((3, length, *shape), np.float32), np.zeros((-(-length // DOUBT_PERIOD) + 1, *shape)),
        )  # fmt: skip

    @property
    def average_cost(self) -> float:
        return float(np.vdot(self.log.costs, self.log.stays) / self.log.stays.sum())

    @property
    def residuals(self) -> Floats:
        """δ over each stay. The median over the paths stands for λ, as one stray path cannot move it."""
        costs, stays = self.log.costs, self.log.stays
        return (costs - np.median(np.einsum("tp,tp->p", costs, stays) / stays.sum(axis=0))) * stays

    def run(
        self, weights: Floats, differences: Differences, budget: Budget, length: int | None = None
    ) -> None:
        chain, states, clocks = self._dynamics.chain, self.log.states, self._model[0].clocks
        states[0], pairs, transposed = states[-1], self._maxweight.pairs, np.ascontiguousarray(weights.T)
        levels, free = stock_of(chain, states[0])
        waiting = levels[:, : chain.buffers] @ (
            clocks["job"][: chain.buffers, None] == np.arange(pairs.classes)
        )
        stock = Stock(*(np.ascontiguousarray(part.T, float) for part in (levels, waiting, free)))
        streams = self._rng.integers(2**64, size=len(self.features), dtype=np.uint64)
        calm, most_jobs = (np.empty(0, np.int64), np.empty((0, len(pairs.rates)), np.int32)), np.inf
        for t in range(length or len(streams)):
            if t % _STEPS_PER_CHECK == 1:
                budget.check()
            views, far = self._observe(states[t]), calm
            self.features[t] = values = self._basis.evaluate(views)
            if most_jobs > self._radius and len(rows := self._maxweight.beyond(self._radius, views)):
                far = rows, self._maxweight._assign(views[rows]) - pairs.locked(views[rows])
            drifts = clock_drifts(chain, self._dynamics.rate, states[t], differences(states[t]))
            inputs = (transposed @ values.T, drifts, *far, streams, t)
            most_jobs = _advance(*self._model, stock, self._step, *self._scratch, self.log, *inputs)

    def gradient(self, horizon: float, trust: Floats) -> Floats:
        """The derivative of the average cost in the weights.

        `horizon` is how many jumps of residuals count, and `trust` the weight of each path.
        """
        _sum_slopes(self.log.known, self.log.now, self.log.later, self.residuals, 1 - 1 / horizon, trust)
        return (self.log.known @ self.features).sum(axis=0, dtype=float).T / self.log.stays.sum()


@kernel(**INNER)
def _advance(
    layout: Layout, locks: Flags, split_pair: Ints, groups: Groups, stock: Stock, step: Step,
    scores: Floats, served: Ints, pulls: Floats, log: _Log,
    indices: Floats, values: Floats, far: Ints, forced: Decisions, streams: np.ndarray, t: int,
) -> int:  # fmt: skip
    """One jump of every path, where those in `far` do as `forced`. Returns the most jobs on any."""
    x, paths = log.states[t + 1], len(served)
    doubts = log.doubts[t // DOUBT_PERIOD if t % DOUBT_PERIOD == 0 else -1]
    for k in range(len(values)):
        for s in range(paths):
            values[k, s] += layout.costs[k]
    for loss in layout.losses:
        for s in range(paths):
            if log.states[t, s, loss["target"]] >= layout.capacity[loss["target"]]:
                values[loss["clock"], s] += loss["cost"]
    most_jobs = 0
    for s in range(paths):
        jobs = 0
        for c in range(x.shape[1]):
            x[s, c] = log.states[t, s, c]
        for i in range(len(layout.capacity)):
            jobs += x[s, i]
        most_jobs = max(most_jobs, jobs + 1)

    for g in range(len(groups.first) - 1):
        own = groups.members[groups.first[g] : groups.first[g + 1]]
        if groups.splits[own[0]]:
            split_effort(groups, own, indices, stock.waiting, step.jobs, step.spare)
        else:
            stream = streams[t] + np.uint64((g + 1) << 32)
            draw_jobs(
                groups, own, indices, stock.waiting, stock.free, step.jobs, scores, doubts, step.spare, stream
            )
    for row in range(len(far)):
        for p in range(len(locks)):
            step.jobs[p, far[row]] = forced[row, p]
            scores[p, far[row]] = doubts[p, far[row]] = 0.0
    start_jobs(layout, locks, stock, step.jobs, x)
    put_to_work(layout, locks, stock, values, step)
    jump(
        layout,
        locks,
        split_pair,
        stock,
        values,
        step,
        x,
        streams[t],
        log.stays[t],
        log.costs[t],
        served,
        pulls,
    )
    for g in range(len(groups.first) - 1):
        own = groups.members[groups.first[g] : groups.first[g + 1]]
        if groups.splits[own[0]]:
            note_slopes(
                groups, own, step, log.stays[t], served, pulls, log.known[t], log.now[t], log.later[t], doubts
            )
            continue
        for p in own:
            for s in range(paths):
                log.known[t, p, s], log.now[t, p, s] = 0.0, scores[p, s]
    return most_jobs


@kernel(fastmath={"contract"})
def _sum_slopes(
    known: Singles, now: Singles, later: Singles, residuals: Floats, decay: float, trust: Floats
) -> None:
    """Overwrite `known` with each visit's whole slope."""
    length, pairs, paths = known.shape
    ahead = np.zeros(paths)
    for t in range(length - 1, -1, -1):
        for p in range(pairs):
            for s in range(paths):
                error = now[t, p, s] * (residuals[t, s] + ahead[s]) + later[t, p, s] * ahead[s]
                known[t, p, s] = trust[s] * (known[t, p, s] + error)
        for s in range(paths):
            ahead[s] = decay * (residuals[t, s] + ahead[s])
