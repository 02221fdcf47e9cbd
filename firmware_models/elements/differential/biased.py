"""The biased differential element behind 87T, 87M, 87G and three-end 64REF. Currents are in per unit.

    Id = |ΣI|      threshold = max(pickup, offset + slope·Ir) + (slope2 − slope)·max(Ir − knee, 0)

A phase picks up at Id > threshold, unless harmonics, a gap or an external fault hold it back,
and at Id > high_set whatever its harmonics.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.differential.security import block
from firmware_models.elements.differential.security.block import Security, size
from firmware_models.elements.differential.security.evolving import CLEAN_SINE
from firmware_models.elements.differential.security.external_fault import ExternalFaultDetector, Levels
from firmware_models.elements.differential.security.hold_back import hold_back
from firmware_models.elements.differential.security.live_winding import Windings
from firmware_models.elements.differential.security.rest import short_fits
from firmware_models.elements.differential.security.saturation import SHORTEST_GAP
from firmware_models.elements.differential.security.wave_shape import Recent, harmonic_turns, sine_basis
from firmware_models.kernels.arrays import Floats, Phasors, State, Status
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.stage import Frame, Reading, Restraint, Threshold
from firmware_models.timing.timer import Timer

JUMP = 0.6
"""The least change of a current, in pu, that arms the external-fault detector. Less cannot saturate a CT."""


class Bias(IntEnum):
    HALF_SUM = 0
    HALF_DIFFERENCE = 1
    THROUGH = 2
    PRODUCT = 3
    LARGEST = 4


class Characteristic(NamedTuple):
    bias: Bias
    pickup: float
    offset: float
    slope: float
    knee: float
    slope2: float
    high_set: float = math.inf

    def threshold(self, restraint: Floats) -> Floats:
        first = np.maximum(self.pickup, self.offset + self.slope * restraint)
        return first + (self.slope2 - self.slope) * np.maximum(restraint - self.knee, 0)


class Core(NamedTuple):
    """What the shape of a transformer's inrush is judged by."""

    matching: Sequence[Sequence[Sequence[float]]]
    """The matrix of each winding, with no zero sequence."""
    floats: Sequence[bool]
    """Whether each is a star with no earth."""
    limbs: signals.Signal | None
    """Id with its zero sequence, where no delta ties the limbs together."""


_CHARACTERISTIC = np.dtype([(name, "i8" if name == "bias" else "f8") for name in Characteristic._fields])
_UNARMED: Status = np.empty(0, np.uint16)
_NO_WAVE, _NO_END = np.empty((0, 3)), np.empty((0, 3), np.complex128)


class BiasedDifferential(Threshold):
    """`ends` are the currents into the zone, already matched and divided by `bases`."""

    per_block = ("level", "_operate", "_restraint", "_figure", "_held")

    def __init__(
        self,
        meter: Meter,
        ends: Sequence[signals.Signal],
        bases: Sequence[float],
        characteristic: Characteristic,
        security: Security,
        timer: Timer,
        core: Core | None = None,
    ) -> None:
        super().__init__("Multiple of the threshold", "", signals.PHASES, None, timer)
        self.characteristic, self.security = characteristic, security
        total = sum(ends[1:], ends[0])
        self._ends = [meter.harmonic(end) for end in ends]
        self._samples = meter.samples(total)
        self._harmonics = [
            meter.harmonic(total, order) if math.isfinite(limit) else self._ends[0]
            for order, limit in ((2, security.second), (5, security.fifth))
        ]
        # The CTs' own currents are watched, because zero sequence saturates them too.
        cts = [(signals.phase_currents(meter.ratings.inputs, n), 1 / base) for n, base in enumerate(bases, 1)]
        pickup = math.inf if math.isfinite(security.second) else characteristic.pickup
        self._detector = ExternalFaultDetector(meter, cts, Levels(JUMP, pickup))
        shapes = [core.limbs, *(own for own, _ in cts)] if core and security.gaps else []
        self._waves = [meter.samples(wave) if wave else None for wave in [total, *shapes, *[None] * 4][:5]]
        self._recent = [Recent(meter.per_cycle, 3) for _ in self._waves]
        fit = short_fits(meter.per_cycle, meter.input_per_cycle)
        matching, floats = (
            np.array(core.matching if core else [[[0.0]]]),
            np.array(core.floats if core else [False]),
        )
        windings = Windings(1 / np.array(bases), matching, floats, np.empty((meter.per_cycle, 3)))
        self._tables = block.Tables(
            sine_basis(meter.per_cycle), fit, harmonic_turns(meter.per_cycle), windings
        )
        self._characteristic = np.array([tuple(characteristic)], _CHARACTERISTIC)
        self._security = np.array(
            [(*security, characteristic.pickup, characteristic.high_set)], block.SECURITY
        )
        self._state: State = np.zeros(1, block.STATE)
        self._operate = self._restraint = np.empty((0, 3))
        self._figure = np.empty(0)
        self._held: Status = np.empty(0, np.uint16)

    def measure(self, frame: Frame) -> Floats:
        count = len(frame.time)
        self._operate, self._restraint, multiple = np.empty((3, count, 3))
        first, second, last = (self._ends[n].values.ravel() for n in (0, 1, -1))
        outputs = (self._operate.ravel(), self._restraint.ravel(), multiple.ravel())
        _operate_and_restraint(first, second, last, len(self._ends) == 3, self._characteristic, *outputs)
        samples, limbs, *own = (
            recent.extended(wave.values) if wave else _NO_WAVE
            for recent, wave in zip(self._recent, self._waves, strict=True)
        )
        armed = self._detector.run(samples, frame.step) if self.security.external_faults else _UNARMED
        self._held, self._figure = np.zeros(count, np.uint16), np.empty(count)
        second, fifth = (trace.values for trace in self._harmonics)
        first_end, second_end, third_end, *_ = [*(end.values for end in self._ends), _NO_END]
        waves = (samples, limbs, (own[0], own[1], own[2]), armed, self._tables.fit.per_cycle)
        measured = block.Measured(self._operate, second, fifth, first_end, second_end, third_end, *waves)
        hold_back(
            measured,
            self._tables,
            self._security,
            self._state,
            block.Decided(multiple, self._held, self._figure),
        )
        return multiple

    def held(self, frame: Frame) -> Status:
        return self._held

    def restraint(self, code: int, sample: int) -> Restraint:
        if code & ~block.SETTLED == block.REST:
            return Restraint("rests as inrush does")
        if code == block.FILLING:
            return Restraint("first cycle")
        reason, limit = {
            block.SECOND: ("2nd harmonic", self.security.second),
            block.FIFTH: ("5th harmonic", self.security.fifth),
            block.GAP: ("waveform gap", SHORTEST_GAP),
            block.EXTERNAL: ("external fault", CLEAN_SINE),
            block.ODD: ("odd harmonics", self.security.fifth),
        }[code & ~block.SETTLED]
        return Restraint(reason, self._figure[sample], limit)

    def resume(self, earlier: Self) -> None:
        super().resume(earlier)
        self._recent, self._state = earlier._recent, earlier._state
        self._detector.resume(earlier._detector)

    def readings(self) -> list[Reading]:
        found = [
            Reading("Differential current", "pu", self._operate, self.labels, self.characteristic.pickup),
            Reading("Restraint current", "pu", self._restraint, self.labels),
            Reading("Instantaneous differential current", "pu", self._samples.values, self.labels),
        ]
        # A ratio of two currents that are both noise means nothing.
        fundamental = np.where(self._operate > self.characteristic.pickup / 2, self._operate, np.nan)
        limits = (("2nd", self.security.second), ("5th", self.security.fifth))
        for trace, (order, limit) in zip(self._harmonics, limits, strict=True):
            if math.isfinite(limit):
                ratio = 100 * np.abs(trace.values) / fundamental
                found.append(Reading(f"{order} harmonic", "%", ratio, self.labels, 100 * limit))
        return found


def plain_sum(
    meter: Meter, ends: int, base: float, characteristic: Characteristic, security: Security, timer: Timer
) -> BiasedDifferential:
    """For the ends of one conductor, whose amperes sum to zero with no matching. `base` is 1 pu."""
    per_unit = (np.eye(3) / base).tolist()
    currents = [signals.phase_currents(meter.ratings.inputs, end + 1).mixed(per_unit) for end in range(ends)]
    return BiasedDifferential(meter, currents, [base] * ends, characteristic, security, timer)


@kernel
def _operate_and_restraint(
    first: Phasors,
    second: Phasors,
    third: Phasors,
    has_third: bool,
    settings: State,
    operate: Floats,
    restraint: Floats,
    multiple: Floats,
) -> None:
    """The arrays are flat, and each loop is simple, so that the compiler does several values at a time."""
    stage = settings[0]
    bias, pickup, offset, slope, knee = (
        stage["bias"],
        stage["pickup"],
        stage["offset"],
        stage["slope"],
        stage["knee"],
    )
    steeper = stage["slope2"] - slope
    if has_third:
        for n in range(len(operate)):
            operate[n] = size(first[n] + second[n] + third[n])
            restraint[n] = (size(first[n]) + size(second[n]) + size(third[n])) / 2
    else:
        for n in range(len(operate)):
            operate[n] = size(first[n] + second[n])
            restraint[n] = (size(first[n]) + size(second[n])) / 2
    for n in range(len(operate) if bias != Bias.HALF_SUM.value else 0):
        total, largest = first[n] + second[n], first[n] if size(first[n]) > size(second[n]) else second[n]
        if has_third:
            total, largest = total + third[n], largest if size(largest) > size(third[n]) else third[n]
        rest = total - largest
        if bias == Bias.HALF_DIFFERENCE.value and not has_third:
            restraint[n] = size(first[n] - second[n]) / 2
        elif bias == Bias.THROUGH.value:
            restraint[n] = max(restraint[n] - operate[n] / 2, 0.0)
        elif bias == Bias.LARGEST.value:
            restraint[n] = size(largest)
        elif bias == Bias.PRODUCT.value:
            restraint[n] = math.sqrt(max(-(largest * rest.conjugate()).real, 0.0))
            blind = min(restraint[n], size(largest), size(rest)) > knee
            multiple[n] = 0.0 if blind else operate[n] / max(pickup, slope * restraint[n])
    for n in range(len(operate) if bias != Bias.PRODUCT.value else 0):
        threshold = max(pickup, offset + slope * restraint[n]) + steeper * max(restraint[n] - knee, 0.0)
        multiple[n] = operate[n] / threshold
