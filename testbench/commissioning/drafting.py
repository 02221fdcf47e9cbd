"""Pieces from which each function's commissioning tests are written."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from firmware_models.settings.ratings import Ratings
from firmware_models.settings.units import Kind, show
from firmware_models.stage import StageSettings

Draft = dict[str, Any]
"""A [[test]] table."""

DEFINITE_TOLERANCE = "1 % or 2 ms"


def amps(value: complex) -> str:
    return _phasor(value, Kind.CURRENT)


def volts(value: complex) -> str:
    return _phasor(value, Kind.VOLTAGE)


def _phasor(value: complex, kind: Kind) -> str:
    angle = round(math.degrees(cmath.phase(value)), 2)
    return show(abs(value), kind) + (f" @ {angle:g} deg" if angle else "")


def seconds(value: float) -> str:
    return show(value, Kind.TIME)


def percent(value: float) -> str:
    return show(value, Kind.FRACTION)


def per_unit(value: float) -> str:
    return f"{value:.4g} pu"


@dataclass(frozen=True)
class Subject:
    """The stage under test, among the others of its setting group."""

    name: str
    action: str
    ratings: Ratings
    stages: Mapping[str, StageSettings]

    @property
    def healthy(self) -> Draft:
        """Rated voltage, if there is a VT."""
        return {"V": volts(self.ratings.inputs.vt.primary)} if self.ratings.inputs.vt else {}

    @property
    def rated_voltage(self) -> float:
        vt = self.ratings.inputs.vt or self.ratings.inputs.neutral_vt
        return vt.primary if vt else 0.0

    @property
    def cycle(self) -> float:
        return 1 / self.ratings.relay.frequency

    def test(self, title: str, kind: str, **keys: Any) -> Draft:
        return {"name": f"{self.name}: {title}", "kind": kind, "stage": self.name, **keys}

    def ramp(
        self,
        vary: str,
        quantity: Kind,
        pickup: float,
        dropout: float,
        base: Draft | None = None,
        angle: str = "",
    ) -> Draft:
        """Pickup and dropout. The ramp starts a little short of the dropout, and ends past the pickup."""
        beyond = 0.08 * pickup * (1 if dropout <= pickup else -1)
        return self.test(
            "pickup and dropout",
            "ramp",
            base=self.healthy if base is None else base,
            vary=vary,
            start=show(dropout - beyond, quantity) + angle,
            end=show(pickup + beyond, quantity) + angle,
            pickup=show(pickup, quantity),
            dropout=show(dropout, quantity),
            ratio=percent(dropout / pickup),
            tolerance="0.5 %",
        )

    def curve(
        self,
        vary: str,
        points: Sequence[tuple[str, float]],
        base: Draft | None = None,
        title: str = "time curve",
        **keys: Any,
    ) -> Draft:
        rows = [{"at": at, "time": seconds(time)} for at, time in points]
        output = {"output": "alarm"} if self.action == "alarm" else {}
        keys = {"base": self.healthy if base is None else base, "vary": vary, "points": rows} | output | keys
        return self.test(title, keys.pop("kind", "curve"), **keys)

    def delay(self, vary: str, at: str, delay: float, base: Draft | None = None) -> Draft:
        return self.curve(
            vary, [(at, delay)], base, "delay", timed_from="pickup", tolerance=DEFINITE_TOLERANCE
        )

    def shot(self, title: str, states: Sequence[tuple[float, Draft]], expect: object) -> Draft:
        tables = [{"duration": seconds(duration), **state} for duration, state in states]
        return {
            "name": f"{self.name}: {title}",
            "kind": "shot",
            "states": tables,
            "expect": {self.name: expect},
        }

    def levels(self, alarm: float | None, trip: float | None) -> dict[str, float]:
        """The temperature at which each output comes on. An alarm-only stage has the lower one alone."""
        levels = {"alarm": alarm, "trip": trip} if self.action == "trip" else {"alarm": alarm or trip}
        return {output: level for output, level in levels.items() if level}

    def operates(self, after: float, tolerance: str) -> Draft:
        return {self.action: seconds(after), "tolerance": tolerance}
