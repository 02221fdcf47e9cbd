"""The driver through which the bench reaches a relay: apply signals, watch outputs, read its meter and settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from firmware_models.trip_logic import Change, Outputs
from relaysim.injection.generator import RESET, State
from relaysim.playback import replay
from relaysim.records.record import Record
from relaysim.relay import Relay, firmware_of
from relaysim.service.history import History
from relaysim.settings import Settings
from testbench.sources.states import stream

_SAMPLES_PER_CYCLE = 48
_MOST_EDGES_SHOWN = 40


class CannotRunError(Exception):
    """This device cannot do the test, which is then skipped. The message is the reason."""


class Edge(NamedTuple):
    time: float
    stage: str
    output: str
    """A field of `Outputs`: pickup, trip, alarm, blocked, close or inhibit_closing."""
    on: bool


@dataclass(frozen=True)
class Timeline:
    """What the outputs did. Times are seconds from the start of the first state."""

    edges: Sequence[Edge]

    def first(self, stage: str, output: str, on: bool = True, after: float = -math.inf) -> float | None:
        wanted = (stage, output, on)
        return next((edge.time for edge in self.edges if edge[1:] == wanted and edge.time > after), None)

    def since(self, start: float) -> "Timeline":
        return Timeline([edge._replace(time=edge.time - start) for edge in self.edges])

    def is_on(self, stage: str, output: str, time: float) -> bool:
        return next(
            (e.on for e in reversed(self.edges) if e[1:3] == (stage, output) and e.time <= time), False
        )

    def comes_on(self, stage: str, output: str, start: float, end: float) -> bool:
        """Whether it is on at any time from `start` to `end`."""
        first = self.first(stage, output, after=start)
        return self.is_on(stage, output, start) or (first is not None and first <= end)

    def __str__(self) -> str:
        lines = [f"{e.time:10.4f} s  {e.stage} {e.output} {'on' if e.on else 'off'}" for e in self.edges]
        return "\n".join(lines[:_MOST_EDGES_SHOWN]) or "no output changed"


class Device(Protocol):
    @property
    def stages(self) -> Sequence[str]: ...

    @property
    def settings(self) -> Settings:
        """Those in force. The bench takes no expected value from them."""

    def inject(self, states: Sequence[State], group: str | None, until: tuple[str, str] | None) -> Timeline:
        """Apply `states` to a cold, reset relay. It may stop once the (stage, output) `until` is on."""

    def read_meter(self, state: State) -> Mapping[str, complex]:
        """The primary phasor that the relay shows for each of its inputs, under a steady `state`."""

    def play(self, record: Record, options: Mapping[str, Any]) -> Timeline:
        """Play a record, with the options of `relaysim.replay`."""


def edges_of(changes: Iterable[Change]) -> list[Edge]:
    edges, latest = [], dict[str, Outputs]()
    for time, stage, outputs in changes:
        for name, before, now in zip(Outputs._fields, latest.get(stage, Outputs()), outputs, strict=True):
            if before != now:
                edges.append(Edge(time, stage, name, now))
        latest[stage] = outputs
    return edges


class SimulatedDevice:
    """A relay in this process, in simulated time."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @property
    def stages(self) -> Sequence[str]:
        return list(self.settings.stages)

    def inject(self, states: Sequence[State], group: str | None, until: tuple[str, str] | None) -> Timeline:
        relay, changes, started = self._cold_relay(), list[Change](), None
        relay.group = group or relay.group
        firmware = firmware_of(relay)
        for state, block in stream(states, relay.inputs, relay.sample_rate):
            if state is not started:
                started = state
                changes += _set_inputs(relay, state.inputs)
            relay.feed(block)
            changes += firmware.changes
            if until and any(
                stage == until[0] and getattr(outputs, until[1]) for _, stage, outputs in firmware.changes
            ):
                break
        return Timeline(edges_of(changes))

    def read_meter(self, state: State) -> Mapping[str, complex]:
        relay = self._cold_relay()
        history = History(self.settings.ratings, relay.inputs)
        firmware_of(relay).on_samples = history.add
        for _, block in stream([state], relay.inputs, relay.sample_rate):
            relay.feed(block)
        return history.phasors()

    def play(self, record: Record, options: Mapping[str, Any]) -> Timeline:
        return Timeline(edges_of(replay(self.settings, record, **options).changes))

    def _cold_relay(self) -> Relay:
        return Relay(self.settings, _SAMPLES_PER_CYCLE * self.settings.frequency)


def _set_inputs(relay: Relay, inputs: Mapping[str, float]) -> list[Change]:
    """Returns the changes that a reset makes."""
    firmware_of(relay).changes = []
    for name, value in inputs.items():
        if name == RESET:
            relay.reset()
        else:
            relay.set_input(name, value)
    return firmware_of(relay).changes
