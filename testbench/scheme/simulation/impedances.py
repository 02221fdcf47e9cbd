"""Each piece of plant as a matrix between phases, from its sequence impedances. All is in per unit on 100 MVA."""

import cmath
import math

import numpy as np

from firmware_models.kernels.arrays import Phasors
from firmware_models.settings.ratings import parse_vector_group
from testbench.equations import A
from testbench.plant.network import impedance
from testbench.scheme.description import Cable, Link, Source, TransformerLink
from testbench.scheme.topology import Scheme

BASE_POWER = 100e6
CONTACT = 1e-6j
"""Keeps a loop of breakers solvable."""
POSITIVE = np.array([1, A**2, A])
_PARTS = [np.outer(set_, set_.conj()) / 3 for set_ in (np.ones(3), POSITIVE, POSITIVE.conj())]


def in_phases(zero: complex, positive: complex, negative: complex | None = None) -> Phasors:
    negative = positive if negative is None else negative
    return np.asarray(zero * _PARTS[0] + positive * _PARTS[1] + negative * _PARTS[2])


def lag(clock: int) -> complex:
    return cmath.rect(1, -math.radians(30 * clock))


def base_current(scheme: Scheme, bus: str) -> float:
    return BASE_POWER / (math.sqrt(3) * scheme.voltages[bus])


def _base_ohms(scheme: Scheme, bus: str) -> float:
    return scheme.voltages[bus] ** 2 / BASE_POWER


def source_admittance(scheme: Scheme, source: Source) -> Phasors:
    base = _base_ohms(scheme, source.bus)
    zero = positive = impedance(source.voltage**2 / source.fault_level / base, source.x_over_r)
    if source.zero_sequence_impedance:
        zero = complex(*source.zero_sequence_impedance) / base + CONTACT
    return in_phases(source.earthed / zero, 1 / positive)


def series_impedance(scheme: Scheme, link: Link) -> Phasors:
    """Of anything but a transformer."""
    if not isinstance(link, Cable):
        return np.eye(3, dtype=np.complex128) * CONTACT
    base, positive = _base_ohms(scheme, link.end), complex(*link.impedance)
    given = link.zero_sequence_impedance
    zero = complex(*given) if given else positive * link.zero_sequence_factor
    return in_phases(zero / base + CONTACT, positive / base + CONTACT)


def transformer_admittance(scheme: Scheme, unit: TransformerLink) -> Phasors:
    """Its 6 × 6 nodal block: an ideal ratio and phase shift at `start`, and then the impedance."""
    base = _base_ohms(scheme, unit.end)
    series = impedance(unit.impedance * unit.voltages[1] ** 2 / unit.power / base, unit.x_over_r)
    earthed = series * (unit.zero_sequence_impedance or unit.impedance) / unit.impedance
    earthed += 3 * unit.earthing_resistance / base
    first, second = parse_vector_group(unit.vector_group)[:2]
    # Other than 1 only in a loop whose ratios differ.
    tap = unit.voltages[1] / unit.voltages[0] * scheme.voltages[unit.start] / scheme.voltages[unit.end]

    def through(ratio: complex) -> Phasors:
        return np.array([[abs(ratio) ** 2, -ratio.conjugate()], [-ratio, 1]])

    if passes_zero_sequence(unit):
        zero = through(tap * lag(3 * second.clock)) / earthed  # reversed by the clock numbers 2, 6 and 10
    else:
        # An earthed zigzag, or an earthed star opposite a delta, is a path to earth on its own side.
        paths = [
            own.earthed and (own.shape == "Z" or other.shape == "D")
            for own, other in ((first, second), (second, first))
        ]
        paths[1] |= second.earthed and unit.zero_sequence_impedance is not None
        zero = np.diag([paths[0] * tap**2 / series, paths[1] / earthed])
    blocks = (zero, *(through(tap * lag(way * second.clock)) / series for way in (1, -1)))
    return np.asarray(sum(np.kron(block, part) for block, part in zip(blocks, _PARTS, strict=True)))


def passes_zero_sequence(unit: TransformerLink) -> bool:
    first, second = parse_vector_group(unit.vector_group)[:2]
    return first.earthed and second.earthed and first.shape == second.shape == "Y"


def lacks_zero_sequence(scheme: Scheme, bus: str) -> TransformerLink | None:
    """A transformer, if any, whose earthed star feeds `bus` and whose name plate gives no path to earth.

    Such a Yyn has one through its tank or a tertiary, which only a test report tells.
    """
    barriers = [unit.name for unit in scheme.description.transformer if not passes_zero_sequence(unit)]
    joined = scheme.reach([bus], barriers)
    for unit in scheme.feeding(bus):
        if isinstance(unit, TransformerLink) and unit.end in joined and not unit.zero_sequence_impedance:
            first, second = parse_vector_group(unit.vector_group)[:2]
            if second.earthed and not first.earthed and first.shape == second.shape == "Y":
                return unit
    return None
