"""Commissioning tests of 67 and 67N: pickup and time along the set direction, the sector, and the polarising voltage."""

import math
from collections.abc import Iterator

from firmware_models.elements.current.directional import DirectionalEarthSettings, DirectionalSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import Subject, Writer, check, either_side
from testbench.commissioning.functions.current import timing
from testbench.commissioning.functions.current.timing import Drive
from testbench.commissioning.functions.voltage.levels import displaced
from testbench.commissioning.values import Draft, volts

_EDGE = 0.5  # degrees either side of the sector's edge


def _polarising(subject: Subject, stage: DirectionalSettings, voltage: float) -> Draft:
    return displaced(subject, -voltage) if stage.function == "67N" else {"V": volts(voltage)}


def _drive(subject: Subject, stage: DirectionalSettings) -> Drive:
    key, reference, voltage = "I", -90.0, subject.voltage_above(stage.least_voltage)
    if isinstance(stage, DirectionalEarthSettings):
        key, reference = "IN" if stage.current == "neutral" else "IA", 0.0
        voltage = max(1.1 * stage.least_voltage, 0.3 * subject.voltage_share * subject.rated_voltage)
    angle = (reference + stage.angle + 180 * (stage.direction == "reverse") + 180) % 360 - 180
    return Drive(key + suffix(stage.winding), stage.pickup, _polarising(subject, stage, voltage), angle)


def _tests(subject: Subject, stage: DirectionalSettings) -> Iterator[Draft]:
    drive, start = _drive(subject, stage), stage.timing().start
    yield from timing.pickup_tests(subject, stage, drive, "direction current")
    if stage.function == "67":
        yield from timing.each_phase(subject, stage, drive)
    yield from timing.timed_tests(subject, stage, drive)

    def turned_by(offset: float, multiple: float) -> Draft:
        return {drive.vary: drive._replace(angle=drive.angle + offset).value(multiple * start)}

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
