"""Taking charge of the workflow's folders."""

import functools
from pathlib import Path

from filelock import FileLock, Timeout

from qbasis.errors import InputError


@functools.cache  # keeps the lock until the process ends, however it ends
def claim_folders(data: str, figures: str) -> FileLock:
    """Refuse a second run on the same data, and clear away what killed jobs were writing."""
    Path(data).mkdir(parents=True, exist_ok=True)
    lock = FileLock(Path(data) / ".lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{data}: another run of the workflow is using this folder.") from None
    # Not the folders below these: data/quick has a lock of its own.
    for pattern in ("networks/", "optimal/", "checked/", "runs/*/*/*/"):
        for leftover in Path(data).glob(f"{pattern}.partial-*"):
            leftover.unlink(missing_ok=True)
    for leftover in Path(figures).glob(".partial-*"):
        leftover.unlink(missing_ok=True)
    return lock
