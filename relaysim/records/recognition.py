"""What a record's channels are, judged by their names, phase fields and units."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from relaysim.records.record import Record

_LOOK_ALIKES = str.maketrans("АВСЕНКМОРТХ", "ABCEHKMOPTX")
_PREFIXES = {"": 1.0, "k": 1e3, "к": 1e3, "kilo": 1e3, "m": 1e-3, "м": 1e-3, "milli": 1e-3}
_BASE_UNITS = dict.fromkeys(("a", "а", "amp", "amps", "ampere", "amperes", "安"), "I") | dict.fromkeys(
    ("v", "в", "b", "volt", "volts", "伏"), "V"
)
_DERIVED = re.compile(r"MAG|ANG|RMS|DIFF?|BIAS|MEM|FREQ|HARM|THD|\bREF\b")
_SIDES = {
    "high": r"HV|HS|HT|BH|OS|HIGH|PRIM(ARY)?|高",
    "middle": r"MV|TV|CH|TERT(IARY)?|中压",
    "low": r"LV|LS|LT|HH|US|LOW|SEC(ONDARY)?|低",
}
_LINE_SPELLINGS = (
    ("AB", "BC", "CA"),
    ("RS", "ST", "TR"),
    ("L1L2", "L2L3", "L3L1"),
    ("12", "23", "31"),
    ("21", "32", "13"),  # Sepam's U21 is V1 − V2
)
_PHASE_SPELLINGS = ("ABC", "RST", "RYB", "123", "UVW")
_NAMES_A_PHASE = re.compile(r"(?<![A-Z])([IUVL]|[IUV]L|[CVP]T|PH)(?![A-Z])|CURR|VOLT|PHASE|AMP|TOK|电流|电压")
_NEUTRAL = re.compile(r"(?<![A-Z])3?[IUV][ _]?([NGE0O]|EE|RES)(?![A-Z])|NEUTR|RESID|EARTH|GROUND|零序")


class Label(NamedTuple):
    """What the .cfg says about one channel."""

    name: str
    unit: str
    phase: str
    circuit: str


@dataclass(frozen=True)
class ChannelSet:
    """Channels that belong together, such as the three currents of one winding."""

    quantity: str
    """"I" or "V"."""
    members: dict[str, int]
    """The channel index of each phase: A, B, C; AB, BC; or N."""
    names: tuple[str, ...]
    side: str | None
    """ "high", "middle" or "low" if the names say so."""
    number: int | None
    """A winding number in the names."""
    has_unit: bool


def plain_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).upper().translate(_LOOK_ALIKES).split())


def unit_meaning(unit: str) -> tuple[str, float] | None:
    """ "I" or "V", and the factor to amperes or volts."""
    text = unit.strip(" .[]()")
    if text == "MV":
        return None
    for prefix, factor in _PREFIXES.items():
        if text.lower().startswith(prefix) and text.lower().removeprefix(prefix) in _BASE_UNITS:
            return _BASE_UNITS[text.lower().removeprefix(prefix)], factor
    return None


def _quantity(label: Label) -> str | None:
    name = plain_name(label.name)
    if _DERIVED.search(name):
        return None
    if meaning := unit_meaning(label.unit):
        return meaning[0]
    if re.search(r"(?<![A-Z])3?I|CURR", name):
        return "I"
    return "V" if re.search(r"(?<![A-Z])3?[UV]", name) else None


@lru_cache(maxsize=64)
def channel_sets(labels: tuple[Label, ...]) -> list[ChannelSet]:
    """Every three-phase set and neutral channel, in the file's order."""
    found = []
    for quantity in "IV":
        # Some relays put the terminal before the name: F1-IA, F2-IB.
        free = {
            index: re.sub(r"^([A-Z]{0,2}\d+[-:_ ]+)(?=[IUV])", lambda m: m[1] if "KV" in m[1] else "", name)
            for index, label in enumerate(labels)
            if _quantity(label) == quantity
            for name in [plain_name(label.name)]
        }
        for members, rest in _groups(free, labels, quantity):
            for index in members.values():
                del free[index]
            found.append(_describe(quantity, members, rest, labels))
    return sorted(found, key=lambda found_set: min(found_set.members.values()))


def _groups(
    free: dict[int, str], labels: Sequence[Label], quantity: str
) -> Iterator[tuple[dict[str, int], str]]:
    """Sets, the surest first, each with the part of the name that its members share."""
    lines = [(dict(zip(("AB", "BC", "CA"), marks, strict=True)), ("AB", "BC")) for marks in _LINE_SPELLINGS]
    phases = [(dict(zip("ABC", marks, strict=True)), ("A", "B", "C")) for marks in _PHASE_SPELLINGS]
    for spelling, needed in (lines if quantity == "V" else []) + phases:
        yield from _differing_in(spelling, needed, free, labels)
    by_field = {index: plain_name(labels[index].phase) for index in free}
    for spelling, _ in phases:
        for first in list(free):
            marks = [by_field.get(first + step, "").removeprefix("L") for step in range(3)]
            if marks == list(spelling.values()) and all(first + step in free for step in range(3)):
                yield {phase: first + step for step, phase in enumerate("ABC")}, free[first]
    if quantity == "I":
        for spelling, _ in (phases[0], phases[1], phases[3]):
            yield from _differing_in(spelling, ("A", "C"), free, labels)
    for index, name in list(free.items()):
        if _NEUTRAL.search(name) or by_field[index] in ("N", "G", "E"):
            yield {"N": index}, _NEUTRAL.sub(" ", name)


def _differing_in(
    spelling: dict[str, str], needed: Sequence[str], free: dict[int, str], labels: Sequence[Label]
) -> Iterator[tuple[dict[str, int], str]]:
    """Sets whose names are the same but for the phase's mark. Twins of one name make separate sets."""
    patterns: dict[tuple[str, str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, name in free.items():
        for phase, mark in spelling.items():
            # "ch1", "ch2", "ch3" are just numbered, unless their phase fields say otherwise.
            for match in re.finditer(mark, name) if not mark.isdigit() or _NAMES_A_PHASE.search(name) else ():
                patterns[name[: match.start()], name[match.end() :], labels[index].unit.lower()][
                    phase
                ].append(index)
    # In "CT1 I1" the phase is the later digit.
    for (before, after, _), by_phase in sorted(patterns.items(), key=lambda item: -len(item[0][0])):
        while True:
            members = {
                phase: next((i for i in indices if i in free), -1) for phase, indices in by_phase.items()
            }
            members = {phase: members[phase] for phase in spelling if members.get(phase, -1) >= 0}
            if not all(phase in members for phase in needed):
                break
            yield members, f"{re.sub(r'(?<![A-Z])[IUV]L?$', '', before)} {after}"


def _describe(quantity: str, members: dict[str, int], rest: str, labels: Sequence[Label]) -> ChannelSet:
    first = labels[next(iter(members.values()))]
    words = f"{rest} {plain_name(first.circuit)}"
    sides = [side for side, marks in _SIDES.items() if re.search(rf"(?<![A-Z])({marks})(?![A-Z])", words)]
    numbers = re.findall(r"(?<![\d.])[123](?![\d.])", rest)
    return ChannelSet(
        quantity,
        members,
        tuple(labels[index].name for index in members.values()),
        sides[0] if len(sides) == 1 else None,
        int(numbers[0]) if len(numbers) == 1 else None,
        unit_meaning(first.unit) is not None,
    )


def sets_in(record: Record) -> list[ChannelSet]:
    return channel_sets(tuple(Label(c.name, c.unit, c.phase, c.circuit) for c in record.analog))
