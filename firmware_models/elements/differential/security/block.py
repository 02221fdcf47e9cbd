"""What the rules of security are given for each block of samples, and what they answer. Currents are in per unit."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.security import live_winding, rest
from firmware_models.elements.differential.security.rest import Fit
from firmware_models.kernels.arrays import Floats, Phasors, Status
from firmware_models.kernels.compiler import inlined

SECOND, FIFTH, GAP, EXTERNAL, ODD, REST, FILLING = 1, 2, 3, 4, 5, 6, 7
"""The reasons for a hold."""
SETTLED = 8
"""Added to a reason after a full cycle, so that its event is repeated with a settled figure."""
LEADING_PHASE = 0.8
"""The share of the largest Id that a phase needs for its swings to count. A smaller one can mix two cores."""


class Harmonics(IntEnum):
    POOLED = 0
    PER_PHASE = 1
    ACROSS_PHASES = 2
    RESTRAINT = 3


class Security(NamedTuple):
    """A harmonic limit of infinity switches that harmonic off."""

    dropout: float
    second: float = math.inf
    fifth: float = math.inf
    second_mode: Harmonics = Harmonics.POOLED
    fifth_mode: Harmonics = Harmonics.POOLED
    gaps: bool = False
    external_faults: bool = True
    seal_in: bool = True


SECURITY = np.dtype(
    [(name, "i8" if name.endswith("mode") else "f8") for name in (*Security._fields, "pickup", "high_set")]
)
_SIGNS = (
    "corners",
    "diluted",
    "smooth",
    "one_limb",
    "clean",
    "steep",
    "stiff",
    "rough",
    "restless",
    "even",
    "swinging",
)
STATE = np.dtype(
    [
        (name, "i8")
        for name in (
            "released",
            "unrestrained",
            "passed_restraint",
            "beyond_for",
            "held_for",
            "reason",
            "passing_for",
        )
    ]
    + [(f"{sign}_for", "i8") for sign in _SIGNS]
    + [("had_corners", "?"), ("phases", rest.STATE), ("limbs", rest.STATE), ("own", live_winding.STATE)]
)


class Measured(NamedTuple):
    """Arrays are [sample, phase]."""

    operate: Floats
    second: Phasors
    fifth: Phasors
    first_end: Phasors
    second_end: Phasors
    third_end: Phasors
    """Empty if there are two."""
    samples: Floats
    """Of Id, with the cycle before the block."""
    limbs: Floats
    """The same with its zero sequence, if the limbs can saturate each on its own; else empty."""
    own: tuple[Floats, Floats, Floats]
    """The same for each winding's own currents, in amperes; empty if there is none, or the shape is not used."""
    detector: Status
    """What the external-fault detector says; empty if there is none."""
    per_cycle: int


class Tables(NamedTuple):
    sine_basis: Floats
    fit: Fit
    turns: Phasors
    windings: live_winding.Windings


class Decided(NamedTuple):
    multiple: Floats
    """Of the threshold."""
    held: Status
    figure: Floats
    """The value that the reason rests on."""


class Shape(NamedTuple):
    """What the wave of Id is like, at one sample."""

    distortion: float
    restless: int
    """A bit for each phase that has no rest."""
    sine_in_gaps: bool
    sine_in_winding: bool
    """It has gone on for long in the live winding's own phases."""
    through_fault: bool
    """More current passes through than any load, so that no core but a CT's is likely to saturate."""


class Hold(NamedTuple):
    phases: int
    """A bit for each."""
    reason: int
    figure: float


@inlined
def size(phasor: complex) -> float:
    return math.sqrt(phasor.real**2 + phasor.imag**2)


@inlined
def highest_phase(values: Floats, n: int) -> float:
    return float(max(values[n, 0], values[n, 1], values[n, 2]))


@inlined
def is_leading(measured: Measured, n: int, phase: int) -> bool:
    return bool(measured.operate[n, phase] > LEADING_PHASE * highest_phase(measured.operate, n))


@inlined
def _half_sum(measured: Measured, n: int, phase: int) -> float:
    third = size(measured.third_end[n, phase]) if len(measured.third_end) else 0.0
    return (size(measured.first_end[n, phase]) + size(measured.second_end[n, phase]) + third) / 2


@inlined
def slope(measured: Measured, n: int, phase: int) -> float:
    """Id over half the sum of the currents, whatever the stage's style: 2 for a fault that nothing passes."""
    return float(measured.operate[n, phase] / _half_sum(measured, n, phase))


@inlined
def through_current(measured: Measured, n: int) -> float:
    """In the phase that has most."""
    through = 0.0
    for phase in range(3):
        through = max(through, _half_sum(measured, n, phase) - measured.operate[n, phase] / 2)
    return through


@inlined
def other_windings(measured: Measured, n: int) -> float:
    """The current of all windings but the one that has most, each in its highest phase."""
    first = second = third = 0.0
    for phase in range(3):
        first = max(first, size(measured.first_end[n, phase]))
        second = max(second, size(measured.second_end[n, phase]))
        third = max(third, size(measured.third_end[n, phase]) if len(measured.third_end) else 0.0)
    return first + second + third - max(first, second, third)
