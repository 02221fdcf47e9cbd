"""Compiled kernels on disk. Whatever is wrong with a file, the kernel is just compiled again.

numba's own files have no checksum, so damage can crash the process. And they share an index, which two processes
that compile at once can leave pointing at each other's code.
"""

import hashlib
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_SIZE = hashlib.sha256().digest_size


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(folder), f"{function.__module__}.{function.__qualname__}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)


class _Files:
    """One for each signature."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: object) -> Any:
        data = self._path(key).read_bytes()
        if hashlib.sha256(data[_DIGEST_SIZE:]).digest() != data[:_DIGEST_SIZE]:
            return None
        own_key, compiled = pickle.loads(data[_DIGEST_SIZE:])
        return compiled if own_key == key else None

    def save(self, key: object, compiled: object) -> None:
        data, draft = dumps((key, compiled)), self._folder / f"{secrets.token_hex(6)}.part"
        try:
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing to do: a changed source has another folder."""

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((self._name, key, numba.__version__, sys.version)).encode()).hexdigest()
        return self._folder / f"{self._name.rpartition('.')[2]}-{digest[:16]}.nbc"
