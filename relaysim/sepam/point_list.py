"""The point list for an integrator, made from the data that the server itself uses."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS
from firmware_models.trip_logic import Outputs
from relaysim.sepam import extension, identification, profiles
from relaysim.sepam.handshakes import record_transfer, remote_settings
from relaysim.sepam.profiles import Profile
from relaysim.settings.channel_choice import WAVEFORM_INPUTS

CONFIRMED, ASSUMED, OURS = "confirmed", "assumed", "relaysim"


class Point(NamedTuple):
    word: int
    bit: int | None
    access: str
    name: str
    form: str
    source: str

    @property
    def bit_address(self) -> int | None:
        return None if self.bit is None else 16 * self.word + self.bit

    def cells(self) -> tuple[str, ...]:
        bits = ("", "") if self.bit is None else (str(self.bit), f"{self.bit_address:04X}")
        return (f"{self.word:04X}", str(self.word), *bits, self.access, self.name, self.form, self.source)


HEADINGS = ("Word (hex)", "Word", "Bit", "Bit address (hex)", "Access", "Point", "Format", "Source")


def points(profile: Profile, functions: Mapping[str, str] | None = None) -> list[Point]:
    """`functions` gives each stage's function; without it, every Sepam point is listed by its function."""
    found = [*_sepam_points(profile, functions), *_extension_points(functions or {})]
    return sorted(found, key=lambda point: (point.word, point.bit or 0))


def bit_names(profile: Profile, functions: Mapping[str, str] | None) -> dict[int, str]:
    return {point.bit_address: point.name for point in points(profile, functions) if point.bit_address}


def _source(confirmed: bool) -> str:
    return CONFIRMED if confirmed else ASSUMED


def _sepam_points(profile: Profile, functions: Mapping[str, str] | None) -> Iterator[Point]:
    yield Point(profiles.CLOCK, None, "RW", "clock", "4 words", CONFIRMED)
    for number, start in enumerate(profiles.EVENT_TABLES, 1):
        yield Point(
            start, None, "RW", f"event table {number}", "exchange word, 4 events of 8 words", CONFIRMED
        )
    for number, name in profile.orders.items():
        yield Point(
            profile.order_word,
            number - 1,
            "W",
            f"TC{number} {name}",
            "",
            _source(number in profile.confirmed_orders),
        )
    yield Point(
        profile.order_word + 1,
        None,
        "RW",
        "select bits of the orders",
        "",
        _source(profile.check_word_confirmed),
    )
    for bit, name in profile.check_word.items():
        yield Point(profiles.CHECK_WORD, bit, "R", name, "", _source(profile.check_word_confirmed))
    for one in profile.indications:
        subject: str | None = ""
        if one.functions:
            generic = f"{'/'.join(one.functions)} stage {one.position + 1}"
            subject = generic if functions is None else profiles.stage_of(one, functions)
        if subject is not None:
            word, bit = divmod(16 * profiles.FIRST_INDICATION + one.number - 1, 16)
            name = " ".join(filter(None, [f"TS{one.number}", subject, one.output.replace("_", " ")]))
            name += " in group B" * (one.group == "B")
            yield Point(word, bit, "R", name, "", _source(one.confirmed))
    for bit, name in enumerate(BINARY_INPUTS):
        meaning = {0: " breaker open", 1: " breaker closed"}.get(bit, "")
        yield Point(profile.input_word, bit, "R", name + meaning, "", CONFIRMED)
    for bit, name in profiles.OUTPUT_BITS.items() if profile.output_word else ():
        yield Point(profile.output_word or 0, bit, "R", f"O{(1, 2, 3, 4, 11)[bit]} {name}", "", ASSUMED)
    context = profiles.TRIPPING_CONTEXT if profile.tripping_context else []
    for prefix, measures in (("", profile.measures), ("at the last trip: ", context)):
        for address, reading, _, unit, confirmed, signed, words in measures:
            form = f"{'int' if signed else 'uint'}{16 * words}, {unit}"
            yield Point(address, None, "R", prefix + reading.replace("_", " "), form, _source(confirmed))
    if profile.tripping_context:
        yield Point(profile.tripping_context, None, "R", "time of the last trip", "4 words", ASSUMED)
    if profile.identity:
        for word, (name, form) in zip(profiles.IDENTIFICATION, identification.WORDS, strict=True):
            yield Point(word, None, "RW" if word == identification.COMMAND else "R", name, form, CONFIRMED)
        for offset, (name, value) in enumerate(identification.CONFIGURATION.items(), 1):
            yield Point(profile.identity + offset, None, "R", name, f"{value:04X}", ASSUMED)
        yield Point(profile.identity, None, "R", "unit address", "uint16", CONFIRMED)
        yield Point(
            profile.identity + 0x10, None, "R", "application name, version", "6 + 3 words of ASCII", CONFIRMED
        )
    yield Point(profiles.TEST_ZONE.start, None, "RW", "test zone", "16 words", CONFIRMED)
    yield Point(
        remote_settings.REPLY, None, "R", "settings reply", "identifier, then int32 values", CONFIRMED
    )
    yield Point(
        remote_settings.REQUEST, None, "RW", "settings request", "function << 8, plus unit", CONFIRMED
    )
    for code, (own, values) in remote_settings.LAYOUTS.items():
        if functions is None or set(own) & set(functions.values()):
            form = ", ".join(key + (f" ({step:g} {unit})" if unit else "") for key, step, unit in values)
            yield Point(
                remote_settings.WRITE,
                None,
                "W",
                f"settings of {'/'.join(own)}, function {code:02X}",
                form,
                ASSUMED,
            )
    yield Point(record_transfer.SELECTION, None, "RW", "record to transfer", "4-word date", CONFIRMED)
    yield Point(record_transfer.DIRECTORY, None, "R", "record directory", "sizes, count, dates", CONFIRMED)
    yield Point(record_transfer.TRANSFER, None, "RW", "record data", "exchange word, 248 bytes", CONFIRMED)


def _extension_points(functions: Mapping[str, str]) -> Iterator[Point]:
    def ours(word: int, name: str, form: str = "", access: str = "R", bit: int | None = None) -> Point:
        return Point(word, bit, access, name, form, OURS)

    for n, stage in enumerate(functions or ["first stage (the others follow)"]):
        for bit, output in enumerate(Outputs._fields):
            yield ours(extension.STAGE_BITS + n, f"{stage} {output.replace('_', ' ')}", bit=bit)
        yield ours(extension.STAGE_LEVELS + 4 * n, f"{stage} levels, such as Id and Ir", "2 float32")
        yield ours(extension.STAGE_NAMES + extension.NAME_WORDS * n, f"{stage} name", "64 words of UTF-8")
    header = {0: "extension version", 1: "number of stages", 3: "states in the sequence"}
    yield from (ours(extension.HEADER + n, name, "uint16") for n, name in header.items())
    yield from (ours(extension.STATUS, name, bit=bit) for bit, name in enumerate(extension.STATUS_BITS))
    counts = ("times behind real time", "lost stream frames", "ms of signal so far")
    yield from (ours(extension.HEADER + 4 + 2 * n, name, "uint32") for n, name in enumerate(counts))
    yield from (
        ours(extension.BINARY, f"set {name}", "", "RW", n) for n, name in enumerate(BINARY_INPUTS) if n > 1
    )
    for n, name in enumerate(WAVEFORM_INPUTS):
        form = f"2 float32: {'A' if name[0] == 'I' else 'V'}, deg"
        yield ours(extension.MEASUREMENTS + 4 * n, f"{name} measured", form)
        yield ours(
            extension.INJECTION + extension.PHASORS + 4 * n, f"{name} to inject (input {n + 1})", form, "RW"
        )
    yield ours(extension.MEASUREMENTS + 4 * len(WAVEFORM_INPUTS), "F, P, Q, S", "4 float32: Hz, W, var, VA")
    yield ours(
        extension.TEMPERATURES,
        f"set {TEMPERATURE_INPUTS[0]} to {TEMPERATURE_INPUTS[-1]}",
        "8 float32: degC",
        "RW",
    )
    commands = ", ".join(f"{c.value} {c.name.lower().replace('_', ' ')}" for c in extension.Command if c)
    yield ours(extension.INJECTION, "injection command", commands, "W")
    yield ours(
        extension.INJECTION + extension.TIMING,
        "duration, frequency, end frequency, X/R",
        "4 float32: s, Hz, Hz, 1",
        "RW",
    )
    yield ours(
        extension.INJECTION + extension.TERMS, "64 further terms", "input, order, 2 float32: size, deg", "RW"
    )
    form = "as the other event tables; dates are 2000-01-01 plus the signal's time"
    yield ours(extension.EVENT_TABLE, "event table 3, for a test set", form, "RW")
    yield ours(
        extension.SETTINGS_CHANGES, "length of the changes; writing it applies them", "uint16: bytes", "W"
    )
    yield ours(
        extension.SETTINGS_CHANGES + 1, "changes to stages", "keys as for --set, as an ASCII JSON object", "W"
    )
    yield ours(extension.SETTINGS_TEXT, "length of the settings text", "uint32: bytes; 0 if it does not fit")
    yield ours(extension.SETTINGS_TEXT + 2, "settings in force", "the settings file's tables, as ASCII JSON")
