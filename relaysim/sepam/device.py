"""A relay in service as a Sepam's memory: status words, measurements, orders, clock and events."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial

from relaysim.sepam import extension, identification, profiles
from relaysim.sepam import words as layout
from relaysim.sepam.handshakes.events import TABLE_LENGTH, EventTable
from relaysim.sepam.handshakes.orders import Orders
from relaysim.sepam.handshakes.record_transfer import RecordTransfer
from relaysim.sepam.handshakes.remote_settings import RemoteSettings
from relaysim.sepam.profiles import CHECK_WORD, FIRST_INDICATION, Profile
from relaysim.sepam.words import ILLEGAL_ADDRESS, ILLEGAL_DATA, REFUSED, ModbusError, Zone, zone_at
from relaysim.service.unit import Unit
from relaysim.version import VERSION

_SYNCHRONOUS_FOR = 200.0
_SYNCHRONOUS_WITHIN = timedelta(milliseconds=100)


class Sepam:
    def __init__(
        self, unit: Unit, profile: Profile, address: int, read_only: bool = False, strict: bool = False
    ) -> None:
        """If `strict`, the Sepam's event tables get no events from our extension."""
        self.unit, self.profile, self.address = unit, profile, address
        self._read_only, self._strict = read_only, strict
        self.tables = [EventTable() for _ in profiles.EVENT_TABLES]
        self._orders = Orders(unit, profile)
        self.on_event: Callable[[int, bool, float], None] = lambda bit, rising, time: None
        self._extension = extension.Extension(unit)
        functions = {name: stage.function for name, stage in unit.settings.stages.items()}
        self._indications = [(one, profiles.stage_of(one, functions)) for one in profile.indications]
        self._synchronous_until, self._has_the_time = _SYNCHRONOUS_FOR, not profile.starts_without_time
        self._test_words = [0] * len(profiles.TEST_ZONE)
        self._measured: tuple[object, list[int]] = (None, [])
        self._status = self._status_words()
        self._zones = sorted(self._all_zones(), key=lambda zone: zone.addresses.start)
        self._starts = [zone.addresses.start for zone in self._zones]
        unit.on_change = self._note_changes

    def read(self, start: int, count: int) -> list[int]:
        words: list[int] = []
        while len(words) < count:
            zone = self._zone(start + len(words))
            offset = start + len(words) - zone.addresses.start
            if offset and zone.from_start_only:
                raise ModbusError(ILLEGAL_ADDRESS)
            words += zone.read()[offset : offset + count - len(words)]
        return words

    def write(self, start: int, words: Sequence[int]) -> None:
        zone = self._zone(start)
        if zone.write is None or start + len(words) > zone.addresses.stop:
            raise ModbusError(ILLEGAL_ADDRESS)
        if self._read_only and zone.changes_the_relay:
            raise ModbusError(REFUSED)
        zone.write(start - zone.addresses.start, words)

    def identification(self) -> list[str]:
        given, name = self.unit.settings.modbus, self.unit.settings.name
        version, model = given.version or f"V{VERSION}", given.model or self.profile.model
        return [
            given.vendor,
            given.product_code,
            version,
            given.url,
            given.product_name,
            model,
            given.label or name,
        ]

    def _zone(self, address: int) -> Zone:
        zone = self._zones[bisect_right(self._starts, address) - 1]
        if address not in zone.addresses:
            raise ModbusError(ILLEGAL_ADDRESS)
        return zone

    def _all_zones(self) -> list[Zone]:
        unit, profile = self.unit, self.profile
        zones = [
            Zone(
                zone_at(profiles.CLOCK, 4),
                lambda: layout.date_words(unit.date_of(unit.time)),
                self._set_clock,
                False,
            ),
            self._orders.zone(),
            Zone(profile.readable[0], self._data_words),
            Zone(profiles.TEST_ZONE, lambda: self._test_words, self._set_test_words, False),
            *RemoteSettings(unit).zones(),
            *RecordTransfer(unit.recorder, profile).zones(),
            *self._extension.zones(),
        ]
        for start, table in zip(profiles.EVENT_TABLES, self.tables, strict=True):
            zones.append(Zone(zone_at(start, TABLE_LENGTH), table.read, table.acknowledge, False))
        if profile.tripping_context:
            zones.append(Zone(profile.readable[1], partial(self._tripping_context, profile.readable[1])))
        if profile.identity:
            _, _, version, _, _, _, label = self.identification()
            zones += identification.zones(
                profile.identity, self.address, label, version, lambda: self._data_words()[0]
            )
        return zones

    def _flags(self) -> dict[str, bool]:
        unit = self.unit
        flags = {
            "not synchronous": unit.time > self._synchronous_until,
            "time incorrect": not self._has_the_time,
            "order and position disagree": self._orders.disagree_with_the_breaker,
            "recording inhibited": unit.recorder.inhibited,
            "thermal inhibited": unit.flags.get("49 inhibited", False),
            "partial fault": unit.flags.get("stream alarm", False) or unit.flags.get("storage alarm", False),
            f"group {unit.relay.group}": True,
            "record stored": bool(unit.recorder.records),
            "closing inhibited": unit.closing_inhibited,
            "closing": not unit.breaker.closed and unit.breaker.moves_at < math.inf,
            "watchdog": True,
        }
        flags |= dict.fromkeys(
            ("tripped by protection", "not reset after fault", "trip contact"), unit.tripped
        )
        flags |= dict.fromkeys(("remote setting inhibited", "remote control inhibited"), self._read_only)
        for name, stage in unit.firmware.stages.items():
            if stage.element and stage.settings.enabled:
                flags |= stage.element.indications(unit.outputs[name].pickup, stage.inhibited)
        return flags

    def _status_words(self) -> dict[int, int]:
        """Every word whose bits make events, and the outputs, by address."""
        flags, profile = self._flags(), self.profile
        words = {
            CHECK_WORD: layout.bit_word((bit, flags.get(name)) for bit, name in profile.check_word.items())
        }
        for (number, output, functions, _, _, group), stage in self._indications:
            on = not functions and flags.get(output)
            if stage is not None:
                outputs = self.unit.outputs[stage]
                on = outputs.trip or outputs.alarm if output == "operate" else getattr(outputs, output)
                on = on and group in (None, self.unit.operated_in.get(stage))
            address, bit = divmod(16 * FIRST_INDICATION + number - 1, 16)
            words[address] = words.get(address, 0) | bool(on) << bit
        words[profile.input_word] = self._extension.input_word()
        if profile.output_word:
            words[profile.output_word] = layout.bit_word(
                (n, flags.get(x)) for n, x in profiles.OUTPUT_BITS.items()
            )
        words[extension.STATUS] = self._extension.status_word()
        return words | dict(enumerate(self._extension.stage_words(), extension.STAGE_BITS))

    def _note_changes(self, time: float) -> None:
        before, self._status = self._status, self._status_words()
        for address, word in self._status.items():
            changed = word ^ before[address] if address != self.profile.output_word else 0
            for bit in range(changed.bit_length()):
                if changed >> bit & 1 and (address != CHECK_WORD or bit in self.profile.check_word_events):
                    self._add_event(address, bit, bool(word >> bit & 1), time)

    def _add_event(self, address: int, bit: int, rising: bool, time: float) -> None:
        self.on_event(16 * address + bit, rising, time)
        if address >= extension.STAGE_BITS:
            self._extension.add_event(16 * address + bit, rising, time)
        for table in () if self._strict and address >= extension.STAGE_BITS else self.tables:
            table.add(16 * address + bit, rising, self.unit.date_of(time))

    def _data_words(self) -> list[int]:
        readings, addresses = self.unit.readings(), self.profile.readable[0]
        if self._measured[0] is not readings:
            self._measured = (readings, [0] * len(addresses))
            layout.fill(self._measured[1], addresses.start, self.profile.measures, readings)
        words = self._measured[1]
        for address, word in self._status.items():
            if address in addresses:
                words[address - addresses.start] = word
        for number, table in enumerate(self.tables):
            if table.queue and 15 - 4 * number in self.profile.check_word:
                words[0] |= (2 + table.data_lost) << 14 - 4 * number
        return words

    def _tripping_context(self, addresses: range) -> list[int]:
        saved, words = self.unit.saved, [0] * len(addresses)
        if saved.tripped_at:
            words[:4] = layout.date_words(saved.tripped_at)
            layout.fill(words, addresses.start, profiles.TRIPPING_CONTEXT, saved.tripping_context)
        return words

    def _set_clock(self, offset: int, words: Sequence[int]) -> None:
        if offset or len(words) != 4:
            raise ModbusError(ILLEGAL_ADDRESS)
        try:
            origin = layout.date_from(words) - timedelta(seconds=self.unit.time)
        except ValueError:
            raise ModbusError(ILLEGAL_DATA) from None
        is_in_step = abs(origin - self.unit.clock_origin) <= _SYNCHRONOUS_WITHIN
        self._synchronous_until = self.unit.time + _SYNCHRONOUS_FOR if is_in_step else -math.inf
        self.unit.clock_origin, self._has_the_time = origin, True
        self._note_changes(self.unit.time)

    def _set_test_words(self, offset: int, words: Sequence[int]) -> None:
        self._test_words[offset : offset + len(words)] = words
