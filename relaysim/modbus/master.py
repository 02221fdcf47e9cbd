"""A small Modbus master for a Sepam, real or simulated."""

import logging
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Self

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from relaysim.errors import RelaysimError
from relaysim.records.record import LARGEST_CFG
from relaysim.sepam import events, extension, profiles, record_transfer
from relaysim.sepam.profiles import Measure, Profile
from relaysim.sepam.words import ILLEGAL_ADDRESS, date_from, to_bytes

URL_FORMS = "modbus-tcp://HOST:PORT/UNIT, modbus-rtu://PATH?unit=1&baud=19200&parity=E or modbus-rtu-tcp://HOST:PORT/UNIT"
_EXCEPTIONS = {1: "function not supported", 2: "no such address", 3: "bad data", 4: "not ready", 7: "refused"}
_PATIENCE = 5.0


class DeviceError(RelaysimError):
    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class DeviceEvent(NamedTuple):
    date: datetime
    bit: int
    rising: bool


def _client(url: str) -> tuple[Any, int]:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    if match := re.fullmatch(r"modbus-(tcp|rtu-tcp)://\[?([^/\]]+?)\]?(?::(\d{1,5}))?(?:/(\d{1,3})?)?", url):
        framer = FramerType.SOCKET if match[1] == "tcp" else FramerType.RTU
        if int(match[3] or 0) < 65536 and int(match[4] or 1) < 256:
            return ModbusTcpClient(
                match[2], port=int(match[3] or 502), framer=framer, timeout=2, retries=1
            ), int(match[4] or 1)
    if match := re.fullmatch(
        r"modbus-rtu://([^?]+)(?:\?((?:&?(?:unit=\d{1,3}|baud=[1-9]\d{1,6}|parity=[NEO]))+))?", url
    ):
        options = dict(pair.split("=") for pair in (match[2] or "").split("&") if pair)
        parity = options.get("parity", "N" if os.path.realpath(match[1]).startswith("/dev/pts/") else "E")
        client = ModbusSerialClient(
            match[1], baudrate=int(options.get("baud", 19200)), parity=parity, timeout=2, retries=1
        )
        return client, int(options.get("unit", 1)) % 256
    raise RelaysimError(f'"{url}" is not a device; write {URL_FORMS}')


class Master:
    def __init__(self, url: str, profile: Profile = profiles.SEPAM_40) -> None:
        self.url, self.profile = url, profile
        self._client, self._unit = _client(url)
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
            words += self._ask(self._client.read_holding_registers, at, count=size).registers
        if len(words) != count:
            raise DeviceError(f"{self.url}: asked for {count} words at {start:04X}, and got {len(words)}")
        return words

    def write(self, start: int, words: Sequence[int]) -> None:
        """A long write goes back to front, so that a command in its first word comes last."""
        for offset in reversed(range(0, len(words), 120)):
            self._ask(self._client.write_registers, start + offset, values=list(words[offset : offset + 120]))

    def order(self, name: str) -> None:
        word = 1 << next(number for number, known in self.profile.orders.items() if known == name) - 1
        self.write(self.profile.order_word + 1, [word])
        self.write(self.profile.order_word, [word])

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
        try:
            version, count = self.read(extension.HEADER, 2)
        except DeviceError as error:
            if error.code != ILLEGAL_ADDRESS:
                raise
            return None
        names = (
            self.read(extension.STAGE_NAMES + n * extension.NAME_WORDS, extension.NAME_WORDS)
            for n in range(count)
        )
        return (
            [to_bytes(words).rstrip(b"\0").decode("utf-8", "replace") for words in names] if version else None
        )

    def events(self, table: int = 1) -> Iterator[DeviceEvent]:
        """The waiting events. Each batch is acknowledged after it has been taken."""
        start = profiles.EVENT_TABLES[table - 1]
        while count := (words := self.read(start, events.TABLE_LENGTH))[0] & 0xFF:
            for at in range(
                1, 1 + min(count, events.EVENTS_PER_READ) * events.WORDS_PER_EVENT, events.WORDS_PER_EVENT
            ):
                yield DeviceEvent(self._date(words[at + 4 : at + 8]), words[at + 1], bool(words[at + 3]))
            self.write(start, [words[0] & 0xFF00])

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

    def _ask(self, request: Callable[..., Any], address: int, **arguments: object) -> Any:
        try:
            reply = request(address, device_id=self._unit, **arguments)
        except (ModbusException, OSError):
            raise DeviceError(
                f"{self.url}: no answer from unit {self._unit}; check its address and the line"
            ) from None
        if reply.isError():
            code = reply.exception_code
            raise DeviceError(
                f"{self.url}: address {address:04X}: {_EXCEPTIONS.get(code, f'exception {code}')}", code
            )
        return reply


def _number(measure: Measure, words: Sequence[int]) -> int:
    return int.from_bytes(to_bytes(words[: measure.words]), "big", signed=measure.signed)
