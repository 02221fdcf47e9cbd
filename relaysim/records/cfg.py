"""The .cfg half of a COMTRADE record, as devices really write it."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, NoReturn

import numpy as np

from relaysim.errors import RecordError
from relaysim.records.record import MOST_ANALOG, MOST_DIGITAL, MOST_SAMPLES, AnalogChannel

NO_FLAG = "(P/S not known)"
"""What we add to a channel's circuit, when we must write a flag that its source did not have."""
FILE_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_MOST_RATES = 10_000
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NO_SAMPLES = np.empty(0)


@dataclass
class Cfg:
    station: str = ""
    device: str = ""
    revision: int = 1991
    analog: list[AnalogChannel] = field(default_factory=list)
    raw_maxima: list[float] = field(default_factory=list)
    digital: list[str] = field(default_factory=list)
    frequency: float | None = None
    rates: list[tuple[float, int]] = field(default_factory=list)
    """Samples per second and last sample number; empty when time stamps rule."""
    declared_samples: int = 0
    start: datetime | None = None
    trigger: datetime | None = None
    file_type: str = "ASCII"
    tick: float = 1e-6
    """Seconds per unit of time stamp."""
    warnings: list[str] = field(default_factory=list)


class _Lines:
    """Steps through the non-blank lines, and knows where it is."""

    def __init__(self, text: str, name: str, first_line: int) -> None:
        numbered = enumerate(text.replace("\0", "").split("\n"), first_line)
        self._lines = [(number, line.strip()) for number, line in numbered if line.strip()]
        counts = self._lines[1][1] if len(self._lines) > 1 else ""
        self._separator = next((mark for mark in ",;\t" if mark in counts), ",")
        self._name, self._next = name, 0

    def peek(self) -> list[str]:
        if self._next >= len(self._lines):
            return []
        return [part.strip() for part in self._lines[self._next][1].split(self._separator)]

    def take(self, what: str) -> list[str]:
        fields = self.peek()
        if not fields:
            raise RecordError(f"{self._name}: the file ends before {what}; copy or export the record again")
        self._next += 1
        return fields

    def fail(self, problem: str) -> NoReturn:
        number, line = self._lines[self._next - 1]
        raise RecordError(f'{self._name}:{number}: {problem}; correct the line "{line[:80]}"')

    def number(self, text: str, what: str, blank: float | None = None) -> float:
        if not text and blank is not None:
            return blank
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e100:
            self.fail(f'{what} should be a number, not "{text[:20]}"')
        return value


def parse_cfg(text: str, name: str, first_line: int = 1) -> Cfg:
    lines, cfg = _Lines(text, name, first_line), Cfg()
    _identity(lines, cfg)
    analog_count, digital_count = _counts(lines, cfg)
    for position in range(1, analog_count + 1):
        _analog(lines, cfg, f"analog channel {position} of {analog_count}")
    for position in range(1, digital_count + 1):
        fields = lines.take(f"digital channel {position} of {digital_count}")
        if len(fields) < 2:
            lines.fail(f"expected digital channel {position} of the {digital_count} that line 2 declares")
        cfg.digital.append(fields[1])
    _timing(lines, cfg)
    return cfg


def _identity(lines: _Lines, cfg: Cfg) -> None:
    fields = lines.take("the station name")
    if len(fields) > 2 and re.fullmatch(r"\d{4}", fields[-1]):
        cfg.revision = int(fields.pop())
        if cfg.revision not in (1991, 1999, 2001, 2013):
            cfg.warnings.append(f"{cfg.revision} is not a COMTRADE revision; read by its layout")
    cfg.station, cfg.device = fields[0], ",".join(fields[1:]).strip(",")


def _counts(lines: _Lines, cfg: Cfg) -> tuple[int, int]:
    line = ",".join(lines.take("the channel counts")).replace(" ", "")
    match = re.fullmatch(r"(\d{0,12}),(\d{1,12})A(?:,(\d{1,12})D)?,*", line, re.IGNORECASE | re.ASCII)
    if match is None:
        lines.fail("this is not a COMTRADE file: expected channel counts such as 12,8A,4D")
    analog, digital = int(match[2]), int(match[3] or 0)
    if analog > MOST_ANALOG or digital > MOST_DIGITAL:
        lines.fail(f"the limit is {MOST_ANALOG:,} analog and {MOST_DIGITAL:,} digital channels")
    if int(match[1] or 0) != analog + digital:
        cfg.warnings.append(f"the channel total {match[1]} is not {analog} analog + {digital} digital")
    return analog, digital


def _analog(lines: _Lines, cfg: Cfg, what: str) -> None:
    fields = lines.take(what)
    if len(fields) < 7:
        lines.fail(f"expected {what}, with at least 7 fields")
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):
        fields[1 : len(fields) - 11] = [",".join(fields[1 : len(fields) - 11])]
    _, name, phase, circuit, unit, a, b, skew, lowest, highest, primary, secondary, flag = (
        fields + [""] * 6
    )[:13]
    sides: dict[str, Any] = {"P": "primary", "S": "secondary", "": None}
    if flag[:1].upper() not in sides:
        lines.fail(f'the last field should be P or S, not "{flag[:20]}"')
    cfg.raw_maxima.append(lines.number(highest, "the maximum", blank=0.0))
    cfg.analog.append(
        AnalogChannel(
            name,
            unit,
            _NO_SAMPLES,
            scale=lines.number(a, "the multiplier a"),
            offset=lines.number(b, "the offset b", blank=0.0),
            phase=phase,
            circuit=circuit.removesuffix(NO_FLAG).strip(),
            skew=lines.number(skew, "the skew", blank=0.0) * 1e-6,
            primary=lines.number(primary, "the primary rating", blank=0.0),
            secondary=lines.number(secondary, "the secondary rating", blank=0.0),
            side=None if circuit.endswith(NO_FLAG) else sides[flag[:1].upper()],
            limits=_limits(lowest, cfg.raw_maxima[-1]),
        )
    )


def _limits(lowest: str, highest: float) -> tuple[float, float] | None:
    """They only serve a warning, so a minimum that is no number does not stop the reading."""
    try:
        return float(lowest.replace(",", ".")), highest
    except ValueError:
        return None


def _timing(lines: _Lines, cfg: Cfg) -> None:
    fields = lines.take("the line frequency")
    if any(fields[1:]):
        lines.fail("expected the line frequency; check the channel counts on line 2")
    frequency = lines.number(fields[0], "the line frequency", blank=0.0)
    if any(lines.peek()[1:]):  # the frequency was left blank, so that was the number of rates
        frequency, count = 0.0, frequency
    else:
        count = lines.number(lines.take("the number of rates")[0], "the number of rates")
    cfg.frequency = frequency if frequency > 0 else None
    if cfg.frequency is None:
        cfg.warnings.append("the file gives no line frequency")
    if not 0 <= count <= _MOST_RATES:
        lines.fail(f"the number of rates should be 0 to {_MOST_RATES:,}")
    for _ in range(int(count) or ":" not in "".join(lines.peek())):
        fields = [*lines.take("the sample rate"), ""]
        rate, last = (
            lines.number(fields[0], "the sample rate"),
            lines.number(fields[1], "the last sample number"),
        )
        if not (rate == 0 or 1e-6 <= rate <= 1e10) or not 0 <= last <= MOST_SAMPLES:
            lines.fail(f"expected a sample rate and at most {MOST_SAMPLES:,} samples")
        # Some devices give each rate's own count instead of its last sample number.
        cfg.declared_samples = int(last) + (cfg.declared_samples if last <= cfg.declared_samples else 0)
        cfg.rates.append((rate, cfg.declared_samples))
    if any(rate == 0 for rate, _ in cfg.rates):
        cfg.rates = []
    start = lines.take("the start time")
    cfg.start, cfg.trigger = _date(start, "start", cfg), _date(lines.take("the trigger time"), "trigger", cfg)
    cfg.file_type = lines.take("the file type")[0].upper()
    if cfg.file_type not in FILE_TYPES:
        lines.fail(f"the file type should be one of {', '.join(FILE_TYPES)}")
    if cfg.revision >= 2013 and re.search(r"\.\d{7}", start[-1]):
        cfg.tick = 1e-9
    if lines.peek() and not cfg.rates:
        cfg.tick *= lines.number(lines.take("timemult")[0], "the time multiplier", blank=1.0) or 1.0
    elif re.fullmatch(r"\d{0,9}\.?\d{1,20}([eE][-+]?\d\d?)?", multiplier := "".join(lines.peek()), re.ASCII):
        cfg.tick *= float(multiplier) or 1.0


def _date(fields: list[str], what: str, cfg: Cfg) -> datetime | None:
    """1991 files put the month first and later ones the day; a value over 12 settles it either way."""
    text = ",".join(fields)
    match = re.match(
        r"(\d{1,4})[-/. ]+(\d{1,2}|[a-z]{3})[-/. ]+(\d{1,4})[,T ]+(\d\d?): ?(\d\d?): ?(\d\d?(?:[.,]\d*)?)",
        text,
        re.IGNORECASE | re.ASCII,
    )
    try:
        if match:
            named = match[2].isalpha()
            day, year = int(match[1]), int(match[3])
            month = _MONTHS.index(match[2].lower()) + 1 if named else int(match[2])
            month_first = cfg.revision == 1991 and year < 100
            if (
                cfg.revision == 1991
                and year > 99
                and day != month
                and max(day, month) <= 12
                and what == "start"
            ):
                cfg.warnings.append(
                    f"the date {fields[0]} is read day first, as its four-digit year suggests"
                )
            if len(match[1]) == 4:
                day, year = year, day
            elif not named and (month > 12 or (month_first and day <= 12)):
                day, month = month, day
            year += 0 if year > 99 else 1900 if year >= 70 else 2000
            seconds = timedelta(seconds=float(match[6].replace(",", ".")))
            return datetime(year, month, day, int(match[4]), int(match[5])) + seconds
    except (ValueError, OverflowError):
        pass
    cfg.warnings.append(f'the {what} time "{text[:40]}" is not a possible date')
    return None
