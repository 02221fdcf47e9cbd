"""One table of time-tagged events, with its acknowledgement handshake."""

from collections.abc import Sequence
from datetime import datetime

from relaysim.sepam.words import ILLEGAL_ADDRESS, ModbusError, date_words

QUEUE_LENGTH = 64
EVENTS_PER_READ = 4
WORDS_PER_EVENT = 8
TABLE_LENGTH = 1 + EVENTS_PER_READ * WORDS_PER_EVENT
DATA_LOSS_BIT = 0x100E
_EVENT_TYPE = 0x0800


class EventTable:
    def __init__(self) -> None:
        self.queue: list[list[int]] = []
        """With the presented events at its head, until they are acknowledged."""
        self._presented = 0
        self._exchange = 0

    @property
    def data_lost(self) -> bool:
        return any(event[1] == DATA_LOSS_BIT for event in self.queue)

    def add(self, bit: int, rising: bool, date: datetime) -> None:
        if len(self.queue) < QUEUE_LENGTH:
            self.queue.append([_EVENT_TYPE, bit, 0, int(rising), *date_words(date)])
        elif self.queue[-1][1] != DATA_LOSS_BIT:
            self.queue[-1] = [_EVENT_TYPE, DATA_LOSS_BIT, 0, 1, *self.queue[-1][4:]]

    def read(self) -> list[int]:
        if not self._presented and self.queue:
            self._presented = min(len(self.queue), EVENTS_PER_READ)
            self._exchange = (self._exchange + 1) % 256
        words = [self._exchange << 8 | self._presented]
        words += [word for event in self.queue[: self._presented] for word in event]
        return words + [0] * (TABLE_LENGTH - len(words))

    def acknowledge(self, offset: int, values: Sequence[int]) -> None:
        if offset or len(values) > 1:
            raise ModbusError(ILLEGAL_ADDRESS)
        if values[0] & 0xFF == 0xFF:
            self._presented = len(self.queue)
        elif values[0] != self._exchange << 8:
            return
        del self.queue[: self._presented]
        self._presented = 0
