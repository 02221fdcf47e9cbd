"""The biased REF element."""

import math
from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.biased import Characteristic
from firmware_models.elements.differential.external_fault import ExternalFaultDetector
from firmware_models.elements.differential.wave_shape import Recent, distortion, sine_basis
from firmware_models.kernels.arrays import Floats, Mask, Phasors, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.stage import Frame, Reading, Restraint, Threshold
from firmware_models.status import HELD, REASON_SHIFT
from firmware_models.timing.timer import Timer

_LEAST_NEUTRAL = 0.5  # of pickup
_NEUTRAL_SHARE = 0.1  # of Id; a phase CT's error can far exceed a small real neutral current
_LEAST_RESIDUAL = 0.03  # of the highest phase or the neutral; below it, the residual has no direction
_JUMP = 0.3
_CLEAN = 0.1
_HEAVY_FAULT = 8.0  # pu; an internal fault this large may saturate its CT in both half cycles
_OUTSIDE_CYCLES = 50
_NO_NEUTRAL, _DIRECTION, _EXTERNAL = 1, 2, 3

_SETTING = np.dtype(
    [(name, "f8") for name in ("per_unit", "pickup", "offset", "slope", "knee", "slope2", "dropout")]
    + [("by_residual", "?"), ("directional", "?")]
)
_STATE = np.dtype([("internal_for", "i8"), ("two_sided_for", "i8"), ("outside_for", "i8")])
_UNARMED: Mask = np.empty(0, np.bool_)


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
        phases, neutral = signals.phase_currents(inputs, winding), signals.neutral_current(inputs, winding)
        self.characteristic = line
        self._phases, self._neutral = meter.harmonic(phases), meter.harmonic(neutral)
        self._samples = meter.samples(signals.residual_current(inputs, winding) + neutral)
        by_residual = settings.by_residual
        shape = (line.pickup, line.offset, line.slope, line.knee, line.slope2)
        self._setting = np.array(
            [(1 / base, *shape, settings.dropout, by_residual, settings.directional)], _SETTING
        )
        self._watches = settings.external_fault_detector and not by_residual
        self._recent, self._basis = Recent(meter.per_cycle, 1), sine_basis(meter.per_cycle)
        self._detector = ExternalFaultDetector(meter, [(phases, 1.0)], _JUMP * base)
        self._state: State = np.zeros(1, _STATE)
        self._operate = self._restraint = np.empty((0, 1))
        self._held: Status = np.empty(0, np.uint16)

    def measure(self, frame: Frame) -> Floats:
        self._operate, self._restraint, multiple = np.empty((3, len(frame.time), 1))
        self._held = np.zeros(len(frame.time), np.uint16)
        samples = self._recent.extended(self._samples.values)
        armed = self._detector.run(samples, frame.step) if self._watches else _UNARMED
        measured = (self._phases.values, self._neutral.values, samples, armed, self._basis)
        _balance(*measured, self._setting, self._state, self._operate, self._restraint, multiple, self._held)
        return multiple

    def held(self, frame: Frame) -> Status:
        return self._held

    def restraint(self, code: int, sample: int) -> Restraint:
        return Restraint(
            {_NO_NEUTRAL: "no neutral current", _DIRECTION: "direction"}.get(code, "external fault")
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


@kernel
def _square(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2


@kernel
def _balance(
    phases: Phasors,
    neutrals: Phasors,
    samples: Floats,
    armed: Mask,
    basis: Floats,
    settings: State,
    states: State,
    operate: Floats,
    restraint: Floats,
    multiple: Floats,
    held: Status,
) -> None:
    stage, state = settings[0], states[0]
    per_cycle, per_unit, pickup = len(samples) - len(phases), stage["per_unit"], stage["pickup"]
    for n in range(len(phases)):
        residual, neutral = phases[n, 0] + phases[n, 1] + phases[n, 2], neutrals[n, 0]
        highest = (
            math.sqrt(max(_square(phases[n, 0]), _square(phases[n, 1]), _square(phases[n, 2]))) * per_unit
        )
        neutral_size = math.sqrt(_square(neutral)) * per_unit
        operate[n, 0] = differential = math.sqrt(_square(residual + neutral)) * per_unit
        bias = (
            math.sqrt(_square(residual)) * per_unit if stage["by_residual"] else (highest + neutral_size) / 2
        )
        steeper = (stage["slope2"] - stage["slope"]) * max(bias - stage["knee"], 0.0)
        restraint[n, 0] = bias
        multiple[n, 0] = differential / (max(pickup, stage["offset"] + stage["slope"] * bias) + steeper)
        # Earth current that builds up slowly, as in sympathetic inrush, makes no jump to arm the detector.
        passing_through = neutral_size > _LEAST_NEUTRAL * pickup and differential < 0.2 * neutral_size
        state["outside_for"] = _OUTSIDE_CYCLES * per_cycle if passing_through else state["outside_for"] - 1
        if multiple[n, 0] <= stage["dropout"] or stage["by_residual"]:
            state["internal_for"] = state["two_sided_for"] = 0
            continue
        reason, wait = 0, per_cycle // 4  # a phasor's direction means little while the window fills
        has_direction = math.sqrt(_square(residual)) * per_unit > _LEAST_RESIDUAL * max(highest, neutral_size)
        if neutral_size < max(_LEAST_NEUTRAL * pickup, _NEUTRAL_SHARE * differential):
            reason = _NO_NEUTRAL
        elif stage["directional"] and has_direction and (residual * neutral.conjugate()).real < 0:
            reason = _DIRECTION
        elif len(armed) and (armed[n] or state["outside_for"] > 0):
            misshapen = distortion(samples, n + per_cycle, basis, differential / per_unit)
            heavy = misshapen < 1 and differential > _HEAVY_FAULT
            state["two_sided_for"] = max(state["two_sided_for"] + (1 if heavy else -1), 0)
            wait = per_cycle
            reason = _EXTERNAL if misshapen > _CLEAN and state["two_sided_for"] < 2 * per_cycle else 0
        state["internal_for"] = 0 if reason else state["internal_for"] + 1
        if reason:
            held[n] = HELD | reason << REASON_SHIFT
        elif state["internal_for"] <= wait:
            multiple[n, 0] = stage["dropout"]
