"""The path of the positive-sequence impedance, for the functions that tell a swing from a fault.

With equal sources δ apart, Z = ½·(Za + Zl + Zb)·(1 − j·cot(δ/2)) − Za. A swing moves it for as long as it lasts.
A fault moves it only for the cycle in which it fills the measuring window.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from firmware_models.elements.distance.loops import along, phase_turn, ratio, replica_gain, sequence, size
from firmware_models.elements.distance.reach import resistance
from firmware_models.elements.distance.settings import ImpedanceSettings, axis_of
from firmware_models.kernels.arrays import Floats, Mask, Phasors, State
from firmware_models.kernels.compiler import kernel
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter

MOVING = 0.1
"""The change in a cycle above which Z is on the move: a share of itself, or of the blinder if that is larger."""
FAR = 3.0
"""Within so many times the blinder, it must also keep its way, to the left or right. An offset makes it circle."""

_SETTING = np.dtype(
    [(name, "c16") for name in ("turn", "axis", "gain")]
    + [(name, "f8") for name in ("least_current", "blinder", "per_volt", "per_cycle")]
)
_STATE = np.dtype([("past", "c16", 3), ("impedance", "c16"), ("drift", "f8"), ("has_run", "?")])


class Path(NamedTuple):
    """Each is over one block. With too little current, the first three are NaN."""

    impedance: Phasors
    sideways: Floats
    """Ohms to the right of the line."""
    lengthways: Floats
    """Ohms along the line, at the same reactance."""
    centre_voltage: Floats
    """What is left of the voltage where the line's drop has taken most, as a share of rated: cos(δ/2) in a swing."""
    unbalance: Floats
    """I2 plus I0, over I1."""
    is_moving: Mask


def empty_path(count: int = 0) -> Path:
    sideways, lengthways, centre_voltage, unbalance = np.empty((4, count))
    return Path(
        np.empty(count, np.complex128),
        sideways,
        lengthways,
        centre_voltage,
        unbalance,
        np.empty(count, np.bool_),
    )


class Trajectory:
    def __init__(self, meter: Meter, settings: ImpedanceSettings, blinder: float) -> None:
        inputs, axis = meter.ratings.inputs, axis_of(meter.ratings)
        self._voltages = meter.harmonic(signals.star_voltages(inputs))
        self._currents = meter.harmonic(signals.phase_currents(inputs, settings.winding))
        turns = (phase_turn(meter.ratings), axis, replica_gain(axis, meter.per_cycle))
        per_volt = math.sqrt(3) / inputs.vt.primary if inputs.vt else 0.0
        self._setting = np.array(
            [(*turns, settings.least_current, blinder, per_volt, meter.per_cycle)], _SETTING
        )
        self._state: State = np.zeros(1, _STATE)

    def run(self) -> Path:
        path = empty_path(len(self._voltages.values))
        _trace(self._voltages.values, self._currents.values, self._setting, self._state, path)
        return path

    def resume(self, earlier: Self) -> None:
        self._state = earlier._state


@kernel
def _trace(voltages: Phasors, currents: Phasors, settings: State, states: State, path: Path) -> None:
    stage, state = settings[0], states[0]
    turn, axis, past = stage["turn"], stage["axis"], state["past"]
    for n in range(len(voltages)):
        gain, a, b, c = stage["gain"] * state["has_run"], currents[n, 0], currents[n, 1], currents[n, 2]
        three = (a + gain * (a - past[0]), b + gain * (b - past[1]), c + gain * (c - past[2]))
        past[0], past[1], past[2] = a, b, c
        voltage, current = (
            sequence((voltages[n, 0], voltages[n, 1], voltages[n, 2]), turn),
            sequence(three, turn),
        )
        others = size(sequence(three, turn.conjugate())) + size(sequence(three, 1 + 0j))
        has_current = size(current) > stage["least_current"]
        impedance = ratio(voltage, current) if has_current else complex(math.nan, math.nan)
        change = stage["per_cycle"] * size(impedance - state["impedance"]) * state["has_run"]
        drift = resistance(impedance - state["impedance"], axis)
        keeps_on = drift * state["drift"] >= 0 or size(impedance) > FAR * stage["blinder"]
        path.is_moving[n] = keeps_on and change > MOVING * max(size(impedance), stage["blinder"])
        path.impedance[n], state["drift"] = impedance, drift
        path.sideways[n], path.lengthways[n] = resistance(impedance, axis), impedance.imag / axis.imag
        path.centre_voltage[n] = along(impedance, -1j * axis) * size(current) * stage["per_volt"]
        path.unbalance[n] = others / max(size(current), stage["least_current"])
        state["impedance"], state["has_run"] = impedance, True
