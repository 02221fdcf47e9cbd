"""Commissioning tests of 32P, 32Q, 40 and 37."""

import cmath
import math
from collections.abc import Iterator

from firmware_models.elements.machine.motor import UndercurrentSettings
from firmware_models.elements.machine.power import PowerSettings
from firmware_models.elements.thermal.replica import STOPPED
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    simple_stimulus,
)
from testbench.commissioning.functions.current.timing import Drive
from testbench.commissioning.values import Draft, amps, phase_currents, ramped, sequences, volts


def _drive(subject: Subject, stage: PowerSettings, share: float = 1.0) -> Drive:
    voltage, angle = share * subject.voltage_above(0.2 * subject.rated_voltage), -cmath.phase(stage.axis)
    current = stage.pickup / (math.sqrt(3) * voltage)
    return Drive("I" + suffix(stage.winding), current, {"V": volts(voltage)}, math.degrees(angle))


def _power_stimuli(subject: Subject, stage: PowerSettings) -> Iterator[Stimulus]:
    drive = _drive(subject, stage)
    for multiple in (2, 1.2, 10):
        yield simple_stimulus(drive.base, drive.state(multiple), stage.delay)


def _power_tests(subject: Subject, stage: PowerSettings) -> Iterator[Draft]:
    drive, keys = _drive(subject, stage), "pickup dropout winding direction"
    pickup = drive.amperes
    yield from subject.ramps(
        drive.vary, pickup, pickup * stage.dropout, drive.base, angle=drive.angle, keys=keys
    )
    yield from subject.delays(stage.delay)
    steps = [
        check(
            f"{offset:+} deg from its direction", drive._replace(angle=drive.angle + offset).state(3), False
        )
        for offset in (90, -90, 180)
    ]
    steps += either_side("60 deg off, power", drive._replace(angle=drive.angle + 60).state, 2, 0.02)
    yield subject.steps("direction", "direction", steps)
    yield subject.steps(
        "half the voltage", "", either_side("power", _drive(subject, stage, 0.5).state, 1, 0.02)
    )


def _running(subject: Subject, stage: UndercurrentSettings, current: float) -> Draft:
    return subject.healthy | {"I" + suffix(stage.winding): amps(current)}


def _undercurrent_stimuli(subject: Subject, stage: UndercurrentSettings) -> Iterator[Stimulus]:
    rest = _running(subject, stage, 1.15 * stage.pickup * stage.dropout)
    for share in (0.7, 0.9, 0.3):
        if share * stage.pickup > 1.3 * STOPPED * stage.base_current:
            yield simple_stimulus(rest, _running(subject, stage, share * stage.pickup), stage.delay)


def _undercurrent_detours(subject: Subject, stage: UndercurrentSettings) -> Iterator[Stimulus]:
    """Just above a standstill. A current that rises from there keeps it picked up as far as its dropout."""
    stopped, dropout = STOPPED * stage.base_current, stage.pickup * stage.dropout
    rest = _running(subject, stage, 1.15 * dropout)
    for current in (math.sqrt(stopped * dropout), 1.02 * stopped) if dropout > 1.01 * stopped else ():
        if current < 0.995 * dropout:
            low, fault = (_running(subject, stage, x) for x in (0.9 * min(stopped, stage.pickup), current))
            before = [(REST, low), (REST, ramped(low, fault))]
            yield Stimulus(before, fault, 1.02 * stage.delay + LOOK, rest, needs_before=True)


def _undercurrent_tests(subject: Subject, stage: UndercurrentSettings) -> Iterator[Draft]:
    end, stopped = suffix(stage.winding), STOPPED * stage.base_current
    if stage.pickup < 1.1 * stopped:
        return
    yield from subject.ramps(f"I{end}", stage.pickup, stage.pickup * stage.dropout, under=True)
    yield from subject.delays(stage.delay)
    steps = either_side("standstill current", lambda size: _running(subject, stage, size), stopped, 0.02)
    yield subject.steps("motor stopped", "base_current", steps)
    one_high = [
        size * unit
        for size, unit in zip((0.5, 0.5, 1.05), sequences(subject.ratings, stage.pickup), strict=True)
    ]
    yield subject.steps(
        "highest phase", "", [check("C alone above", phase_currents(end, one_high), False)], subject.healthy
    )


POWER = Writer(_power_tests, _power_stimuli)
UNDERCURRENT = Writer(_undercurrent_tests, _undercurrent_stimuli, _undercurrent_detours)
