"""66 limits the number of starts. It inhibits closing, and gives an alarm, while another start is not allowed.

Starts count as consecutive within an hour divided by `starts_per_hour`. The motor is hot while the `thermal`
stage is at its alarm level.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_models.elements.machine.starts import StartDetector, StartingSettings
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Mask, Status
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, StageSettings
from firmware_models.status import ALARM, INHIBIT_CLOSING, OPERATE

HOUR = 3600.0
Count = Annotated[int, Field(ge=1, le=60)]


class StartLimitSettings(StartingSettings):
    functions: ClassVar = {"66": "Starts per hour"}

    action: Literal["alarm"] = "alarm"
    """It never trips: it inhibits closing, and gives an alarm, while another start is not allowed."""
    starts_per_hour: Count
    """The starts allowed in any 60 minutes. A start is the current rising past 5 % of Ib, but not after a `transition`."""
    cold_starts: Count | None = None
    """The consecutive starts allowed, meaning those within 60 min / `starts_per_hour`. Left out, no further limit."""
    hot_starts: Count | None = None
    """The consecutive starts allowed while the motor is hot. It needs `thermal`. Left out, as `cold_starts`."""
    thermal: str | None = None
    """The name of a 49 stage. The motor is hot while that stage is at or above its `alarm` level."""
    wait: Annotated[float, Quantity(Kind.TIME, "0 s", "90 min")] = default("0 s")
    """The least time from the beginning of one start to the next."""

    @model_validator(mode="after")
    def _hot_needs_a_thermal_stage(self) -> Self:
        if (self.hot_starts is None) != (self.thermal is None):
            raise BadValueError('hot_starts and thermal = "NAME OF A 49 STAGE" go together', "hot_starts")
        return self

    def follows(self) -> Sequence[str]:
        return [self.thermal] if self.thermal else []

    def among(self, stages: Mapping[str, StageSettings]) -> Self:
        thermal = stages.get(self.thermal or "")
        if thermal and not (isinstance(thermal, ThermalSettings) and thermal.alarm):
            raise BadValueError("must name a 49 stage that has an alarm level", "thermal")
        return self

    def build(self, meter: Meter) -> Element:
        return StartLimit(self, meter)


class StartLimit(Element):
    def __init__(self, settings: StartLimitSettings, meter: Meter) -> None:
        self._settings = settings
        self._detector = StartDetector(meter, settings, math.inf, may_open_starting=False)
        self._starts: list[float] = []
        self._is_hot = False
        self._now = self._fullest = 0.0

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        begins = self._detector.run(frame).begins
        thermal = self._settings.thermal
        hot = frame.status[thermal] & ALARM != 0 if thermal else np.zeros(len(begins), np.bool_)
        beginnings = np.flatnonzero(begins).tolist()
        inhibited = np.empty(len(begins), np.bool_)
        for part, (first, last) in enumerate(zip([0, *beginnings], [*beginnings, len(begins)], strict=True)):
            if part:
                self._starts = [*self._starts[-60:], float(frame.time[first])]
                self._fullest = max(self._fullest, self._used(self._starts[-1], bool(hot[first])))
            until = np.where(hot[first:last], self._free_at(hot=True), self._free_at(hot=False))
            inhibited[first:last] = frame.time[first:last] < until
        self._is_hot, self._now = bool(hot[-1]), float(frame.time[-1])
        return (inhibited if blocked is None else inhibited & ~blocked) * np.uint16(OPERATE | INHIBIT_CLOSING)

    def _quotas(self, hot: bool) -> list[tuple[int, float]]:
        """How many starts are allowed, within how long."""
        settings = self._settings
        consecutive = (
            (settings.hot_starts if hot else None) or settings.cold_starts or settings.starts_per_hour
        )
        return [(settings.starts_per_hour, HOUR), (consecutive, HOUR / settings.starts_per_hour)]

    def _free_at(self, hot: bool) -> float:
        quotas = [*self._quotas(hot), (1, self._settings.wait)]
        return max(
            (self._starts[-count] + span for count, span in quotas if len(self._starts) >= count),
            default=-math.inf,
        )

    def _counted(self, now: float, span: float) -> int:
        return sum(start > now - span for start in self._starts)

    def _used(self, now: float, hot: bool) -> float:
        return max(self._counted(now, span) / count for count, span in self._quotas(hot))

    @property
    def peak_multiple(self) -> float:
        return self._fullest

    @property
    def progress(self) -> float:
        return min(self._fullest, 1.0)

    def resume(self, earlier: Self) -> None:
        self._starts, self._now = earlier._starts, earlier._now
        self._detector.state = earlier._detector.state

    def details(self) -> dict[str, float]:
        left = min(count - self._counted(self._now, span) for count, span in self._quotas(self._is_hot))
        return {
            "starts_allowed": max(left, 0),
            "start_inhibit_time": max(self._free_at(self._is_hot) - self._now, 0.0),
        }

    def memory(self) -> dict[str, float]:
        return {f"start {n}": self._now - start for n, start in enumerate(self._starts)}

    def restore(self, memory: Mapping[str, float]) -> None:
        self._starts = sorted(self._now - age for age in memory.values())
