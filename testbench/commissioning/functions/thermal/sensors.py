"""Commissioning tests of the stages on temperature sensors and contacts."""

import math
from collections.abc import Iterator

from firmware_models.elements.thermal import sensors
from firmware_models.elements.thermal.sensors import ContactSettings, TemperatureSettings
from testbench.commissioning.drafting import (
    LOOK,
    Stimulus,
    Subject,
    Writer,
    on_if,
    simple_stimulus,
    step,
)
from testbench.commissioning.values import Draft, celsius


def _sensor_stimuli(subject: Subject, stage: TemperatureSettings) -> Iterator[Stimulus]:
    cold, hot = ({stage.input: celsius(degrees)} for degrees in (-20, (stage.trip or stage.alarm or 0) + 5))
    rest = subject.healthy | cold
    time, sign = (LOOK, "pickup") if stage.trip else (math.inf, "")
    yield Stimulus([(LOOK, rest)], subject.healthy | hot, time, rest, sign=sign)


def _sensor_tests(subject: Subject, stage: TemperatureSettings) -> Iterator[Draft]:
    def reading(degrees: float, output: str, is_on: bool, **more: object) -> Draft:
        return step(celsius(degrees), {stage.input: celsius(degrees)}, **more, **{output: on_if(is_on)})

    for key, level, output in (("alarm", stage.alarm, "alarm"), ("trip", stage.trip, "pickup")):
        if level:
            margin, lower = min(0.5, level / 20), level - sensors.HYSTERESIS
            steps = [reading(level - margin, output, False), reading(level + margin, output, True)]
            if not (output == "alarm" and stage.action == "alarm" and stage.trip and stage.latches):
                steps += [reading(lower + 0.5, output, True), reading(lower - 0.5, output, False)]
            yield subject.steps(f"{key} level", f"{key} input", steps, subject.healthy)
    steps = [step("open sensor", {stage.input: celsius(300)}, pickup="never", trip="never", alarm="never")]
    yield subject.steps("open sensor", "", steps, subject.healthy)


def _contact_stimuli(subject: Subject, stage: ContactSettings) -> Iterator[Stimulus]:
    off, on = (subject.healthy | {stage.input: level} for level in (False, True))
    if subject.prediction.standing_inputs.get(stage.input):  # it selects this group, so it cannot go off
        yield Stimulus([], on, 1.02 * stage.delay + LOOK, on, release=math.inf)
    else:
        yield simple_stimulus(off, on, stage.delay)


SENSOR = Writer(_sensor_tests, _sensor_stimuli)
CONTACT = Writer(lambda subject, stage: subject.delays(stage.delay, "delay input"), _contact_stimuli)
