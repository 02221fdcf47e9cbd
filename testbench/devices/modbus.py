"""The bench's driver for `relaysim serve`: it injects over Modbus, and times from the device's event stamps."""

import cmath
import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from firmware_models.trip_logic import Outputs
from relaysim.injection.generator import State
from relaysim.modbus.master import DeviceError, DeviceEvent, Master
from relaysim.records.record import Record
from relaysim.sepam import extension
from relaysim.sepam.extension import Command
from relaysim.sepam.handshakes.events import DATA_LOSS_BIT
from relaysim.sepam.profiles import CHECK_WORD, EVENT_TABLES, SEPAM_20
from relaysim.sepam.words import ILLEGAL_ADDRESS, floats_from, to_bytes
from relaysim.service.unit import BREAKER_CLOSED
from relaysim.settings import Settings
from relaysim.settings.channel_choice import WAVEFORM_INPUTS
from testbench.devices.driver import CannotRunError, Edge, Timeline

_TABLE = 2  # table 1 is left to a SCADA
_SEQUENCE_BIT = 16 * extension.STATUS + extension.STATUS_BITS.index("sequence")
_SIGNAL_TIME = extension.HEADER + 8
_GROUP_B_BIT = 6
_PATIENCE = 10.0


class ModbusDevice:
    def __init__(self, master: Master, longest: float) -> None:
        """An injection of more than `longest` seconds is skipped."""
        self._master, self._longest = master, longest
        stages = master.stage_names()
        if stages is None:
            raise DeviceError(f"{master.url}: this device has no injection zone; plans need `relaysim serve`")
        self.stages = stages
        try:
            master.read(master.profile.order_word, 1)
        except DeviceError as error:
            if error.code != ILLEGAL_ADDRESS:
                raise
            master.profile = SEPAM_20

    @cached_property
    def settings(self) -> Settings:
        master, start = self._master, extension.SETTINGS_TEXT
        try:
            length = int.from_bytes(to_bytes(master.read(start, 2)), "big")
            document = json.loads(to_bytes(master.read(start + 2, (length + 1) // 2))[:length])
        except (DeviceError, ValueError) as error:
            if isinstance(error, DeviceError) and error.code != ILLEGAL_ADDRESS:
                raise
            raise CannotRunError(
                "the device does not show its settings; serve it with this version"
            ) from None
        return Settings.from_dict(document).with_file_values({"relay.group": self._group_in_force()})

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
            for words in staged:
                master.write(extension.INJECTION, words or ())
            if group:
                master.order(f"group {group}")
            master.write(EVENT_TABLES[_TABLE - 1], [0xFF])
            self._command(Command.RUN_FROM_COLD)
            return self._watch(time.monotonic() + duration + _PATIENCE, until)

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
        usual_group = self._group_in_force()
        try:
            self._command(Command.CLEAR, Command.HOLD_BREAKER)
            yield
        finally:
            self._command(Command.STOP, Command.RESTART_COLD, Command.FREE_BREAKER)
            if self._group_in_force() != usual_group:
                self._master.order(f"group {usual_group}")

    def _inputs_at_rest(self) -> dict[str, float]:
        """As in simulated time, no input is on: the test set takes the place of the breaker's contacts."""
        try:
            return (
                {} if self.settings.ratings.relay.group_b_input == BREAKER_CLOSED else {BREAKER_CLOSED: 0.0}
            )
        except CannotRunError:
            return {}

    def _group_in_force(self) -> str:
        return "AB"[self._master.read(CHECK_WORD, 1)[0] >> _GROUP_B_BIT & 1]

    def _signal_time(self) -> float:
        return int.from_bytes(to_bytes(self._master.read(_SIGNAL_TIME, 2)), "big") / 1000

    def _command(self, *commands: Command) -> None:
        for command in commands:
            self._master.write(extension.INJECTION, [command])

    def _watch(self, deadline: float, until: tuple[str, str] | None) -> Timeline:
        start: DeviceEvent | None = None
        edges: list[Edge] = []
        while time.monotonic() < deadline:
            for event in self._master.events(_TABLE):
                stage, output = divmod(event.bit - 16 * extension.STAGE_BITS, 16)
                if event.bit == DATA_LOSS_BIT:
                    raise DeviceError(
                        f"{self._master.url}: events came faster than they could be read, and some are lost"
                    )
                if event.bit == _SEQUENCE_BIT and (event.rising or start):
                    if start:
                        return Timeline(edges)
                    start = event
                elif start and 0 <= stage < len(self.stages):
                    seconds = (event.date - start.date).total_seconds()
                    edges.append(Edge(seconds, self.stages[stage], Outputs._fields[output], event.rising))
                    if edges[-1][1:] == (*(until or ()), True):
                        return Timeline(edges)
            time.sleep(0.005)
        raise DeviceError(
            f"{self._master.url}: the sequence did not end in time; is another master reading table 2?"
        )
