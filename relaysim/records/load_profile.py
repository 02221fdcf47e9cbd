"""A load profile in CSV: a time column, a load column, and optionally ambient and top-oil temperatures.

Headings carry the units: "time (h)", "load (pu)", "ambient (degC)". Each row holds until the next one.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.units import Kind, parse_number, to_si
from relaysim.errors import RecordError
from relaysim.files.table import read_rows

LONGEST_PROFILE = 5 * 366 * 86_400.0
_COLUMNS = {
    "ambient": r"ambient|air",
    "top_oil": r"oil",
    "load": r"load|current|power",
    "time": r"time|date|hour|minute|second",
}
_TIME_WORDS = {"hour": "h", "minute": "min", "second": "s"}
_EXAMPLE = 'such as "time (h), load (pu), ambient (degC)"'


@dataclass(frozen=True)
class LoadProfile:
    name: str
    time: Floats
    load: Floats
    load_unit: str
    temperatures: dict[str, Floats]
    headings: dict[str, str]


def read_profile(path: Path) -> LoadProfile:
    rows = read_rows(path)
    for position, (_, cells) in enumerate(rows[:20]):
        columns = _columns(cells)
        if "time" in columns and "load" in columns:
            headings, rows = cells, [row for row in rows[position + 1 :] if row[1] != cells]
            break
    else:
        raise RecordError(f"{path}: found no headings for time and load; add a first line {_EXAMPLE}")
    if rows and not any(
        letter.isdigit() for cell in rows[0][1] for letter in cell
    ):  # the units have a row of their own
        units = [cell.strip("()[]") for cell in rows.pop(0)[1]] + [""] * len(headings)
        headings = [
            f"{heading} ({unit})" if unit else heading for heading, unit in zip(headings, units, strict=False)
        ]
    for role, found in columns.items():
        if len(found) > (2 if role == "time" else 1):
            raise RecordError(
                f"{path}: {' and '.join(headings[n] for n in found)} could each be the {role}; keep one"
            )
    if len(rows) < 2:
        raise RecordError(f"{path}: a profile needs two rows or more; the last one marks its end")

    def texts(role: str) -> list[tuple[int, str]]:
        return [
            (line, " ".join(cells[n] if n < len(cells) else "" for n in columns[role]))
            for line, cells in rows
        ]

    named = {role: headings[found[0]] for role, found in columns.items()}
    time = _times(texts("time"), _unit(named["time"]), path)
    load_unit = _unit(named["load"]) or ("%" if texts("load")[0][1].endswith("%") else "")
    load = _numbers(texts("load"), path, load_unit, 0, 1e9)
    if not load_unit:
        raise RecordError(f'{path}: the heading "{named["load"]}" needs a unit: pu, %, A or MVA, {_EXAMPLE}')
    temperatures = {}
    for role in sorted(columns.keys() & {"ambient", "top_oil"}):
        if _unit(named[role]).lower().lstrip("°deg ") not in ("", "c"):
            raise RecordError(f'{path}: "{named[role]}" must be in degC')
        temperatures[role] = _numbers(texts(role), path, "°C", -60, 270)
    return LoadProfile(str(path), time, load, load_unit, temperatures, named)


def _columns(cells: list[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for position, cell in enumerate(cells):
        if role := next(
            (role for role, words in _COLUMNS.items() if re.search(words, cell, re.IGNORECASE)), None
        ):
            columns.setdefault(role, []).append(position)
    return columns


def _unit(heading: str) -> str:
    if match := re.search(
        r"[(\[]([^)\]]+)[)\]]\s*$|[ _/](h|min|s|pu|%|A|kA|[kM]VA)$", heading, re.IGNORECASE
    ):
        return (match[1] or match[2]).strip()
    return next((unit for word, unit in _TIME_WORDS.items() if word in heading.lower()), "")


def _numbers(cells: list[tuple[int, str]], path: Path, unit: str, low: float, high: float) -> Floats:
    # One cell such as "0,5" shows that the commas of its column are decimal.
    decimal_comma = any(re.search(r"(^0,|,(\d{1,2}|\d{4,})(?!\d))", text) for _, text in cells)
    numbers = []
    for line, text in cells:
        try:
            digits = text.removesuffix(unit) if unit else text
            numbers.append(
                parse_number(digits.replace(",", ".") if decimal_comma and "." not in digits else digits)
            )
            if not low <= numbers[-1] <= high:
                raise BadValueError(f"{text} is not between {low:g} and {high:g}")
        except BadValueError as error:
            raise RecordError(f"{path}:{line}: {error}; correct that cell") from None
    return np.array(numbers)


def _times(cells: list[tuple[int, str]], unit: str, path: Path) -> Floats:
    if re.search(r":|\d[-/.]\w+[-/.]\d", cells[0][1]):
        time = _clock_times(cells, path)
    else:
        try:
            time = _numbers(cells, path, unit, -1e12, 1e12) * to_si(f"1 {unit}", Kind.TIME)
        except BadValueError:
            raise RecordError(f"{path}: the time heading needs a unit: h, min or s, {_EXAMPLE}") from None
    if (np.diff(time) <= 0).any():
        line = cells[int(np.argmax(np.diff(time) <= 0)) + 1][0]
        raise RecordError(f"{path}:{line}: the time does not rise here; sort the rows, or give dates too")
    if time[-1] - time[0] > LONGEST_PROFILE:
        raise RecordError(f"{path}: the profile is longer than the limit of five years")
    return np.asarray(time - time[0])


def _clock_times(cells: list[tuple[int, str]], path: Path) -> Floats:
    """Dates and times. Day first or month first is settled by the column as a whole."""
    from dateutil import parser

    if all(re.fullmatch(r"\d{1,5}:\d\d(:\d\d)?", text) for _, text in cells):
        parts = [[*map(int, text.split(":")), 0][:3] for _, text in cells]
        return np.array([3600.0 * hours + 60 * minutes + seconds for hours, minutes, seconds in parts])
    readings: list[Floats] = []
    problem = ""
    for day_first in (False, True):
        moments = []
        for line, text in cells:
            try:
                year_first = bool(re.match(r"\d{4}", text))
                moment = parser.parse(
                    text, default=datetime(2000, 1, 1), dayfirst=day_first and not year_first
                )
                lead = re.match(r"(\d\d?)[-/.]\d", text)
                if lead and int(lead[1]) != (moment.day if day_first else moment.month):
                    raise ValueError
            except (ValueError, OverflowError):
                problem = f'{path}:{line}: "{text[:40]}" is not a date and time; write it as 2024-07-31 14:00'
                break
            moments.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        else:
            readings.append(np.array(moments) - moments[0])
    if not readings:
        raise RecordError(problem)
    if len(readings) == 2 and not np.array_equal(readings[0], readings[1]):
        # Hourly rows cannot be a month apart at midnight, so an even reading is the right one.
        even = [time for time in readings if np.ptp(np.diff(time)) == 0 and time[1] < 86_400]
        if len(even) != 1:
            raise RecordError(
                f"{path}: the dates could be day first or month first; write them as 2024-07-31"
            )
        return even[0]
    return readings[0]
