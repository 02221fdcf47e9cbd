"""Commissioning tests of 21, 21B and 40 by impedance: points either side of each boundary."""

import cmath
import math
from collections.abc import Callable, Iterator

from firmware_models.elements.distance.settings import axis_of
from firmware_models.elements.distance.under_impedance import UnderImpedanceSettings
from firmware_models.elements.distance.zone import DistanceSettings
from firmware_models.elements.machine.field_loss import FieldLossSettings
from testbench.commissioning.drafting import (
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    on_if,
    simple_stimulus,
    step,
)
from testbench.commissioning.functions.distance.faults import (
    EARTH_FAULTS,
    PHASE_FAULTS,
    current_for,
    loop_factor,
    shorted,
)
from testbench.commissioning.functions.machine.power import POWER
from testbench.commissioning.values import Draft, turned

_MARGIN = 0.01  # of a boundary
_EDGE = 1.0  # degrees


def _dropout(subject: Subject, at: Callable[[float], Draft], dropout: float) -> Draft:
    """`at` takes a multiple of the boundary, and keeps the current."""
    steps = [check("inside", at(0.9), True)]
    for share in (1 - _MARGIN / 2, 1 + _MARGIN / 2):
        steps.append(step(f"at {100 * share * dropout:.4g} %", at(share * dropout), pickup=on_if(share < 1)))
    return subject.steps("dropout", "dropout", steps)


def _faults(stage: DistanceSettings) -> tuple[str, ...]:
    return (*PHASE_FAULTS, "ABC") * (stage.loops != "earth") + EARTH_FAULTS * (stage.loops != "phase")


def _state(
    subject: Subject, stage: DistanceSettings, fault: str, z: complex, amperes: float | None = None
) -> Draft:
    """`z` is in the zone's own direction."""
    return shorted(subject, stage, fault, z if stage.direction == "forward" else -z, amperes)


def _zone_multiple(subject: Subject, stage: DistanceSettings, fault: str, z: complex) -> float:
    """Above 1 inside the zone. With no load, the reactance line follows the phase current."""
    axis, angle = axis_of(subject.ratings), math.degrees(cmath.phase(z))
    if not stage.resistance:
        return stage.reach * (axis / z).real
    up = 1j * turned(-stage.tilt) / loop_factor(subject, fault)
    height = (z / up).real / (stage.reach * (axis / up).real)
    width = abs(z.real - z.imag * axis.real / axis.imag) / stage.resistance
    return 1 / max(height, width) if -20 < angle < 120 else 0.0


def _wedge(stage: DistanceSettings, z: complex) -> float:
    """Above 1 in the load wedge."""
    degrees = math.degrees(math.atan2(abs(z.imag), abs(z.real)))
    return min(abs(z) / (stage.load_impedance or math.inf), stage.load_angle / max(degrees, 1e-9))


def _points(subject: Subject, stage: DistanceSettings, fault: str, points: list[complex]) -> Iterator[Draft]:
    """A check at each that is clear of every boundary, and of a current at right angles to the line's."""
    for z in points:
        multiple, wedge = _zone_multiple(subject, stage, fault, z), _wedge(stage, z) * (fault == "ABC")
        off_the_line = abs(cmath.phase(z * loop_factor(subject, fault) / axis_of(subject.ratings)))
        is_clear = min(abs(multiple - 1), abs(wedge - 1)) > _MARGIN / 2
        if is_clear and (fault == "ABC" or off_the_line < math.radians(85)):
            name = f"{fault}, {abs(z):.4g} ohm at {math.degrees(cmath.phase(z)):.3g} deg"
            yield check(name, _state(subject, stage, fault, z), multiple > 1 > wedge)


def _either_side_of(*points: complex) -> list[complex]:
    return [z * share for z in points for share in (1 - _MARGIN, 1 + _MARGIN)]


def _zone_tests(subject: Subject, stage: DistanceSettings) -> Iterator[Draft]:
    tip, faults = stage.reach * axis_of(subject.ratings), _faults(stage)
    steps = [one for fault in faults for one in _points(subject, stage, fault, _either_side_of(tip))]
    others = [fault for fault in (*PHASE_FAULTS, "ABC", *EARTH_FAULTS) if fault not in faults]
    steps += [
        check(f"{fault}, not its loop", _state(subject, stage, fault, tip / 2), False) for fault in others
    ]
    steps += [
        check(f"{fault}, behind it", _state(subject, stage, fault, -tip / 4), False) for fault in faults[::3]
    ]
    yield subject.steps("reach", "reach loops direction winding", steps)
    rays = [tip * turned(degrees) for degrees in (25, -5, -15, -30, -45, -60, -70)]
    edge = [z * multiple for z in rays if (multiple := _zone_multiple(subject, stage, faults[0], z))]
    edge += [_corner(subject, stage, faults[0])] if stage.resistance else []
    yield subject.steps(
        "shape", "shape resistance", _points(subject, stage, faults[0], _either_side_of(*edge))
    )
    if stage.resistance:
        corner = _corner(subject, stage, faults[0])
        if (corner - tip).real * math.radians(stage.tilt) > 20 * _MARGIN * abs(corner.imag):
            yield subject.steps("tilt", "tilt", _points(subject, stage, faults[0], _either_side_of(corner)))
    if stage.load_impedance and "ABC" in faults:
        yield from _wedge_test(subject, stage, stage.load_impedance)
    amperes = current_for(subject, stage, abs(tip * loop_factor(subject, faults[0])))
    yield _dropout(
        subject, lambda share: _state(subject, stage, faults[0], share * tip, amperes), stage.dropout
    )
    yield from _least_currents(subject, stage, tip / 2)
    yield from subject.delays(stage.delay)


def _corner(subject: Subject, stage: DistanceSettings, fault: str) -> complex:
    """On the reactance line, as near the right blinder as is clear of it."""
    axis, top = axis_of(subject.ratings), turned(-stage.tilt) / loop_factor(subject, fault)
    return stage.reach * axis + top * 0.9 * (stage.resistance or 0) / (
        top.real - top.imag * axis.real / axis.imag
    )


def _wedge_test(subject: Subject, stage: DistanceSettings, ohms: float) -> Iterator[Draft]:
    by_size = _either_side_of(ohms * turned(0.8 * stage.load_angle))
    by_angle = [1.05 * ohms * turned(stage.load_angle + change) for change in (-_EDGE, _EDGE)]
    is_in_the_zone = all(_zone_multiple(subject, stage, "ABC", z) > 1 for z in (*by_size, *by_angle))
    keys = "load_impedance load_angle" * is_in_the_zone
    yield subject.steps("load wedge", keys, _points(subject, stage, "ABC", [*by_size, *by_angle]))


def _least_currents(subject: Subject, stage: DistanceSettings, z: complex) -> Iterator[Draft]:
    def test(fault: str, title: str, key: str, least: float) -> Draft:
        steps = either_side("current", lambda amperes: _state(subject, stage, fault, z, amperes), least, 0.02)
        return subject.steps(title, key, steps)

    if stage.loops != "earth":
        yield test("BC", "least current", "least_current", stage.least_current)
    if stage.loops != "phase":
        key = "least_earth_current" if stage.least_earth_current >= stage.least_current else "least_current"
        yield test("AG", "least earth current", key, getattr(stage, key))


def _zone_stimuli(subject: Subject, stage: DistanceSettings) -> Iterator[Stimulus]:
    for share in (0.5, 0.9):
        for fault in _faults(stage)[::3]:
            z = share * stage.reach * axis_of(subject.ratings)
            if _wedge(stage, z) < 0.9 or fault != "ABC":
                yield simple_stimulus(subject.healthy, _state(subject, stage, fault, z), stage.delay)


def _circle_tests(subject: Subject, stage: UnderImpedanceSettings) -> Iterator[Draft]:
    steps = [
        check(
            f"{fault}, {abs(z):.4g} ohm at {degrees} deg",
            shorted(subject, stage, fault, z),
            abs(z) < stage.reach,
        )
        for fault, degrees in (("BC", 80), ("CA", 0), ("AB", 45), ("ABC", -100))
        for z in _either_side_of(stage.reach * turned(degrees))
    ]
    yield subject.steps("reach", "reach winding", steps)
    amperes, tip = current_for(subject, stage, stage.reach), stage.reach * turned(80)
    yield _dropout(subject, lambda share: shorted(subject, stage, "ABC", share * tip, amperes), stage.dropout)
    steps = either_side(
        "current", lambda size: shorted(subject, stage, "ABC", tip / 2, size), stage.least_current, 0.02
    )
    yield subject.steps("least current", "least_current", steps)
    yield from subject.delays(stage.delay)


def _circle_stimuli(subject: Subject, stage: UnderImpedanceSettings) -> Iterator[Stimulus]:
    for fault, share, degrees in (("ABC", 0.5, 80), ("BC", 0.5, 80), ("ABC", 0.9, 0), ("ABC", 0.9, -100)):
        state = shorted(subject, stage, fault, share * stage.reach * turned(degrees))
        yield simple_stimulus(subject.healthy, state, stage.delay)


def _field_loss_tests(subject: Subject, stage: FieldLossSettings) -> Iterator[Draft]:
    if stage.principle == "power":
        yield from POWER.tests(subject, stage)
        return
    (centre, radius), steps = stage.circle, []
    margin = max(_MARGIN / 2, 2e-3 * abs(centre) / radius)  # of the radius
    for side, way in (("far", stage.axis), ("near", -stage.axis), ("right", 1), ("left", -1)):
        for share in (1 - margin, 1 + margin) if margin < 0.5 else ():
            z = centre + share * radius * way
            steps.append(
                check(f"{side} side at {100 * share:.4g} %", shorted(subject, stage, "ABC", z), share < 1)
            )
    yield subject.steps("circle", "principle diameter offset direction winding", steps)
    amperes = current_for(subject, stage, abs(centre))
    if abs(centre) < 5 * radius:
        yield _dropout(
            subject,
            lambda x: shorted(subject, stage, "ABC", centre + x * radius * stage.axis, amperes),
            1 / stage.dropout,
        )
    yield from subject.delays(stage.delay)


def _field_loss_stimuli(subject: Subject, stage: FieldLossSettings) -> Iterator[Stimulus]:
    if stage.principle == "power":
        yield from POWER.stimuli(subject, stage)
    else:
        yield simple_stimulus(subject.healthy, shorted(subject, stage, "ABC", stage.circle[0]), stage.delay)


DISTANCE = Writer(_zone_tests, _zone_stimuli)
UNDER_IMPEDANCE = Writer(_circle_tests, _circle_stimuli)
FIELD_LOSS = Writer(_field_loss_tests, _field_loss_stimuli)
