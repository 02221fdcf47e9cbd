"""Commissioning tests of 67 and 67N: pickup and time along the set direction, the sector, and the polarising voltage."""

import math
from collections.abc import Iterator

from firmware_models.elements.current.directional import DirectionalEarthSettings, DirectionalSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import Subject, Writer, check, either_side
from testbench.commissioning.functions.current import timing
from testbench.commissioning.functions.current.timing import Drive
from testbench.commissioning.functions.voltage.levels import displaced
from testbench.commissioning.values import Draft, amps, phase_voltages, sequences, turned, volts

_EDGE = 0.5  # degrees either side of the sector's edge


def _by_negative_sequence(stage: DirectionalSettings) -> bool:
    return isinstance(stage, DirectionalEarthSettings) and stage.polarising != "residual"


def _polarising(subject: Subject, stage: DirectionalSettings, voltage: float) -> Draft:
    if _by_negative_sequence(stage):
        positive = subject.voltage_above(0) / math.sqrt(3)
        return phase_voltages(sequences(subject.ratings, positive, negative=-voltage / 3))
    return displaced(subject, -voltage) if stage.function == "67N" else {"V": volts(voltage)}


def _drive(subject: Subject, stage: DirectionalSettings) -> Drive:
    key, reference, voltage = "I", -90.0, subject.voltage_above(stage.least_voltage)
    if isinstance(stage, DirectionalEarthSettings):
        key, reference = "IN" if stage.current == "neutral" else "IA", 0.0
        voltage = max(1.1 * stage.least_voltage, 0.3 * subject.voltage_share * subject.rated_voltage)
    angle = (reference + stage.angle + 180 * (stage.direction == "reverse") + 180) % 360 - 180
    base = _polarising(subject, stage, voltage) | _negative_sequence(stage, angle)
    return Drive(key + suffix(stage.winding), stage.pickup, base, angle)


def _negative_sequence(stage: DirectionalSettings, angle: float) -> Draft:
    """The phase current that gives the direction, where the earth current itself has no I2."""
    is_needed = _by_negative_sequence(stage) and getattr(stage, "current", "") == "neutral"
    return {f"IA{suffix(stage.winding)}": amps(stage.pickup * turned(angle))} if is_needed else {}


def _tests(subject: Subject, stage: DirectionalSettings) -> Iterator[Draft]:
    drive, start = _drive(subject, stage), stage.timing().start
    yield from timing.pickup_tests(subject, stage, drive, "direction current polarising")
    if stage.function == "67":
        yield from timing.each_phase(subject, stage, drive)
    yield from timing.timed_tests(subject, stage, drive)

    def turned_by(offset: float, multiple: float) -> Draft:
        current = drive._replace(angle=drive.angle + offset).value(multiple * start)
        return {drive.vary: current} | _negative_sequence(stage, drive.angle + offset)

    inside, outside = stage.sector - _EDGE, stage.sector + _EDGE
    projects = getattr(stage, "measurement", "") == "projection"
    size = 1.2 / math.cos(math.radians(min(outside, 90 - _EDGE))) if projects else 1.2
    steps = [
        check(f"{offset:+.4g} deg from its direction", turned_by(offset, size), abs(offset) < stage.sector)
        for offset in (inside, outside, -inside, -outside, 180)
    ]
    yield subject.steps("sector", "angle sector direction", steps, drive.base)
    if stage.function == "67N":
        offset = min(inside, 60)
        needed = 1 / math.cos(math.radians(offset)) if projects else 1.0
        steps = either_side(
            f"{offset:.4g} deg off, current", lambda size: turned_by(offset, size), needed, 0.02
        )
        yield subject.steps("quantity measured", "measurement", steps, drive.base)
    steps = either_side(
        "voltage", lambda voltage: _polarising(subject, stage, voltage), stage.least_voltage, 0.02
    )
    yield subject.steps("least polarising voltage", "least_voltage", steps, turned_by(0, 1.2))


DIRECTIONAL = Writer(_tests, lambda subject, stage: timing.stimuli(stage, [_drive(subject, stage)]))
