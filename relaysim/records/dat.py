"""The .dat half of a COMTRADE record. Its size decides how much is allocated, never the header's count."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_models.kernels.arrays import Floats
from relaysim.errors import RecordError
from relaysim.files.text import decode, unicode_encoding
from relaysim.records.cfg import Cfg
from relaysim.records.record import AnalogChannel, DigitalChannel

BINARY_FORMATS: dict[str, tuple[str, int | None]] = {
    "BINARY": ("<i2", -(2**15)),
    "BINARY32": ("<i4", -(2**31)),
    "FLOAT32": ("<f4", None),
}
"""The type of an analog value, and the value that marks a missing one."""

_VALUES_PER_PASS = 500_000


class Dat(NamedTuple):
    stamps: NDArray[Any]
    analog: list[AnalogChannel]
    digital: list[DigitalChannel]


def row_type(file_type: str, analog_count: int, digital_count: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", BINARY_FORMATS[file_type][0], (analog_count,)),
            ("digital", "<u2", (-(-digital_count // 16),)),
        ]
    )


def parse_dat(data: bytes, cfg: Cfg, name: str, first_line: int = 1) -> Dat:
    dat = _ascii(data, cfg, name, first_line) if cfg.file_type == "ASCII" else _binary(data, cfg, name)
    if len(dat.stamps) == 0:
        raise RecordError(f"{name}: there are no samples in it; copy or export the record again")
    return dat


def _binary(data: bytes, cfg: Cfg, name: str) -> Dat:
    row = row_type(cfg.file_type, len(cfg.analog), len(cfg.digital))
    count, spare = divmod(len(data), row.itemsize)
    if data[len(data) - spare :].strip(b"\x1a\r\n\0"):
        cfg.warnings.append("the data ends in the middle of a sample, which is left out")
    rows = np.frombuffer(data, row, count)
    while count and not rows[count - 1].tobytes().strip(b"\x1a\0") and count > 1:
        count -= 1
    rows = rows[:count]
    steps = np.diff(rows["number"][:200].astype(np.int64))
    if len(steps) and np.mean((steps == 1) | (steps == 0)) < 0.8:
        raise RecordError(
            f"{name}: the sample numbers do not count up, so this is not {cfg.file_type} data with "
            f"{len(cfg.analog)} analog and {len(cfg.digital)} digital channels; check that the .cfg belongs to it"
        )
    _check_numbers(rows["number"], cfg, name)
    missing = BINARY_FORMATS[cfg.file_type][1]
    return Dat(
        rows["stamp"],
        [replace(channel, raw=rows["analog"][:, n], missing=missing) for n, channel in enumerate(cfg.analog)],
        [DigitalChannel(label, rows["digital"][:, n // 16], n % 16) for n, label in enumerate(cfg.digital)],
    )


def _check_numbers(numbers: NDArray[Any], cfg: Cfg, name: str) -> None:
    """Lost rows would put a phase jump into every channel."""
    if len(numbers) < 3 or not cfg.rates or numbers[-1] == int(np.nan_to_num(numbers[0])) + len(numbers) - 1:
        return
    steps = np.diff(numbers.astype(np.float64))
    skips = np.flatnonzero(steps > 1)
    if len(skips) and np.mean(steps == 1) > 0.5:
        raise RecordError(
            f"{name}: sample {numbers[skips[0]]:.0f} is followed by {numbers[skips[0] + 1]:.0f}, so rows are lost "
            "or damaged; copy or export the record again"
        )


def _ascii(data: bytes, cfg: Cfg, name: str, first_line: int) -> Dat:
    if unicode_encoding(data):
        data = decode(data).text.encode("ascii", "replace")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    if b"," not in data[:65536].strip().partition(b"\n")[0] or b";" in data[:200]:
        data = data.replace(b",", b".").replace(b";", b",").replace(b"\t", b",")
    analog_end = 2 + len(cfg.analog)
    width = analog_end + len(cfg.digital)
    lines = _data_lines(data, first_line, width, cfg)
    numbers, states = [np.empty((0, analog_end))], [np.empty((0, len(cfg.digital)), np.bool_)]
    while part := list(islice(lines, max(1, _VALUES_PER_PASS // width))):
        table = _parse_lines(part, width, name)
        numbers.append(table[:, :analog_end].copy())
        states.append(table[:, analog_end:] > 0)
    values, bits = np.concatenate(numbers), np.concatenate(states)
    _check_numbers(values[:, 0], cfg, name)
    analog = []
    for n, (channel, highest) in enumerate(zip(cfg.analog, cfg.raw_maxima, strict=True)):
        raw = values[:, 2 + n]
        for marker in (99999, 999999):
            if highest <= marker and not (np.abs(raw[raw != 999999]) > marker).any():
                raw[raw == marker] = np.nan
        analog.append(replace(channel, raw=raw))
    return Dat(
        values[:, 1], analog, [DigitalChannel(label, bits[:, n]) for n, label in enumerate(cfg.digital)]
    )


def _data_lines(data: bytes, first_line: int, width: int, cfg: Cfg) -> Iterator[tuple[int, bytes]]:
    last = None
    for number, raw_line in enumerate(io.BytesIO(data), first_line):
        if line := raw_line.strip(b" \t\r\n\x1a\0"):
            if last:
                yield last
            last = (number, line)
    if last and last[0] > first_line and (last[1].count(b",") < width - 1 or last[1].endswith(b"-")):
        cfg.warnings.append(f"the last line of data ({last[0]}) is cut short, and is left out")
    elif last:
        yield last


def _parse_lines(lines: list[tuple[int, bytes]], width: int, name: str) -> Floats:
    try:
        table = np.loadtxt(
            [line for _, line in lines], delimiter=",", ndmin=2, comments=None, encoding="ascii"
        )
        if table.shape[1] == width and np.isfinite(table).all():
            return table
    except ValueError:
        pass
    return np.array([_parse_line(line, width, f"{name}:{number}") for number, line in lines])


def _parse_line(line: bytes, width: int, place: str) -> list[float]:
    """The slow way, which takes a blank field as missing and names what is garbled."""
    fields = [field.strip() for field in line.split(b",")]
    if len(fields) < width or any(fields[width:]):
        raise RecordError(
            f"{place}: {len(fields)} values where the .cfg calls for {width}; "
            "repair the line, or check that the .cfg belongs to this data"
        )
    for position, field in enumerate(fields, 1):
        if not re.fullmatch(rb"([-+]?(\d{1,40}\.?\d*|\.\d+)(e[-+]?0?\d\d?)?|nan)?", field, re.IGNORECASE):
            text = field[:20].decode("ascii", "replace")
            raise RecordError(
                f'{place}: value {position} is "{text}", not a number; repair it, or leave it blank'
            )
    return [float(field or "nan") for field in fields[:width]]
