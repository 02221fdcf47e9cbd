"""Tests that find a threshold: the ramp, and transient overreach."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Number, Quantity, default
from firmware_models.settings.units import Kind, to_si
from relaysim.injection.typed import fundamental_size
from testbench.kinds.base import Bench, StageTest, bisect, ramp_value, require_something
from testbench.results import Limit, Measurement

RampTime = Annotated[float, Quantity(Kind.TIME, "100 ms", "1 h")]
_STEADY_START = 0.4  # long enough for the relay to lock on to another frequency


class Ramp(StageTest):
    """`vary` goes from `start` to `end`, and back if the dropout or the ratio is expected."""

    vary: str
    """What is ramped: a set such as I or V, one input such as IA, or frequency."""
    start: str
    """The value at which the ramp starts. The stage must not be picked up there."""
    end: str
    """The value at which the ramp ends, beyond pickup."""
    duration: RampTime = default("3 s")
    """How long the ramp takes, each way."""
    pickup: str | None = None
    """The value at which the stage should pick up. Give at least one of this, `dropout` and `ratio`."""
    dropout: str | None = None
    """The value at which it should drop out on the way back."""
    ratio: str | None = None
    """The expected dropout divided by pickup, such as "93.5 %"."""
    tolerance: str = "0.5 %"
    """How far `pickup` and `dropout` may be off: in % of the expected value, or in their own unit."""
    ratio_tolerance: str = "0.5 %"
    """How far `ratio` may be off, in % of the expected ratio."""

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        require_something(self.pickup, self.dropout, self.ratio)
        return self

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, (key, kind, bases) = bench.stage(self.stage), bench.quantity_of(self.vary)
        ends = [fundamental_size(text, kind, bases) for text in (self.start, self.end)]
        first, last = self.over_base({key: self.start}), self.over_base({key: self.end})
        states = [
            bench.state(first, _STEADY_START),
            bench.state(first | {"to": {key: self.end}}, self.duration),
        ]
        if self.dropout or self.ratio:
            states.append(bench.state(last | {"to": {key: self.start}}, self.duration))
        timeline, turning_point = bench.inject(*states), _STEADY_START + self.duration
        pickup = ramp_value(timeline.first(stage, "pickup"), _STEADY_START, self.duration, ends)
        dropped_out = timeline.first(stage, "pickup", on=False, after=turning_point)
        dropout = ramp_value(dropped_out, turning_point, self.duration, ends[::-1])
        for name, expected, measured in (("pickup", self.pickup, pickup), ("dropout", self.dropout, dropout)):
            if expected:
                limit = Limit.parse(expected, self.tolerance, kind, bases)
                yield Measurement(name, limit, measured, injected=f"{key} {self.start}, ramped to {self.end}")
        if self.ratio:
            ratio = dropout / pickup if isinstance(dropout, float) and isinstance(pickup, float) else None
            yield Measurement(
                "dropout ratio", Limit.parse(self.ratio, self.ratio_tolerance, Kind.FRACTION), ratio
            )


class Overreach(StageTest):
    """How much less current picks the stage up when it is fully offset. `near` is about the pickup."""

    vary: str = "IA"
    """The current to inject: one input, or a set such as I."""
    near: str
    """About the stage's pickup. The search runs from 45 % to 115 % of it."""
    x_over_r: Annotated[
        tuple[Annotated[Number, Field(gt=0, le=1000)], ...], Field(min_length=1, max_length=20)
    ] = (
        3.0,
        20.0,
        120.0,
    )
    """The X/R ratios to try, which set how slowly the offset decays."""
    overreach: str
    """The expected symmetrical pickup over the fully offset one, less 1; usually a bound, such as "at most 5 %"."""
    tolerance: str = "10 %"
    """How far the overreach may be off, in % of the expected value. A bound has no tolerance."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        stage, (key, kind, bases) = bench.stage(self.stage), bench.quantity_of(self.vary)
        if kind is not Kind.CURRENT:
            raise BadValueError("must be a current", "vary")
        near, limit = (
            to_si(self.near, kind, bases),
            Limit.parse(self.overreach, self.tolerance, Kind.FRACTION),
        )

        def least_current(offset: dict[str, float]) -> float | None:
            def picks_up(amps: float) -> bool:
                # Five whole cycles first, so that the fault starts at a crest and its offset is full.
                before = bench.state(self.over_base({}), "5 cycles")
                fault = bench.state(self.over_base({key: f"{amps} A", **offset}), "8 cycles")
                return bench.time_to(stage, "pickup", before, fault) is not None

            return bisect(picks_up, 0.45 * near, 1.15 * near, steps=9)

        symmetrical = least_current({})
        for x_over_r in self.x_over_r:
            offset = least_current({"x_over_r": x_over_r})
            overreach = symmetrical / offset - 1 if symmetrical and offset else None
            yield Measurement(f"overreach at X/R {x_over_r:g}", limit, overreach)
