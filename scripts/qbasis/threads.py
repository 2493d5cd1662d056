"""Limiting BLAS to one thread during a call, in a process that may run several calls at once."""

import contextlib
import functools
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
_depths: Counter[int] = Counter()
"""How many calls each thread has open."""
_callers_counts: dict[str, tuple[Any, int]] = {}


def available_cores() -> int:
    """Those that this process may run on, which a batch system makes fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS rounds differently on more threads, and a degenerate LP would turn that into another run.

    The count belongs to the whole process, so the caller's comes back when the last open call ends. Only
    libraries that are loaded on entry are limited. Also a decorator: `@one_thread()`.
    """
    thread = threading.get_ident()
    with _lock:
        for library in _libraries(len(sys.modules)):
            if (count := library.get_num_threads()) not in (None, 1):
                _callers_counts.setdefault(library.filepath, (library, count))
                library.set_num_threads(1)
        _depths[thread] += 1
    try:
        yield
    finally:
        with _lock:
            _depths[thread] -= 1
            _restore_if_unused()


@functools.lru_cache(maxsize=1)
def _libraries(modules_imported: int) -> list[Any]:
    """Looking takes milliseconds, so it is repeated only after an import, which may load another BLAS."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _restore_if_unused() -> None:
    for thread in [thread for thread, depth in _depths.items() if depth <= 0]:
        del _depths[thread]
    while _callers_counts and not _depths:
        library, count = _callers_counts.popitem()[1]
        library.set_num_threads(count)


def _forget_other_threads() -> None:
    """Only the thread that forked lives on in the child, so the calls of the others never end there."""
    for thread in _depths.keys() - {threading.get_ident()}:
        del _depths[thread]
    _restore_if_unused()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
    )
