"""The biased REF element."""

from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.biased import Characteristic
from firmware_models.elements.differential.security.external_fault import ExternalFaultDetector, Levels
from firmware_models.elements.differential.security.rest import short_fits
from firmware_models.elements.differential.security.wave_shape import Recent, sine_basis
from firmware_models.elements.restricted_earth_fault import block, supervision
from firmware_models.elements.restricted_earth_fault.zone import zone_of
from firmware_models.kernels.arrays import Floats, State, Status
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.stage import Frame, Reading, Restraint, Threshold
from firmware_models.timing.timer import Timer

JUMP = 0.3
"""The least change of a phase or the neutral current, in pu, that arms REF's external-fault detector."""
_UNARMED: Status = np.empty(0, np.uint16)
_NO_END = np.empty((0, 3), np.complex128)


class Supervision(NamedTuple):
    dropout: float
    by_residual: bool
    directional: bool
    external_fault_detector: bool


class RestrictedEarthFault(Threshold):
    per_block = ("level", "_operate", "_restraint", "_held")

    def __init__(
        self, meter: Meter, winding: int, line: Characteristic, settings: Supervision, timer: Timer
    ) -> None:
        super().__init__("Multiple of the threshold", "", signals.NEUTRAL, None, timer)
        inputs = meter.ratings.inputs
        base = transformer_of(meter.ratings).rated_current(winding)
        zone = zone_of(meter.ratings, winding)
        ends = [signals.phase_currents(inputs, end) for end in zone.ends]
        neutral = signals.neutral_current(inputs, zone.neutral)
        self.characteristic = line
        self._ends, self._neutral = [meter.harmonic(end) for end in ends], meter.harmonic(neutral)
        self._samples = meter.samples(zone.residual(inputs) + neutral)
        by_residual = settings.by_residual
        shape = (line.pickup, line.offset, line.slope, line.knee, line.slope2)
        self._setting = np.array(
            [(1 / base, *shape, settings.dropout, by_residual, settings.directional)], block.SETTING
        )
        self._watches = settings.external_fault_detector and not by_residual
        self._neutral_samples, self._basis = meter.samples(neutral), sine_basis(meter.per_cycle)
        self._recent = (Recent(meter.per_cycle, 1), Recent(meter.per_cycle, 1))
        self._fit = short_fits(meter.per_cycle, meter.input_per_cycle)
        levels = Levels(JUMP * base, line.pickup * base)
        self._detector = ExternalFaultDetector(meter, [(end, 1.0) for end in (*ends, neutral)], levels)
        self._state: State = np.zeros(1, block.STATE)
        self._operate = self._restraint = np.empty((0, 1))
        self._held: Status = np.empty(0, np.uint16)

    def measure(self, frame: Frame) -> Floats:
        self._operate, self._restraint, multiple = np.empty((3, len(frame.time), 1))
        self._held = np.zeros(len(frame.time), np.uint16)
        samples = self._recent[0].extended(self._samples.values)
        neutral = (self._neutral.values, samples, self._recent[1].extended(self._neutral_samples.values))
        armed = self._detector.run(samples, frame.step) if self._watches else _UNARMED
        own, other, *_ = [*(end.values for end in self._ends), _NO_END]
        measured = block.Measured(own, other, *neutral, armed, self._basis, self._fit)
        decided = block.Decided(self._operate, self._restraint, multiple, self._held)
        supervision.balance(measured, self._setting, self._state, decided)
        return multiple

    def held(self, frame: Frame) -> Status:
        return self._held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint(
            {block.NO_NEUTRAL: "no neutral current", block.DIRECTION: "direction"}.get(code, "external fault")
        )

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._recent, self._state = earlier._recent, earlier._state
        self._detector.resume(earlier._detector)

    def readings(self) -> list[Reading]:
        return [
            Reading("Differential current", "pu", self._operate, self.labels, self.characteristic.pickup),
            Reading("Restraint current", "pu", self._restraint, self.labels),
        ]
