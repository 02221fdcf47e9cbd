"""Tests that belong to no one stage: what the relay's meter shows, and that its stages stay quiet."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Names, fold
from firmware_models.settings.units import Kind
from relaysim.injection.typed import bases_of
from testbench.kinds.base import Bench, StageTest, StateTable, Test, require_something
from testbench.results import Limit, Measurement

_METER_TIME = "300 ms"


class Metering(Test):
    """The relay must show the primary value of each input that gets a fundamental. That proves its ratios."""

    inject: StateTable
    """A steady state, which lasts 300 ms unless it has a `duration`."""
    tolerance: str = "0.5 %"
    """How far each reading may be off."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        state = bench.state(self.inject, _METER_TIME)
        sizes = {name: abs(state.phasors.get((name, 1), 0j)) for name in bench.ratings.inputs.analog()}
        require_something(*sizes.values())
        shown = bench.device.read_meter(bench.as_applied(state))
        for name, size in sizes.items():
            kind, unit = (Kind.VOLTAGE, "V") if name[0] == "V" else (Kind.CURRENT, "A")
            if size > 1e-9 * max(sizes.values()):
                limit = Limit.parse(f"{size} {unit}", self.tolerance, kind, bases_of(name, bench.ratings))
                measured = abs(shown[name]) if name in shown else "no such input"
                yield Measurement(f"{name} shown", limit, measured, injected=limit.show_secondary(size))


class Quiet(Test):
    """No stage of the relay may pick up or operate, whether the plan knows it or not."""

    states: Annotated[list[StateTable], Field(min_length=1, max_length=1000)]
    """The states to inject, one after the other, each with its `duration`."""
    allowed: Names = ()
    """The stages that may pick up or operate all the same."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        states = [bench.state(table) for table in self.states]
        if sum(state.duration for state in states) * bench.ratings.relay.frequency < 2:
            raise BadValueError("a relay needs two cycles to measure anything; lengthen the states", "states")
        stirred = {edge.stage for edge in bench.inject(*states).edges if edge.output != "blocked"}
        others = sorted(stirred - named_in(self.allowed, bench))
        injected = bench.in_words(self.states[0]) if len(states) == 1 else f"{len(states)} states"
        name = f"{'other ' * bool(self.allowed)}stages that pick up or operate"
        yield Measurement(name, "no stage", ", ".join(map(repr, others)) or "no stage", injected=injected)


def named_in(names: Names, bench: Bench) -> set[str]:
    """The relay's stages among `names`. A name in another letter case counts, unless it is a stage's own."""
    exact = set(names) & set(bench.device.stages)
    loose = {fold(name) for name in names if name not in exact}
    return exact | {stage for stage in bench.device.stages if fold(stage) in loose}


class Unwritten(StageTest):
    """Stands where `testbench plan` could not work out a test. It is in error until you replace it."""

    reason: str
    """Why there is no test."""
    cure: str = ""
    """What to change, if the settings themselves keep the stage from operating."""

    def run(self, bench: Bench) -> Iterator[Measurement]:
        if self.cure:
            raise BadValueError(
                f"{self.stage} never operates, as {self.reason}; {self.cure}, and write the plan again"
            )
        raise BadValueError(
            f"{self.stage} is not tested, as {self.reason}; write a test in place of this one"
        )
