"""Commissioning tests of 50/51 and their earth-fault forms."""

from collections.abc import Iterator

from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind
from testbench.commissioning.drafting import Draft, Subject, amps, seconds

_MULTIPLES = (1.5, 2, 5, 10)


def timed_tests(
    subject: Subject,
    stage: InverseTimeSettings,
    vary: str,
    pickup: float,
    base: Draft | None = None,
    turn: complex = 1,
    ceiling: float = float("inf"),
) -> Iterator[Draft]:
    """Points on the stage's curve, or its delay, with `pickup` injected amperes for a multiple of 1."""
    timing = stage.timing()
    multiples = [m * timing.start for m in _MULTIPLES if m * timing.start * pickup < ceiling]
    multiples = multiples or [(timing.start + ceiling / pickup) / 2]
    if timing.curve:
        points = [(amps(m * pickup * turn), timing.time(m)) for m in multiples]
        yield subject.curve(vary, points, base, tolerance="1 % or 25 ms")
    else:
        yield subject.delay(vary, amps(multiples[:2][-1] * pickup * turn), timing.delay, base)


def injection(stage: OvercurrentSettings) -> str:
    return {"G": "IN", "N": "IA"}.get(stage.function[-1], "I") + suffix(stage.winding)


def _ceiling(subject: Subject, stage: OvercurrentSettings) -> float:
    """The injected current at which a stage that blocks this one would pick up."""
    own = injection(stage)
    blockers = [
        other
        for name in stage.blocked_by
        if isinstance(other := subject.stages.get(name), OvercurrentSettings)
    ]
    sharing = [b for b in blockers if b.enabled and injection(b) in (own, own.replace("IA", "I"))]
    return min((0.98 * blocker.pickup for blocker in sharing), default=float("inf"))


def overcurrent(subject: Subject, stage: OvercurrentSettings) -> Iterator[Draft]:
    vary, timing, healthy, ceiling = (
        injection(stage),
        stage.timing(),
        subject.healthy,
        _ceiling(subject, stage),
    )
    pickup = stage.pickup * timing.start
    if ceiling < 1.1 * pickup:
        fault = healthy | {vary: amps(2 * max(pickup, ceiling))}
        yield subject.shot(
            "is blocked", [(0.2, healthy), (timing.time(2) + 0.2, fault)], f"no {stage.action}"
        )
        return
    yield subject.ramp(vary, Kind.CURRENT, pickup, pickup * stage.dropout)
    yield from timed_tests(subject, stage, vary, stage.pickup, ceiling=ceiling)
    if ceiling < 2.1 * pickup:
        return
    fault, operate = {vary: amps(2 * pickup)}, timing.time(2 * timing.start)
    yield subject.test(
        "reset time", "reset", base=healthy, fault=fault, time=f"at most {seconds(1.5 * subject.cycle)}"
    )
    if stage.action == "trip" and operate > 0.04:
        lasting = fault | {"duration": seconds(1.2 * operate + 0.1)}
        yield subject.test("overshoot time", "overshoot", base=healthy, fault=lasting, time="at most 40 ms")
    if not timing.curve and stage.measurement == "fundamental" and not stage.second_harmonic:
        one_phase = "IA" + suffix(stage.winding) if vary.rstrip("23") == "I" else vary
        keys = {"base": healthy, "vary": one_phase, "near": amps(pickup), "overreach": "at most 3 %"}
        if not stage.blocked_by:
            yield subject.test("transient overreach", "overreach", **keys)
    if stage.reset != "instant" and operate > 0.3:
        # Half way to a trip, then a pause that the reset must partly or wholly remember.
        pause = timing.reset_hold / 2 or timing.reset_constant * timing.delay / 4
        left = 0.5 if timing.reset_hold else 0.75
        states = [
            (0.2, healthy),
            (operate / 2, healthy | fault),
            (pause, healthy),
            (operate, healthy | fault),
        ]
        yield subject.shot("timer memory", states, subject.operates(left * operate, "3 % or 40 ms"))
    for share, outcome in ((0.95, "pickup"), (1.05, "no pickup")) if stage.second_harmonic else ():
        inrush = f"{amps(2 * pickup)} + {amps(2 * pickup * share * (stage.second_harmonic or 0))} h2"
        ramped = healthy | {vary: "0 A", "to": {vary: inrush}}
        states = [(2.0, ramped), (0.2, healthy | {vary: inrush})]
        expect = {"pickup": True} if outcome == "pickup" else outcome
        yield subject.shot(f"2nd harmonic at {share:.0%} of its limit", states[outcome == "pickup" :], expect)
