"""The bench's driver for `relaysim serve`: it injects over Modbus, and times from the device's event stamps."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from firmware_models.trip_logic import Outputs
from relaysim.modbus.master import DeviceError, DeviceEvent, Master
from relaysim.records.record import Record
from relaysim.sepam import extension
from relaysim.sepam.events import DATA_LOSS_BIT
from relaysim.sepam.extension import Command
from relaysim.sepam.profiles import CHECK_WORD, EVENT_TABLES, SEPAM_20
from relaysim.sepam.words import ILLEGAL_ADDRESS
from relaysim.service.injection import State
from testbench.devices.driver import CannotRunError, Edge, Timeline

_TABLE = 2  # table 1 is left to a SCADA
_SEQUENCE_BIT = 16 * extension.STATUS + extension.STATUS_BITS.index("sequence")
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

    def inject(self, states: Sequence[State], group: str | None, until: tuple[str, str] | None) -> Timeline:
        duration = sum(state.duration for state in states)
        if duration > self._longest:
            raise CannotRunError(
                f"it takes up to {duration:.0f} s in real time; the limit is {self._longest:g} s (--longest)"
            )
        staged = [extension.staged_words(state, Command.APPEND) for state in states]
        if any(state.noise for state in states) or not all(staged):
            raise CannotRunError(
                "the injection zone takes no noise, and at most 64 harmonics and ramps in a state"
            )
        master = self._master
        usual_group = "AB"[master.read(CHECK_WORD, 1)[0] >> _GROUP_B_BIT & 1]
        try:
            self._command(Command.CLEAR, Command.HOLD_BREAKER)
            for words in staged:
                master.write(extension.INJECTION, words or ())
            if group:
                master.order(f"group {group}")
            master.write(EVENT_TABLES[_TABLE - 1], [0xFF])
            self._command(Command.RUN_FROM_COLD)
            return self._watch(time.monotonic() + duration + _PATIENCE, until)
        finally:
            self._command(Command.STOP, Command.RESTART_COLD, Command.FREE_BREAKER)
            if group:
                master.order(f"group {usual_group}")

    def play(self, record: Record, options: Mapping[str, Any]) -> Timeline:
        raise CannotRunError("a record cannot be injected over Modbus; send it with `testbench stream`")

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
