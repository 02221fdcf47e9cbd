"""Tests of the curve, the delay and the reset, for every stage that times a current."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.timing.timer import Timing
from testbench.commissioning.drafting import (
    LONGEST_WAIT,
    LOOK,
    REST,
    Stimulus,
    Subject,
    simple_stimulus,
    step,
)
from testbench.commissioning.values import Draft, amps, seconds, turned
from testbench.plans.invisible_keys import SHORTEST_TO_RESET

_CURRENT_ERROR = 1.0005
_MULTIPLES = (1.5, 2, 5, 10, 20)
_LONGEST_POINT = 300.0  # seconds
_EDGES = 0.025  # seconds by which the measured length of a fault or a pause may differ from the injected one


class Drive(NamedTuple):
    """How to inject a multiple of a stage's `pickup`."""

    vary: str
    amperes: float
    """For a multiple of 1."""
    base: Draft
    angle: float = 0.0

    def value(self, multiple: float) -> str:
        return amps(multiple * self.amperes * turned(self.angle))

    def state(self, multiple: float) -> Draft:
        return self.base | {self.vary: self.value(multiple)}


def pickup_tests(
    subject: Subject, stage: InverseTimeSettings, drive: Drive, keys: str = ""
) -> Iterator[Draft]:
    pickup, dropout = drive.amperes * stage.timing().start, stage.dropout  # type: ignore[attr-defined]
    keys = f"pickup dropout winding {keys}"
    return subject.ramps(drive.vary, pickup, pickup * dropout, drive.base, angle=drive.angle, keys=keys)


def each_phase(subject: Subject, stage: InverseTimeSettings, drive: Drive) -> Iterator[Draft]:
    """`drive` is of the three phases."""
    pickup = drive.amperes * stage.timing().start
    turn = -120 if subject.ratings.relay.rotation == "ABC" else 120
    for phase in subject.ratings.inputs.ct_phases or "ABC":
        angle = (drive.angle + turn * "ABC".index(phase) + 180) % 360 - 180
        title, vary = f"phase {phase} alone", f"I{phase}{drive.vary[1:]}"
        yield from subject.ramps(
            vary, pickup, None, drive.base, angle=angle, title=title, keys="pickup winding"
        )


def stimuli(stage: InverseTimeSettings, drives: Iterable[Drive]) -> Iterator[Stimulus]:
    timing = stage.timing()
    multiples = sorted((timing.start * m for m in (2, 1.2, 5, 15)), key=lambda m: max(timing.time(m), 3.0))
    for drive in drives:
        for multiple in multiples:
            yield simple_stimulus(drive.base, drive.state(multiple), timing.time(multiple))


def timed_tests(subject: Subject, stage: InverseTimeSettings, drive: Drive) -> Iterator[Draft]:
    timing = stage.timing()
    if timing.curve is None:
        yield from subject.delays(timing.delay, "delay curve")
    elif multiples := _curve_multiples(subject, stage, drive):
        keys = "tms delay i2t base_current" + " curve" * (len(multiples) > 1)
        keys += " points" * (len(multiples) >= len(stage.points or ()))
        # The window takes a cycle to fill, and the input filter and the sampling take some samples.
        lateness = max(_EDGES, subject.cycle * (1 + 4 / subject.ratings.relay.samples_per_cycle))
        is_held_at_first = getattr(stage, "second_harmonic", None)
        lateness += subject.cycle * subject.has_blocking_stage  # a step may pick that up for a moment
        fields = {
            "timed_from": "pickup" if is_held_at_first else None,
            "tolerance": f"{_percent_allowed(stage, multiples)} % or {seconds(lateness)}",
        }
        points = [(drive.value(multiple), timing.time(multiple)) for multiple in multiples]
        given = {key: value for key, value in fields.items() if value}
        yield subject.curve("time curve", keys, drive.vary, points, drive.base, **given)
    yield from _reset_tests(subject, timing, drive)
    if timing.curve is None and stage.reset == "instant" and timing.delay >= SHORTEST_TO_RESET:
        yield _short_faults(subject, timing.delay, drive)


def _percent_allowed(stage: InverseTimeSettings, multiples: list[float]) -> int:
    """Where a table is very steep, the least error in the current moves the time by more than 1 %."""
    time = stage.timing().time
    moves = (time(m * _CURRENT_ERROR) / time(m / _CURRENT_ERROR) for m in multiples if stage.points)
    return max(math.ceil(100 * abs(1 - min(moves, default=1.0))), 1)


def _curve_multiples(subject: Subject, stage: InverseTimeSettings, drive: Drive) -> list[float]:
    timing = stage.timing()
    wanted = (
        sorted({max(multiple, 1.05) for multiple, _ in stage.points}) if stage.points else list(_MULTIPLES)
    )
    free = [m for m in wanted if subject.is_free([(timing.time(m) + 1, drive.state(m))])]
    low = 1.15 * timing.start
    if (len(free) < 2 or timing.time(free[0]) < 0.5) and subject.is_free(
        [(timing.time(low) + 1, drive.state(low))]
    ):
        free = sorted({low, *free})
    return [m for m in free if timing.time(m) <= _LONGEST_POINT] or free[-2:]


def _reset_tests(subject: Subject, timing: Timing, drive: Drive) -> Iterator[Draft]:
    """A fault that ends before the trip, a pause, and the time that a second fault then takes."""
    multiples = (timing.start * m for m in (2, 1.2, 5, 15))
    for multiple in sorted(multiples, key=lambda m: not 0.5 < timing.time(m) < 10):
        time, fault = timing.time(multiple), drive.state(multiple)
        for title, keys, pause, left, doubt in _pauses(timing):
            tolerance = 1.5 * _EDGES + (0.01 + doubt) * time
            if tolerance < 0.24 * time and time + pause < LONGEST_WAIT:
                states = [
                    (REST, drive.base),
                    (0.7 * time, fault),
                    (pause, drive.base),
                    (time + tolerance + LOOK, fault),
                ]
                edges = ([f"{subject.name} pickup"], subject.stage.action)
                yield subject.interval(
                    title, keys, states, edges, left * time, seconds(float(f"{tolerance:.2g}"))
                )


def _short_faults(subject: Subject, delay: float, drive: Drive) -> Draft:
    """For a delay that is too short to time a part of: faults that are each too short must not add up."""
    fault = delay - 1.3 * subject.cycle
    steps = [step("", drive.base, REST)]
    for count in range(1, 6):
        never = {subject.stage.action: "never"} if count > 1 else {}
        steps += [
            step(f"short fault {count}", drive.state(2), fault, **never),
            step("", drive.base, 2 * _EDGES),
        ]
    return subject.steps("timer clears at once", "reset", steps)


def _pauses(timing: Timing) -> Iterator[tuple[str, str, float, float, float]]:
    """The title, the keys, the pause, the share of the time that is then left, and the doubt in that share."""
    if whole := timing.reset_constant * timing.delay:
        yield "timer runs back", "reset reset_time", 0.4 * whole, 0.7, 0.6 * _EDGES / whole
    elif hold := timing.reset_hold:
        margin = max(0.04 * hold, _EDGES)
        if hold - margin > 2 * _EDGES:
            yield "timer holds", "reset reset_time", hold - margin, 0.3, 0.0
        yield "timer clears after its hold", "", max(hold + margin, 2 * _EDGES), 1.0, 0.0
    else:
        yield "timer clears at once", "reset", 2 * _EDGES, 1.0, 0.0
