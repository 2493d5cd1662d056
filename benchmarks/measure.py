"""Timing, and the check that two answers agree."""

import importlib
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Answer = TypeVar("Answer")

_SECONDS_OF_REPEATS, _MOST_REPEATS = 2.0, 15


class DisagreementError(Exception):
    """The answers differ, so their times cannot be compared."""


class MissingPeerError(Exception):
    """An optional package is not installed."""


@dataclass(frozen=True)
class Comparison:
    """Seconds for the same work. `target` is the least peer/ours, or with `at_most` the most ours/peer."""

    work: str
    peer: str
    ours: float
    theirs: float
    difference: float
    target: float
    at_most: bool = False

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs if self.at_most else self.theirs / self.ours

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


@dataclass(frozen=True)
class Timed(Generic[Answer]):
    answer: Answer
    seconds: float


def timed(work: Callable[[], Answer], clock: Callable[[], float] = time.process_time) -> Timed[Answer]:
    """The median time of as many runs as fit in two seconds, and at least one."""
    seconds: list[float] = []
    while len(seconds) < _MOST_REPEATS and sum(seconds) < _SECONDS_OF_REPEATS:
        started = clock()
        answer = work()
        seconds.append(clock() - started)
    return Timed(answer, max(statistics.median(seconds), 1e-9))


def timed_warm(work: Callable[[], Answer], clock: Callable[[], float] = time.process_time) -> Timed[Answer]:
    """Like `timed`, after a run that compiles or loads the kernels."""
    work()
    return timed(work, clock)


def agreement(ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> float:
    """The largest difference relative to the peer's largest value. Raises if that is over `tolerance`."""
    difference = float(np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max())
    if not difference <= tolerance:
        raise DisagreementError(f"the answers differ by {difference:.1e}, and may by {tolerance:.1e}")
    return difference


def peer(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingPeerError(f"{name} is not installed") from error
