"""The one decorator that compiles kernels, and the cache behind it.

numba's own cache misses a change to a callee in another file, so the cache folder is named after a hash of
all kernel sources. numba is imported at the first call: reading settings or records does not pay for it.
"""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

compile_listeners: list[Callable[[], None]] = []
"""Called when a kernel is not in the cache and has to be compiled."""

_lock = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. A kernel cannot allocate: it writes into arrays that it is given."""
    return cast(Function, _Kernel(function))


def inlined(function: Function) -> Function:
    """A part of a kernel. It is compiled into its callers, so that giving a step a name costs no time."""
    return cast(Function, _Kernel(function, inline=True))


class _Kernel:
    def __init__(self, function: Callable[..., Any], inline: bool = False) -> None:
        update_wrapper(self, function)
        self._function, self._inline = function, inline
        self._compiled: Any = None
        self._from_python = function if inline else None  # compiled, it has no wrapper to be called by

    def __call__(self, *arguments: Any) -> Any:
        return (self._from_python or self._compiled or self._dispatcher())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self._dispatcher()._numba_type_

    def _dispatcher(self) -> Any:
        with _lock:
            if self._compiled is None:
                self._compiled = _make_dispatcher(self._function, self._inline)
        return self._compiled


def _make_dispatcher(function: Callable[..., Any], inline: bool) -> Any:
    numba = _numba()
    folder = _cache_folder(function.__module__.partition(".")[0])
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        # Without the runtime (_nrt), passing arrays between kernels costs no reference counting.
        options = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": inline}
        options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": inline}  # wrappers take long to compile
        dispatcher = numba.njit(**options)(function)
        if folder and not numba.config.DISABLE_JIT:
            from firmware_models.kernels.cache import KernelCache

            with suppress(RuntimeError):  # numba found no place where it may write
                dispatcher._cache = KernelCache(function, folder)
        return dispatcher
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    import firmware_models.kernels.lanes_llvm  # noqa: F401

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            for listener in compile_listeners:
                listener()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    return numba


def source_hash(*packages: Path) -> str:
    """A digest of every file in `packages` that holds a kernel, or a constant that kernels freeze."""
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(package.rglob("*.py")):
            source = path.read_bytes()
            if package.name == "firmware_models" or b"@kernel" in source:
                digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_folder(package: str) -> str | None:
    """A writable folder outside the installation, or None: then every run compiles."""
    import platformdirs

    packages = {Path(__file__).parents[1], Path(sys.modules[package].__file__ or "").parent}
    root = os.environ.get("RELAYSIM_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(root or platformdirs.user_cache_dir("relaysim")) / source_hash(*sorted(packages))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)
