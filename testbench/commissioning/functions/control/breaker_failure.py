"""Commissioning tests of 50BF."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from firmware_models.elements.control.breaker_failure import DROPOUT, NO_CURRENT, BreakerFailureSettings
from firmware_models.measurement.meter import Meter
from firmware_models.settings.ratings import BINARY_INPUTS, suffix
from testbench.commissioning.drafting import (
    LONGEST_WAIT,
    LOOK,
    Stimulus,
    Subject,
    Writer,
    from_cold,
    on_if,
    step,
)
from testbench.commissioning.functions.control.followers import (
    causes,
    in_service,
    may_operate,
    membership,
    through_all,
)
from testbench.commissioning.prediction.course import Stretch
from testbench.commissioning.values import Draft, amps, phase_currents, ramped


def _with_current(stage: BreakerFailureSettings, state: Draft, multiple: float) -> Draft:
    """`multiple` times pickup in the three phases, in place of every current of `state`."""
    rest = {key: value for key, value in state.items() if key[0] != "I" or key in BINARY_INPUTS}
    return rest | ({"I" + suffix(stage.winding): amps(multiple * stage.pickup)} if multiple else {})


def _multiples(subject: Subject, stage: BreakerFailureSettings, stretch: Stretch) -> tuple[float, float]:
    """Of the phase detector, and of the earth detector if an earth-fault stage may let that count."""
    now, earth = stretch.moments[-1], stage.earth_signal(Meter(subject.ratings))
    counts = earth and any(subject.prediction.may_pick_up(name, [stretch]) for name in stage.earth_stages)
    by_earth = abs(now.of(earth)[0]) / stage.earth_pickup if earth and counts else 0.0
    return max(map(abs, now.currents(stage.winding))) / stage.pickup, by_earth


def _through(subject: Subject, stage: BreakerFailureSettings, name: str) -> Iterator[Stimulus]:
    """The current flows with the cause; or if that has too little, it follows the trip."""
    prediction, lasts = subject.prediction, 1.02 * stage.delay
    for one in (one for one in causes(subject, name) if not one.is_detour):
        course, after = prediction.course(one.until(one.time)), _with_current(stage, one.after, 0)
        if any(prediction.earliest(other, course[:-1]) < math.inf for other in stage.stages):
            continue
        by_phase, by_earth = _multiples(subject, stage, course[-1])
        shared = replace(
            one, time=one.time + lasts, after=after, release=LOOK, shows_in=one.time, sign="pickup"
        )
        loaded = one.fault | {"I" + suffix(stage.winding): amps(1.5 * stage.pickup)}
        (with_load,) = prediction.course([(one.time, loaded)])
        is_unmoved = all(prediction.measures_alike(cause, course[-1], with_load) for cause in one.causes)
        if "to" not in one.fault and (by_phase > 1.15 or (by_earth > 1.15 and name in stage.earth_stages)):
            yield replace(shared, is_pulse=False)
        elif (
            "to" not in one.fault
            and is_unmoved
            and _multiples(subject, stage, with_load)[0] > 1.15  # a fault's own phases override the load
            and all(prediction.is_free(c, [with_load]) for c in one.causes)
        ):
            yield replace(shared, fault=loaded, is_pulse=False)
        elif max(by_phase, by_earth) < 0.8 and not one.is_pulse:
            fault = _with_current(stage, one.after, 1.5)
            yield Stimulus(
                one.until(one.time), fault, lasts + LOOK, after, needs_before=True, causes=one.causes
            )


def _stimuli(subject: Subject, stage: BreakerFailureSettings) -> list[Stimulus]:
    return through_all(in_service(subject, stage, tripping=True), lambda name: _through(subject, stage, name))


def _stays_started(subject: Subject, stage: BreakerFailureSettings, one: Stimulus) -> bool:
    """To the end of the cause. The trip of 86 counts only as it comes, and then for as long as some current flows."""
    if subject.stages[one.causes[0]].function != "86":
        return not one.is_pulse
    by_phase, _ = _multiples(subject, stage, subject.prediction.course(one.until(one.time))[-1])
    return by_phase > 1.5 * NO_CURRENT and not (one.is_detour or one.is_pulse)


def _detours(subject: Subject, stage: BreakerFailureSettings) -> Iterator[Stimulus]:
    """The cause of the trip goes, and a current flows on."""
    for name in in_service(subject, stage, tripping=True):
        lasting = (one for one in causes(subject, name) if _stays_started(subject, stage, one))
        for one, multiple in product(lasting, (1.5, 1.05, 5, 20)):
            fault, after = (_with_current(stage, one.after, m) for m in (multiple, 0))
            time, before = 1.02 * stage.delay + LOOK, one.until(one.time)
            yield Stimulus(
                before, fault, time, after, needs_before=True, causes=one.causes, outlasts_its_cause=True
            )


def _tests(subject: Subject, stage: BreakerFailureSettings) -> Iterator[Draft]:
    followed = in_service(subject, stage, tripping=True)
    yield from subject.delays(stage.delay)
    yield membership(subject, followed, lambda name: _through(subject, stage, name), may_operate(subject))
    for one in _stimuli(subject, stage):
        more, holds, drops = (
            _with_current(stage, one.after, m) for m in (1.5, 1.02 * DROPOUT, 0.98 * DROPOUT)
        )
        steps = [
            *from_cold(one.until(one.shows_in), "after a trip", pickup="on"),
            step("the trip ends, the current goes on", more, pickup="on"),
            step("", ramped(more, holds), 0.5),
            step("just short of dropout", holds, pickup="on"),
            step("", ramped(holds, drops)),
            step("just past dropout", drops, pickup="off"),
        ]
        yield subject.steps("current detector", "pickup winding", steps)
        course = subject.prediction.course(one.until(one.time))
        early = (
            min(subject.prediction.earliest(name, course) for name in followed)
            - course[-1].start
            - 2 * subject.cycle
        )
        if early > LOOK / 2:
            yield subject.steps(
                "waits for a trip", "", from_cold(one.until(early), "before the trip", pickup="never")
            )
    yield from _earth_detector(subject, stage)


def _earth_detector(subject: Subject, stage: BreakerFailureSettings) -> Iterator[Draft]:
    """An earth-fault stage stays picked up, with too little phase current for the other detector."""
    prediction, end, steps, keys = subject.prediction, suffix(stage.winding), list[Draft](), set[str]()
    for name in (name for name in stage.earth_stages if name in in_service(subject, stage, tripping=True)):
        for one in causes(subject, name):
            extras = [phase_currents(end, [share * stage.earth_pickup / 3] * 3) for share in (0.97, 1.03)]
            extras += [{f"IN{end}": amps(share * stage.earth_pickup)} for share in (0.97, 1.03)]
            for extra in ({}, *extras[: 4 if subject.ratings.inputs.earth_ct(stage.winding) else 2]):
                states = [*one.before, (one.time, one.fault | extra)]
                last, own = prediction.course(states)[-1], prediction.course(one.until(one.time))[-1]
                by_phase, by_earth = _multiples(subject, stage, last)
                is_clear = by_phase < 0.8 and abs(by_earth - 1) > 0.02 and prediction.is_free(name, [last])
                time = (
                    one.time if prediction.measures_alike(name, own, last) else prediction.latest(name, last)
                )
                if is_clear and time < LONGEST_WAIT:
                    states = [*one.before, (time, one.fault | extra)]
                    title = f"{name}, earth current at {100 * by_earth:.3g} %" if by_earth else name
                    if not any(one.get("name") == title for one in steps):
                        # A step overshoots, and the detector has no hysteresis to keep that.
                        steps += from_cold(states, title, pickup=on_if(by_earth > 1))
                        keys |= {"earth_current", "earth_pickup" * (abs(by_earth - 1) < 0.05)}
    yield subject.steps("earth current detector", " ".join(sorted(keys)), steps)


BREAKER_FAILURE = Writer(_tests, _stimuli, _detours)
