"""Commissioning tests of the control functions, and of the stages on slow inputs."""

from collections.abc import Iterator

from firmware_models.elements.control.followers import (
    BreakerFailureSettings,
    FollowerSettings,
    LogicSelectivitySettings,
)
from firmware_models.elements.control.recloser import RecloserSettings
from firmware_models.elements.current.overcurrent import OvercurrentSettings
from firmware_models.elements.thermal.sensors import ContactSettings, TemperatureSettings
from firmware_models.errors import BadValueError
from firmware_models.settings.ratings import suffix
from firmware_models.settings.units import Kind, show
from testbench.commissioning.drafting import Draft, Subject, amps, seconds
from testbench.commissioning.overcurrent import injection

_TOLERANCE = "15 ms"


def _cause(subject: Subject, stage: FollowerSettings) -> tuple[Draft, float]:
    """A state that trips a followed stage, and how long that takes."""
    followed = [other for name in stage.stages if (other := subject.stages[name]).enabled]
    for other in followed:
        if other.function in ("87T", "87M", "87G"):
            fault = 8 * (
                subject.ratings.bases().rated_current or subject.ratings.inputs.analog()["IA"].primary
            )
            return subject.healthy | {"I": amps(fault)}, getattr(other, "delay", 0) + 0.45 * subject.cycle
    overcurrent = [other for other in followed if isinstance(other, OvercurrentSettings)]
    if overcurrent:
        vary, size = injection(overcurrent[0]), 3 * max(one.pickup for one in overcurrent)
        seeing = [one for one in overcurrent if injection(one) in (vary, vary.replace("IA", "I"))]
        time = min(one.timing().time(size / one.pickup) for one in seeing)
        return subject.healthy | {vary: amps(size)}, time + 0.35 * subject.cycle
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
    # The detector shows only while another stage trips, so that one must work without this much phase current.
    quiet = [
        name for name in stage.stages if subject.stages[name].function in ("50G", "51G", "63", "26", "71")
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
    fault, trip = _cause(subject, stage)
    states = [(0.2, subject.healthy)]
    for shot, dead_time in enumerate(stage.dead_times):
        states += [(trip + 0.05, fault), (dead_time + 0.08, subject.healthy)]
        if shot == 0:
            yield subject.shot(
                "first dead time",
                states,
                {"close": seconds(dead_time + 0.7 * subject.cycle), "tolerance": _TOLERANCE},
            )
    if trip + 0.1 < stage.reclaim:
        yield subject.shot(
            "final trip",
            [*states, (trip + 0.1, fault)],
            {"alarm": seconds(trip), "tolerance": "1 % or 25 ms"},
        )


def temperature(subject: Subject, stage: TemperatureSettings) -> Iterator[Draft]:
    def at(degrees: float) -> tuple[float, Draft]:
        return 0.1, subject.healthy | {stage.input: show(degrees, Kind.TEMPERATURE)}

    for output, level in subject.levels(stage.alarm, stage.trip).items():
        yield subject.shot(f"{output} level", [at(level - 0.5), at(level + 0.5)], {output: "at most 5 ms"})
    yield subject.shot("open sensor", [at(300)], f"no {stage.action}")


def contact(subject: Subject, stage: ContactSettings) -> Iterator[Draft]:
    states = [(0.1, subject.healthy), (1.3 * stage.delay + 0.1, subject.healthy | {stage.input: True})]
    yield subject.shot("contact closes", states, subject.operates(stage.delay, "1 % or 3 ms"))
