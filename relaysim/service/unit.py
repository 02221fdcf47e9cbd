"""One relay in service, with its breaker, meter and recorder. It knows time, but neither clocks nor sockets."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta

from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import BREAKER_CLOSED, BREAKER_OPEN
from firmware_models.trip_logic import Change, Outputs
from relaysim.errors import SettingsError
from relaysim.injection.generator import RESET, State
from relaysim.relay import Relay, firmware_of
from relaysim.service import metering
from relaysim.service.breaker import Breaker
from relaysim.service.history import History
from relaysim.service.recorder import Recorder
from relaysim.service.signal import Signal
from relaysim.service.state import SavedState
from relaysim.service.storage import Storage
from relaysim.settings import Settings

RECORDING = "recording"
_LONGEST_BLOCK = 0.04
_READINGS_AGE = 0.02
_BOOKKEEPING_PERIOD = 1.0
DURABLE_PERIOD = 600.0
"""The seconds of counters and heat that a power cut can lose."""


class Unit:
    def __init__(
        self,
        settings: Settings,
        sample_rate: float,
        signal: Signal | None,
        recorder: Recorder,
        storage: Storage,
    ) -> None:
        """Without a `signal`, samples come from outside, through `feed`."""
        self.sample_rate, self.signal, self.recorder, self.storage = sample_rate, signal, recorder, storage
        folder = storage.folder
        self.saved = folder.load() if folder else SavedState()
        self._file_settings = settings
        try:
            self.settings = settings.with_file_values(self.saved.written)
        except SettingsError as error:
            cure = f"the settings stored in {folder and folder.path} no longer fit; move that folder away to drop them"
            raise SettingsError(f"{error}\n{cure}") from None
        self.on_change: Callable[[float], None] = lambda _: None
        """Told the time of every change of a contact or a flag."""
        self.flags: dict[str, bool] = {}
        self.samples = self.overruns = self.lost_frames = 0
        self.clock_origin = datetime.now()
        """The relay's own date at time 0."""
        self._last_bookkeeping = self._last_durable = 0.0
        self._read_at: float = -math.inf
        self._start_firmware()
        self._resume()
        if folder:
            recorder.records.extend(folder.load_records()[: recorder.records.maxlen])
            folder.save(self.saved)  # an unwritable folder is refused now, not at the first trip

    @property
    def time(self) -> float:
        return self.samples / self.sample_rate

    def date_of(self, time: float) -> datetime:
        return self.clock_origin + timedelta(seconds=float(time))

    @property
    def tripped(self) -> bool:
        return any(outputs.trip for outputs in self.outputs.values())

    @property
    def closing_inhibited(self) -> bool:
        return any(outputs.trip or outputs.inhibit_closing for outputs in self.outputs.values())

    def advance(self, due: int) -> None:
        """Run on towards sample `due`, by a block short enough for the breaker to act exactly."""
        if self.signal is None:
            return
        span = min(_LONGEST_BLOCK, self.settings.breaker.opening_time, self.breaker.moves_at - self.time)
        block, inputs = self.signal.read(max(min(due - self.samples, math.ceil(span * self.sample_rate)), 1))
        self.set_inputs(inputs)
        self.set_flag("injecting", self.signal.injecting)
        self.set_flag("sequence", self.signal.in_sequence)
        self.breaker.interrupt(block, self.time)
        self.feed(block)

    def feed(self, block: Floats) -> None:
        self.firmware.feed(block)
        self.samples += len(block)
        self._take_changes()
        if self.time >= self.breaker.moves_at:
            self._move_breaker()
        if self.time >= self.recorder.due_at + self._origin + 0.01:
            self.recorder.store(self.history, self.settings, lambda time: self.date_of(time + self._origin))
            self.storage.note_new_record()
            self.save(durable=False)
            self.on_change(self.time)
        if self.time >= self._last_bookkeeping + _BOOKKEEPING_PERIOD:
            metering.accumulate(self.saved.counters, self.readings(), self.time - self._last_bookkeeping)
            self._last_bookkeeping = self.time
            self.save(durable=self.time >= self._last_durable + DURABLE_PERIOD)
            self.on_change(self.time)

    def readings(self) -> dict[str, float]:
        if self.time >= self._read_at + _READINGS_AGE:
            self._read_at, self.phasors = self.time, self.history.phasors()
            electrical = metering.electrical_readings(
                self.phasors, self.history.frequency, self.settings.ratings
            )
            self._readings = self.saved.counters | electrical | metering.stage_readings(self.firmware)
        return self._readings

    def set_flag(self, name: str, on: bool) -> None:
        if self.flags.get(name, False) != on:
            self.flags[name] = on
            self.on_change(self.time)

    def set_inputs(self, inputs: Mapping[str, float]) -> None:
        for name, value in inputs.items():
            if name != RESET:
                self.relay.set_input(name, value)
            elif value:
                self.reset()
        if inputs:
            self.on_change(self.time)

    def operate_breaker(self, close: bool) -> None:
        if close and self.closing_inhibited:
            return
        self.breaker.order(close, self.time)
        for stage in () if close and self.breaker.closed else self.firmware.stages.values():
            stage.operated_by_hand(close)

    def hold_breaker(self, held: bool) -> None:
        """While it is held, a test set takes the place of its contacts."""
        self.set_flag("breaker held", held)
        if not held:
            self._show_breaker()

    def reset(self) -> None:
        self.firmware.changes.clear()
        self.relay.reset()
        self._take_changes()

    def select_group(self, group: str) -> None:
        """Raises RelaysimError, with nothing changed, if that cannot be stored."""
        self._store_first(group=group)
        self.relay.group = group
        self.on_change(self.time)

    def inhibit(self, function: str, inhibited: bool) -> None:
        """Block every stage of a function, or else RECORDING, as a remote order does."""
        for stage in self.firmware.stages.values():
            if stage.settings.function == function:
                stage.inhibited = inhibited
        if function == RECORDING:
            self.recorder.inhibited = inhibited
        self.set_flag(f"{function} inhibited", inhibited)

    def trigger_record(self) -> None:
        self.recorder.trigger(self.relay.time, self.relay.time - 0.5)

    def write_settings(self, values: Mapping[str, object]) -> None:
        """All or nothing: raises RelaysimError, with nothing changed, if they are invalid or cannot be stored."""
        # A key that is written again moves to the end, as the later of two spellings counts.
        written = {key: value for key, value in self.saved.written.items() if key not in values} | dict(
            values
        )
        settings = self._file_settings.with_file_values(written)
        self._store_first(written=written)
        self.settings = settings
        self.relay.apply(settings)

    def run_sequence(self, states: Sequence[State], from_cold: bool) -> None:
        if self.signal:
            self.set_flag("sequence", False)
            if from_cold:
                self.restart_cold()
            self.signal.run(states, from_zero_phase=from_cold)
            self.set_flag("sequence", True)

    def restart_cold(self) -> None:
        """As after a power cycle with no stored heat: timers cleared, latches released, breaker closed."""
        group = self.relay.group
        self._start_firmware()
        self.relay.group = group
        self.recorder.forget_changes()
        self.flags = {name: on for name, on in self.flags.items() if not name.endswith("inhibited")}
        self.inhibit(RECORDING, self.recorder.inhibited)
        self.save()
        self.on_change(self.time)

    def save(self, durable: bool = True) -> None:
        if self.storage.folder:
            self.storage.keep(self._up_to_date(), durable)
            self._last_durable = self.time if durable else self._last_durable
            self.set_flag("storage alarm", self.storage.alarm)

    def _store_first(self, **changes: object) -> None:
        if self.storage.folder:
            self.storage.store_now(self._up_to_date().model_copy(update=changes))
        self.saved = self.saved.model_copy(update=changes)

    def _up_to_date(self) -> SavedState:
        saved, stages = self.saved, self.firmware.stages.items()
        saved.stages |= {name: s.element.memory() for name, s in stages if s.element and s.element.memory()}
        saved.latched, saved.breaker_closed = self._latched(), self.breaker.will_be_closed
        inhibits = (name for name, on in self.flags.items() if on and name.endswith(" inhibited"))
        saved.inhibited = [name.removesuffix(" inhibited") for name in inhibits]
        return saved

    def _latched(self) -> dict[str, str]:
        stages = self.firmware.stages.items()
        return {name: self.operated_in.get(name, self.relay.group) for name, stage in stages if stage.latched}

    def _resume(self) -> None:
        """As the relay was when it stopped. A standing trip is no new one."""
        saved = self.saved
        self.relay.group = saved.group or self.relay.group
        for name, stage in self.firmware.stages.items():
            if stage.element:
                stage.element.restore(saved.stages.get(name, {}))
            if name in saved.latched:
                stage.latched, self.operated_in[name] = True, saved.latched[name]
                stage.refresh(0.0, [])
                self.outputs[name] = stage.outputs
        for function in saved.inhibited:
            self.inhibit(function, True)
        self.breaker.closed = saved.breaker_closed and not self.tripped
        self._show_breaker()

    def _start_firmware(self) -> None:
        self.relay = Relay(self.settings, self.sample_rate)
        self.firmware, self._origin = firmware_of(self.relay), self.time
        self.history = History(self.settings.ratings, self.relay.inputs)
        self.firmware.on_samples = self.history.add
        self.breaker = Breaker(self.settings.breaker, self.relay.inputs)
        self.outputs = dict.fromkeys(self.settings.stages, Outputs())
        self.firmware.set_input(BREAKER_CLOSED, 1.0)
        self.operated_in: dict[str, str] = {}
        """The setting group in which each stage last began to operate."""
        self._picked_up_at: dict[str, float] = {}
        self._tripped_at: float | None = None
        self._read_at = -math.inf

    def _take_changes(self) -> None:
        for change in self.firmware.changes:
            time, before = change.time + self._origin, self.outputs[change.stage]
            was_tripped, self.outputs[change.stage] = self.tripped, change.outputs
            self.recorder.note(change)
            if change.outputs.pickup and not before.pickup:
                self._picked_up_at[change.stage] = change.time
            if (change.outputs.trip or change.outputs.alarm) and not (before.trip or before.alarm):
                self.operated_in[change.stage] = self.relay.group
            if change.outputs.trip and not was_tripped:
                self._note_trip(change)
            if not self.flags.get("breaker held"):
                self._order_breaker(change.outputs.close, time)
            self.on_change(time)
        if self._tripped_at is not None:
            self._measure_trip(self._tripped_at)
        if self.firmware.changes and self.storage.folder and self._latched() != self.saved.latched:
            self.save()

    def _order_breaker(self, close: bool, time: float) -> None:
        if self.tripped:
            self.breaker.order(False, time)
        elif close and not self.closing_inhibited:
            self.breaker.order(True, time)

    def _note_trip(self, change: Change) -> None:
        self._tripped_at, self.saved.tripped_at = change.time, self.date_of(change.time + self._origin)
        self.recorder.trigger(change.time, self._picked_up_at.get(change.stage, change.time))

    def _measure_trip(self, tripped_at: float) -> None:
        saved, end = self.saved, tripped_at + metering.TRIP_WINDOW
        cycles = self.history.phasors_from(tripped_at, end)
        saved.tripping_context = metering.trip_readings(cycles, self.history.frequency, self.settings.ratings)
        saved.counters |= {f"trip {name}": saved.tripping_context[name] for name in ("I1", "I2", "I3", "I0")}
        self._read_at = -math.inf
        if self.history.time >= end:
            self._tripped_at = None
            self.save()

    def _move_breaker(self) -> None:
        counters = self.saved.counters
        self.breaker.move(self.time)
        if not self.breaker.closed:
            broken = max(self.readings()[name] for name in ("I1", "I2", "I3"))
            counters["broken current"] = counters.get("broken current", 0.0) + broken**2
            counters["operations"] = counters.get("operations", 0.0) + 1
            counters["opening time"] = self.settings.breaker.opening_time
            self._read_at = -math.inf
        self.save()
        self._show_breaker()

    def _show_breaker(self) -> None:
        closed = self.breaker.closed
        self.set_inputs({BREAKER_OPEN: float(not closed), BREAKER_CLOSED: float(closed)})
