"""Tests that watch several stages through one event: a sequence of states, or a record."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Table, choose
from relaysim.records.reading import read_record
from testbench.devices.driver import Timeline
from testbench.kinds.base import TIME_TOLERANCE, Bench, StateTable, Test, require_something
from testbench.results import Measurement

_OUTPUTS = ("trip", "pickup", "dropout", "alarm", "blocked", "close", "inhibit_closing")


class Expectation(Table):
    """For each output: a time, "at most" or "at least" a time, true (at any time) or false (never)."""

    trip: bool | str | None = None
    """When the stage first trips."""
    pickup: bool | str | None = None
    """When it first picks up."""
    dropout: bool | str | None = None
    """When its pickup first ends."""
    alarm: bool | str | None = None
    """When it first gives an alarm."""
    blocked: bool | str | None = None
    """When it is first held back from picking up."""
    close: bool | str | None = None
    """When a recloser first orders closing."""
    inhibit_closing: bool | str | None = None
    """When it first inhibits closing."""
    tolerance: str = TIME_TOLERANCE
    """How far each of these times may be off. Of two joined by "or", the larger counts."""

    @model_validator(mode="before")
    @classmethod
    def _in_words(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        words = choose(value, [*_OUTPUTS, *(f"no {output}" for output in _OUTPUTS)], "outcome")
        return {words.removeprefix("no "): not words.startswith("no ")}

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        require_something(*(getattr(self, output) is not None for output in _OUTPUTS))
        return self

    def check(self, stage: str, timeline: Timeline, start: float, bench: Bench) -> Iterator[Measurement]:
        for output in _OUTPUTS:
            expected = getattr(self, output)
            time = (
                timeline.first(stage, "pickup", on=False)
                if output == "dropout"
                else timeline.first(stage, output)
            )
            if isinstance(expected, str):
                limit = bench.time_limit(expected, self.tolerance)
                yield Measurement(f"{stage} {output} time", limit, None if time is None else time - start)
            elif expected is not None:
                seen = f"no {output}" if time is None else output if time >= start else f"{output} too early"
                yield Measurement(stage, output if expected else f"no {output}", seen)


class EventTest(Test):
    expect: dict[str, Expectation] = Field(default_factory=dict)
    """For each stage by name, what it must do: an expectation, or words such as "trip" or "no trip". At least one."""

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        require_something(self.expect)
        return self

    def stages(self) -> Sequence[str]:
        return list(self.expect)

    def expectations(self, bench: Bench) -> dict[str, Expectation]:
        return {bench.stage(name): expectation for name, expectation in self.expect.items()}


def check_all(
    expectations: Mapping[str, Expectation], timeline: Timeline, start: float, bench: Bench
) -> Iterator[Measurement]:
    for stage, expectation in expectations.items():
        yield from expectation.check(stage, timeline, start, bench)


class Shot(EventTest):
    """Times count from the start of the last state."""

    states: Annotated[list[StateTable], Field(min_length=1, max_length=1000)]
    """The states to inject, one after the other, each with its `duration`."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        expectations, states = self.expectations(bench), [bench.state(table) for table in self.states]
        if sum(state.duration for state in states) * bench.ratings.relay.frequency < 2:
            raise BadValueError("a relay needs two cycles to measure anything; lengthen the states", "states")
        yield from check_all(expectations, bench.inject(*states), sum(s.duration for s in states[:-1]), bench)


class Replay(EventTest):
    """Times count from the record's first sample."""

    record: str
    """The .cfg or .cff file, relative to the plan."""
    channels: dict[str, str] = Field(default_factory=dict)
    """The channel that feeds an input, such as { IA = "IL1" }. It overrides the settings' [channels]."""
    values: Literal["primary", "secondary"] | None = None
    """Overrides the record's own flag for primary or secondary values."""
    encoding: str | None = None
    """The code page of the .cfg file, such as cp1251. Left out, it is guessed."""
    extend: str | None = None
    """Holds the fault's steady cycle for this long, such as "5 s", so that slow stages can time out."""
    extend_at: str | None = None
    """With `extend`: the time at which the held cycle ends. Left out, the fault is found in the waveforms."""

    def options(self) -> dict[str, Any]:
        return {
            "channels": self.channels,
            "values": self.values,
            "extend": self.extend,
            "extend_at": self.extend_at,
        }

    def run(self, bench: Bench) -> Iterator[Measurement]:
        if self.group:
            raise BadValueError(
                "a record is replayed in the group that the settings choose; remove this", "group"
            )
        expectations = self.expectations(bench)
        record = read_record(bench.folder / self.record.replace("\\", "/"), self.encoding)
        bench.timeline = bench.device.play(record, self.options())
        yield from check_all(expectations, bench.timeline, 0.0, bench)
