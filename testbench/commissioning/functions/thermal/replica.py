"""Commissioning tests of 49."""

import math
from collections.abc import Iterator

from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LONGEST_WAIT,
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    step,
)
from testbench.commissioning.values import Draft, Timed, amps, phase_currents, seconds, sequences
from testbench.equations import replica_time

_TOLERANCE = "0.5 % or 50 ms"
_STEP_HEAT = 0.1  # cycles of a current, in all
LONGEST_POINT = 400.0  # seconds
AFTERMATH = 1.0
"""The seconds for which a stage stays hot enough to operate, after an overload that a blocking stage has outlasted."""


def levels(subject: Subject, alarm: float | None, trip: float | None) -> dict[str, float]:
    """The level at which each output comes on. An alarm-only stage has the lower one alone."""
    levels = {"alarm": alarm, "trip": trip} if subject.stage.action == "trip" else {"alarm": alarm or trip}
    return {output: level for output, level in levels.items() if level}


def _load(subject: Subject, stage: ThermalSettings, multiple: float) -> Draft:
    """`multiple` is of the current that would just trip."""
    return subject.healthy | {
        "I" + suffix(stage.winding): amps(multiple * stage.base_current * math.sqrt(stage.trip))
    }


def _heat_after_rest(subject: Subject, stage: ThermalSettings) -> float:
    """The relay cools before each test, but for the cycle that it takes to start."""
    return stage.initial * math.exp(-(REST - 1.15 * subject.cycle) / (stage.cooling or stage.heating))


def _heating(stage: ThermalSettings, multiple: float, start: float, level: float) -> float:
    return replica_time(stage, multiple**2 * stage.trip, start, level) if start < level else 0.0


def _overloads(stage: ThermalSettings) -> list[float]:
    """Multiples whose times are long enough to measure, and short enough to wait for."""
    multiples = (1.2, 2, 5, 10, 20)
    return [m for m in multiples if 0.25 < _heating(stage, m, 0, stage.trip) < LONGEST_POINT][:3]


def _is_gentle(subject: Subject, stage: ThermalSettings, preload: float, multiple: float) -> bool:
    """At each end of a preload the highest phase reads high, and adds heat. That must not show in the time after it."""
    error = (
        _STEP_HEAT
        * subject.cycle
        * preload**2
        * (1 + stage.negative_sequence_factor / 10)
        / (multiple**2 - 1)
    )
    return error < max(0.025, 0.0025 * _heating(stage, multiple, 0.7 * stage.trip, stage.trip))


def _replica_stimuli(subject: Subject, stage: ThermalSettings) -> Iterator[Stimulus]:
    start, cooling = _heat_after_rest(subject, stage), stage.cooling or stage.heating
    cooled = min(stage.restart_level, (stage.alarm or math.inf) if stage.action == "alarm" else math.inf)
    for multiple in sorted((10, 5, 2, 1.2), key=lambda m: _heating(stage, m, 0, stage.trip) < 1):
        time = _heating(stage, multiple, start, 1.005 * stage.trip) + LOOK
        settled = multiple**2 * stage.trip
        heat = max(settled + (start - settled) * math.exp(-(time + LOOK) / stage.heating), start)
        release = 1.05 * cooling * math.log(1.005 * heat / cooled) + LOOK
        yield Stimulus(
            [(REST, subject.healthy)], _load(subject, stage, multiple), time, subject.healthy, release
        )


def _replica_detours(subject: Subject, stage: ThermalSettings) -> Iterator[Stimulus]:
    """It goes on operating while it cools, after the current has stopped."""
    start, cooling = _heat_after_rest(subject, stage), stage.cooling or stage.heating
    heat = 1.02 * stage.trip * math.exp(AFTERMATH / cooling)
    for multiple in (m for m in (20, 10, 5, 2) if m**2 * stage.trip > 1.5 * heat):
        overload = (_heating(stage, multiple, start, heat) + LOOK / 2, _load(subject, stage, multiple))
        yield cooling_down(subject, [(REST, subject.healthy), overload])


def cooling_down(subject: Subject, overload: Timed) -> Stimulus:
    """With no current it is not picked up, so only its contact shows that it operates."""
    return Stimulus(overload, subject.healthy, LOOK, subject.healthy, sign="", needs_before=True)


def _replica_tests(subject: Subject, stage: ThermalSettings) -> Iterator[Draft]:
    vary, limit = "I" + suffix(stage.winding), stage.base_current * math.sqrt(stage.trip)
    yield from subject.ramps(vary, limit, limit * stage.dropout, keys="base_current trip dropout winding")
    start, multiples = _heat_after_rest(subject, stage), _overloads(stage)
    multiples = [m for m in multiples if subject.is_free([(1.0, _load(subject, stage, m))])]

    def curve(title: str, keys: str, heat: float, level: float, own: list[float], **fields: object) -> Draft:
        points = [(amps(m * limit), _heating(stage, m, heat, level)) for m in own]
        return subject.curve(
            title, keys, vary, points, subject.healthy, kind="thermal", tolerance=_TOLERANCE, **fields
        )

    for output, level in levels(subject, stage.alarm, stage.trip).items():
        if stage.initial >= level:
            # From exactly its level, it would have cooled by the time that the relay measures.
            is_marginal = stage.initial * math.exp(-LOOK / (stage.cooling or stage.heating)) < level
            overload = _load(subject, stage, 1.2 * math.sqrt(max(stage.initial / stage.trip, 1)))
            state = overload if is_marginal else subject.healthy
            yield subject.steps(
                f"{output} from the start", "", [step("already hot", state, 1.0, **{output: "seen"})]
            )
        elif level == stage.trip and output == stage.action:
            yield curve(
                "cold curve",
                "heating initial trip" + " alarm" * (level == stage.alarm),
                start,
                level,
                multiples[-2:],
                output=output,
            )
            gentle = [m for m in multiples if _is_gentle(subject, stage, m, multiples[0])]
            if gentle and start < 0.7 * level:
                preheating = _heating(stage, gentle[-1], start, 0.7 * level)
                preload = _load(subject, stage, gentle[-1]) | {"duration": seconds(preheating)}
                yield curve(
                    "hot curve", "heating", 0.7 * level, level, multiples[:1], preload=preload, output=output
                )
        else:
            yield curve("alarm", "alarm heating initial", start, level, multiples[-2:][:1], output=output)
    yield from _cooling(subject, stage, multiples)
    yield from _heating_quantity(subject, stage, limit)


def _cooling(subject: Subject, stage: ThermalSettings, multiples: list[float]) -> Iterator[Draft]:
    """After a trip, the output must outlast a reset until the heat has fallen to the restart level."""
    cooling, start = stage.cooling or stage.heating, _heat_after_rest(subject, stage)
    by_alarm = stage.action == "alarm" and (stage.alarm or math.inf) < stage.restart_level
    level = stage.alarm if by_alarm and stage.alarm else stage.restart_level
    heat = max(1.04 * stage.trip, level * math.exp(min(2 / cooling, 0.3)), start)
    for multiple in (m for m in reversed(multiples) if m**2 * stage.trip > 1.05 * heat):
        wait = cooling * math.log(heat / level)
        # While a step passes through the window, it also looks unbalanced.
        of_steps = _STEP_HEAT * subject.cycle * multiple**2 * (1 + stage.negative_sequence_factor)
        margin = 0.03 * wait + 0.03 * max(cooling / stage.heating, 1) + of_steps * cooling / stage.heating
        if margin < wait / 2 and wait < LONGEST_WAIT:
            steps = [
                step("", subject.healthy, REST),
                step("", _load(subject, stage, multiple), max(_heating(stage, multiple, start, heat), 0.001)),
                step("", subject.healthy, wait - margin - 0.01),
                step("reset, still too hot", subject.healthy, 0.01, reset=True, **{stage.action: "on"}),
                step("", subject.healthy, 2 * margin),
                step("reset, cool enough", subject.healthy, reset=True, **{stage.action: "off"}),
            ]
            yield subject.steps("cooling", "cooling" + " restart" * (not by_alarm), steps)


def _heating_quantity(subject: Subject, stage: ThermalSettings, limit: float) -> Iterator[Draft]:
    end, factor = suffix(stage.winding), stage.negative_sequence_factor

    def reversed_set(size: float) -> Draft:
        return phase_currents(end, sequences(subject.ratings, negative=size))

    steps = either_side("negative sequence", reversed_set, limit / math.sqrt(1 + factor), 0.003)
    yield subject.steps("heating by unbalance", "negative_sequence_factor", steps, subject.healthy)
    steps = [check("2nd harmonic", {f"I{end}": f"{amps(0.9 * limit)} + {amps(0.6 * limit, 2)}"}, True)]
    for phase in subject.ratings.inputs.ct_phases or "ABC":
        steps.append(check(f"phase {phase} alone", {f"I{phase}{end}": amps(1.02 * limit)}, True))
    yield subject.steps("true RMS of the highest phase", "", steps, subject.healthy)


REPLICA = Writer(_replica_tests, _replica_stimuli, _replica_detours)
