"""The states that put an impedance on one loop, as a test set makes them: the voltage keeps its healthy angle."""

import math
from typing import Any

from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import Subject
from testbench.commissioning.values import Draft, phase_currents, phase_voltages, sequences

EARTH_FAULTS, PHASE_FAULTS = ("AG", "BG", "CG"), ("BC", "CA", "AB")
_HEAVIEST = 20.0  # times the CT's rating


def phase_voltage(subject: Subject) -> float:
    return subject.voltage_above(0.2 * subject.rated_voltage) / math.sqrt(3)


def loop_factor(subject: Subject, fault: str) -> complex:
    """V/I of a faulted phase, over the loop's impedance."""
    line = subject.ratings.line
    return 1 + (line.earth_factor or 0) if line and fault in EARTH_FAULTS else 1


def current_for(subject: Subject, stage: Any, ohms: float) -> float:
    """For half the voltage if the CT allows it, and well above the stage's least currents."""
    volts, rating = (
        phase_voltage(subject),
        subject.ratings.inputs.analog()[f"IA{suffix(stage.winding)}"].primary,
    )
    least = max(getattr(stage, "least_current", 0.1 * rating), getattr(stage, "least_earth_current", 0.0))
    return float(max(min(0.5 * volts / ohms, _HEAVIEST * rating), 0.15 * volts / ohms, 2 * least))


def shorted(
    subject: Subject, stage: Any, fault: str, impedance: complex, amperes: float | None = None
) -> Draft:
    """`impedance` is as a forward stage measures it."""
    seen = impedance * loop_factor(subject, fault)
    amperes = amperes or current_for(subject, stage, abs(seen))
    left, units = amperes * abs(seen), sequences(subject.ratings, 1)
    current, healthy = left / seen if seen else complex(amperes), max(phase_voltage(subject), 1.5 * left)
    voltages, currents = [healthy * unit for unit in units], [0j] * 3
    if fault in EARTH_FAULTS:
        odd = EARTH_FAULTS.index(fault)
        voltages[odd], currents[odd] = left * units[odd], current * units[odd]
    elif fault in PHASE_FAULTS:
        odd = PHASE_FAULTS.index(fault)
        for one, other in ((odd - 2, odd - 1), (odd - 1, odd - 2)):
            across = (units[one] - units[other]) / math.sqrt(3)
            voltages[one], currents[one] = left * across - voltages[odd] / 2, current * across
    else:
        voltages, currents = [left * unit for unit in units], [current * unit for unit in units]
    return phase_voltages(voltages) | phase_currents(suffix(stage.winding), currents)


def swinging(subject: Subject, stage: Any, impedance: complex, amperes: float) -> Draft:
    """Here the current keeps its angle, so that a step of the voltage moves the impedance in a straight line."""
    currents = sequences(subject.ratings, amperes)
    return phase_voltages([impedance * x for x in currents]) | phase_currents(suffix(stage.winding), currents)
