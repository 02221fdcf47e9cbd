"""Measurements, their limits, and verdicts. One result feeds every output format."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from firmware_models.errors import BadValueError
from firmware_models.settings.units import Bases, Kind, show, split_quantity, to_si

Verdict = Literal["pass", "fail", "error", "skipped"]
VERDICTS: tuple[Verdict, ...] = ("pass", "fail", "error", "skipped")


@dataclass(frozen=True)
class Limit:
    """An expected value with its tolerance, or a bound. Values are SI; per unit counts as a fraction."""

    kind: Kind
    expected: float
    tolerance: float = 0.0
    bound: Literal["at most", "at least"] | None = None
    per_unit: bool = False
    turns: float | None = None
    """Of the CT or VT, for a current or a voltage."""

    @classmethod
    def parse(cls, expected: str, tolerance: str, kind: Kind, bases: Bases | None = None) -> "Limit":
        """ "428 ms" with "1 % or 25 ms" (the larger counts), or "at most 40 ms"."""
        bound: Any = next(
            (b for b in ("at most", "at least") if expected.strip().lower().startswith(b)), None
        )
        text = expected.strip()[len(bound or "") :]
        value, width = to_si(text, kind, bases), 0.0
        per_unit = kind is Kind.FRACTION and split_quantity(text)[1].lower() == "pu"
        for part in () if bound else re.split(r"\s+or\s+", tolerance.replace("±", ""), flags=re.IGNORECASE):
            number, unit = split_quantity(part)
            if number < 0:
                raise BadValueError(f'the tolerance "{tolerance}" is negative')
            width = max(width, abs(value) * number / 100 if unit == "%" else to_si(part, kind, bases))
        ratio = {Kind.CURRENT: bases.ct, Kind.VOLTAGE: bases.vt}.get(kind) if bases else None
        return cls(kind, value, width, bound, per_unit, ratio.turns if ratio else None)

    @property
    def band(self) -> tuple[float, float]:
        if self.bound == "at most":
            return (0.0 if self.kind is Kind.TIME else -math.inf, self.expected)
        return (self.expected - self.tolerance, math.inf if self.bound else self.expected + self.tolerance)

    def show(self, value: float) -> str:
        return f"{value:.4g} pu" if self.per_unit else show(value, self.kind)

    def show_secondary(self, value: float) -> str:
        return f"{show(value / self.turns, self.kind)} sec" if self.turns else ""


@dataclass(frozen=True)
class Measurement:
    """Either a number against its limit, or an outcome in words against the expected one."""

    name: str
    expected: Limit | str
    measured: float | str | None
    at: float | None = None
    """The injected current or restraint, to place the point on a plot."""
    injected: str = ""
    """In words, with secondary values."""

    @property
    def passed(self) -> bool:
        if isinstance(self.expected, str) or not isinstance(self.measured, float):
            return self.measured == self.expected
        return self.expected.band[0] <= self.measured <= self.expected.band[1]

    @property
    def deviation(self) -> float | None:
        """Measured less expected. An outcome in words has none, nor has a bound."""
        limit = self.expected
        if isinstance(limit, str) or limit.bound or not isinstance(self.measured, float):
            return None
        return self.measured - limit.expected

    @property
    def tolerance_used(self) -> float | None:
        """The deviation as a share of the tolerance."""
        if self.deviation is None or isinstance(self.expected, str) or not self.expected.tolerance:
            return None
        return abs(self.deviation) / self.expected.tolerance

    def cells(self) -> tuple[str, str, str]:
        """Expected, tolerance and measured, in words."""
        limit, measured = self.expected, self.measured
        if isinstance(limit, str):
            return limit, "", str(measured)
        shown = limit.show(measured) if isinstance(measured, float) else measured or "did not happen"
        if limit.bound:
            return f"{limit.bound} {limit.show(limit.expected)}", "", shown
        return limit.show(limit.expected), limit.show(float(f"{limit.tolerance:.3g}")), shown

    def __str__(self) -> str:
        expected, tolerance, measured = self.cells()
        return (
            f"{self.name}: expected {expected}{f' +/- {tolerance}' if tolerance else ''}, measured {measured}"
        )

    def as_dict(self) -> dict[str, Any]:
        limit = self.expected if isinstance(self.expected, Limit) else None
        return {
            "name": self.name,
            "expected": limit.expected if limit else self.expected,
            "tolerance": limit.tolerance if limit and not limit.bound else None,
            "bound": limit.bound if limit else None,
            "measured": self.measured,
            "deviation": self.deviation,
            "quantity": limit.kind.name.lower() if limit else None,
            "verdict": "pass" if self.passed else "fail",
        }


@dataclass(frozen=True)
class TestResult:
    __test__ = False

    plan: str
    name: str
    kind: str
    verdict: Verdict
    measurements: list[Measurement] = field(default_factory=list)
    message: str = ""
    """Why it is an error, or was skipped."""
    timeline: str = ""
    stage: str | None = None
    seconds: float = 0.0
    unit: str = "A"
    """Of the measurements' `at`."""
    group: str | None = None
    tags: Sequence[str] = ()
    keys: Sequence[str] = ()
    """The keys of the stage that it tests."""
    throughout: str = ""
    """What is injected beside each measurement's own values, in words."""

    def explanation(self) -> str:
        failures = [str(measurement) for measurement in self.measurements if not measurement.passed]
        return "\n".join(
            filter(None, [self.message, *failures, self.timeline and f"Timeline:\n{self.timeline}"])
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "plan": self.plan,
            "name": self.name,
            "kind": self.kind,
            "stage": self.stage,
            "keys": list(self.keys),
            "tags": list(self.tags),
            "verdict": self.verdict,
            "message": self.explanation() if self.verdict != "pass" else None,
            "measurements": [measurement.as_dict() for measurement in self.measurements],
        }


def all_passed(results: Iterable[TestResult]) -> bool:
    """Skipped tests do not count against it, but at least one must have run."""
    return {result.verdict for result in results} - {"skipped"} == {"pass"}


def summary(results: Iterable[TestResult]) -> str:
    verdicts = [result.verdict for result in results]
    words = {"pass": "passed", "fail": "failed", "error": "in error", "skipped": "skipped"}
    return ", ".join(f"{verdicts.count(v)} {words[v]}" for v in VERDICTS if v in verdicts or v == "pass")
