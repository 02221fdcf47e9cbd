"""Keeps a relay's state and records in its folder. What cannot be stored is an alarm, and is tried again."""

from collections import deque
from collections.abc import Callable

from relaysim.errors import RelaysimError
from relaysim.service.recorder import StoredRecord
from relaysim.service.state import SavedState, StateFolder


class Storage:
    def __init__(
        self, folder: StateFolder | None, records: deque[StoredRecord], warn: Callable[[str], None]
    ) -> None:
        """`records` are the relay's own, the newest first."""
        self.folder, self._records, self._warn = folder, records, warn
        self._waiting = deque[StoredRecord](maxlen=records.maxlen)
        self._is_state_owed = False
        self._trouble = ""

    @property
    def alarm(self) -> bool:
        return bool(self._trouble)

    def unstored(self) -> list[str]:
        """What would be lost if the relay stopped now."""
        records = [f"the record of {record.date:%Y-%m-%d %H:%M:%S}" for record in self._waiting]
        return ["the latest state"] * self._is_state_owed + records

    def note_new_record(self) -> None:
        if self.folder:
            self._waiting.append(self._records[0])

    def store_now(self, state: SavedState) -> None:
        """Raises RelaysimError if that cannot be done."""
        if self.folder:
            self._take_back(self.folder)
            self.folder.save(state)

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

    def _take_back(self, folder: StateFolder) -> None:
        """A folder that was emptied or removed has lost its lock, and all that was in it."""
        if not folder.is_ours:
            self._is_state_owed = True
            self._waiting = deque(reversed(self._records), self._records.maxlen)
            folder.claim()
            stored = {record.date for record in folder.load_records()}
            self._waiting = deque(
                (one for one in self._waiting if one.date not in stored), self._records.maxlen
            )

    def _store_state(self, folder: StateFolder, state: SavedState) -> None:
        self._take_back(folder)
        (folder.save if self._is_state_owed else folder.save_running)(state)
        self._is_state_owed = False

    def _store_records(self, folder: StateFolder, _: SavedState) -> None:
        while self._waiting and folder.is_ours:
            folder.add_record(self._waiting[0], self._records.maxlen or 1)
            self._waiting.popleft()


def _trouble_with(
    store: Callable[[StateFolder, SavedState], None], folder: StateFolder, state: SavedState
) -> str:
    try:
        store(folder, state)
    except (RelaysimError, OSError) as error:
        return str(error)
    return ""
