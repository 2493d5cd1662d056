"""Budgets of processor time, so that a busy machine changes the wait and not the answer."""

import math
import numbers
import time

from qbasis.errors import InputError


class Clock:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._started = time.process_time()

    @property
    def spent(self) -> float:
        return time.process_time() - self._started

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    @property
    def expired(self) -> bool:
        return self.left <= 0


def check_budget(seconds: object, seed: object) -> None:
    if not (isinstance(seconds, numbers.Real) and 0 < float(seconds) < math.inf):
        raise InputError(f"seconds: must be a positive number, not {seconds!r}.")
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: must be a whole number of 0 or more, not {seed!r}.")
