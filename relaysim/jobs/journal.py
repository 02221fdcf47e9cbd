"""A journal: results written to disk as they come, from which an interrupted run resumes.

It is JSON lines: a header that identifies the run, then one line for each finished task.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from relaysim.errors import RelaysimError
from relaysim.version import VERSION

_FORMAT = "relaysim journal"
_VERSION = 1
Result = dict[str, Any]


def files_stamp(path: str | Path) -> list[Any]:
    """Changes when a record, or the case beside it, does."""
    path = Path(path)
    files = (
        (path, path.with_suffix(".dat"), path.with_suffix(".DAT"), path.with_name("case.toml"))
        if path.name
        else ()
    )
    return [str(path), *([file.stat().st_size, file.stat().st_mtime_ns] for file in files if file.is_file())]


def journalled(
    path: Path,
    identity: object,
    tasks: Sequence[Any],
    stamp: Callable[[Any], object],
    run: Callable[[Sequence[Any]], Iterator[Result]],
    note: Callable[[str], None],
) -> Iterator[Result]:
    """The journal's results as far as they still hold, and then fresh ones. `identity` is all that they depend on."""
    digest = hashlib.sha256(repr((VERSION, identity)).encode("utf-8", "replace")).hexdigest()
    header, done = {"format": _FORMAT, "version": _VERSION, "run": digest}, 0
    with _open(path) as file:
        found = _entry(file)
        if file.tell() and (found is None or found.get("format") != _FORMAT):
            raise RelaysimError(f"{path} is not a journal and is left as it is; choose another name")
        if found and found != header:
            note(f"{path} is from other settings or options; starting afresh")
        kept = file.tell() if found == header else 0
        while (
            kept and done < len(tasks) and (entry := _entry(file)) and entry.get("task") == stamp(tasks[done])
        ):
            yield entry["result"]
            kept, done = file.tell(), done + 1
        if done:
            note(f"Resumed after {done:,} of {len(tasks):,} from {path}")
        file.seek(kept)
        file.truncate()
        if not kept:
            _append(file, header)
        for task, result in zip(tasks[done:], run(tasks[done:]), strict=True):
            _append(file, {"task": stamp(task), "result": result})
            yield result


def _open(path: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("r+b" if path.exists() else "w+b")
    except OSError as problem:
        raise RelaysimError(f"{path}: cannot be written: {problem.strerror}") from None


def _entry(file: BinaryIO) -> dict[str, Any] | None:
    """None at the end, or at a line that a kill cut short."""
    line = file.readline()
    try:
        entry = json.loads(line) if line.endswith(b"\n") else None
    except ValueError:
        return None
    return entry if isinstance(entry, dict) else None


def _append(file: BinaryIO, entry: object) -> None:
    try:
        file.write(json.dumps(entry).encode() + b"\n")
        file.flush()
    except OSError as problem:
        raise RelaysimError(f"{file.name}: cannot be written: {problem.strerror}") from None
