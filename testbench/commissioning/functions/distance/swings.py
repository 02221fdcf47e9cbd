"""Commissioning tests of 21PSB and 78PS. The current stays and the voltage steps, so the impedance moves in a line."""

import math
from collections.abc import Iterator, Sequence

from firmware_models.elements.distance.pole_slip import MIDDLE, SLIP_PULSE, PoleSlipSettings
from firmware_models.elements.distance.settings import axis_of
from firmware_models.elements.distance.swing import SwingBlockSettings
from firmware_models.elements.distance.zone import DistanceSettings
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    check,
    either_side,
    from_cold,
    step,
)
from testbench.commissioning.functions.distance.faults import swinging
from testbench.commissioning.values import Draft, Timed

_MARGIN = 0.02
_HIGHEST = 3.0  # times the rated voltage
_LONGEST_LOOK = 0.12  # seconds: a three-phase fault lifts the block soon after


def _lag(subject: Subject) -> float:
    """Of the input filter and the sampling."""
    return 3 * subject.cycle / subject.ratings.relay.samples_per_cycle


def _doubt(subject: Subject, time: float) -> float:
    return max(0.04 * time, 0.002 + _lag(subject))


def _current(subject: Subject, stage: SwingBlockSettings | PoleSlipSettings, ohms: float) -> float:
    """With this current, `ohms` to the side of the line leave too much voltage for a fault."""
    volts = 0.3 * subject.rated_voltage / math.sqrt(3)
    return max(volts / (ohms * axis_of(subject.ratings).imag), 2 * stage.least_current)


def _at(
    subject: Subject, stage: SwingBlockSettings, side: float, length: float = 0.0, by: float = 0.0
) -> Draft:
    """The current is that for `by` ohms to the side; by default, for `side`."""
    z = side + length * axis_of(subject.ratings)
    return swinging(subject, stage, z, _current(subject, stage, by or abs(side)))


def _timed(subject: Subject, before: Timed, state: Draft, time: float, output: str) -> list[Draft]:
    """Pickup turns to `output` that long after the step is half way through the window."""
    due, doubt = time + subject.cycle / 2 + _lag(subject), _doubt(subject, time)
    earlier = "off" if output == "on" else "on"
    steps = from_cold([*before, (due - doubt, state)], f"{1000 * doubt:.3g} ms early", pickup=earlier)
    return [*steps, step(f"{1000 * doubt:.3g} ms late", state, 2 * doubt, pickup=output)]


def _block_tests(subject: Subject, stage: SwingBlockSettings) -> Iterator[Draft]:
    margin, look = min(_MARGIN, (stage.outer - stage.inner) / stage.outer / 3), stage.crossing_time + LOOK
    if margin < 0.003:
        return
    steps = [
        check(
            f"{sign * share * ohms:.4g} ohm to the side",
            _at(subject, stage, sign * share * ohms),
            is_on,
            look,
        )
        for sign in (1, -1)
        for ohms, inside in ((stage.outer, True), (stage.inner, False))
        for share, is_on in ((1 - margin, inside), (1 + margin, not inside))
    ]
    yield subject.steps("boundaries", "inner outer winding", steps)
    side, width = 0.9 * stage.inner, stage.outer - stage.inner
    if (
        0.3 * stage.reach < _HIGHEST * side * axis_of(subject.ratings).imag
        and width > 2 * _MARGIN * stage.reach
    ):
        lengths = [sign * stage.reach * (1 + change) for sign in (1, -1) for change in (-_MARGIN, _MARGIN)]
        steps = [
            check(f"{x:.4g} ohm along", _at(subject, stage, side, x), abs(x) > stage.reach, look)
            for x in lengths
        ]
        yield subject.steps("reach", "reach", steps)
    still = min(margin, 0.008)  # so small a step stands still from when it crosses
    for title, key, ohms, shares, time in (
        ("crossing time", "crossing_time", stage.outer, (1 + margin, 1 - margin), stage.crossing_time),
        ("hold", "hold", stage.outer, (1 - margin, 1 + margin), stage.hold),
        ("still time", "still_time", stage.inner, (1 + still, 1 - still), stage.still_time),
    ):
        first, second = (_at(subject, stage, share * ohms, by=ohms) for share in shares)
        output = "on" if key == "crossing_time" else "off"
        yield subject.steps(title, key, _timed(subject, [(look, first)], second, time, output))
    if stage.crossing_time < _LONGEST_LOOK - subject.cycle:
        z = (stage.inner + stage.outer) / 2
        steps = either_side(
            "current",
            lambda size: swinging(subject, stage, z, size),
            stage.least_current,
            0.02,
            duration=_LONGEST_LOOK,
        )
        yield subject.steps("least current", "least_current", steps)
    yield from _zones_blocked(subject, stage)


def _zones_blocked(subject: Subject, stage: SwingBlockSettings) -> Iterator[Draft]:
    """A swing into each zone that it blocks."""
    between = _at(subject, stage, (stage.inner + stage.outer) / 2)
    for name, zone in subject.stages.items():
        if isinstance(zone, DistanceSettings) and zone.enabled and subject.name in zone.blocked_by:
            z = zone.reach / 2 * axis_of(subject.ratings) * (1 if zone.direction == "forward" else -1)
            amperes = max(_current(subject, stage, abs(z)), 2 * zone.least_current)
            if zone.winding == stage.winding and abs(z) < stage.reach and zone.loops != "earth":
                states = [
                    (stage.crossing_time + LOOK, between),
                    (LOOK, swinging(subject, zone, z, amperes)),
                ]
                steps = from_cold(states, "in the zone", pickup="off")
                yield subject.other(name).steps(f"blocked by {subject.name}", "", steps)


def _block_stimuli(subject: Subject, stage: SwingBlockSettings) -> Iterator[Stimulus]:
    time, rest = stage.crossing_time + LOOK, subject.healthy
    for sign in (1, -1):
        fault = _at(subject, stage, sign * (stage.inner + stage.outer) / 2)
        yield Stimulus([(REST, rest)], fault, time, rest, release=stage.hold + LOOK, shows_in=time)


def _dwell(subject: Subject, stage: PoleSlipSettings) -> float:
    """At each point of a slip. It is whole cycles, as a long count has many states."""
    return (math.ceil(stage.crossing_time / subject.cycle) + 2) * subject.cycle


def _path(subject: Subject, stage: PoleSlipSettings, sides: Sequence[float], length: float = 0.0) -> Timed:
    """`sides` are multiples of the blinder."""
    amperes = _current(subject, stage, max(stage.resistance, abs(length) / 3))
    points = (side * stage.resistance + length * axis_of(subject.ratings) for side in sides)
    return [(_dwell(subject, stage), swinging(subject, stage, z, amperes)) for z in points]


def _slip(start: float = 1.3, end: float = -1.3) -> list[float]:
    return [start, math.copysign(0.75, start), math.copysign(0.25, start), math.copysign(0.25, end), end]


def _slips(subject: Subject, stage: PoleSlipSettings, count: int) -> Timed:
    """Every other one goes back, which counts as well."""
    sides = [side * (-1) ** n for n in range(count) for side in _slip()[bool(n) :]]
    return _path(subject, stage, sides)


def _is_quick_enough(subject: Subject, stage: PoleSlipSettings) -> bool:
    return stage.slips == 1 or 4.5 * _dwell(subject, stage) < stage.reset_time


def _slip_tests(subject: Subject, stage: PoleSlipSettings) -> Iterator[Draft]:
    def counts(name: str, states: Timed, does: bool) -> list[Draft]:
        return from_cold(states, name, pickup="seen" if does else "never")

    shares = (1 - _MARGIN, 1 + _MARGIN)
    steps = [
        s for x in shares for s in counts(f"to {100 * x:.0f} %", _path(subject, stage, _slip(end=-x)), x > 1)
    ]
    yield subject.steps("blinders", "resistance winding", steps)
    for key, length in (("reach", stage.reach), ("reverse_reach", -stage.reverse_reach)):
        if 0.1 < abs(length) / stage.resistance < 10:
            paths = ((x, _path(subject, stage, _slip(), x * length)) for x in shares)
            steps = [s for x, path in paths for s in counts(f"at {100 * x:.0f} %", path, x < 1)]
            yield subject.steps(key.replace("_", " "), key, steps)
    steps, doubt = [], _doubt(subject, stage.crossing_time)
    for time in (stage.crossing_time - doubt, stage.crossing_time + doubt):
        first, (_, second), *rest = _path(subject, stage, [1.01, MIDDLE + 0.01, MIDDLE - 0.01, -0.25, -1.3])
        states = [first, (time - subject.cycle / 2, second), *rest]
        steps += counts(f"in {1000 * time:.4g} ms", states, time > stage.crossing_time)
    if stage.crossing_time - doubt > 1.6 * subject.cycle:
        yield subject.steps("crossing time", "crossing_time", steps)
    steps = []
    for share in shares:
        points = (side * stage.resistance for side in _slip())
        states = [
            (LOOK + stage.crossing_time, swinging(subject, stage, z, share * stage.least_current))
            for z in points
        ]
        steps += counts(f"current at {100 * share:.0f} %", states, share > 1)
    yield subject.steps("least current", "least_current", steps)
    if stage.slips > 1:
        path = _slips(subject, stage, 1)
        doubt = _doubt(subject, stage.reset_time) + subject.cycle
        steps = from_cold([*path[:-1], (stage.reset_time - doubt, path[-1][1])], "early", pickup="on")
        yield subject.steps(
            "reset time",
            "reset_time",
            [*steps, step("late", path[-1][1], 2 * doubt + subject.cycle, pickup="off")],
        )
    if _is_quick_enough(subject, stage):
        path = _slips(subject, stage, stage.slips)
        steps = from_cold(path[:-1], "before the last slip ends", **{stage.action: "off"})
        yield subject.steps(
            "slips", "slips", [*steps, step("after it", path[-1][1], **{stage.action: "seen"})]
        )


def _slip_stimuli(subject: Subject, stage: PoleSlipSettings) -> Iterator[Stimulus]:
    if _is_quick_enough(subject, stage):
        *before, (_, last) = _slips(subject, stage, stage.slips)
        yield Stimulus(before, last, LOOK, last, release=SLIP_PULSE + LOOK, needs_before=True, is_pulse=True)


SWING_BLOCK = Writer(_block_tests, _block_stimuli)
POLE_SLIP = Writer(_slip_tests, _slip_stimuli)
