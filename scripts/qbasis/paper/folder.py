"""Taking charge of the workflow's folders."""

import functools
import warnings
from pathlib import Path

from filelock import FileLock, Timeout

from qbasis.errors import InputError, QbasisWarning


@functools.cache  # keeps the lock until the process ends, however it ends
def claim_folders(data: str, figures: str) -> FileLock:
    """Refuse a second run on the same data, and clear away what killed jobs were writing."""
    lock = FileLock(Path(data) / ".lock", thread_local=False)
    try:
        Path(data).mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{data}: another run of the workflow is using this folder.") from None
    except NotImplementedError:
        warnings.warn(f"{data}: its file system has no locks. Start one run at a time.", QbasisWarning, 2)
        return lock
    except OSError as error:
        raise InputError(f"{data}: cannot be written: {error.strerror}.") from None
    # Not the folders below these: data/quick has a lock of its own.
    for pattern in ("networks/", "optimal/", "beyond/", "runs/*/*/*/"):
        for leftover in Path(data).glob(f"{pattern}.partial-*"):
            leftover.unlink(missing_ok=True)
    for leftover in Path(figures).glob(".partial-*"):
        leftover.unlink(missing_ok=True)
    return lock
