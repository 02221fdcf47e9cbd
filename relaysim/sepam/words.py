"""How values are laid out in 16-bit words, and the zones that hold them."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from relaysim.sepam.profiles import Measure

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_DATA, NOT_READY, REFUSED = 1, 2, 3, 4, 7
_LARGEST_FLOAT = 3e38


class ModbusError(Exception):
    """Becomes an exception reply."""

    def __init__(self, code: int) -> None:
        self.code = code


class Zone(NamedTuple):
    """`read` gives all its words. `write` takes an offset and values."""

    addresses: range
    read: Callable[[], Sequence[int]]
    write: Callable[[int, Sequence[int]], None] | None = None
    changes_the_relay: bool = True
    """Then a read-only server refuses the write."""
    from_start_only: bool = False


def zone_at(start: int, length: int) -> range:
    return range(start, start + length)


def date_words(date: datetime) -> list[int]:
    milliseconds = date.second * 1000 + date.microsecond // 1000
    return [date.year % 100, date.month << 8 | date.day, date.hour << 8 | date.minute, milliseconds]


def date_from(words: Sequence[int]) -> datetime:
    """Raises ValueError for an impossible date. The spare high bits of each byte are ignored."""
    year, day, minute, milliseconds = words
    if milliseconds > 59_999 or year & 0xFF > 99:
        raise ValueError("not a date")
    start = datetime(2000 + (year & 0xFF), day >> 8 & 0x7F, day & 0xFF, minute >> 8 & 0x7F, minute & 0x7F)
    return start + timedelta(milliseconds=milliseconds)


def to_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def to_words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))


def float_words(values: Iterable[float]) -> list[int]:
    """IEEE 754 single precision, the high word first."""
    return to_words(
        b"".join(
            struct.pack(">f", math.copysign(math.inf, x) if abs(x) > _LARGEST_FLOAT else x) for x in values
        )
    )


def floats_from(words: Sequence[int]) -> tuple[float, ...]:
    return struct.unpack(f">{len(words) // 2}f", to_bytes(words))


def long_words(value: int) -> list[int]:
    return [value >> 16 & 0xFFFF, value & 0xFFFF]


def bit_word(bits: Iterable[tuple[int, object]]) -> int:
    return sum(1 << bit for bit, on in bits if on)


def fill(words: list[int], start: int, measures: Iterable[Measure], readings: Mapping[str, float]) -> None:
    """Put readings into the zone at `start`. Values clamp at their format's limit; a missing one reads 0."""
    for address, reading, step, _, _, signed, count in measures:
        if value := readings.get(reading):
            highest = (1 << 16 * count - signed) - 1
            number = round(max(min(value / step, highest), -highest - 1 if signed else 0))
            words[address - start : address - start + count] = long_words(number)[-count:]
