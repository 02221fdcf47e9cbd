"""Pieces that the plant models share: sources, loads, faults, and their typed-in values."""

import cmath
import math
from typing import Annotated, Literal

from pydantic import Field

from firmware_models.settings.fields import Number, Quantity
from firmware_models.settings.units import Kind
from testbench.plant.circuit import EARTH, Branch, Circuit

FaultPhases = Literal["ABC", "AB", "BC", "CA", "AG", "BG", "CG", "ABG", "BCG", "CAG"]
Moment = Annotated[float, Quantity(Kind.TIME, "0 s", "600 s")]
Angle = Annotated[float, Quantity(Kind.ANGLE, "-360 deg", "360 deg")]
XOverR = Annotated[Number, Field(ge=0.05, le=200)]


def impedance(size: float, x_over_r: float) -> complex:
    return cmath.rect(size, math.atan(x_over_r))


def phase_nodes(bus: str) -> list[str]:
    return [f"{bus} {phase}" for phase in "ABC"]


def add_source(circuit: Circuit, bus: str, star: str, emf: complex, turn: complex, behind: complex) -> None:
    for n, node in enumerate(phase_nodes(bus)):
        circuit.add(Branch(star, node, behind, emf * turn**n))


def add_load(circuit: Circuit, bus: str, ohms: float) -> None:
    """An unearthed star at a power factor of 0.9."""
    for node in phase_nodes(bus):
        circuit.add(Branch(node, f"{bus} load", cmath.rect(ohms, math.acos(0.9))))


def add_cable(circuit: Circuit, bus: str, volts: float, charging: float) -> None:
    """Capacitance to earth that gives an earth-fault current of `charging` at a phase voltage of `volts`."""
    for node in phase_nodes(bus) if charging else ():
        # The series resistance damps the ringing of the cable against the source.
        circuit.add(Branch(node, f"{node} cable", 0.02 * 3 * volts / charging))
        circuit.add(Branch(f"{node} cable", EARTH, susceptance=charging / 3 / volts))


def fault_end(start: float, cleared_after: float | None) -> float:
    return math.inf if cleared_after is None else start + cleared_after


def add_fault(
    circuit: Circuit,
    bus: str,
    phases: str,
    path: complex,
    start: float,
    end: float,
    earth_path: complex = 0j,
    earth: str = EARTH,
) -> list[int]:
    """`path` is between two phases, or in each phase of a three-phase or earth fault. Returns each phase's branch."""
    point, share = f"{bus} fault {start}", 0.5 if phases in ("AB", "BC", "CA") else 1.0
    branches = [
        circuit.add(Branch(f"{bus} {phase}", point, path * share, closes=start, opens=end))
        for phase in phases.removesuffix("G")
    ]
    if phases.endswith("G"):
        circuit.add(Branch(point, earth, earth_path))
    return branches


def source_angle(angle: float, start: float, frequency: float) -> complex:
    """The EMF at time 0, such that phase A is `angle` degrees past its rising zero at `start`."""
    return cmath.rect(1, math.radians(angle - 90) - math.tau * frequency * start)
