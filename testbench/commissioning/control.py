"""Commissioning tests of the control functions, and of the stages on slow inputs."""

import math
from collections.abc import Iterator

from firmware_models.elements.control.breaker_failure import BreakerFailureSettings
from firmware_models.elements.control.followers import (
    FollowerSettings,
    LogicSelectivitySettings,
)
from firmware_models.elements.control.recloser import RecloserSettings
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.elements.machine.start_limit import StartLimitSettings
from firmware_models.elements.thermal.sensors import ContactSettings, TemperatureSettings
from firmware_models.errors import BadValueError
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind, show, to_si
from firmware_models.stage import StageSettings
from testbench.commissioning.drafting import Draft, Subject, amps, seconds
from testbench.commissioning.overcurrent import injection

_TOLERANCE = "15 ms"
_TRIP_LASTS = 0.05


def _cause(subject: Subject, stage: FollowerSettings, multiple: float = 3) -> tuple[Draft, float]:
    """A state that trips a followed stage, and how long that takes."""
    followed = [other for name in stage.stages if (other := subject.stages[name]).enabled]
    if stage.function in ("50BF", "79"):
        followed = [other for other in followed if other.action == "trip"]
    for other in followed:
        if other.function in ("87T", "87M", "87G"):
            fault = 8 * (
                subject.ratings.bases().rated_current or subject.ratings.inputs.analog()["IA"].primary
            )
            return subject.healthy | {"I": amps(fault)}, getattr(other, "delay", 0) + 0.45 * subject.cycle
    overcurrent = [other for other in followed if isinstance(other, OvercurrentSettings)]
    if overcurrent:
        vary, size = injection(overcurrent[0]), multiple * max(one.pickup for one in overcurrent)
        seeing = [one for one in overcurrent if injection(one) in (vary, vary.replace("IA", "I"))]
        time = min(one.timing().time(size / one.pickup) for one in seeing)
        return subject.healthy | {vary: amps(size)}, time + 1.05 / multiple * subject.cycle
    for other in followed:
        if isinstance(other, ContactSettings):
            return subject.healthy | {other.input: True}, other.delay
        if isinstance(other, BreakerFailureSettings):
            state, trip = _cause(subject, other)
            return {"I" + suffix(other.winding): amps(2 * other.pickup)} | state, trip + other.delay
    raise BadValueError("it follows no overcurrent, differential or contact stage")


def breaker_failure(subject: Subject, stage: BreakerFailureSettings) -> Iterator[Draft]:
    fault, trip = _cause(subject, stage)
    rest, end = (0.2, subject.healthy), suffix(stage.winding)
    fault = {f"I{end}": amps(2 * stage.pickup)} | fault
    yield subject.shot(
        "breaker fails",
        [rest, (trip + 1.3 * stage.delay + 0.1, fault)],
        subject.operates(trip + stage.delay, _TOLERANCE),
    )
    if stage.delay > 0.06:
        opened = [rest, (trip + stage.delay - 0.05, fault), (stage.delay + 0.1, subject.healthy)]
        yield subject.shot("breaker opens in time", opened, f"no {stage.action}")
    load = subject.healthy | {f"I{end}": amps(1.5 * stage.pickup)}
    if stage.delay > 0.1:
        lasting = [rest, (trip + 0.04, fault), (stage.delay + 0.1, load)]
        yield subject.shot("short trip", lasting, subject.operates(stage.delay - 0.04, _TOLERANCE))
    # The detector shows only while another stage trips, so that one must work without this much phase current.
    unaided = ("63", "26", "71", *(("50G", "51G") if stage.earth_current != "neutral" else ()))
    quiet = [
        name
        for name in stage.stages
        if (other := subject.stages[name]).enabled and other.action == "trip" and other.function in unaided
    ]
    for share, expect in ((0.98, "no pickup"), (1.02, "pickup")) if quiet else ():
        cause, trip = _cause(subject, stage.model_copy(update={"stages": quiet[:1]}))
        state = cause | {f"I{end}": amps(share * stage.pickup)}
        yield subject.shot(f"current at {share:.0%} of pickup", [(trip + 0.2, state)], expect)


def lockout(subject: Subject, stage: FollowerSettings) -> Iterator[Draft]:
    fault, trip = _cause(subject, stage)
    states = [(0.2, subject.healthy), (trip + 0.1, fault)]
    yield subject.shot("locks out", states, {"inhibit_closing": seconds(trip), "tolerance": "1 % or 25 ms"})


def logic_selectivity(subject: Subject, stage: LogicSelectivitySettings) -> Iterator[Draft]:
    fault, trip = _cause(subject, stage)
    lasting = [(0.2, subject.healthy), (trip + 1.5 * stage.hold + 0.1, fault)]
    expect = {"pickup": "at most 30 ms", "dropout": seconds(trip + stage.hold), "tolerance": _TOLERANCE}
    yield subject.shot("sends the block, which lapses", lasting, expect)


def recloser(subject: Subject, stage: RecloserSettings) -> Iterator[Draft]:
    """The fault is made small enough, if it can be, to trip nothing that would lock the recloser out."""
    causes = [_cause(subject, stage, multiple) for multiple in (3, 2, 1.5, 1.2)]
    lockouts = [_time_to_lockout(subject, stage, fault) - trip for fault, trip in causes]
    clear = [cause for cause, spare in zip(causes, lockouts, strict=True) if spare > _TRIP_LASTS + 0.04]
    if lockouts[0] < _TRIP_LASTS - 0.03 and not clear:
        (fault, trip), rest = causes[0], (stage.dead_times[0] + 0.08, subject.healthy)
        yield subject.shot(
            "locks out", [(0.2, subject.healthy), (trip + _TRIP_LASTS, fault), rest], "no close"
        )
        return
    if not clear:
        raise BadValueError("another stage would lock it out at about the time of the trip")
    fault, trip = clear[0]
    # To 66, current that comes from nothing is a start, and it may then inhibit closing.
    limits = [one for one in subject.stages.values() if isinstance(one, StartLimitSettings) and one.enabled]
    states = [
        (0.2, subject.healthy | {"I" + suffix(one.winding): amps(0.1 * one.base_current) for one in limits})
    ]
    for shot, dead_time in enumerate(stage.dead_times):
        states += [(trip + _TRIP_LASTS, fault), (dead_time + 0.08, subject.healthy)]
        if shot == 0:
            expect = {"close": seconds(dead_time + 0.7 * subject.cycle), "tolerance": _TOLERANCE}
            yield subject.shot("first dead time", states, expect)
    if trip + 0.1 < stage.reclaim and not (limits and len(stage.dead_times) > 1):
        expect = {"alarm": seconds(trip), "tolerance": "1 % or 25 ms"}
        yield subject.shot("final trip", [*states, (trip + 0.1, fault)], expect)


def _time_to_lockout(subject: Subject, stage: RecloserSettings, fault: Draft) -> float:
    """How long `fault` takes to operate a stage that latches its trip, or that an 86 follows."""
    enabled = {name: other for name, other in subject.stages.items() if other.enabled}
    followed = {name for other in enabled.values() if other.function == "86" for name in other.follows()}
    times = [
        _time_to_operate(subject, other, fault)
        for name, other in enabled.items()
        if name in followed or (other.action == "trip" and other.latches)
    ]
    return min(times, default=math.inf)


def _time_to_operate(subject: Subject, stage: StageSettings, fault: Draft) -> float:
    """For the stages that can answer a current in the fraction of a second that a test lasts."""
    end = suffix(getattr(stage, "winding", 1))
    three, one, neutral = (to_si(fault.get(key + end, "0 A"), Kind.CURRENT) for key in ("I", "IA", "IN"))
    if stage.function in ("87T", "87M", "87G", "64REF", "87B"):
        sees = {"64REF": one or neutral, "87B": neutral}.get(stage.function, three or one)
        return getattr(stage, "delay", 0.0) + subject.cycle / 2 if sees else math.inf
    if not isinstance(stage, InverseTimeSettings) or getattr(stage, "direction", "") == "reverse":
        return math.inf
    by_function = {"46": one / 3, "67N": 0.0, "50N": one, "51N": one, "50G": neutral, "51G": neutral}
    multiple = by_function.get(stage.function, three or one) / getattr(stage, "pickup", math.inf)
    timing = stage.timing()
    return timing.time(multiple) + subject.cycle / 2 if multiple > timing.start else math.inf


def temperature(subject: Subject, stage: TemperatureSettings) -> Iterator[Draft]:
    def at(degrees: float) -> tuple[float, Draft]:
        return 0.1, subject.healthy | {stage.input: show(degrees, Kind.TEMPERATURE)}

    for output, level in subject.levels(stage.alarm, stage.trip).items():
        yield subject.shot(f"{output} level", [at(level - 0.5), at(level + 0.5)], {output: "at most 5 ms"})
    yield subject.shot("open sensor", [at(300)], f"no {stage.action}")


def contact(subject: Subject, stage: ContactSettings) -> Iterator[Draft]:
    states = [(0.1, subject.healthy), (1.3 * stage.delay + 0.1, subject.healthy | {stage.input: True})]
    yield subject.shot("contact closes", states, subject.operates(stage.delay, "1 % or 3 ms"))
