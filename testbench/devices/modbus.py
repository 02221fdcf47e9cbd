"""The bench's driver for `relaysim serve`: it injects over Modbus, and times from the device's event stamps."""

import cmath
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from firmware_models.settings.ratings import BREAKER_CLOSED
from firmware_models.trip_logic import Outputs
from relaysim.injection.generator import State
from relaysim.modbus.master import TRIES, DeviceError, DeviceEvent, Master, NoAnswerError
from relaysim.records.record import Record
from relaysim.sepam import extension
from relaysim.sepam.extension import Command
from relaysim.sepam.handshakes.events import DATA_LOSS_BIT
from relaysim.sepam.words import floats_from, to_bytes
from relaysim.settings import Settings
from relaysim.settings.channel_choice import WAVEFORM_INPUTS
from testbench.devices.driver import CannotRunError, Edge, Timeline

_SEQUENCE_BIT = 16 * extension.STATUS + extension.STATUS_BITS.index("sequence")
_SIGNAL_TIME = extension.HEADER + 8
_PATIENCE = 10.0
_STAMP_ERROR = 0.001  # seconds: a stamp is cut to that, and each state to whole samples


class ModbusDevice:
    def __init__(self, master: Master, longest: float) -> None:
        """An injection of more than `longest` seconds is skipped."""
        self._master, self._longest = master, longest
        stages = master.stage_names()
        if stages is None:
            raise DeviceError(f"{master.url}: this device has no injection zone; plans need `relaysim serve`")
        self.stages = stages
        master.find_profile()
        # An earlier relaysim has no table for the test set. Table 1 is left to a SCADA.
        self._table = 3 if master.has(extension.EVENT_TABLE) else 2

    @cached_property
    def settings(self) -> Settings:
        if settings := self._master.settings():
            return settings.with_file_values({"relay.group": self._master.group_in_force()})
        raise CannotRunError("the device does not show its settings; serve it with this version")

    def inject(self, states: Sequence[State], group: str | None, until: tuple[str, str] | None) -> Timeline:
        duration = sum(state.duration for state in states)
        if duration > self._longest:
            raise CannotRunError(
                f"it takes up to {duration:.0f} s in real time; the limit is {self._longest:g} s (--longest)"
            )
        states = [replace(states[0], inputs=self._inputs_at_rest() | dict(states[0].inputs)), *states[1:]]
        staged = [extension.staged_words(state, Command.APPEND) for state in states]
        if any(state.noise for state in states) or not all(staged):
            raise CannotRunError(
                "the injection zone takes no noise, and at most 64 harmonics and ramps in a state"
            )
        master = self._master
        with self._under_test():
            for count, words in enumerate(staged, 1):
                master.append_state(words or (), count)
            if group:
                master.order(f"group {group}")
            self._start_from_cold()
            return self._watch(states, until)

    def read_meter(self, state: State) -> Mapping[str, complex]:
        master = self._master
        with self._under_test():
            master.write(extension.INJECTION, extension.staged_words(state, Command.APPLY) or ())
            started, deadline = self._signal_time(), time.monotonic() + _PATIENCE
            while self._signal_time() - started < state.duration and time.monotonic() < deadline:
                time.sleep(0.02)
            polar = floats_from(master.read(extension.MEASUREMENTS, 4 * len(WAVEFORM_INPUTS)))
        readings = zip(WAVEFORM_INPUTS, polar[::2], polar[1::2], strict=True)
        return {name: cmath.rect(size, math.radians(angle)) for name, size, angle in readings}

    def play(self, record: Record, options: Mapping[str, Any]) -> Timeline:
        raise CannotRunError("a record cannot be injected over Modbus; send it with `testbench stream`")

    @contextmanager
    def _under_test(self) -> Iterator[None]:
        """Holds the breaker closed, and leaves the relay cold and in the group that it was in."""
        usual_group = self._master.group_in_force()
        try:
            self._command(Command.CLEAR, Command.HOLD_BREAKER)
            yield
        finally:
            self._command(Command.STOP, Command.RESTART_COLD, Command.FREE_BREAKER)
            if self._master.group_in_force() != usual_group:
                self._master.order(f"group {usual_group}")

    def _inputs_at_rest(self) -> dict[str, float]:
        """As in simulated time, no input is on: the test set takes the place of the breaker's contacts."""
        try:
            return (
                {} if self.settings.ratings.relay.group_b_input == BREAKER_CLOSED else {BREAKER_CLOSED: 0.0}
            )
        except CannotRunError:
            return {}

    def _start_from_cold(self) -> None:
        """If the reply is lost it may have started all the same, so the events of that run are dropped first."""
        for tries_left in reversed(range(TRIES)):
            try:
                self._master.clear_events(self._table)
                self._master.write(extension.INJECTION, [Command.RUN_FROM_COLD], once=True)
                return
            except NoAnswerError:
                if not tries_left:
                    raise
                self._command(Command.STOP, Command.RESTART_COLD)

    def _check_length(self, lasted: float, duration: float, count: int) -> None:
        if abs(lasted - duration) > _STAMP_ERROR * (count + 2):
            raise DeviceError(
                f"{self._master.url}: the injection lasted {lasted:g} s, and not {duration:g} s; "
                "is another master injecting?"
            )

    def _signal_time(self) -> float:
        return int.from_bytes(to_bytes(self._master.read(_SIGNAL_TIME, 2)), "big") / 1000

    def _command(self, *commands: Command) -> None:
        for command in commands:
            self._master.write(extension.INJECTION, [command])

    def _watch(self, states: Sequence[State], until: tuple[str, str] | None) -> Timeline:
        duration = sum(state.duration for state in states)
        deadline = time.monotonic() + duration + _PATIENCE
        start: DeviceEvent | None = None
        edges: list[Edge] = []
        while time.monotonic() < deadline:
            for event in self._master.events(self._table):
                stage, output = divmod(event.bit - 16 * extension.STAGE_BITS, 16)
                if event.bit == DATA_LOSS_BIT:
                    raise DeviceError(
                        f"{self._master.url}: events came faster than they could be read, and some are lost"
                    )
                if event.bit == _SEQUENCE_BIT and (event.rising or start):
                    if start:
                        self._check_length((event.date - start.date).total_seconds(), duration, len(states))
                        return Timeline(edges)
                    start = event
                elif start and 0 <= stage < len(self.stages):
                    seconds = (event.date - start.date).total_seconds()
                    edges.append(Edge(seconds, self.stages[stage], Outputs._fields[output], event.rising))
                    if edges[-1][1:] == (*(until or ()), True):
                        return Timeline(edges)
            time.sleep(0.005)
        raise DeviceError(
            f"{self._master.url}: the sequence did not end in time; is another master reading table {self._table}?"
        )
