"""Budgets of processor time or counted work, so that a busy machine changes the wait and not the answer."""

import contextlib
import contextvars
import math
import numbers
import threading
import time
from collections.abc import Iterator

from qbasis.errors import InputError


class Clock:
    """Counts the processor time of the thread that made it, so calls on other threads spend none of it.

    With `seconds` of None or infinity it never expires. Other threads see what its own thread last saw.
    """

    def __init__(self, seconds: float | None = None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._thread = threading.get_ident()
        self._started = self._latest = time.thread_time()

    @property
    def spent(self) -> float:
        if threading.get_ident() == self._thread:
            self._latest = time.thread_time()
        return self._latest - self._started

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    @property
    def expired(self) -> bool:
        return self.left <= 0


class OutOfBudgetError(Exception):
    """Unwinds a computation to the `Budget.enforced` block that it runs in."""


class Budget:
    """So many `seconds` of this thread's time. If they are None, so much `work`, which is repeatable.

    Work is what `charge` is told: an estimate from sizes alone of the seconds that an ordinary core needs.
    """

    def __init__(self, seconds: float | None, work: float = math.inf) -> None:
        self.clock, self.work_done = Clock(seconds), 0.0
        self.limit, self._timed = work if seconds is None else seconds, seconds is not None
        self._stop_at = self._hurry_at = self._safe_until = math.inf

    @property
    def spent(self) -> float:
        return self.clock.spent if self._timed else self.work_done

    @property
    def left(self) -> float:
        return self.limit - self.spent

    @contextlib.contextmanager
    def enforced(self, stop_at: float, hurry_at: float = math.inf, least_work: float = 0.0) -> Iterator[None]:
        """The block raises OutOfBudgetError once `spent` passes `stop_at`, and it has done `least_work`."""
        self._stop_at, self._hurry_at, self._safe_until = stop_at, hurry_at, self.work_done + least_work
        token = _enforced.set(self)
        try:
            yield
        finally:
            _enforced.reset(token)

    def charge(self, work: float) -> None:
        self.work_done += work
        if self.work_done > self._safe_until and self.spent > self._stop_at:
            raise OutOfBudgetError

    @property
    def is_hurried(self) -> bool:
        return self.spent > self._hurry_at


_enforced: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def charge(work: float) -> None:
    """Count work that is about to be done against the enforced budget, if there is one."""
    if budget := _enforced.get():
        budget.charge(work)


def is_hurried() -> bool:
    """Whether the enforced budget asks for a rougher answer soon."""
    budget = _enforced.get()
    return budget is not None and budget.is_hurried


def check_budget(seconds: object, seed: object) -> None:
    """`seconds` may be None or infinity, for no limit."""
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"seconds: must be a positive number, not {seconds!r}.")
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: must be a whole number of 0 or more, not {seed!r}.")
