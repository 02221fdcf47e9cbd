"""Outputs appear whole or not at all, and never in place of an input."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from relaysim.errors import RelaysimError


@contextmanager
def atomic_file(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the name `path` once it is complete. `durable` also survives a power cut."""
    draft = path.parent / f".{secrets.token_hex(6)}.part"
    try:
        make_folder(path.parent, durable)
        try:
            with draft.open("xb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
            if durable:
                _sync_names(path.parent)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as problem:
        raise RelaysimError(f"{path}: cannot be written: {problem.strerror}") from None


def make_folder(path: Path, durable: bool) -> None:
    missing = [folder for folder in (path, *path.parents) if durable and not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        _sync_names(folder.parent)


def _sync_names(folder: Path) -> None:
    """A new name is on the disk only once its folder is. Windows, and some file systems, have no way to ask for that."""
    if os.name == "nt":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as problem:
        if problem.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with atomic_file(path, durable) as file:
        file.write(text.encode("utf-8", "replace"))


def protect_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    existing = [output for output in outputs if output and output.exists()]
    for source in inputs if existing else ():
        for output in existing:
            if source and source.exists() and output.samefile(source):
                raise RelaysimError(f"{output} is an input and will not be overwritten; choose another name")
