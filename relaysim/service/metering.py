"""The relay's meter readings, in primary SI values, under the names that the register maps use."""

import cmath
import math
from collections.abc import Mapping, Sequence

from firmware_models.elements.thermal.replica import ThermalReplica
from firmware_models.firmware import Firmware
from firmware_models.measurement import signals
from firmware_models.settings.ratings import Ratings

DEMAND_PERIOD = 300.0
TRIP_WINDOW = 0.03
"""The seconds after a trip in which its currents are measured. An undelayed stage trips before they have been."""
_DEMANDS = ("I1", "I2", "I3", "P", "Q")


def electrical_readings(
    phasors: Mapping[str, complex], frequency: float, ratings: Ratings
) -> dict[str, float]:
    inputs = ratings.inputs

    def three(signal: signals.Signal | None) -> list[complex]:
        return (
            [sum(phasors[name] * k for name, k in column) for column in signal.columns]
            if signal
            else [0j] * 3
        )

    def sequences(a: complex, b: complex, c: complex) -> tuple[float, float]:
        turn = cmath.rect(1, math.tau / 3 * (1 if ratings.relay.rotation == "ABC" else -1))
        return abs(a + turn * b + c / turn) / 3, abs(a + b / turn + turn * c) / 3

    currents = three(signals.phase_currents(inputs) if inputs.ct else None)
    lines = three(signals.line_voltages(inputs) if inputs.vt else None)
    has_star = inputs.measures_vn or inputs.vt_connection != "phase-to-phase"
    stars = three(
        (signals.phase_voltages if has_star else signals.star_voltages)(inputs) if inputs.vt else None
    )
    power = sum(volts * amps.conjugate() for volts, amps in zip(stars, currents, strict=True))
    positive, negative = sequences(*currents)
    names = ("I1", "I2", "I3", "U21", "U32", "U13", "V1", "V2", "V3")
    return {
        **dict(zip(names, map(abs, [*currents, *lines, *stars]), strict=True)),
        **dict(zip(("Vd", "Vi"), sequences(*stars), strict=True)),
        "I0 summed": abs(sum(currents)),
        "I0 measured": abs(phasors.get("IN", 0j)),
        "I0": abs(phasors.get("IN", sum(currents))),
        "V0": abs(phasors.get("VN", sum(stars))),
        "F": 0.0 if math.isnan(frequency) else frequency,
        "P": power.real,
        "Q": power.imag,
        "S": abs(power),
        "cos phi": power.real / abs(power) if abs(power) > 1 else 0.0,
        "unbalance": negative / (ratings.machine.base_current or max(positive, 1e-3)),
    }


def trip_readings(
    cycles: Sequence[Mapping[str, complex]], frequency: float, ratings: Ratings
) -> dict[str, float]:
    """The highest of each current among `cycles`. The rest is from the cycle with the highest phase current."""
    readings = [electrical_readings(phasors, frequency, ratings) for phasors in cycles]
    heaviest = max(readings, key=lambda one: max(one["I1"], one["I2"], one["I3"]))
    return heaviest | {name: max(one[name] for one in readings) for name in heaviest if name[0] == "I"}


def stage_readings(firmware: Firmware) -> dict[str, float]:
    """Temperatures, the first 49 stage's heat, and the figures that other stages give."""
    readings = {
        name: value for name, value in firmware.inputs.items() if name[0] == "T" and not math.isnan(value)
    }
    for stage in reversed(firmware.stages.values()):
        element = stage.element
        readings |= element.details() if element else {}
        if isinstance(element, ThermalReplica):
            times = {"time to trip": element.time_to_trip, "time to restart": element.time_to_restart}
            readings |= {"heat": element.heat, **times}
    return readings


def accumulate(counters: dict[str, float], readings: Mapping[str, float], seconds: float) -> None:
    """Add `seconds` at these readings to the energies, the running hours and the demands."""

    def add(name: str, amount: float) -> None:
        counters[name] = counters.get(name, 0.0) + amount

    for energy, power in (("Ea", readings["P"]), ("Er", readings["Q"])):
        add(energy + ("+" if power > 0 else "-"), abs(power) * seconds / 3600)
    add("running time", seconds * (readings["I1"] > 0.5))
    add("demand time", seconds)
    for name in _DEMANDS:
        add(f"demand {name}", readings[name] * seconds)
        if f"peak {name}" not in counters or counters["demand time"] >= DEMAND_PERIOD:
            counters[f"mean {name}"] = counters[f"demand {name}"] / counters["demand time"]
    if counters["demand time"] >= DEMAND_PERIOD:
        for name in _DEMANDS:
            counters[f"peak {name}"] = max(counters.get(f"peak {name}", 0.0), counters[f"mean {name}"])
            counters[f"demand {name}"] = 0.0
        counters["demand time"] = 0.0


def reset_peak_demand(counters: dict[str, float]) -> None:
    counters |= {f"peak {name}": 0.0 for name in _DEMANDS}
