"""Budgets of processor time, so that a busy machine changes the wait and not the answer."""

import math
import numbers
import threading
import time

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


def check_budget(seconds: object, seed: object) -> None:
    """`seconds` may be None or infinity, for no limit."""
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"seconds: must be a positive number, not {seconds!r}.")
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: must be a whole number of 0 or more, not {seed!r}.")
