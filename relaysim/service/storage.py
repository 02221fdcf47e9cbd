"""Keeps a relay's state and records in its folder. What cannot be stored is an alarm, and is tried again."""

from collections import deque
from collections.abc import Callable

from relaysim.errors import RelaysimError
from relaysim.service.recorder import StoredRecord
from relaysim.service.state import SavedState, StateFolder


class Storage:
    def __init__(self, folder: StateFolder | None, most_records: int, warn: Callable[[str], None]) -> None:
        self.folder, self._warn = folder, warn
        self._most_records = most_records
        self._waiting = deque[StoredRecord](maxlen=most_records)
        self._is_state_owed = False
        self._trouble = ""

    @property
    def alarm(self) -> bool:
        return bool(self._trouble)

    def unstored(self) -> list[str]:
        """What would be lost if the relay stopped now."""
        records = [f"the record of {record.date:%Y-%m-%d %H:%M:%S}" for record in self._waiting]
        return ["the latest state"] * self._is_state_owed + records

    def add_record(self, record: StoredRecord) -> None:
        if self.folder:
            self._waiting.append(record)

    def keep(self, state: SavedState, durable: bool) -> None:
        """Protection carries on, whatever becomes of it."""
        if self.folder is None:
            return
        self._is_state_owed |= durable
        troubles = [
            _trouble_with(store, self.folder, state) for store in (self._store_state, self._store_records)
        ]
        trouble = "; ".join(dict.fromkeys(filter(None, troubles)))
        if trouble and trouble != self._trouble:
            self._warn(f"{trouble}; the storage alarm is on, and it is tried again every second")
        elif self._trouble and not trouble:
            self._warn(f"{self.folder.path}: all is stored again")
        self._trouble = trouble

    def _store_state(self, folder: StateFolder, state: SavedState) -> None:
        (folder.save if self._is_state_owed else folder.save_running)(state)
        self._is_state_owed = False

    def _store_records(self, folder: StateFolder, _: SavedState) -> None:
        while self._waiting:
            folder.add_record(self._waiting[0], self._most_records)
            self._waiting.popleft()


def _trouble_with(
    store: Callable[[StateFolder, SavedState], None], folder: StateFolder, state: SavedState
) -> str:
    try:
        store(folder, state)
    except (RelaysimError, OSError) as error:
        return str(error)
    return ""
