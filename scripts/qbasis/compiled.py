"""The decorator for Numba kernels, with a disk cache that many jobs can share.

Numba's own cache goes stale when a kernel calls one from another file, writes beside the source, and has
no lock on its index. Here each module gets a folder in the user's cache, named after the processor and
the source of every kernel that the module can reach, and compiles under a lock. Copies of the same source
share that folder, wherever they are installed.
"""

import atexit
import functools
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import platformdirs
from filelock import FileLock
from numba.core.caching import IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

FAST_MATH = {"nsz", "arcp", "contract", "reassoc"}
"""Lets loops vectorise, and unlike `fastmath=True` keeps infinities and NaNs meaningful."""

INNER: dict[str, Any] = {"fastmath": {"contract"}, "_nrt": False}
"""For kernels that allocate nothing. Counting references to their arrays would cost more than their loops."""


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function on first use. The options are those of `numba.njit`."""

    def decorate(function: Function) -> Function:
        folder, lock = _cache_of(function.__module__)
        settings: Any = numba.config
        previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        finally:
            settings.CACHE_DIR = previous
        if hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT returns the plain function
            cache = dispatcher._cache
            cache._cache_file = IndexDataCacheFile(str(folder), cache._impl.filename_base, folder.name)
            cache.load_overload = _quick_load(cache)
            dispatcher.compile = _guarded_compile(dispatcher, lock)
        return cast(Function, dispatcher)

    return decorate


def _quick_load(cache: Any) -> Callable[[Any, Any], Any]:
    """Numba sets up its whole compiler before it reads its cache, which is a quarter of a short job."""

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    return load if hasattr(cache, "_load_overload") else cache.load_overload


def _guarded_compile(dispatcher: Any, lock: FileLock) -> Callable[[Any], Any]:
    load_or_compile = dispatcher.compile

    def guarded(signature: Any) -> Any:
        with global_compiler_lock, lock:  # always in this order, or two threads could wait for each other
            try:
                return load_or_compile(signature)
            except (pickle.UnpicklingError, EOFError):  # a node went down while it wrote the cache
                dispatcher._cache.flush()
                return load_or_compile(signature)

    return guarded


@functools.cache
def _cache_of(module: str) -> tuple[Path, FileLock]:
    machine = f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()} {_source_digest(module)}"
    folder = _cache_root() / f"{module}-{hashlib.sha256(machine.encode()).hexdigest()[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder, FileLock(folder / "compile.lock")


@functools.cache
def _source_digest(module: str) -> str:
    """A digest of a module's source, and of the kernels, constants and record types it imports by name."""
    namespace = vars(sys.modules[module])
    imported = {item.__module__ for item in namespace.values() if numba.extending.is_jitted(item)} - {module}
    digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
    for name in sorted(imported):
        digest.update(_source_digest(name).encode())
    for name, item in sorted(namespace.items()):
        if isinstance(item, type):
            item = getattr(item, "_fields", None) or tuple(getattr(item, "__members__", {}).values())
        if isinstance(item, int | float | tuple):
            digest.update(f"{name} = {item!r}".encode())
    return digest.hexdigest()


@functools.cache
def _cache_root() -> Path:
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("qbasis") / "kernels")
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:  # compute nodes often mount the home folder read-only
        root = Path(tempfile.mkdtemp(prefix="qbasis-kernels-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
