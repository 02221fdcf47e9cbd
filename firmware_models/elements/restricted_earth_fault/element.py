"""The biased REF element."""

import math
from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.differential.biased import Characteristic
from firmware_models.elements.differential.external_fault import ExternalFaultDetector
from firmware_models.elements.differential.wave_shape import ONE_SIDED, Recent, distortion, sine_basis
from firmware_models.kernels.arrays import Fields, Floats, Mask, Phasors, State, Status
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.stage import Frame, Reading, Restraint, Threshold
from firmware_models.status import HELD, REASON_SHIFT
from firmware_models.timing.timer import Timer

_LEAST_NEUTRAL = 0.5  # of pickup; without neutral current, Id is a phase CT's error
_NEUTRAL_SHARE = 0.1  # of Id; a phase CT's error can far exceed a small real neutral current
_LEAST_RESIDUAL = 0.03  # of the highest phase or the neutral; below it, the residual has no direction
_JUMP = 0.3  # pu; a phase current that changes by less cannot saturate its CT
_BALANCED = 0.2  # Id over the neutral current, below which earth current is passing through
_CLEAN = 0.1  # the distortion of Id that no saturated CT gets under
_HEAVY_FAULT = 8.0  # pu; an internal fault this large may saturate its CT in both half cycles
_HEAVY_CYCLES = 2  # for which such a fault must swing both ways
_OUTSIDE_CYCLES = 50  # for which CTs may stay saturated after earth current has passed through
_DIRECTION_CYCLES = 0.25  # a phasor's direction means little while the window fills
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
        measured = _Measured(self._phases.values, self._neutral.values, samples, armed, self._basis)
        _balance(
            measured,
            self._setting,
            self._state,
            _Decided(self._operate, self._restraint, multiple, self._held),
        )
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


class _Measured(NamedTuple):
    """One block, in amperes."""

    phases: Phasors
    neutral: Phasors
    samples: Floats
    """Of Id, with the cycle before the block."""
    armed: Mask
    """Where the external-fault detector is; empty if there is none."""
    basis: Floats


class _Decided(NamedTuple):
    operate: Floats
    restraint: Floats
    multiple: Floats
    held: Status


class _Currents(NamedTuple):
    """The sizes at one sample, in per unit."""

    differential: float
    residual: float
    neutral: float
    highest_phase: float
    opposed: bool
    """The residual flows out where the neutral current flows in."""


@kernel
def _balance(measured: _Measured, settings: State, states: State, out: _Decided) -> None:
    stage, state = settings[0], states[0]
    per_cycle = len(measured.samples) - len(measured.phases)
    for n in range(len(measured.phases)):
        now = _currents(measured, n, stage["per_unit"])
        bias = now.residual if stage["by_residual"] else (now.highest_phase + now.neutral) / 2
        out.operate[n, 0], out.restraint[n, 0] = now.differential, bias
        out.multiple[n, 0] = now.differential / _threshold(bias, stage)
        passing = _passes_through(now, stage)
        state["outside_for"] = _OUTSIDE_CYCLES * per_cycle if passing else state["outside_for"] - 1
        if out.multiple[n, 0] <= stage["dropout"] or stage["by_residual"]:
            state["internal_for"] = state["two_sided_for"] = 0
            continue
        is_wary = len(measured.armed) > 0 and (measured.armed[n] or state["outside_for"] > 0)
        reason = 0
        if _lacks_neutral(now, stage):
            reason = _NO_NEUTRAL
        elif stage["directional"] and _points_outwards(now):
            reason = _DIRECTION
        elif is_wary and _may_be_ct_error(measured, n, now, stage, state):
            reason = _EXTERNAL
        state["internal_for"] = 0 if reason else state["internal_for"] + 1
        if reason:
            out.held[n] = HELD | reason << REASON_SHIFT
        elif state["internal_for"] <= (1 if is_wary else _DIRECTION_CYCLES) * per_cycle:
            out.multiple[n, 0] = stage["dropout"]


@inlined
def _square(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2


@inlined
def _currents(measured: _Measured, n: int, per_unit: float) -> _Currents:
    a, b, c, neutral = (
        measured.phases[n, 0],
        measured.phases[n, 1],
        measured.phases[n, 2],
        measured.neutral[n, 0],
    )
    residual = a + b + c
    return _Currents(
        math.sqrt(_square(residual + neutral)) * per_unit,
        math.sqrt(_square(residual)) * per_unit,
        math.sqrt(_square(neutral)) * per_unit,
        math.sqrt(max(_square(a), _square(b), _square(c))) * per_unit,
        (residual * neutral.conjugate()).real < 0,
    )


@inlined
def _threshold(bias: float, stage: Fields) -> float:
    steeper = (stage["slope2"] - stage["slope"]) * max(bias - stage["knee"], 0.0)
    return float(max(stage["pickup"], stage["offset"] + stage["slope"] * bias) + steeper)


@inlined
def _passes_through(now: _Currents, stage: Fields) -> bool:
    """Earth current that builds up slowly, as in sympathetic inrush, makes no jump to arm the detector."""
    return bool(now.neutral > _LEAST_NEUTRAL * stage["pickup"] and now.differential < _BALANCED * now.neutral)


@inlined
def _lacks_neutral(now: _Currents, stage: Fields) -> bool:
    return bool(now.neutral < max(_LEAST_NEUTRAL * stage["pickup"], _NEUTRAL_SHARE * now.differential))


@inlined
def _points_outwards(now: _Currents) -> bool:
    return now.opposed and now.residual > _LEAST_RESIDUAL * max(now.highest_phase, now.neutral)


@inlined
def _may_be_ct_error(measured: _Measured, n: int, now: _Currents, stage: Fields, state: Fields) -> bool:
    """After an external fault, Id must be a clean sine, or else heavy and two-sided for long."""
    per_cycle = len(measured.samples) - len(measured.phases)
    misshapen = distortion(
        measured.samples, n + per_cycle, measured.basis, now.differential / stage["per_unit"]
    )
    heavy = misshapen < ONE_SIDED and now.differential > _HEAVY_FAULT
    state["two_sided_for"] = max(state["two_sided_for"] + (1 if heavy else -1), 0)
    return bool(misshapen > _CLEAN and state["two_sided_for"] < _HEAVY_CYCLES * per_cycle)
