"""Supervision of a machine's supply: 27D, 47, 27R and 78. All voltages are phase-to-phase values.

27D operates on the positive sequence, and 47 when that is low while every voltage is healthy: reversed rotation.
27R operates on the voltage between A and B. 78 operates when all three voltages have turned by more than its
pickup within a little over a cycle.
"""

import math
from typing import Annotated, ClassVar, Self

import numpy as np

from firmware_models.elements.voltage.frequency import InhibitVoltage
from firmware_models.elements.voltage.levels import VoltageSupervised
from firmware_models.kernels.arrays import Floats
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Delay, Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, StageSettings, Threshold, UnderDropout
from firmware_models.timing.timer import Timer, Timing

LowVoltage = Annotated[float, Quantity(Kind.VOLTAGE, "5 %", "100 %")]


def _positive_sequence(meter: Meter) -> Trace:
    return meter.magnitude(meter.sequence(signals.line_voltages(meter.ratings.inputs), "positive"))


class SupplyUndervoltageSettings(StageSettings):
    functions: ClassVar = {"27D": "Positive-sequence undervoltage", "27R": "Remanent voltage"}

    pickup: LowVoltage
    """27D: The positive-sequence voltage, as a phase-to-phase value, below which it picks up. % is of Un.
    27R: The voltage between A and B below which it picks up. % is of Un.
    """
    dropout: UnderDropout = default("103 %")
    """It drops out when the voltage rises above this share of `pickup`."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.pickup, self.dropout, Timing(self.delay), under=True)
        if self.function == "27D":
            return Threshold("Positive-sequence voltage", "V", ("",), _positive_sequence(meter), timer)
        first_pair = signals.line_voltages(meter.ratings.inputs).mixed([[1, 0, 0]])
        return Threshold("Remanent voltage", "V", ("AB",), meter.fundamental(first_pair), timer)


class RotationSettings(StageSettings):
    functions: ClassVar = {"47": "Reversed rotation"}

    pickup: LowVoltage = default("10 %")
    """The positive-sequence voltage, as a phase-to-phase value, below which it picks up. % is of Un."""
    inhibit_voltage: InhibitVoltage = default("80 %")
    """The stage is held while any phase-to-phase voltage is below this, so that a dead bus is no reversal."""
    dropout: UnderDropout = default("103 %")
    """It drops out when the positive-sequence voltage rises above this share of `pickup`."""
    delay: Delay = default("100 ms")
    """The time from pickup to operation."""

    def build(self, meter: Meter) -> Element:
        timer = Timer(self.pickup, self.dropout, Timing(self.delay), under=True)
        supervision = (
            meter.fundamental(signals.line_voltages(meter.ratings.inputs)),
            self.inhibit_voltage,
            False,
        )
        return VoltageSupervised(
            "Positive-sequence voltage", "V", ("",), _positive_sequence(meter), timer, supervision=supervision
        )


class VectorShiftSettings(StageSettings):
    functions: ClassVar = {"78": "Vector shift"}

    pickup: Annotated[float, Quantity(Kind.ANGLE, "2 deg", "30 deg")]
    """It operates at once when all three phase-to-phase voltages turn the same way by more than this in 1¼ cycles."""
    inhibit_voltage: InhibitVoltage = default("80 %")
    """A jump counts only if every phase-to-phase voltage is above this, before and after it. % is of Un."""

    def build(self, meter: Meter) -> Element:
        return VectorShift(self, meter)


class VectorShift(Threshold):
    def __init__(self, settings: VectorShiftSettings, meter: Meter) -> None:
        super().__init__("Vector shift", "deg", ("",), None, Timer(settings.pickup, 0.8, Timing(0.0)))
        self._voltages = meter.phasor(signals.line_voltages(meter.ratings.inputs))
        self._least = settings.inhibit_voltage
        self._past = np.zeros((math.ceil(1.25 * meter.per_cycle), 3), np.complex128)

    def measure(self, frame: Frame) -> Floats:
        now = self._voltages.values
        both = np.concatenate((self._past, now))
        before, self._past = both[: len(now)], both[len(now) :].copy()
        turned = np.angle(now * before.conj(), deg=True)
        least_turn = np.maximum(np.maximum(turned.min(axis=1), -turned.max(axis=1)), 0.0)
        healthy = np.minimum(np.abs(now), np.abs(before)).min(axis=1) > self._least
        return np.asarray(least_turn * healthy).reshape(-1, 1)

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._past = earlier._past
