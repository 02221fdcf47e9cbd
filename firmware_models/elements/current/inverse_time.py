"""The keys that choose a curve, its dial and its reset, shared by every current-operated stage."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Choices, Delay, Number, Quantity, choose
from firmware_models.settings.units import Kind
from firmware_models.stage import StageSettings
from firmware_models.timing.curves import CURVES, Curve, rxidg, through_points
from firmware_models.timing.timer import DIP, Timing

DEFINITE, TABLE = "definite", "table"
_OTHER_NAMES = {"DT": DEFINITE, "IEC-NI": "IEC-SI", "CO-8": "US-CO8", "US-I": "US-CO8", "US-ST": "US-STI"}
_OTHER_NAMES |= {"U2": "US-CO8", "C1": "IEC-SI", "C2": "IEC-VI", "C3": "IEC-EI"}  # SEL's, for the same curves

Point = tuple[Annotated[Number, Field(ge=1, le=200)], Annotated[float, Quantity(Kind.TIME, "1 ms", "10 h")]]


class InverseTimeSettings(StageSettings):
    curve: Annotated[str, Choices((DEFINITE, *CURVES, TABLE), tuple(_OTHER_NAMES))] = DEFINITE
    """How the operate time depends on the current: not at all (definite), by a named curve, or by `points` (table)."""
    tms: Annotated[Number, Field(ge=0.001, le=1000)] | None = None
    """The time multiplier, or time dial, of the curve; for RXIDG, its constant k. Others may have `delay` instead."""
    delay: Delay | None = None
    """Definite time: the time from pickup to operation, zero if left out. With a curve: the time at 10 × pickup."""
    points: Annotated[tuple[Point, ...], Field(min_length=2, max_length=100)] | None = None
    """The table curve, as pairs of a multiple of pickup and a time, such as [[2, "10 s"], [10, "1 s"]]."""
    reset: Literal["instant", "definite", "inverse"] = "instant"
    """After dropout the timer clears at once (instant), holds for `reset_time` (definite), or runs back (inverse)."""
    reset_time: Delay | None = None
    """Definite reset: how long the timer holds. Inverse: tr in dial · tr / (1 − M²); left out, the curve's own.
    The curve C4 has M in place of M².
    """

    @field_validator("curve")
    @classmethod
    def _known_curve(cls, name: str) -> str:
        known = choose(name, [DEFINITE, *CURVES, TABLE, *_OTHER_NAMES], "curve")
        return _OTHER_NAMES.get(known, known)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.curve == TABLE) != (self.points is not None):
            raise BadValueError('curve = "table" and points = [[2, "10 s"], ...] go together', "curve")
        if any(b[0] <= a[0] or b[1] > a[1] for a, b in pairwise(self.points or ())):
            raise BadValueError("list the multiples in rising order, with times that do not rise", "points")
        if self.curve == DEFINITE and self.tms is not None:
            raise BadValueError(
                'needs a curve, such as curve = "IEC-SI"; definite time is set by delay', "tms"
            )
        if self.curve != DEFINITE and self.tms is not None and self.delay is not None:
            raise BadValueError("set tms or delay (the time at 10 × pickup), not both", "delay")
        if self.curve not in (DEFINITE, TABLE) and not (self.tms or self.delay):
            raise BadValueError("a curve needs tms, or delay (the time at 10 × pickup) above zero", "curve")
        if self.curve == "RXIDG" and self.tms is None:
            raise BadValueError("RXIDG is set by tms (its constant k), not by delay", "delay")
        self._check_reset()
        return self

    def _check_reset(self) -> None:
        curve = self._curve()
        if self.reset == "instant" and self.reset_time is not None:
            raise BadValueError('has no effect unless reset is "definite" or "inverse"', "reset_time")
        if self.reset == "inverse" and curve is None:
            raise BadValueError('an inverse reset needs a curve; use reset = "definite"', "reset")
        has_own_constant = self.reset == "inverse" and curve is not None and curve.reset_constant
        if self.reset != "instant" and not (self.reset_time or has_own_constant):
            raise BadValueError('this reset needs reset_time, such as "2 s"', "reset")

    def _curve(self) -> Curve | None:
        if self.points is not None:
            return through_points(self.points)
        return rxidg(self.tms or 1.0) if self.curve == "RXIDG" else CURVES.get(self.curve)

    def timing(self) -> Timing:
        curve = self._curve()
        hold = (self.reset_time or 0.0) if self.reset == "definite" else 0.0
        if curve is None:
            return Timing(self.delay or 0.0, reset_hold=hold, bridge=DIP)
        dial = self.delay / curve.time(10) if self.delay else self.tms or 1.0
        tr = (self.reset_time or curve.reset_constant or 0.0) if self.reset == "inverse" else 0.0
        if self.curve == "RXIDG":
            return Timing(1.0, curve, hold, tr * dial, DIP)
        return Timing(dial, curve, hold, tr, DIP)
