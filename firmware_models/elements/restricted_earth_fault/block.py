"""What REF's supervision is given for each block of samples, and what it answers."""

from typing import NamedTuple

import numpy as np

from firmware_models.elements.differential.security import rest
from firmware_models.elements.differential.security.rest import (
    Fit,
)
from firmware_models.kernels.arrays import Fields, Floats, Phasors, Status
from firmware_models.kernels.compiler import inlined

NO_NEUTRAL, DIRECTION, EXTERNAL = 1, 2, 3

SETTING = np.dtype(
    [(name, "f8") for name in ("per_unit", "pickup", "offset", "slope", "knee", "slope2", "dropout")]
    + [("by_residual", "?"), ("directional", "?")]
)
_SIGNS = ("clean", "heavy", "restless", "explained", "even", "settled", "steady", "alike")
STATE = np.dtype(
    [(f"{sign}_for", "i8") for sign in _SIGNS]
    + [
        ("internal_for", "i8"),
        ("outside_for", "i8"),
        ("clean_size", "f8"),
        ("was_healthy", "?"),
        ("is_inside", "?"),
        ("rest", rest.STATE),
    ]
)


class Measured(NamedTuple):
    """One block, in amperes."""

    phases: Phasors
    other_end: Phasors
    """Of an auto-transformer; else empty."""
    neutral: Phasors
    samples: Floats
    """Of Id, with the cycle before the block."""
    neutral_samples: Floats
    detector: Status
    """What the external-fault detector says; empty if there is none."""
    basis: Floats
    fit: Fit


class Decided(NamedTuple):
    operate: Floats
    restraint: Floats
    multiple: Floats
    held: Status


class Currents(NamedTuple):
    """The sizes at one sample, in per unit."""

    differential: float
    residual: float
    neutral: float
    highest_phase: float
    opposed: bool
    """The residual flows out where the neutral current flows in."""
    lead: complex
    """How far Id leads the neutral current, as a phasor of size 1."""


@inlined
def threshold(bias: float, stage: Fields) -> float:
    steeper = (stage["slope2"] - stage["slope"]) * max(bias - stage["knee"], 0.0)
    return float(max(stage["pickup"], stage["offset"] + stage["slope"] * bias) + steeper)
