"""Stages on slow inputs: 38/49T temperature, and the contacts 63 (Buchholz), 26 (thermostat) and 71 (level).

A sensor above 270 °C is open and one below −60 °C is shorted; neither trips.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from firmware_models.elements.thermal.hot_spot import OPEN_SENSOR, SHORTED_SENSOR, Temperature
from firmware_models.elements.thermal.replica import held_where
from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Mask, Status
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, default
from firmware_models.settings.ratings import BinaryInput, TemperatureInput
from firmware_models.stage import Element, Frame, Reading, Restraint, StageSettings, Threshold
from firmware_models.status import ALARM, HELD_SHIFT, OPERATE, REASON_SHIFT
from firmware_models.timing.timer import Timer, Timing

HYSTERESIS = 3.0
"""Kelvin: more than a sensor's noise, so that an output does not chatter."""
_FAULTY = 1 << HELD_SHIFT | 1 << REASON_SHIFT


class TemperatureSettings(StageSettings):
    functions: ClassVar = {"38": "Bearing temperature", "49T": "Winding temperature"}

    input: TemperatureInput
    """The sensor that it reads. One that reads above 270 °C (open) or below −60 °C (shorted) does not trip."""
    alarm: Temperature | None = None
    """The temperature at which it gives an alarm, which ends 3 K lower. Set this, `trip` or both."""
    trip: Temperature | None = None
    """The temperature at which it operates, with no delay; it drops out 3 K lower. Left out, it never operates."""

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if not 0 < (self.alarm or self.trip or 0) <= (self.trip or math.inf):
            raise BadValueError(
                'set alarm, trip or both, above 0 degC and in rising order, such as trip = "110 degC"'
            )
        return self

    def slow_inputs(self) -> Sequence[str]:
        return [self.input]

    def build(self, meter: Meter) -> Element:
        return TemperatureMonitor(self)


class TemperatureMonitor(Element):
    def __init__(self, settings: TemperatureSettings) -> None:
        self._settings, self._level = settings, settings.trip or settings.alarm or math.inf
        self._status, self._count, self._hottest, self._temperature = 0, 0, 0.0, math.nan

    def run(self, frame: Frame, blocked: Mask | None) -> Status:
        self._temperature, self._count = frame.inputs[self._settings.input], len(frame.time)

        def beyond(level: float | None, bit: int) -> bool:
            return level is not None and self._temperature >= level - HYSTERESIS * bool(self._status & bit)

        if SHORTED_SENSOR <= self._temperature <= OPEN_SENSOR:
            self._hottest = max(self._hottest, self._temperature)
            self._status = (1 | OPERATE) * beyond(self._settings.trip, OPERATE) | ALARM * beyond(
                self._settings.alarm, ALARM
            )
        else:
            self._status = 0 if math.isnan(self._temperature) else _FAULTY
        status = np.full(self._count, self._status, np.uint16)
        return status if blocked is None else held_where(blocked, status)

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint("open sensor" if self._temperature > OPEN_SENSOR else "shorted sensor")

    @property
    def peak_multiple(self) -> float:
        return self._hottest / self._level

    @property
    def progress(self) -> float:
        return min(self.peak_multiple, 1.0)

    def resume(self, earlier: Self) -> None:
        self._status, self._hottest = earlier._status, earlier._hottest

    def readings(self) -> list[Reading]:
        return [
            Reading("Temperature", "°C", np.full((self._count, 1), self._temperature), threshold=self._level)
        ]


class ContactSettings(StageSettings):
    functions: ClassVar = {"63": "Buchholz or pressure", "26": "Thermostat", "71": "Oil level"}

    input: BinaryInput
    """The binary input that the contact is wired to. The stage picks up while it is on."""
    delay: Delay = default("0 ms")
    """How long the input must stay on before the stage operates."""

    def slow_inputs(self) -> Sequence[str]:
        return [self.input]

    def build(self, meter: Meter) -> Element:
        timer = Timer(1 - 1e-9, 1.0, Timing(self.delay))
        return Threshold(
            "Contact",
            "",
            ("",),
            lambda frame: np.full((len(frame.time), 1), float(frame.inputs[self.input] > 0)),
            timer,
        )
