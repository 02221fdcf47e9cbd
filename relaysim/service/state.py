"""What outlives a restart. Every file is replaced whole, so a kill or a power cut at any instant leaves a valid state.

state.json and the records are forced to the disk, which takes too long to do every second. So the counters and the
heat go to running.json in between. That counts only if it is sound, and follows the state.json beside it.
"""

import base64
import secrets
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from filelock import BaseFileLock, FileLock, Timeout
from pydantic import BaseModel, ConfigDict, ValidationError

from relaysim.errors import RelaysimError
from relaysim.files.output import make_folder, write_text
from relaysim.files.text import read_bytes
from relaysim.service.recorder import StoredRecord

_LARGEST_FILE = 50_000_000


class _Versioned(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    version: Literal[1] = 1


class _Running(_Versioned):
    """running.json"""

    stamp: str = ""
    """New each time that state.json is written."""
    counters: dict[str, float] = {}
    stages: dict[str, dict[str, float]] = {}


class SavedState(_Running):
    """state.json"""

    written: dict[str, Any] = {}
    """Settings written over Modbus, as --set would give them."""
    group: Literal["A", "B"] | None = None
    tripping_context: dict[str, float] = {}
    tripped_at: datetime | None = None
    latched: dict[str, str] = {}
    """The stages that wait for a reset, with the group in which each operated."""
    inhibited: list[str] = []
    """What remote orders have switched off: functions, or "recording"."""
    breaker_closed: bool = True


class _SavedRecord(_Versioned):
    """record-NUMBER.json, with the two COMTRADE files in base64."""

    date: datetime
    cfg: str
    dat: str


Saved = TypeVar("Saved", bound=_Versioned)


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._stamp = path, ""
        self._lock: BaseFileLock | None = None
        self._mark = path / f"server-{secrets.token_hex(6)}"
        self.claim()

    @property
    def is_ours(self) -> bool:
        """The next server to claim the folder removes our mark."""
        return self._mark.is_file()

    def claim(self) -> None:
        """It belongs to this process until that ends, however it does."""
        path = self.path
        self.release()
        self._lock = FileLock(path / "lock", thread_local=False)
        try:
            make_folder(path, durable=True)
            self._lock.acquire(timeout=0)
            for left_over in (*path.glob(".*.part"), *path.glob(f"server-{'?' * 12}")):
                left_over.unlink(missing_ok=True)
            self._mark.touch()
        except Timeout:
            raise RelaysimError(
                f"{path} is in use by another server; stop that, or give this one its own --state"
            ) from None
        except OSError as problem:
            raise RelaysimError(f"{path}: cannot be written: {problem.strerror}") from None

    def release(self) -> None:
        if self._lock:
            self._lock.release()

    def load(self) -> SavedState:
        file = self.path / "state.json"
        state = _read(SavedState, file) if file.exists() else SavedState()
        if "latched" not in state.model_fields_set:  # such a file has no latches but the lockouts' own
            locked = (name for name, memory in state.stages.items() if memory.get("locked"))
            state.latched = dict.fromkeys(locked, state.group or "A")
        with suppress(RelaysimError):
            running = _read(_Running, self.path / "running.json")
            if running.stamp == state.stamp:
                state.counters, state.stages = running.counters, running.stages
        return state

    def save(self, state: SavedState) -> None:
        stamped = state.model_copy(update={"stamp": secrets.token_hex(8)})
        write_text(self.path / "state.json", stamped.model_dump_json(indent=1), durable=True)
        self._stamp = stamped.stamp

    def save_running(self, state: SavedState) -> None:
        if not (self.path / "state.json").is_file():
            self.save(state)
        running = _Running(stamp=self._stamp, counters=state.counters, stages=state.stages)
        write_text(self.path / "running.json", running.model_dump_json())

    def load_records(self) -> list[StoredRecord]:
        """The newest first."""
        saved = [_read(_SavedRecord, file) for file in reversed(self._record_files())]
        return [StoredRecord(one.date, base64.b64decode(one.cfg), base64.b64decode(one.dat)) for one in saved]

    def add_record(self, record: StoredRecord, most: int) -> None:
        files, (date, cfg, dat) = self._record_files(), record
        number = int(files[-1].stem.removeprefix("record-")) + 1 if files else 1
        saved = _SavedRecord(
            date=date, cfg=base64.b64encode(cfg).decode(), dat=base64.b64encode(dat).decode()
        )
        write_text(self.path / f"record-{number:09}.json", saved.model_dump_json(), durable=True)
        if len(files) >= most:
            with suppress(OSError):
                files[0].unlink()

    def _record_files(self) -> list[Path]:
        return sorted(self.path.glob(f"record-{'[0-9]' * 9}.json"))


def _read(model: type[Saved], file: Path) -> Saved:
    try:
        return model.model_validate_json(read_bytes(file, _LARGEST_FILE, RelaysimError))
    except ValidationError as error:
        newer = any(details["loc"] == ("version",) for details in error.errors())
        cause = "was written by a newer relaysim; upgrade" if newer else "is damaged; restore it"
        raise RelaysimError(f"{file} {cause}, or move it away to start afresh") from None
