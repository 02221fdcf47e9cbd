"""Our own zones, at addresses that no Sepam uses: every stage's bits, 32-bit measurements, settings and injection."""

import cmath
import json
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import IntEnum

import numpy as np

from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS
from relaysim.injection.generator import RESET, Harmonic, State
from relaysim.sepam import words as layout
from relaysim.sepam.handshakes.events import TABLE_LENGTH, EventTable
from relaysim.sepam.handshakes.remote_settings import change_settings
from relaysim.sepam.words import ILLEGAL_DATA, NOT_READY, ModbusError, Zone, zone_at
from relaysim.service.unit import Unit
from relaysim.settings import Settings
from relaysim.settings.channel_choice import WAVEFORM_INPUTS
from relaysim.settings.checking import MOST_STAGES

VERSION = 1
STAGE_BITS, HEADER, STATUS = 0x0D00, 0x0E00, 0x0E02
STATES_IN_SEQUENCE = HEADER + 3
BINARY, MEASUREMENTS, TEMPERATURES = 0x0E10, 0x0E20, 0x0E70
STAGE_LEVELS, STAGE_NAMES, INJECTION = 0x3000, 0x4000, 0x6000
EVENT_TABLE = 0x0E80
"""The events of these zones, for a test set. They are stamped by the signal's time, which no master can set."""
_SIGNAL_EPOCH = datetime(2000, 1, 1)
SETTINGS_CHANGES, MOST_CHANGE_WORDS = 0x6200, 0x200
"""The length in bytes, then new values for keys of the stages as JSON. Writing the length applies them."""
SETTINGS_TEXT = 0x6400
"""The length in bytes as 32 bits, then the settings in force as JSON. The length is 0 if they do not fit."""
_ROOM_TO_GROW, _MOST_TEXT_WORDS = 512, 0x8000  # settings that are written over Modbus lengthen the text
NAME_WORDS = 64
STATUS_BITS = (
    "breaker closed",
    "trip contact",
    "injecting",
    "sequence",
    "breaker held",
    "stream alarm",
    "storage alarm",
)

TIMING, PHASORS, TERMS = 0x02, 0x10, 0x60
"""Offsets in the injection zone. Timing is four floats: duration, frequency, end frequency and X/R."""
MOST_TERMS, TERM_WORDS, RAMP_END = 64, 6, 0x100
MOST_STATES = 1000
TERM_INPUTS = ("", *WAVEFORM_INPUTS, *BINARY_INPUTS, *TEMPERATURE_INPUTS, RESET)
_INJECTION_LENGTH = TERMS + MOST_TERMS * TERM_WORDS
_LARGEST_PHASOR = 1e8


class Command(IntEnum):
    NONE = 0
    APPLY = 1
    APPEND = 2
    RUN = 3
    STOP = 4
    CLEAR = 5
    RUN_FROM_COLD = 6
    RESTART_COLD = 7
    HOLD_BREAKER = 8
    FREE_BREAKER = 9


class Extension:
    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._staged = [0] * _INJECTION_LENGTH
        self._sequence: list[State] = []
        self._events, self._changes = EventTable(), [0] * MOST_CHANGE_WORDS
        names = b"".join(
            name.encode()[: 2 * NAME_WORDS].ljust(2 * NAME_WORDS, b"\0") for name in unit.settings.stages
        )
        self._names = layout.to_words(names)
        self._text_length = min(len(_as_json(unit.settings)) + _ROOM_TO_GROW, _MOST_TEXT_WORDS)
        self._text: tuple[Settings | None, list[int]] = (None, [])

    def zones(self) -> list[Zone]:
        return [
            Zone(
                zone_at(STAGE_BITS, MOST_STAGES),
                lambda: (self.stage_words() + [0] * MOST_STAGES)[:MOST_STAGES],
            ),
            Zone(zone_at(HEADER, 16), self._header),
            Zone(zone_at(BINARY, 1), lambda: [self.input_word()], self._set_binary_inputs),
            Zone(zone_at(MEASUREMENTS, TEMPERATURES - MEASUREMENTS), self._measurements),
            Zone(zone_at(TEMPERATURES, 16), self._temperatures, self._set_temperatures),
            Zone(zone_at(STAGE_LEVELS, 4 * len(self._unit.outputs)), self._stage_levels),
            Zone(zone_at(STAGE_NAMES, len(self._names)), lambda: self._names),
            Zone(zone_at(INJECTION, _INJECTION_LENGTH), lambda: self._staged, self._stage),
            Zone(zone_at(SETTINGS_TEXT, self._text_length), self._settings_text),
            Zone(zone_at(EVENT_TABLE, TABLE_LENGTH), self._events.read, self._events.acknowledge, False),
            Zone(zone_at(SETTINGS_CHANGES, MOST_CHANGE_WORDS), lambda: self._changes, self._stage_changes),
        ]

    def add_event(self, bit: int, rising: bool, time: float) -> None:
        self._events.add(bit, rising, _SIGNAL_EPOCH + timedelta(seconds=float(time)))

    def _stage_changes(self, offset: int, words: Sequence[int]) -> None:
        self._changes[offset : offset + len(words)] = words
        if offset == 0:
            change_settings(self._unit, layout.to_bytes(self._changes[1:])[: words[0]])

    def _settings_text(self) -> list[int]:
        if self._text[0] is not (settings := self._unit.settings):
            text, room = _as_json(settings), 2 * (self._text_length - 2)
            text = text if len(text) <= room else b""
            self._text = settings, [*layout.long_words(len(text)), *layout.to_words(text.ljust(room, b"\0"))]
        return self._text[1]

    def stage_words(self) -> list[int]:
        return [layout.bit_word(enumerate(outputs)) for outputs in self._unit.outputs.values()]

    def status_word(self) -> int:
        unit = self._unit
        flags = unit.flags | {"breaker closed": unit.breaker.closed, "trip contact": unit.tripped}
        return layout.bit_word(enumerate(map(flags.get, STATUS_BITS)))

    def input_word(self) -> int:
        return layout.bit_word(enumerate(self._unit.firmware.inputs[name] for name in BINARY_INPUTS))

    def _header(self) -> list[int]:
        unit = self._unit
        counts = [*layout.long_words(unit.overruns), *layout.long_words(unit.lost_frames)]
        time = layout.long_words(int(unit.time * 1000))
        return [VERSION, len(unit.outputs), self.status_word(), len(self._sequence), *counts, *time, *[0] * 6]

    def _measurements(self) -> list[int]:
        readings, phasors = self._unit.readings(), self._unit.phasors
        reference = next((x for name in ("VA", "VAB", "IA") if abs(x := phasors.get(name, 0j)) > 1e-3), 1)
        turned = [phasors.get(name, 0j) * abs(reference) / reference for name in WAVEFORM_INPUTS]
        polar = [part for x in turned for part in (abs(x), math.degrees(cmath.phase(x)) if x else 0.0)]
        return layout.float_words([*polar, *(readings[name] for name in ("F", "P", "Q", "S"))])

    def _stage_levels(self) -> list[int]:
        levels = []
        for stage in self._unit.firmware.stages.values():
            readings = stage.element.readings()[:2] if stage.element else []
            latest = [
                float(np.max(reading.values[-1])) if len(reading.values) else 0.0 for reading in readings
            ]
            levels += [*latest, 0.0, 0.0][:2]
        return layout.float_words(levels)

    def _temperatures(self) -> list[int]:
        return layout.float_words(self._unit.firmware.inputs[name] for name in TEMPERATURE_INPUTS)

    def _set_temperatures(self, offset: int, words: Sequence[int]) -> None:
        if offset % 2 or len(words) % 2:
            raise ModbusError(ILLEGAL_DATA)
        self._unit.set_inputs(
            dict(zip(TEMPERATURE_INPUTS[offset // 2 :], layout.floats_from(words), strict=False))
        )

    def _set_binary_inputs(self, _: int, words: Sequence[int]) -> None:
        """I11 and I12 stay with the breaker's auxiliary contacts."""
        self._unit.set_inputs(
            {name: words[0] >> bit & 1 for bit, name in enumerate(BINARY_INPUTS) if bit > 1}
        )

    def _stage(self, offset: int, words: Sequence[int]) -> None:
        """Nothing takes effect until the command word is written, so a state may span several writes."""
        staged = self._staged.copy()
        staged[offset : offset + len(words)] = words
        command, staged[0] = staged[0], 0
        if command > max(Command):
            raise ModbusError(ILLEGAL_DATA)
        self._obey(Command(command), staged)
        self._staged = [0] * _INJECTION_LENGTH if command in (Command.APPEND, Command.CLEAR) else staged

    def _obey(self, command: Command, staged: list[int]) -> None:
        unit, signal = self._unit, self._unit.signal
        if command in (Command.HOLD_BREAKER, Command.FREE_BREAKER):
            unit.hold_breaker(command == Command.HOLD_BREAKER)
        elif command == Command.RESTART_COLD:
            unit.restart_cold()
        elif command == Command.CLEAR:
            self._sequence = []
        elif command == Command.NONE:
            pass
        elif signal is None:  # the samples come from a stream
            raise ModbusError(NOT_READY)
        elif command in (Command.APPLY, Command.STOP):
            signal.hold(self._state(staged, timed=False) if command == Command.APPLY else None)
        elif command == Command.APPEND and len(self._sequence) < MOST_STATES:
            self._sequence.append(self._state(staged, timed=True))
        elif command != Command.APPEND and self._sequence:
            unit.run_sequence(self._sequence, from_cold=command == Command.RUN_FROM_COLD)
        else:
            raise ModbusError(ILLEGAL_DATA)

    def _state(self, staged: list[int], timed: bool) -> State:
        duration, frequency, end_frequency, x_over_r = layout.floats_from(staged[TIMING : TIMING + 8])
        polar = layout.floats_from(staged[PHASORS : PHASORS + 4 * len(WAVEFORM_INPUTS)])
        terms = [(n + 1, 1, polar[2 * n], polar[2 * n + 1]) for n in range(len(WAVEFORM_INPUTS))]
        for at in range(TERMS, _INJECTION_LENGTH, TERM_WORDS):
            if staged[at]:
                size, angle = layout.floats_from(staged[at + 2 : at + TERM_WORDS])
                terms.append((staged[at], staged[at + 1], size, angle))
        phasors: dict[Harmonic, complex] = {}
        ramp_to: dict[Harmonic, complex] = {}
        inputs = {}
        for index, order, size, angle in terms:
            if (
                index >= len(TERM_INPUTS)
                or order & ~RAMP_END > 13
                or not abs(size) + abs(angle) < _LARGEST_PHASOR
            ):
                raise ModbusError(ILLEGAL_DATA)
            if TERM_INPUTS[index] in WAVEFORM_INPUTS:
                key = (TERM_INPUTS[index], order & ~RAMP_END)
                (ramp_to if order & RAMP_END else phasors)[key] = cmath.rect(size, math.radians(angle))
            else:
                inputs[TERM_INPUTS[index]] = size
        shortest = 1e-3 if timed or ramp_to or end_frequency else 0.0
        frequencies_are_sound = all(hertz == 0 or 10 <= hertz <= 100 for hertz in (frequency, end_frequency))
        if not (
            shortest <= duration <= 1e6
            and frequencies_are_sound
            and (x_over_r == 0 or 0.01 <= x_over_r <= 1000)
        ):
            raise ModbusError(ILLEGAL_DATA)
        nominal = self._unit.settings.frequency
        return State(
            duration,
            phasors,
            frequency or nominal,
            ramp_to,
            end_frequency or None,
            x_over_r or None,
            {},
            inputs,
        )


def _as_json(settings: Settings) -> bytes:
    return json.dumps(settings.document, separators=(",", ":")).encode()


def staged_words(state: State, command: Command) -> list[int] | None:
    """The injection zone's words for a state, or None if it has too many terms."""
    terms = [(name, order, x) for (name, order), x in state.phasors.items() if order != 1]
    terms += [(name, order | RAMP_END, x) for (name, order), x in state.ramp_to.items()]
    terms = [term for term in terms if term[0] in WAVEFORM_INPUTS]
    rows = [(name, order, abs(x), math.degrees(cmath.phase(x))) for name, order, x in terms]
    rows += [(name, 0, value, 0.0) for name, value in state.inputs.items()]
    fundamentals = [state.phasors.get((name, 1), 0j) for name in WAVEFORM_INPUTS]
    words = [
        command,
        0,
        *layout.float_words([state.duration, state.frequency, state.end_frequency or 0, state.x_over_r or 0]),
    ]
    words += [0] * (PHASORS - len(words))
    words += layout.float_words(part for x in fundamentals for part in (abs(x), math.degrees(cmath.phase(x))))
    words += [0] * (TERMS - len(words))
    for name, order, size, angle in rows:
        words += [TERM_INPUTS.index(name), order, *layout.float_words([size, angle])]
    return words if len(rows) <= MOST_TERMS else None
