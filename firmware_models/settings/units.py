"""Quantities as engineers type them ("600A", "0,5 s", "1.2 In"), converted to SI primary values."""

import math
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from firmware_models.errors import BadValueError, NotConfiguredError


class Kind(Enum):
    """A physical quantity; its value is an example for error messages."""

    CURRENT = '"600 A", "2.5 A sec" or "1.2 In"'
    VOLTAGE = '"11 kV", "88 V sec" or "80 %"'
    TIME = '"300 ms", "2 s", "20 min" or "5 cycles"'
    FREQUENCY = '"50 Hz"'
    FREQUENCY_RATE = '"0.5 Hz/s"'
    FRACTION = '"15 %"'
    ANGLE = '"45 deg"'
    POWER = '"25 MVA", "400 kW" or "300 kvar"'
    TEMPERATURE = '"110 degC"'
    TEMPERATURE_RISE = '"55 K"'
    RESISTANCE = '"2.9 ohm"'
    SECONDARY_VOLTAGE = '"85 V"'
    IMPEDANCE = '"32 ohm", "2.7 ohm sec" or "80 %" of the line'
    LENGTH = '"100 km" or "62 mi"'


class Ratio(NamedTuple):
    """The rated primary and secondary values of a CT or VT."""

    primary: float
    secondary: float

    @property
    def turns(self) -> float:
        return self.primary / self.secondary

    def __str__(self) -> str:
        return f"{self.primary:g}/{self.secondary:g}"


@dataclass(frozen=True)
class Bases:
    """What the relative units mean for one stage or input; None where the settings do not say."""

    frequency: float | None = None
    ct: Ratio | None = None
    vt: Ratio | None = None
    rated_current: float | None = None
    base_current: float | None = None
    rated_power: float | None = None
    percent_of: str = "in"
    """The current that a bare % refers to: "in", "ib" or "pu"."""
    ct_key: str = "ct"
    line_impedance: float | None = None


_FIXED_UNITS: dict[Kind, dict[str, float]] = {
    Kind.CURRENT: {"a": 1, "ka": 1e3, "ma": 1e-3},
    Kind.VOLTAGE: {"v": 1, "kv": 1e3},
    Kind.TIME: {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600},
    Kind.FREQUENCY: {"hz": 1, "khz": 1e3},
    Kind.FREQUENCY_RATE: {"hz/s": 1},
    Kind.FRACTION: {"%": 0.01, "pu": 1},
    Kind.ANGLE: {"deg": 1, "°": 1},
    Kind.POWER: {
        prefix + unit: scale
        for prefix, scale in (("", 1), ("k", 1e3), ("m", 1e6))
        for unit in ("w", "va", "var")
    },
    Kind.TEMPERATURE: {"degc": 1, "°c": 1, "c": 1},
    Kind.TEMPERATURE_RISE: {"k": 1, "degc": 1, "°c": 1, "c": 1},
    Kind.RESISTANCE: {"ohm": 1, "ohms": 1, "ω": 1},
    Kind.SECONDARY_VOLTAGE: {"v": 1, "vsec": 1},
    Kind.IMPEDANCE: {"ohm": 1, "ohms": 1, "ω": 1},
    Kind.LENGTH: {"m": 1, "km": 1e3, "ft": 0.3048, **dict.fromkeys(("mi", "mile", "miles"), 1609.344)},
}
_NUMBER = r"[-+]?(?:\d[\d.,]*(?:[ ']\d{3}(?!\d)[\d.,]*)*|[.,]\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*(.*)", re.DOTALL)
_LONGEST_TEXT = 80


def parse_number(text: str) -> float:
    """A number with a decimal point or a decimal comma. "1,200" could be either, and is refused."""
    digits = re.sub(r"[\s']", "", _plain(text))
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise BadValueError(
            f'"{text}" is ambiguous: write {digits.replace(",", "")} or {digits.replace(",", ".")}'
        )
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*|[-+]?\d{1,3}(,\d{3}){2,}", digits):
        digits = digits.replace(",", "")
    elif re.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+,\d*", digits):
        digits = digits.replace(".", "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise BadValueError(f'"{text}" is not a number')
    return number


def split_quantity(value: object) -> tuple[float, str]:
    """The number and the unit, as typed."""
    return _split(str(value))


@lru_cache(maxsize=4096)
def _split(typed: str) -> tuple[float, str]:
    text = _plain(typed)
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST_TEXT else None
    if match is None:
        raise BadValueError(f'"{text[:_LONGEST_TEXT]}" is not a number followed by a unit')
    return parse_number(match[1]), match[2]


def to_si(value: object, kind: Kind, bases: Bases | None = None) -> float:
    """Convert a typed quantity. A bare number is refused: it could be primary or secondary, s or ms."""
    try:
        number, typed_unit = split_quantity(value)
    except BadValueError as error:
        raise BadValueError(f"{error}; for example {kind.value}") from None
    if not typed_unit:
        raise BadValueError(f"{value} needs a unit; for example {kind.value}")
    unit = "".join(typed_unit.lower().split()).replace(".", "").lstrip("x×*")
    scale = _FIXED_UNITS[kind].get(unit) or _relative_unit(unit, kind, bases or Bases())
    if scale is None:
        what = kind.name.lower().replace("_", " ")
        raise BadValueError(f'"{typed_unit}" is not a unit of {what}; for example {kind.value}')
    return number * scale


def _relative_unit(unit: str, kind: Kind, bases: Bases) -> float | None:
    ct, vt, needs_ct = bases.ct, bases.vt, f"{bases.ct_key} in [inputs]"
    units: dict[str, tuple[float | None, str]] = {}
    whole = ""
    if kind is Kind.CURRENT:
        whole = bases.percent_of
        units = {
            "asec": (ct.turns if ct else None, needs_ct),
            "masec": (ct.turns / 1e3 if ct else None, needs_ct),
            "in": (ct.primary if ct else None, needs_ct),
            "pu": (bases.rated_current, "a [transformer] section"),
            "ib": (bases.base_current, "base_current, in the stage or in [machine]"),
        }
    elif kind is Kind.VOLTAGE:
        whole = "un"
        units = {
            "vsec": (vt.turns if vt else None, "vt in [inputs]"),
            "un": (vt.primary if vt else None, "vt in [inputs]"),
        }
    elif kind is Kind.POWER:
        whole = "sn"
        units = {"sn": (bases.rated_power, "power in [machine] or [transformer]")}
    elif kind is Kind.IMPEDANCE:
        whole, secondary = "line", (vt.turns / ct.turns if ct and vt else None, f"vt and {needs_ct}")
        units = dict.fromkeys(("ohmsec", "ohmssec", "ωsec"), secondary)
        units["line"] = (bases.line_impedance, "a [line] section")
    elif kind is Kind.TIME:
        cycle = (1 / bases.frequency if bases.frequency else None, "the relay's frequency")
        units = {"cycles": cycle, "cycle": cycle}
    is_percent = unit.startswith("%")
    name = unit.removeprefix("%") or whole
    if name not in units:
        return None
    scale, source = units[name]
    if scale is None:
        raise NotConfiguredError(f"this unit needs {source}")
    return scale / 100 if is_percent else scale


def parse_ratio(value: object, kind: Kind) -> Ratio:
    """A CT or VT ratio: "400/5", "400:5", "132 kV/110 V"."""
    example = '"400/5"' if kind is Kind.CURRENT else '"11000/110"'
    sides = re.split(r"[/:]", _plain(str(value)))
    if len(sides) != 2:
        raise BadValueError(f'"{value}" is not a ratio; write primary/secondary, such as {example}')
    values = []
    for side in sides:
        number, unit = split_quantity(side)
        values.append(to_si(side, kind) if unit else number)
    ratio = Ratio(*values)
    if not 1e-6 <= ratio.secondary <= ratio.primary <= 1e7:
        raise BadValueError(f'"{value}" is not a real ratio; put the primary value first, such as {example}')
    return ratio


def show(value: float, kind: Kind) -> str:
    """An SI value as text that `to_si` reads back to five significant digits."""
    scales: list[tuple[float, str]] = {
        Kind.CURRENT: [(1.0, "A")],
        Kind.VOLTAGE: [(1e3, "kV"), (1.0, "V")],
        Kind.TIME: [(1.0, "s"), (1e-3, "ms")],
        Kind.FREQUENCY: [(1.0, "Hz")],
        Kind.FREQUENCY_RATE: [(1.0, "Hz/s")],
        Kind.FRACTION: [(0.01, "%")],
        Kind.ANGLE: [(1.0, "deg")],
        Kind.POWER: [(1e6, "MVA"), (1e3, "kVA")],
        Kind.TEMPERATURE: [(1.0, "degC")],
        Kind.TEMPERATURE_RISE: [(1.0, "K")],
        Kind.RESISTANCE: [(1.0, "ohm")],
        Kind.SECONDARY_VOLTAGE: [(1.0, "V")],
        Kind.IMPEDANCE: [(1.0, "ohm")],
        Kind.LENGTH: [(1e3, "km"), (1.0, "m")],
    }[kind]
    scale, unit = next((pair for pair in scales if abs(value) >= pair[0]), scales[-1])
    return f"{float(f'{value / scale:.5g}'):.10g} {unit}"


def _plain(text: str) -> str:
    """Undo what word processors do to spaces, digits and minus signs."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()
