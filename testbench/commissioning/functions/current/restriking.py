"""Commissioning tests of 67NI. A pulse is half a cycle of a sine, and a lasting sine is a pulse in each half cycle."""

import math
from collections.abc import Iterator

from firmware_models.elements.current.restriking import RestrikingSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    step,
)
from testbench.commissioning.functions.voltage.levels import displaced
from testbench.commissioning.values import Draft, amps, seconds


def _base(subject: Subject, stage: RestrikingSettings) -> Draft:
    return displaced(
        subject, -max(1.1 * stage.least_voltage, 0.3 * subject.voltage_share * subject.rated_voltage)
    )


def _current(stage: RestrikingSettings, multiple: float) -> Draft:
    """It passes through zero at each whole cycle."""
    key = ("IN" if stage.current == "neutral" else "IA") + suffix(stage.winding)
    return {key: amps(multiple * stage.pickup * (1j if stage.direction == "forward" else -1j))}


def _operate_time(subject: Subject, stage: RestrikingSettings) -> float:
    """On a lasting sine, to within half a cycle."""
    return max(stage.delay, (stage.pulses - 1) * subject.cycle / 2)


def _stimuli(subject: Subject, stage: RestrikingSettings) -> Iterator[Stimulus]:
    base, time = _base(subject, stage), 1.02 * _operate_time(subject, stage) + LOOK
    for multiple in (1.5, 5):
        yield Stimulus([(REST, base)], base | _current(stage, multiple), time, base, stage.hold + LOOK)


def _tests(subject: Subject, stage: RestrikingSettings) -> Iterator[Draft]:
    base, cycle, current = _base(subject, stage), subject.cycle, _current(stage, 1.5)
    steps = either_side("current", lambda multiple: _current(stage, multiple), 1.0, 0.05)
    steps.append(check("the other way", _current(stage, -1.5), False))
    yield subject.steps("pickup and direction", "pickup direction current winding", steps, base)
    steps = either_side("voltage", lambda size: displaced(subject, -size), stage.least_voltage, 0.03)
    yield subject.steps("least voltage", "least_voltage", steps, current)
    rest, pulse = step("", {}, REST), step("", current, cycle / 2)
    steps = [
        step("just short of the hold", {}, 0.94 * stage.hold - cycle / 8, pickup="on"),
        step("just past it", {}, 0.13 * stage.hold, pickup="off"),
    ]
    yield subject.steps("hold", "hold", [rest, pulse, *steps], base)
    time, edges = _operate_time(subject, stage), ([f"{subject.name} pickup"], stage.action)
    states = [(REST, base), (1.25 * time + LOOK, base | current)]
    yield subject.interval(
        "delay", "delay", states, edges, time + cycle / 4, f"1 % or {seconds(0.4 * cycle)}"
    )
    apart = cycle * math.floor(0.9 * stage.hold / cycle)
    if (stage.pulses - 1) * apart > stage.delay + cycle:
        steps = [rest]
        for number in range(1, stage.pulses + 1):
            expected = {stage.action: "on" if number == stage.pulses else "never"}
            steps += [pulse, step(f"pulse {number}", {}, apart - cycle / 2, **expected)]
        yield subject.steps("count", "pulses", steps, base)


RESTRIKING = Writer(_tests, _stimuli)
