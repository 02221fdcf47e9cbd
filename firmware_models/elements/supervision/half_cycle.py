"""Measurements over half a cycle, with which supervision decides before a full-cycle stage has settled.

A full-cycle phasor F has moved, in the last half cycle, by half of what the wave has changed against the cycle
before. So 2·(F − F half a cycle ago) is that change, free of steady harmonics and offsets.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.kernels.compiler import inlined
from firmware_models.measurement import fourier
from firmware_models.measurement.meter import Meter

DECIDE_CYCLES = 1.25
"""After a step, a failure is looked for until this many cycles. The poles of an MCB need not open together."""
LEAST_CHANGE = 0.01
"""Of the rating. A smaller change is noise, however light the load."""


class Past(NamedTuple):
    """Rings over the last half cycle."""

    phasors: Phasors
    samples: Floats
    turns: Phasors

    @classmethod
    def of(cls, per_cycle: int, width: int) -> "Past":
        half = per_cycle // 2
        turns = 2 * fourier.rotor(per_cycle, 1)[:half]
        return cls(np.zeros((half, width), np.complex128), np.zeros((half, 3)), turns)


def forward_turn(meter: Meter) -> complex:
    """The operator a of the symmetrical components, for the relay's phase rotation."""
    return cmath.exp(1j * math.tau / 3 * (1 if meter.ratings.relay.rotation == "ABC" else -1))


@inlined
def squared(phasor: complex) -> float:
    return phasor.real**2 + phasor.imag**2


@inlined
def component(a: complex, b: complex, c: complex, turn: complex) -> float:
    """The size of the positive sequence; with the conjugate of `turn`, of the negative; with 1, of the zero."""
    return math.sqrt(squared(a + turn * b + turn.conjugate() * c)) / 3


@inlined
def sequence_of(phasors: Phasors, n: int, first: int, turn: complex) -> float:
    return component(phasors[n, first], phasors[n, first + 1], phasors[n, first + 2], turn)


@inlined
def change(past: Past, place: int, phasors: Phasors, n: int, column: int) -> complex:
    """Of the last half cycle, against the cycle before."""
    return complex(2 * (phasors[n, column] - past.phasors[place, column]))


@inlined
def jump(past: Past, place: int, phasors: Phasors, n: int, column: int) -> float:
    """The square of this sample's change against the cycle before, over √2."""
    return squared(phasors[n, column] - past.phasors[place - 1, column]) * len(past.turns) ** 2


@inlined
def newest(past: Past, place: int, column: int) -> complex:
    """The phasor of the last half cycle alone, whose latest sample is at `place`."""
    total, half = 0j, len(past.turns)
    for k in range(half):
        total += past.samples[(place + 1 + k) % half, column] * past.turns[k]
    return total


@inlined
def begin(past: Past, phasors: Phasors) -> None:
    """Nothing has changed before the first sample."""
    for place in range(len(past.turns)):
        keep(past, place, phasors, 0)


@inlined
def keep(past: Past, place: int, phasors: Phasors, n: int) -> None:
    for column in range(phasors.shape[1]):
        past.phasors[place, column] = phasors[n, column]
