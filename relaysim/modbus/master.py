"""A small Modbus master for a Sepam, real or simulated."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple, Self

from pymodbus import ModbusException

from relaysim.errors import RelaysimError
from relaysim.modbus.links import link_to
from relaysim.modbus.serial_port import PORT_ERRORS
from relaysim.records.record import LARGEST_CFG
from relaysim.sepam import extension, profiles
from relaysim.sepam.handshakes import events, record_transfer
from relaysim.sepam.profiles import Measure, Profile
from relaysim.sepam.words import ILLEGAL_ADDRESS, date_from, to_bytes, to_words
from relaysim.settings import Settings

_EXCEPTIONS = {1: "function not supported", 2: "no such address", 3: "bad data", 4: "not ready", 7: "refused"}
_EVENT_TABLES = (*profiles.EVENT_TABLES, extension.EVENT_TABLE)
_PATIENCE = 5.0
TRIES = 3


class DeviceError(RelaysimError):
    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class NoAnswerError(DeviceError):
    """The request, or else its reply, was lost."""


class DeviceEvent(NamedTuple):
    date: datetime
    bit: int
    rising: bool


class Master:
    def __init__(self, url: str, profile: Profile = profiles.SEPAM_40) -> None:
        self.url, self.profile = url, profile
        self._client, self._unit = link_to(url)
        if not self._client.connect():
            raise DeviceError(f"{url}: cannot connect; check the address, and that the device is on")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def read(self, start: int, count: int) -> list[int]:
        words: list[int] = []
        for at in range(start, start + count, 125):
            size = min(125, start + count - at)
            words += self._ask(self._client.read_holding_registers, at, TRIES, count=size).registers
        if len(words) != count:
            raise DeviceError(f"{self.url}: asked for {count} words at {start:04X}, and got {len(words)}")
        return words

    def write(self, start: int, words: Sequence[int], *, once: bool = False) -> None:
        """A long write goes back to front, so that a command in its first word comes last.

        With `once`, that last part is not sent again when its reply is lost.
        """
        for offset in reversed(range(0, len(words), 120)):
            part, tries = list(words[offset : offset + 120]), 1 if once and not offset else TRIES
            self._ask(self._client.write_registers, start + offset, tries, values=part)

    def order(self, name: str) -> None:
        """An order to close or reset is never sent twice: the relay may have tripped again in between."""
        word = 1 << next(number for number, known in self.profile.orders.items() if known == name) - 1
        for tries_left in reversed(range(1 if name in ("close", "reset") else TRIES)):
            self.write(self.profile.order_word + 1, [word])
            try:
                self.write(self.profile.order_word, [word], once=True)
                return
            except NoAnswerError:
                if not tries_left:
                    doubt = "so it may or may not have been carried out"
                    raise NoAnswerError(f'{self.url}: no answer to the order "{name}", {doubt}') from None

    def has(self, address: int) -> bool:
        try:
            self.read(address, 1)
        except DeviceError as error:
            if error.code != ILLEGAL_ADDRESS:
                raise
            return False
        return True

    def find_profile(self) -> None:
        """A series 20 shows itself by where it has its word for orders."""
        if not self.has(self.profile.order_word) and self.has(profiles.SEPAM_20.order_word):
            self.profile = profiles.SEPAM_20

    def is_on(self, flag: str) -> bool:
        """A bit of the check word."""
        bit = next(bit for bit, name in self.profile.check_word.items() if name == flag)
        return bool(self.read(profiles.CHECK_WORD, 1)[0] >> bit & 1)

    def group_in_force(self) -> str:
        return "B" if self.is_on("group B") else "A"

    def breaker_position(self) -> str:
        """By its two contacts: "open", "closed" or "unknown"."""
        return {0b01: "open", 0b10: "closed"}.get(self.read(self.profile.input_word, 1)[0] & 0b11, "unknown")

    def settings(self) -> Settings | None:
        """None for a device that does not show them."""
        start = extension.SETTINGS_TEXT
        length = int.from_bytes(to_bytes(self.read(start, 2)), "big") if self.has(start) else 0
        try:
            return Settings.from_dict(json.loads(to_bytes(self.read(start + 2, (length + 1) // 2))[:length]))
        except ValueError:
            return None

    def change_settings(self, values: Mapping[str, object]) -> None:
        text = json.dumps(values, separators=(",", ":")).encode()
        if len(text) > 2 * (extension.MOST_CHANGE_WORDS - 1):
            raise DeviceError(f"{self.url}: that is too much for one change; make it in parts")
        self.write(extension.SETTINGS_CHANGES, [len(text), *to_words(text)])

    def append_state(self, words: Sequence[int], count: int) -> None:
        """As the `count`-th of the sequence. After a lost reply, the device's own count says whether it is there."""
        for tries_left in reversed(range(TRIES)):
            try:
                self.write(extension.INJECTION, words, once=True)
                return
            except NoAnswerError:
                if self.read(extension.STATES_IN_SEQUENCE, 1) == [count]:
                    return
                if not tries_left:
                    raise

    def measurements(self) -> dict[str, float]:
        """In SI units. A value that is at the limit of its fine register comes from the coarse one."""
        measures = self.profile.measures
        first = measures[0].address
        words = self.read(first, max(m.address + m.words for m in measures) - first)
        values: dict[str, float] = {}
        clamped: set[str] = set()
        for measure in measures:
            if measure.reading not in values or measure.reading in clamped:
                number = _number(measure, words[measure.address - first :])
                values[measure.reading] = round(number * measure.step, 6)
                if abs(number) >= (1 << 16 * measure.words - measure.signed) - 1:
                    clamped.add(measure.reading)
        return values

    def stage_names(self) -> list[str] | None:
        """None for a device without relaysim's extension."""
        if not self.has(extension.HEADER):
            return None
        version, count = self.read(extension.HEADER, 2)
        names = (
            self.read(extension.STAGE_NAMES + n * extension.NAME_WORDS, extension.NAME_WORDS)
            for n in range(count)
        )
        return (
            [to_bytes(words).rstrip(b"\0").decode("utf-8", "replace") for words in names] if version else None
        )

    def events(self, table: int = 1) -> Iterator[DeviceEvent]:
        """The waiting events. Each batch is acknowledged after it has been taken."""
        start = _EVENT_TABLES[table - 1]
        while count := (words := self.read(start, events.TABLE_LENGTH))[0] & 0xFF:
            for at in range(
                1, 1 + min(count, events.EVENTS_PER_READ) * events.WORDS_PER_EVENT, events.WORDS_PER_EVENT
            ):
                yield DeviceEvent(self._date(words[at + 4 : at + 8]), words[at + 1], bool(words[at + 3]))
            self.write(start, [words[0] & 0xFF00])

    def clear_events(self, table: int) -> None:
        self.write(_EVENT_TABLES[table - 1], [0xFF])

    def record_dates(self) -> list[list[int]]:
        """The date words of the stored records, the newest first."""
        head = 4 + self.profile.size_words
        words = self.read(record_transfer.DIRECTORY, head + 4 * self.profile.most_records)
        return [words[at : at + 4] for at in range(head, len(words), 4)][: words[head - 1]]

    def download(self, date: Sequence[int]) -> tuple[datetime, bytes, bytes]:
        """A record's date, .cfg and .dat."""
        self.write(record_transfer.SELECTION, date)
        sizes = self.read(record_transfer.DIRECTORY + 2, 1 + self.profile.size_words)
        total, data, block = sizes[0] + int.from_bytes(to_bytes(sizes[1:]), "big"), bytearray(), 0
        deadline = time.monotonic() + _PATIENCE
        while len(data) < min(total, 10 * LARGEST_CFG):
            exchange, *words = self.read(record_transfer.TRANSFER, 125)
            if exchange >> 8 == block % 256 and 0 < exchange & 0xFF <= record_transfer.BLOCK_SIZE:
                data += to_bytes(words)[: exchange & 0xFF]
                self.write(record_transfer.TRANSFER, [exchange & 0xFF00])
                block, deadline = block + 1, time.monotonic() + _PATIENCE
            elif exchange & 0xFF == record_transfer.CANCELLED or time.monotonic() > deadline:
                raise DeviceError(
                    f"{self.url}: the transfer stopped after {len(data)} of {total} bytes; try again"
                )
            else:
                time.sleep(0.05)
        return self._date(date), bytes(data[: sizes[0]]), bytes(data[sizes[0] :])

    def _date(self, words: Sequence[int]) -> datetime:
        try:
            return date_from(words)
        except ValueError:
            raise DeviceError(
                f"{self.url}: it sent an impossible date; check --profile, and set its clock"
            ) from None

    def _ask(self, request: Callable[..., Any], address: int, tries: int, **arguments: object) -> Any:
        for _ in range(tries):
            with suppress(ModbusException, *PORT_ERRORS):
                reply = request(address, device_id=self._unit, **arguments)
                break
        else:
            cure = (
                "check its address and the line"
                if tries > 1
                else "the write may or may not have been carried out"
            )
            raise NoAnswerError(f"{self.url}: no answer from unit {self._unit}; {cure}")
        if reply.isError():
            code = reply.exception_code
            raise DeviceError(
                f"{self.url}: address {address:04X}: {_EXCEPTIONS.get(code, f'exception {code}')}", code
            )
        return reply


def _number(measure: Measure, words: Sequence[int]) -> int:
    return int.from_bytes(to_bytes(words[: measure.words]), "big", signed=measure.signed)
