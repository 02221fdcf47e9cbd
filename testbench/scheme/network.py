"""Fault currents by symmetrical components, from rated voltage. Loads are added to them, and do not alter them."""

import cmath
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Phasors
from firmware_models.settings.ratings import parse_vector_group
from testbench.equations import A
from testbench.plant.network import impedance
from testbench.scheme.description import Cable, Link, Scheme, TransformerLink

BASE_POWER = 100e6
_CONTACT, _LEAKAGE = 1e-6j, 1e-7
_MOTOR_X_OVER_R = 15
LOAD_TURN = cmath.rect(1, -math.acos(0.9))
_TO_PHASES = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])


class Fault(NamedTuple):
    bus: str
    phases: str


class Solution(NamedTuple):
    currents: dict[str, Phasors]
    """Phase currents through each breaker, away from the source."""
    voltages: dict[str, Phasors]
    fault_current: float
    x_over_r: float


def base_current(scheme: Scheme, bus: str) -> float:
    return BASE_POWER / (math.sqrt(3) * scheme.voltages[bus])


def solve(
    scheme: Scheme,
    fault: Fault | None,
    opened: Collection[str],
    motors_feed: bool,
    extra: dict[str, complex] | None = None,
) -> Solution:
    """`extra` is more balanced current drawn at a bus, such as a motor's start."""
    buses = list(scheme.voltages)
    live = np.array([not any(link.name in opened for link in scheme.upstream(bus)) for bus in buses])
    voltages = np.zeros((3, len(buses)), np.complex128)
    fault_current, x_over_r = 0.0, 10.0
    if fault and live[at := buses.index(fault.bus)]:
        transfer = np.linalg.inv(_admittances(scheme, buses, opened, motors_feed))[:, :, at]
        zero, positive, negative = transfer[:, at]
        drawn = {
            "ABC": np.array([0, 1, 0]) / positive,
            "BC": np.array([0, 1, -1]) / (positive + negative),
            "AG": np.ones(3) / (zero + positive + negative),
        }[fault.phases]
        voltages = -transfer * drawn[:, None]
        fault_current = float(np.abs(_TO_PHASES @ drawn).max()) * base_current(scheme, fault.bus)
        x_over_r = min(max(abs(drawn[1].imag) / max(drawn[1].real, 1e-12), 0.05), 100)
    drops, voltages = voltages.copy(), voltages + np.outer([0, 1, 0], live)

    def in_phases(sequences: Phasors, bus: str) -> Phasors:
        turn = cmath.rect(
            1, math.radians(30 * (_clock(scheme, fault.bus if fault else buses[0]) - _clock(scheme, bus)))
        )
        return np.asarray(_TO_PHASES @ (sequences * np.array([1, turn, 1 / turn])))

    drawing = [
        (load.bus, load.current * LOAD_TURN) for load in (*scheme.description.load, *scheme.description.motor)
    ]
    currents = {}
    for link in scheme.description.breaker:
        sequences = (drops[:, buses.index(link.start)] - drops[:, buses.index(link.end)]) / _CONTACT
        for bus, amps in [*drawing, *(extra or {}).items()]:
            if link in scheme.upstream(bus):
                sequences[1] += amps / base_current(scheme, bus) * voltages[1, buses.index(bus)]
        currents[link.name] = (
            in_phases(sequences, link.start) * base_current(scheme, link.start) * (link.name not in opened)
        )
    volts = {
        bus: in_phases(voltages[:, n], bus) * scheme.voltages[bus] / math.sqrt(3)
        for n, bus in enumerate(buses)
    }
    return Solution(currents, volts, fault_current, x_over_r)


def _clock(scheme: Scheme, bus: str) -> int:
    transformers = [link for link in scheme.upstream(bus) if isinstance(link, TransformerLink)]
    return sum(parse_vector_group(link.vector_group)[1].clock for link in transformers)


def _admittances(scheme: Scheme, buses: list[str], opened: Collection[str], motors_feed: bool) -> Phasors:
    """The nodal matrices of the zero, positive and negative sequences."""
    matrices = np.array([np.eye(len(buses)) * _LEAKAGE] * 3, np.complex128)
    source = scheme.description.source
    matrices[:, 0, 0] += 1 / impedance(BASE_POWER / source.fault_level, source.x_over_r)
    for motor in scheme.description.motor:
        if motor.reactance and motors_feed:
            at = buses.index(motor.bus)
            matrices[1:, at, at] += 1 / impedance(motor.reactance * BASE_POWER / motor.base, _MOTOR_X_OVER_R)
    for link in scheme.feeders.values():
        if link.name not in opened:
            ends = [buses.index(link.start), buses.index(link.end)]
            series, zero = _link_admittances(scheme, link)
            for matrix, block in zip(matrices, (zero, series, series), strict=True):
                matrix[np.ix_(ends, ends)] += block
    return matrices


def _link_admittances(scheme: Scheme, link: Link) -> tuple[Phasors, Phasors]:
    """Its 2 × 2 nodal block in the positive and in the zero sequence."""
    through, base_ohms = (
        np.array([[1, -1], [-1, 1]], np.complex128),
        scheme.voltages[link.end] ** 2 / BASE_POWER,
    )
    if isinstance(link, Cable):
        series = complex(*link.impedance) / base_ohms + _CONTACT
        return through / series, through / (series * link.zero_sequence_factor)
    if not isinstance(link, TransformerLink):
        return through / _CONTACT, through / _CONTACT
    series = impedance(link.impedance * link.voltages[1] ** 2 / link.power / base_ohms, link.x_over_r)
    first, second = parse_vector_group(link.vector_group)[:2]
    earthed = (
        series * (link.zero_sequence_impedance or link.impedance) / link.impedance
        + 3 * link.earthing_resistance / base_ohms
    )
    if first.earthed and second.earthed and first.shape == second.shape == "Y":
        return through / series, through / earthed
    # An earthed zigzag, or an earthed star opposite a delta, is a path to earth on its own side.
    paths = [
        own.earthed and (own.shape == "Z" or other.shape == "D")
        for own, other in ((first, second), (second, first))
    ]
    paths[1] |= second.earthed and link.zero_sequence_impedance is not None
    return through / series, np.diag([paths[0] / series, paths[1] / earthed])


def lacks_zero_sequence(scheme: Scheme, bus: str) -> TransformerLink | None:
    """The transformer, if any, whose earthed star feeds `bus` and whose name plate gives no path to earth.

    Such a Yyn has one through its tank or a tertiary, which only a test report tells.
    """
    for link in scheme.upstream(bus):
        if isinstance(link, TransformerLink):
            first, second = parse_vector_group(link.vector_group)[:2]
            if not (second.earthed and first.shape == second.shape == "Y"):
                return None
            if not first.earthed:
                return None if link.zero_sequence_impedance else link
    return None
