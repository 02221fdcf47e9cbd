"""78 vector shift: all three phase-to-phase voltages turn the same way, beyond what their frequency explains.

    shift = θ(t) − θ(t − 1¼ cycles) − 360° · f · 1¼ cycles

θ is a voltage's own phase, whatever the sampling rate. f is taken from the cycle before that span and from the third
cycle before it, each carried forward along a steady ramp. One jump cannot disturb both, and the smaller shift counts.
"""

import math
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np

from firmware_models.elements.voltage.frequency import InhibitVoltage
from firmware_models.kernels.arrays import Fields, Floats, Phasors, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Quantity, default
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, Frame, StageSettings, Threshold
from firmware_models.timing.timer import Timer, Timing

_SPAN = 1.25  # cycles: a jump takes one to pass through the Fourier window
_DROPOUT = 0.8  # of pickup; a shift is a pulse, so this only sets its length
_RETUNED = 0.02  # a larger change of the sampling step means that the phasors were not locked
_OFFSET_PER_RADIAN = (
    1.5  # a jump moves a cycle's mean by at most 1 × its shift, and a DC offset by at least 2 ×
)
_STEADY_START = 0.02  # the change of power in the first cycle, up to which a record starts in a steady state
_KEPT = 7  # cycles: the span, and five before it

_PAST = np.dtype(
    [
        ("time", "f8"),
        ("middle", "f8"),  # of the Fourier window
        ("turns", "f8", (3,)),
        ("means", "f8", (3,)),
        ("sound_for", "i8"),  # samples in a row with every voltage above the inhibit level, and none lost
    ]
)
_STATE = np.dtype(
    [
        ("slot", "i8"),
        ("unbroken_for", "i8"),
        ("start_over", "?"),  # the record's first cycles are past, or were not steady
        ("first_power", "f8"),
        ("step", "f8"),
        ("phasors", "c16", (3,)),
    ]
)


class VectorShiftSettings(StageSettings):
    functions: ClassVar = {"78": "Vector shift"}

    pickup: Annotated[float, Quantity(Kind.ANGLE, "2 deg", "30 deg")]
    """It operates at once when all three phase-to-phase voltages turn the same way in 1¼ cycles, by this much more
    than their frequency explains.
    """
    inhibit_voltage: InhibitVoltage = default("80 %")
    """A jump counts only if every phase-to-phase voltage is above this after it, and for 3 cycles before. % is of Un."""

    def build(self, meter: Meter) -> Element:
        return VectorShift(self, meter)


class _Memory(NamedTuple):
    state: State
    past: State
    """A ring of `_PAST`."""
    per_cycle: int


class VectorShift(Threshold):
    def __init__(self, settings: VectorShiftSettings, meter: Meter) -> None:
        super().__init__("Vector shift", "deg", ("",), None, Timer(settings.pickup, _DROPOUT, Timing(0.0)))
        voltages = signals.line_voltages(meter.ratings.inputs)
        self._phasors, self._means = meter.phasor(voltages), meter.harmonic(voltages, 0)
        self._least = settings.inhibit_voltage
        self._memory = _Memory(np.zeros(1, _STATE), np.zeros(_KEPT * meter.per_cycle, _PAST), meter.per_cycle)

    def measure(self, frame: Frame) -> Floats:
        shifts = np.zeros(len(frame.time))
        _measure(
            self._phasors.values,
            self._means.values,
            frame.time,
            frame.step,
            self._least,
            self._memory,
            shifts,
        )
        return shifts.reshape(-1, 1)

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._memory = earlier._memory


@kernel
def _measure(
    phasors: Phasors,
    means: Phasors,
    time: Floats,
    step: Floats,
    least: float,
    memory: _Memory,
    shifts: Floats,
) -> None:
    state, span = memory.state[0], math.ceil(_SPAN * memory.per_cycle)
    for n in range(len(time)):
        weakest, power = math.inf, 0.0
        for phase in range(3):
            square = phasors[n, phase].real ** 2 + phasors[n, phase].imag ** 2
            weakest, power = min(weakest, square), power + square
        unbroken = _follows_on(memory, time[n], step[n])
        state["unbroken_for"] = state["unbroken_for"] + 1 if unbroken else 1
        sound = unbroken and weakest > least**2
        _remember(memory, phasors, means, n, time[n], step[n], sound)
        if sound and state["unbroken_for"] > span and _has_reference(memory, span):
            shift = _common_shift(memory, span)
            if shift * _OFFSET_PER_RADIAN > _change_of_offset(memory, span, power):
                shifts[n] = math.degrees(shift)
        _judge_start(memory, span, power)


@inlined
def _has_reference(memory: _Memory, span: int) -> bool:
    """Within the span the voltage is not asked for, because a large jump itself makes the phasors dip."""
    cycles = 3 if memory.state[0]["start_over"] else 1
    return bool(_ago(memory, span)["sound_for"] > cycles * memory.per_cycle)


@inlined
def _judge_start(memory: _Memory, span: int, power: float) -> None:
    """One cycle of reference is enough only in the first cycles of a record that starts in a steady state."""
    state = memory.state[0]
    state["first_power"] = state["first_power"] or power
    unsteady = abs(power - state["first_power"]) >= _STEADY_START * power
    unsteady = unsteady and state["unbroken_for"] <= memory.per_cycle
    interrupted = state["unbroken_for"] != state["slot"]
    if unsteady or interrupted or state["unbroken_for"] > span + 3 * memory.per_cycle:
        state["start_over"] = True


@inlined
def _ago(memory: _Memory, age: int) -> Fields:
    slot = memory.state[0]["slot"] - age
    return memory.past[slot + len(memory.past) * (slot < 0)]


@inlined
def _follows_on(memory: _Memory, time: float, step: float) -> bool:
    """False after lost samples, which the elements do not get, and when the tracker has jumped."""
    last_step = memory.state[0]["step"]
    return bool(last_step == 0 or abs(time - _ago(memory, 0)["time"] - last_step) < _RETUNED * step)


@inlined
def _remember(
    memory: _Memory, phasors: Phasors, means: Phasors, n: int, time: float, step: float, sound: bool
) -> None:
    state, per_cycle = memory.state[0], memory.per_cycle
    last = _ago(memory, 0)
    cycle = (
        time - _ago(memory, per_cycle - 1)["time"] if state["unbroken_for"] > per_cycle else step * per_cycle
    )
    state["slot"], state["step"] = (state["slot"] + 1) % len(memory.past), step
    new = _ago(memory, 0)
    new["time"], new["middle"] = time, last["middle"] + cycle / per_cycle
    new["sound_for"] = (last["sound_for"] + 1) * sound
    for phase in range(3):
        turn = phasors[n, phase] * state["phasors"][phase].conjugate()
        new["turns"][phase] = (
            last["turns"][phase] + math.atan2(turn.imag, turn.real) / math.tau + 1 / per_cycle
        )
        new["means"][phase], state["phasors"][phase] = means[n, phase].real, phasors[n, phase]


@inlined
def _frequency(memory: _Memory, phase: int, age: int, samples: int) -> tuple[float, float]:
    """The mean frequency over the `samples` that end `age` ago, and the time of their middle."""
    end, start = _ago(memory, age), _ago(memory, age + samples)
    frequency = (end["turns"][phase] - start["turns"][phase]) / (end["middle"] - start["middle"])
    return frequency, (end["middle"] + start["middle"]) / 2


@inlined
def _lesser(one: float, other: float) -> float:
    """The one that is nearer to 0, or 0 if their signs differ."""
    return max(min(one, other), 0.0) + min(max(one, other), 0.0)


@kernel
def _excess_frequency(memory: _Memory, phase: int, span: int) -> float:
    """By how much the last span's frequency is beyond that before it. References that are not there yet are left out."""
    cycle, sound_for = memory.per_cycle, _ago(memory, span)["sound_for"]
    latest, now = _frequency(memory, phase, 0, span)
    first, first_time = _frequency(memory, phase, span, cycle)
    if sound_for <= 3 * cycle:
        return latest - first
    third, third_time = _frequency(memory, phase, span + 2 * cycle, cycle)
    ramp = (first - third) / (first_time - third_time)
    if sound_for <= 5 * cycle:
        return _lesser(_lesser(latest - first, latest - third), latest - first - ramp * (now - first_time))
    fifth, fifth_time = _frequency(memory, phase, span + 4 * cycle, cycle)
    ramp = _lesser(ramp, (third - fifth) / (third_time - fifth_time))
    return _lesser(latest - first - ramp * (now - first_time), latest - third - ramp * (now - third_time))


@inlined
def _common_shift(memory: _Memory, span: int) -> float:
    """In radians: what all three voltages share."""
    seconds, common = _ago(memory, 0)["middle"] - _ago(memory, span)["middle"], 0.0
    for phase in range(3):
        turns = _excess_frequency(memory, phase, span) * seconds
        turns -= round(turns)  # a jump of nearly half a turn may go round either way
        common = _lesser(common, turns) if phase else turns
    return math.tau * abs(common)


@inlined
def _change_of_offset(memory: _Memory, span: int, power: float) -> float:
    """As a share of the voltages' peak: the larger change at either end of the span, from a cycle before it."""
    now, before, earlier = _ago(memory, 0), _ago(memory, span), _ago(memory, span + memory.per_cycle)
    at_end = at_start = 0.0
    for phase in range(3):
        at_end += (now["means"][phase] - earlier["means"][phase]) ** 2
        at_start += (before["means"][phase] - earlier["means"][phase]) ** 2
    return math.sqrt(max(at_end, at_start) / (2 * power))
