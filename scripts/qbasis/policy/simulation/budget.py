"""What a simulation may spend: an amount of work, and a limit on its own processor time."""

import contextlib
import math
from collections.abc import Iterator

from qbasis.clock import Clock


class Exhausted(Exception):
    """A budget ran out, and the caller makes do with what it has."""


class Budget:
    """`work` is in nominal seconds: counts of events and decisions, each at a fixed price.

    So work runs out at the same point on any machine. `cut_short` says that the `seconds` ran out first.
    """

    def __init__(self, work: float = math.inf, seconds: float | None = None) -> None:
        self.work, self.seconds = work, math.inf if seconds is None else seconds
        self.spent_work, self.cut_short = 0.0, False
        self._clock, self._elsewhere = Clock(), 0.0
        self._chain = [self]

    @property
    def size(self) -> float:
        return min(self.work, self.seconds)

    @property
    def spent_seconds(self) -> float:
        return self._clock.spent + self._elsewhere

    @property
    def expired(self) -> bool:
        if any(budget.spent_work >= budget.work for budget in self._chain):
            return True
        if any(b.seconds < math.inf and b.spent_seconds >= b.seconds for b in self._chain):
            for budget in self._chain:
                budget.cut_short = True
            return True
        return False

    @property
    def progress(self) -> float:
        """The share that is spent. Time counts only if it is the tighter limit, or has fallen far behind."""
        in_time = self.spent_seconds / self.seconds
        if self.work <= self.seconds:
            in_time = 2 * in_time - 1
        if in_time > self.spent_work / self.work:
            for budget in self._chain:
                budget.cut_short = True
        return min(max(self.spent_work / self.work, in_time), 1.0)

    def part(self, share: float, most_work: float = math.inf) -> "Budget":
        """A share of the whole, which ends when this does, and whose spending counts here too."""
        part = Budget(min(share * self.work, most_work), share * self.seconds)
        part._chain += self._chain
        return part

    def spend(self, work: float, seconds: float = 0.0) -> None:
        """`seconds` are those of other threads."""
        for budget in self._chain:
            budget.spent_work += work
            budget._elsewhere += seconds

    def check(self) -> None:
        if self.expired:
            raise Exhausted

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Stop the clock for a first, tiny call of some kernels."""
        clock = Clock()
        yield
        self.spend(0.0, -clock.spent)
