"""The engine for any dynamics: its memory, and how paths are placed in a state."""

import numpy as np

from qbasis.arrays import Floats, Ints, States
from qbasis.compiled import INNER, kernel
from qbasis.dynamics import NONE, Chain, dynamics_of
from qbasis.dynamics.drift import scratch_for, take_stock
from qbasis.policy.rules.base import Policy
from qbasis.policy.rules.pairs import Decisions
from qbasis.policy.rules.static import FifoPolicy
from qbasis.policy.simulation.budget import Exhausted
from qbasis.policy.simulation.engines.layout import Layout, layout_of, order_matters
from qbasis.policy.simulation.engines.moves import Counts
from qbasis.policy.simulation.engines.paths import Paths, Progress
from qbasis.policy.simulation.engines.records import BINS, JOB, TALLIES, Records, admit, of_path, put_in_bag
from qbasis.policy.simulation.engines.stepping import Cache, Timers, advance

_FIRST_ROOM, _MOST_RECORDS = 256, 10**7


class GeneralPaths(Paths):
    """With `timed`, `records` sums up the waits. Equal seeds give any two policies common random numbers."""

    def __init__(self, policy: Policy, count: int, rng: np.random.Generator, timed: bool = False) -> None:
        dynamics, pairs, by_age = dynamics_of(policy.network), policy.pairs, isinstance(policy, FifoPolicy)
        clocks, self._tracked = len(dynamics.clocks), timed or by_age or order_matters(dynamics)
        effort = 3e-8 + 2e-9 * clocks + 2e-8 * self._tracked
        super().__init__(policy, count, effort, 8 + 2 * len(pairs.rates) + 8 * clocks)
        self.layout, slots = layout_of(dynamics, pairs, rng), len(self._keys)
        self._cache = Cache(
            self._keys, np.empty((slots, len(pairs.rates)), np.int16), np.empty((slots, clocks))
        )
        self._oldest = pairs.fastest_first if by_age else np.empty(0, np.int64)
        due = rng.exponential(size=(count, clocks)) * self.layout.clocks["mean_stay"]
        streams = rng.integers(2**64, size=due.shape, dtype=np.uint64)
        self.timers = Timers(due, streams, np.zeros(due.shape), np.zeros(count), np.zeros(count, bool))
        self.place(self.positions)

    def place(self, states: States) -> None:
        """The jobs count as having just arrived."""
        super().place(states)
        chain, clocks, classes = self.dynamics.chain, self.layout.clocks, self.dynamics.classes
        levels, free = stock_of(chain, self.positions)
        serving = levels @ (clocks["pair"][:, None] == np.arange(len(self.layout.job)))
        # The 1 keeps the empty state from having the key of an empty slot.
        key = levels.astype(np.uint64) @ clocks["key"][:, None] + np.uint64(1)
        self._counts = Counts(levels, self.positions[:, :classes].astype(np.int64), serving, free, key)
        self.timers.decided[:] = False

        paths, heads = len(levels), classes + len(self.layout.job) + 1 if self._tracked else 0
        jobs = np.zeros((paths, heads), JOB)
        jobs["before"] = jobs["after"] = np.arange(heads)
        jobs["after"][:, -1:] = NONE
        targets = [-1.0 if c.target_wait is None else c.target_wait for c in self.policy.network.classes]
        self.records = Records(
            jobs, np.empty((paths, 0), np.int32), np.full(len(clocks), NONE), heads - 1,
            np.array(targets) * self.dynamics.rate, np.zeros((paths, classes, TALLIES)),
            np.zeros((paths, classes, BINS * self._tracked), np.int32),
        )  # fmt: skip
        if self._tracked:
            self._make_room(_FIRST_ROOM + 2 * int(self._counts.queues.sum(axis=1).max()))
            if self.positions.any():
                _enrol(self.layout, levels, self.records, self.timers.now)

    def forget(self) -> None:
        """Begin the sums again."""
        for sums in (self.timers.areas, self.records.tallies, self.records.waits):
            sums[:] = 0

    def _advance(self, progress: Progress, decisions: Decisions, drifts: Floats) -> int:
        model = (self.layout, self._counts, self.records, self.timers, self._cache, self._oldest)
        waiting = advance(*model, progress, decisions, drifts, self.positions)
        if waiting < 0:
            self._make_room(self.records.jobs.shape[1])
        return abs(waiting)

    def _make_room(self, more: int) -> None:
        old, clocks, chain = self.records, self.layout.clocks, self.dynamics.chain
        paths, size = old.jobs.shape
        if paths * (size + more) > _MOST_RECORDS:
            raise Exhausted
        jobs = np.concatenate([old.jobs, np.zeros((paths, more), JOB)], axis=1)
        jobs["after"][:, size:] = np.arange(size + 1, size + more + 1)
        jobs["after"][:, -1], jobs["after"][:, old.spares] = old.jobs["after"][:, old.spares], size

        waiting = np.where(clocks["phase"] > 0, chain.window[clocks["job"]], size + more)
        most = np.where(clocks["pair"] == NONE, waiting, chain.counts[self.layout.server[clocks["pair"]]])
        sizes = np.minimum(most, size + more) * ((clocks["job"] != NONE) & (clocks["mean_stay"] < np.inf))
        starts = np.where(sizes > 0, np.cumsum(sizes) - sizes, NONE)
        bags = np.empty((paths, sizes.sum()), np.int32)
        for k in np.flatnonzero(old.bag_start != NONE):
            used = self._counts.levels[:, k].max()
            bags[:, starts[k] : starts[k] + used] = old.bags[:, old.bag_start[k] : old.bag_start[k] + used]
        self.records = old._replace(jobs=jobs, bags=bags, bag_start=starts)


def stock_of(chain: Chain, states: States) -> tuple[Ints, Ints]:
    """For each state, the `levels` and `free` of `take_stock`."""
    levels, free = (
        np.zeros((len(states), len(chain.clock_cost)), np.int64),
        np.tile(chain.counts, (len(states), 1)),
    )
    classes = len(chain.capacity)
    levels[:, :classes], levels[:, chain.streams] = states[:, :classes], 1
    if states[:, classes:].any():
        _take_stock(chain, states, levels, free)
    return levels, free


@kernel()
def _take_stock(chain: Chain, states: States, levels: Ints, free: Ints) -> None:
    scratch = scratch_for(chain)
    for path in range(len(states)):
        take_stock(chain, states[path], scratch)
        for k in range(levels.shape[1]):
            levels[path, k] = scratch.levels[k]
        for server in range(free.shape[1]):
            free[path, server] = scratch.free[server]


@kernel(**INNER)
def _enrol(layout: Layout, levels: Ints, filed: Records, now: Floats) -> None:
    """Make the records of the jobs that are there, with those further on ahead in their line."""
    for path in range(len(levels)):
        records = of_path(filed, path)
        for k in range(levels.shape[1] - 1, -1, -1):
            i, p = layout.clocks[k]["job"], layout.clocks[k]["pair"]
            for others in range(0 if i == NONE else levels[path, k]):
                job = admit(records, i if p == NONE else len(layout.capacity) + p, now[path])
                records.jobs[job]["first_wait"] = np.inf if p == NONE else 0.0
                put_in_bag(records, job, k, others)
