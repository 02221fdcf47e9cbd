"""The directory of disturbance records, and their transfer block by block."""

from collections.abc import Sequence

from relaysim.sepam.profiles import Profile
from relaysim.sepam.words import ILLEGAL_ADDRESS, ModbusError, Zone, date_words, long_words, to_words, zone_at
from relaysim.service.recorder import Recorder, StoredRecord

SELECTION, DIRECTORY, TRANSFER = 0x2200, 0x2204, 0x2300
BLOCK_SIZE = 248
CANCELLED = 0xFE


class RecordTransfer:
    def __init__(self, recorder: Recorder, profile: Profile) -> None:
        self._records, self._profile = recorder.records, profile
        self._selection = [0] * 4
        self._selected: StoredRecord | None = None
        self._requested = False
        self._block = 0

    def zones(self) -> list[Zone]:
        return [
            Zone(zone_at(SELECTION, 4), lambda: self._selection, self._select, changes_the_relay=False),
            Zone(zone_at(DIRECTORY, 125), self._directory),
            Zone(zone_at(TRANSFER, 125), self._read, self._acknowledge, changes_the_relay=False),
        ]

    def _directory(self) -> list[int]:
        """Records differ in length, so the sizes are the selected record's, or else the newest one's."""
        described = self._selected if self._selected in self._records else next(iter(self._records), None)
        cfg, dat = (len(described.cfg), len(described.dat)) if described else (0, 0)
        words = [0, 0, cfg, *long_words(dat)[-self._profile.size_words :], len(self._records)]
        words += [word for record in self._records for word in date_words(record.date)]
        return words + [0] * (125 - len(words))

    def _select(self, offset: int, words: Sequence[int]) -> None:
        if offset or len(words) != 4:
            raise ModbusError(ILLEGAL_ADDRESS)
        self._selection, self._requested, self._block = list(words), True, 0
        self._selected = next((one for one in self._records if date_words(one.date) == self._selection), None)

    def _data(self, record: StoredRecord) -> bytes:
        return (record.cfg + record.dat)[self._block * BLOCK_SIZE : (self._block + 1) * BLOCK_SIZE]

    def _read(self) -> list[int]:
        words = [self._block % 256 << 8 | CANCELLED if self._requested else 0]
        if self._selected and self._selected in self._records:
            data = self._data(self._selected)
            words = [self._block % 256 << 8 | len(data), *to_words(data)]
        return words + [0] * (125 - len(words))

    def _acknowledge(self, offset: int, words: Sequence[int]) -> None:
        if offset or len(words) > 1:
            raise ModbusError(ILLEGAL_ADDRESS)
        if self._selected and words[0] == self._block % 256 << 8:
            self._block += 1
            if not self._data(self._selected):
                self._selected, self._requested = None, False
