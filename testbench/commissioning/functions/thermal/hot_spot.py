"""Commissioning tests of 49HS."""

import math
from collections.abc import Iterator

from firmware_models.elements.thermal import hot_spot
from firmware_models.elements.thermal.hot_spot import HotSpotSettings
from firmware_models.settings.ratings import TEMPERATURE_INPUTS, suffix
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
)
from testbench.commissioning.functions.thermal.replica import AFTERMATH, LONGEST_POINT, cooling_down, levels
from testbench.commissioning.values import Draft, amps, celsius
from testbench.equations import HotSpotModel, crossing

_FIRST_LOAD = 0.6  # per unit


def _cooled_rises(model: HotSpotModel, subject: Subject) -> list[float]:
    return model.rises_after(0.0, REST - 1.15 * subject.cycle)


def _hot_spot_loads(subject: Subject, model: HotSpotModel, level: float) -> list[float]:
    """A transformer's own overloads take hours; a test set can afford more current than they can."""
    loads = [model.steady_load(level) * multiple for multiple in (1.2, 2, 3, 6, 12, 25, 50)]
    return [
        load for load in loads if model.time_to(level, load, _cooled_rises(model, subject)) < LONGEST_POINT
    ]


def _hot_spot_stimuli(subject: Subject, stage: HotSpotSettings) -> Iterator[Stimulus]:
    model, level = HotSpotModel.of(stage, subject.ratings), stage.trip or stage.alarm or 0.0
    cooled = ((stage.alarm or level) if stage.action == "alarm" else level) - hot_spot.HYSTERESIS - 0.2
    loads, start = _hot_spot_loads(subject, model, level), _cooled_rises(model, subject)
    for load in [*loads[1:3], *loads[:1], 1.2 * max(model.steady_load(level), 0.1)]:
        time = model.time_to(level + 0.2, load, start) + LOOK
        hot = model.rises_after(load, time + LOOK, start)
        release = _cooling_time(model, hot, cooled)
        fault = subject.healthy | {"I" + suffix(stage.winding): amps(load * model.rated_current)}
        # One that is too hot with no load at all can only be seen to pick up.
        can_time = stage.trip and model.temperature(0.0, math.inf) < level - 3
        yield Stimulus(
            [(REST, subject.healthy)], fault, time if can_time else math.inf, subject.healthy, release
        )


def _hot_spot_detours(subject: Subject, stage: HotSpotSettings) -> Iterator[Stimulus]:
    """With no current: by a hot reading of the oil or the air, or while it cools after an overload."""
    model, level = HotSpotModel.of(stage, subject.ratings), stage.trip or stage.alarm or 0.0
    if sensor := stage.top_oil_input or stage.ambient_input:
        fault = subject.healthy | {sensor: celsius(level + 5)}
        yield Stimulus([], fault, LOOK if stage.trip else math.inf, subject.healthy)
    start = _cooled_rises(model, subject)
    for load in _hot_spot_loads(subject, model, level) if stage.trip else ():

        def margin(time: float, load: float = load) -> float:
            return model.temperature(0.0, AFTERMATH, model.rises_after(load, time, start)) - level - 1

        if margin(LONGEST_POINT) > 0:
            overload = subject.healthy | {"I" + suffix(stage.winding): amps(load * model.rated_current)}
            time = 1.02 * crossing(margin, 0.0, LONGEST_POINT) + LOOK
            yield cooling_down(subject, [(REST, subject.healthy), (time, overload)])


def _cooling_time(model: HotSpotModel, start: list[float], level: float) -> float:
    return 1.05 * crossing(lambda time: level - model.temperature(0.0, time, start), 0.0, 1e7) + LOOK


def _hot_spot_tests(subject: Subject, stage: HotSpotSettings) -> Iterator[Draft]:
    model, vary = HotSpotModel.of(stage, subject.ratings), "I" + suffix(stage.winding)
    level, start = stage.trip or stage.alarm or 0.0, _cooled_rises(model, subject)
    steady = "top_oil_rise hot_spot_rise winding_exponent" if stage.on == "hot-spot" else "top_oil_rise"
    if model.temperature(0.0, math.inf) < level - 3:
        current = model.steady_load(level) * model.rated_current
        steps = either_side("load", lambda size: {vary: amps(size)}, current, 0.001, duration=REST)
        yield subject.steps(
            "steady load that reaches its level", f"{steady} on ambient winding", steps, subject.healthy
        )
    keys = f"{steady} loss_ratio oil_exponent oil_time_constant initial_load" + " winding_time_constant" * (
        stage.on == "hot-spot"
    )
    for output, own in levels(subject, stage.alarm, stage.trip).items():
        loads = [
            load
            for load in _hot_spot_loads(subject, model, own)
            if subject.is_free([(1.0, subject.healthy | {vary: amps(load * model.rated_current)})])
        ]
        if model.temperature(0.0, 0.0) < own - 1:
            points = [
                (amps(load * model.rated_current), model.time_to(own, load, start)) for load in loads[:2]
            ]
            name = "alarm" if own == stage.alarm and output == "alarm" else "trip"
            fields = {"kind": "thermal", "output": output, "tolerance": "0.3 % or 50 ms"}
            yield subject.curve(
                f"time to {output}", f"{keys} {name}", vary, points, subject.healthy, **fields
            )
    yield from _first_load(subject, stage, model)
    yield from _hot_spot_sensors(subject, stage, model, level)


def _first_load(subject: Subject, stage: HotSpotSettings, model: HotSpotModel) -> Iterator[Draft]:
    """With no `initial_load`, the transformer is as warm as the first load that the relay measures would make it."""
    vary, start = "I" + suffix(stage.winding), model.rises(_FIRST_LOAD)
    base = subject.healthy | {vary: amps(_FIRST_LOAD * model.rated_current)}
    for output, level in levels(subject, stage.alarm, stage.trip).items():
        if stage.initial_load is None and model.temperature(_FIRST_LOAD, math.inf) < level - 10:
            for load in _hot_spot_loads(subject, model, level)[:2]:
                points = [(amps(load * model.rated_current), model.time_to(level, load, start))]
                fields = {"kind": "curve", "output": output, "tolerance": "0.3 % or 50 ms"}
                yield subject.curve(
                    "starts from its first load", "initial_load", vary, points, base, **fields
                )


def _hot_spot_sensors(
    subject: Subject, stage: HotSpotSettings, model: HotSpotModel, level: float
) -> Iterator[Draft]:
    """With no load, a reading alone can put the temperature that it heads for either side of its level."""
    wired = {
        "top_oil_input": (stage.top_oil_input, level),
        "ambient_input": (stage.ambient_input, level - model.rises(0)[0]),
    }
    if stage.top_oil_input == stage.ambient_input:
        del wired["ambient_input"]
    for key, (sensor, reading) in wired.items():
        if sensor and reading > hot_spot.SHORTED_SENSOR + 1:
            steps = [
                check(celsius(reading + by), {sensor: celsius(reading + by)}, by > 0) for by in (-0.5, 0.5)
            ]
            yield subject.steps(f"sensor {sensor}", key, steps, subject.healthy)
    others = {name: celsius(260) for name in TEMPERATURE_INPUTS if name not in stage.slow_inputs()}
    if model.temperature(0.0, math.inf) < level - 1:
        yield subject.steps("ignores other sensors", "", [check("all hot", others, False)], subject.healthy)


HOT_SPOT = Writer(_hot_spot_tests, _hot_spot_stimuli, _hot_spot_detours)
