"""21B under-impedance: a circle about the origin, on each pair of phases. And 40 by impedance: a circle below it."""

from typing import ClassVar

import numpy as np

from firmware_models.elements.distance.loops import ratio, size
from firmware_models.elements.distance.reach import over
from firmware_models.elements.distance.settings import ImpedanceSettings, Ohms, impedance_readings
from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter, Trace
from firmware_models.settings.fields import Delay, default
from firmware_models.stage import Element, Frame, Reading, Threshold, UnderDropout
from firmware_models.timing.confirmation import step_proof_timer
from firmware_models.timing.timer import Timer, Timing

_PAIRS = [[1, -1, 0], [0, 1, -1], [-1, 0, 1]]


class UnderImpedanceSettings(ImpedanceSettings):
    functions: ClassVar = {"21B": "Under-impedance"}

    reach: Ohms
    """The radius of the circle: it picks up when the impedance between two phases is below this, at any angle."""
    delay: Delay = default("1 s")
    """The time from pickup to operation."""
    dropout: UnderDropout = default("105 %")
    """It drops out when the impedance is above this multiple of `reach`."""

    def build(self, meter: Meter) -> Element:
        inputs, frequency = meter.ratings.inputs, meter.ratings.relay.frequency
        currents = meter.phasor(signals.phase_currents(inputs, self.winding).mixed(_PAIRS))
        timer = step_proof_timer(1.0, 1 / self.dropout, Timing(self.delay), frequency)
        circle = (0j, self.reach, np.sqrt(3) * self.least_current)
        return Circle(
            signals.PHASE_PAIRS, meter.phasor(signals.line_voltages(inputs)), currents, circle, timer
        )


class Circle(Threshold):
    """`circle` is its centre, its radius, and the least current."""

    per_block = ("level", "_impedance")

    def __init__(
        self,
        labels: tuple[str, ...],
        voltages: Trace,
        currents: Trace,
        circle: tuple[complex, float, float],
        timer: Timer,
    ) -> None:
        super().__init__("Multiple of the reach", "", labels, None, timer)
        self._voltages, self._currents, self._circle = voltages, currents, circle
        self._impedance: Phasors = np.empty(0, np.complex128)

    def measure(self, frame: Frame) -> Floats:
        level, self._impedance = (
            np.empty(self._voltages.values.shape),
            np.empty(len(frame.time), np.complex128),
        )
        _inside(self._voltages.values, self._currents.values, self._circle, level, self._impedance)
        return level

    def readings(self) -> list[Reading]:
        return [*super().readings(), *impedance_readings(self._impedance)]


@kernel
def _inside(
    voltages: Phasors,
    currents: Phasors,
    circle: tuple[complex, float, float],
    level: Floats,
    nearest: Phasors,
) -> None:
    centre, radius, least_current = circle
    for n in range(len(level)):
        nearest[n], highest = complex(np.nan, np.nan), 0.0
        for loop in range(level.shape[1]):
            impedance, has_current = (
                ratio(voltages[n, loop], currents[n, loop]),
                size(currents[n, loop]) > least_current,
            )
            level[n, loop] = over(radius, size(impedance - centre)) if has_current else 0.0
            if level[n, loop] > highest:
                nearest[n], highest = impedance, level[n, loop]
