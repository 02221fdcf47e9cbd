"""The register maps of a Sepam series 40 and series 20, as data.

`confirmed` entries were seen in Schneider's documents, or in drivers for real devices. The others are assumed.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

CHECK_WORD = 0x0100
FIRST_INDICATION = 0x0101
CLOCK = 0x0002
IDENTIFICATION = range(0x0006, 0x0010)
EVENT_TABLES = (0x0040, 0x0070)
TEST_ZONE = range(0x0C00, 0x0C10)


class Measure(NamedTuple):
    address: int
    reading: str
    step: float
    unit: str
    """The step, in words."""
    confirmed: bool = True
    signed: bool = False
    words: int = 1


class Indication(NamedTuple):
    """A TS bit: the `output` of the `position`-th stage among `functions`, or with no functions a flag."""

    number: int
    output: str
    functions: tuple[str, ...] = ()
    position: int = 0
    confirmed: bool = True
    group: str | None = None
    """If given, only when the stage operated in that setting group."""


@dataclass(frozen=True)
class Profile:
    name: str
    model: str
    readable: Sequence[range]
    """Words in these ranges that nothing else defines read 0."""
    measures: Sequence[Measure]
    indications: Sequence[Indication]
    check_word: Mapping[int, str]
    check_word_confirmed: bool
    check_word_events: tuple[int, ...]
    """The bits of the check word that make events."""
    orders: Mapping[int, str]
    confirmed_orders: tuple[int, ...]
    order_word: int
    input_word: int
    output_word: int | None
    tripping_context: int | None
    identity: int | None
    """Where the configuration zone starts. Such a device also has the identification zone."""
    starts_without_time: bool
    """Whether "time incorrect" is on until the clock is first set."""
    most_records: int
    size_words: int
    """How many words give a record's DAT size."""


def _run(
    address: int, readings: str, step: float, unit: str, confirmed: bool = True, **form: int
) -> Iterator[Measure]:
    words = form.get("words", 1)
    for n, reading in enumerate(readings.split(", ")):
        yield Measure(address + n * words, reading, step, unit, confirmed, bool(form.get("signed")), words)


def _stages(
    first: int, count: int, functions: str, output: str = "operate", confirmed: bool = True
) -> list[Indication]:
    return [Indication(first + n, output, tuple(functions.split()), n, confirmed) for n in range(count)]


def _in_each_group(first: int, functions: str) -> list[Indication]:
    """Two stages in group A, and then the same two in group B."""
    return [
        one._replace(group=group)
        for n, group in enumerate("AB")
        for one in _stages(first + 2 * n, 2, functions)
    ]


def _flags(first: int, names: Iterable[str], confirmed: bool = True) -> list[Indication]:
    return [Indication(first + n, name, confirmed=confirmed) for n, name in enumerate(names)]


def _metering_zone(start: int, times: int) -> list[Measure]:
    power = (1e3, "1 kW, kvar or kVA", True) if times == 1 else (1e5, "100 kW, kvar or kVA", False)
    currents = "I1, I2, I3, I0 summed, I0 measured, mean I1, mean I2, mean I3, peak I1, peak I2, peak I3"
    return [
        *_run(start, currents, 0.1 * times, f"{0.1 * times:g} A"),
        *_run(start + 0x0B, "U21, U32, U13, V1, V2, V3, V0, Vd, Vi", times, f"{times} V"),
        *_run(start + 0x14, "F", 0.01, "0.01 Hz"),
        *_run(start + 0x15, "P, Q, S, peak P, peak Q", *power, signed=True),
        *_run(start + 0x1A, "cos phi", 0.01, "0.01", signed=True),
        *_run(start + 0x1B, "Ea+, Ea-, Er+, Er-", 1e5, "100 kWh or kvarh", False, words=2),
    ]


_PHASE, _EARTH = "50 51", "50N 51N 50G 51G"
_TEMPERATURES = "T1, T2, T3, T4, T5, T6, T7, T8"
_RECLOSER = ("recloser in service", "recloser in progress", "recloser final trip", "recloser success")
_COMMON_CHECKS = {
    15: "event in table 1",
    14: "data loss in table 1",
    13: "not synchronous",
    12: "time incorrect",
    9: "major fault",
    8: "partial fault",
    7: "group A",
    6: "group B",
    4: "tripped by protection",
}
_ORDERS = dict(
    enumerate(
        (
            *("open", "close", "group A", "group B", "reset", "reset peak demand", "inhibit thermal"),
            *(
                "inhibit recording",
                "allow recording",
                "trigger recording",
                "recloser on",
                "recloser off",
                "allow thermal",
            ),
        ),
        1,
    )
)

SEPAM_40 = Profile(
    name="sepam40",
    model="series 40 profile",
    readable=(range(0x0100, 0x0180), range(0x0250, 0x0280)),
    measures=[
        *_metering_zone(0x0113, 1),
        *_metering_zone(0x0136, 10),
        *_run(0x015A, "trip I1, trip I2, trip I3", 10, "10 A", False),
        *_run(0x015F, "operations", 1, "1", False),
        *_run(0x0164, "heat", 0.01, "1 %"),
        *_run(0x0165, "time to trip, time to restart", 60, "1 min", False),
        *_run(0x0167, "unbalance", 0.01, "1 %", False),
        *_run(0x016C, _TEMPERATURES, 1, "1 degC", signed=True),
    ],
    indications=[
        *_stages(1, 4, _PHASE),
        *_stages(5, 4, _EARTH),
        *_stages(9, 1, "49", "alarm", False),
        *_stages(10, 1, "49", "trip", False),
        *_stages(11, 1, "37", confirmed=False),
        *_stages(12, 2, "46", confirmed=False),
        *_stages(14, 2, "51LR", confirmed=False),
        *_stages(16, 1, "48", confirmed=False),
        *_stages(17, 2, "27D", confirmed=False),
        *_stages(19, 2, "27"),
        *_stages(21, 1, "27R", confirmed=False),
        *_stages(22, 2, "59"),
        *_stages(24, 2, "59N"),
        *_stages(26, 2, "81O"),
        *_stages(28, 4, "81U"),
        *_stages(32, 1, "66", "inhibit_closing", False),
        *_stages(33, 2, "67"),
        *_stages(35, 2, "67N"),
        *_stages(37, 1, "47"),
        *_stages(38, 1, "32P"),
        *_stages(39, 1, "50BF"),
        *_stages(40, 1, "32Q 40", confirmed=False),
        *_stages(41, 1, "51V", confirmed=False),
        *_flags(97, _RECLOSER),
        *_flags(101, ("blocking sent", "remote setting inhibited", "remote control inhibited"), False),
        *_flags(104, ["not reset after fault"]),
        *_flags(107, ["record stored"], False),
    ],
    check_word=_COMMON_CHECKS | {11: "event in table 2", 10: "data loss in table 2"},
    check_word_confirmed=False,
    check_word_events=tuple(range(16)),
    orders=_ORDERS,
    confirmed_orders=(1, 2, 3, 4, 5),
    order_word=0x00F0,
    input_word=0x010B,
    output_word=0x010D,
    tripping_context=0x0250,
    identity=None,
    starts_without_time=False,
    most_records=19,
    size_words=2,
)

TRIPPING_CONTEXT = [
    *_run(0x0254, "I1, I2, I3, I0 summed, I0 measured", 0.1, "0.1 A", False, words=2),
    *_run(0x025E, "U21, U32, U13, V1, V2, V3, V0, Vd, Vi", 1, "1 V", False, words=2),
    *_run(0x0270, "F", 0.01, "0.01 Hz", False, words=2),
    *_run(0x0272, "P, Q", 1e3, "1 kW or kvar", False, words=2, signed=True),
]

SEPAM_20 = Profile(
    name="sepam20",
    model="series 20 profile",
    readable=(range(0x0100, 0x0132),),
    measures=[
        *_run(0x0106, "I1, I2, I3, I0, mean I1, mean I2, mean I3", 0.1, "0.1 A"),
        *_run(0x010D, "I1, I2, I3, I0, mean I1, mean I2, mean I3, peak I1, peak I2, peak I3", 1, "1 A"),
        *_run(0x0118, "trip I1, trip I2, trip I3", 10, "10 A"),
        *_run(0x011B, "trip I0", 1, "1 A"),
        *_run(0x011C, "broken current", 1e6, "1 kA2"),
        *_run(0x011D, "operations", 1, "1"),
        *_run(0x011E, "opening time", 1e-3, "1 ms"),
        *_run(0x0121, "running time", 3600, "1 h"),
        *_run(0x0122, "heat", 0.01, "1 %"),
        *_run(0x0123, "time to trip, time to restart", 60, "1 min"),
        *_run(0x0125, "unbalance", 0.01, "1 %"),
        *_run(0x0126, "start_time", 0.1, "0.1 s"),
        *_run(0x0127, "start_current", 1, "1 A"),
        *_run(0x0128, "start_inhibit_time", 60, "1 min"),
        *_run(0x0129, "starts_allowed", 1, "1"),
        *_run(0x012A, _TEMPERATURES, 1, "1 degC", signed=True),
    ],
    indications=[
        *_in_each_group(1, _PHASE),
        *_in_each_group(5, _EARTH),
        *_stages(9, 1, "49", "alarm"),
        *_stages(10, 1, "49", "trip"),
        *_stages(11, 1, "37"),
        *_stages(12, 1, "46"),
        *_stages(13, 2, "51LR"),
        *_stages(15, 1, "48"),
        *_stages(16, 1, "66", "inhibit_closing"),
        *_flags(34, _RECLOSER),
        *_flags(
            38,
            (
                "blocking sent",
                "remote setting inhibited",
                "remote control inhibited",
                "not reset after fault",
            ),
        ),
        *_flags(42, ["order and position disagree"]),
        *_flags(44, ["record stored"]),
        *_flags(46, ("recording inhibited", "thermal inhibited")),
        *(Indication(49 + n, ("alarm", "trip")[n % 2], ("38", "49T"), n // 2) for n in range(16)),
    ],
    check_word=_COMMON_CHECKS | {10: "local setting"},
    check_word_confirmed=True,
    check_word_events=(6, 7, 8, 10, 12, 13, 14),
    orders=_ORDERS,
    confirmed_orders=(1, 2, 5),
    order_word=0x01F0,
    input_word=0x0105,
    output_word=None,
    tripping_context=None,
    identity=0xFC00,
    starts_without_time=True,
    most_records=2,
    size_words=1,
)

PROFILES = {profile.name: profile for profile in (SEPAM_40, SEPAM_20)}

OUTPUT_BITS = {0: "trip contact", 1: "closing inhibited", 2: "blocking sent", 3: "watchdog", 4: "closing"}
"""O1 to O4, and O11."""


def stage_of(indication: Indication, functions: Mapping[str, str]) -> str | None:
    """The stage behind a TS bit, given each stage's function in the order of the settings file."""
    own = [name for name, function in functions.items() if function in indication.functions]
    return own[indication.position] if indication.position < len(own) else None
