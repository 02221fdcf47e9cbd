"""Chooses the channel for each relay input. Where two choices are equally likely, it stops and asks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from firmware_models.errors import BadValueError
from firmware_models.settings.ratings import BINARY_INPUTS, BREAKER_CLOSED, BREAKER_OPEN, Ratings, suffix
from relaysim.errors import MappingError, SettingsError
from relaysim.records.recognition import ChannelSet, plain_name, sets_in
from relaysim.records.record import Record
from relaysim.settings import Settings
from relaysim.settings.channel_choice import WAVEFORM_INPUTS, ChannelChoice


class Feed(NamedTuple):
    """The channel behind one input. `channel` counts digital channels for a binary input."""

    channel: int
    factor: float = 1.0
    unit: str | None = None


@dataclass(frozen=True)
class ChannelMap:
    settings: Settings
    """The settings, with their CTs and VTs connected as the record has them."""
    feeds: dict[str, Feed]
    required: Mapping[str, str]
    """The inputs that a stage reads, with that stage."""


class _Slot(NamedTuple):
    """Inputs that are filled from one set of channels."""

    quantity: str
    winding: int
    inputs: dict[str, str]
    """The input for each member of a set."""


def map_channels(settings: Settings, record: Record, choices: Mapping[str, ChannelChoice]) -> ChannelMap:
    feeds = {name: _resolve(name, choice, record) for name, choice in choices.items()}
    sets = sets_in(record)
    ties: dict[str, tuple[_Slot, list[ChannelSet]]] = {}
    for slot in _slots(settings.ratings):
        best = _best_sets(slot, sets, feeds, settings.ratings)
        if len(best) == 1:
            _fill(slot, best[0], feeds)
        else:
            ties |= dict.fromkeys(slot.inputs.values(), (slot, best))
    settings = _connected_as_recorded(settings, feeds, choices, record)
    required = settings.inputs_in_use()
    wired = settings.ratings.inputs.analog()
    for name in required.keys() - wired.keys() - feeds.keys():
        channels = record.digital if name in BINARY_INPUTS else record.analog
        if [channel.name for channel in channels].count(name) == 1:
            feeds[name] = _resolve(name, ChannelChoice(channel=name), record)
    _take_position_from_52a(settings, record, feeds)
    for name in choices:
        if name in WAVEFORM_INPUTS and name not in wired:
            raise MappingError(f"{record.name}: {name} is mapped, but [inputs] gives only {', '.join(wired)}")
    problems: dict[str, None] = {}
    absent: dict[str, str] = {}
    for name, stage in required.items():
        if name in wired and name not in feeds:
            if name in ties and ties[name][1]:
                problems[_ambiguous(*ties[name], record)] = None
            else:
                absent[name] = stage
    if absent:
        problems[_absent(absent, record)] = None
    if problems:
        raise MappingError(f"{record.name}: " + "\n".join(problems))
    order = [*wired, *sorted(name for name in feeds if name not in WAVEFORM_INPUTS)]
    return ChannelMap(settings, {name: feeds[name] for name in order if name in feeds}, required)


def _take_position_from_52a(settings: Settings, record: Record, feeds: dict[str, Feed]) -> None:
    """Most records have only the contact that is on while the breaker is closed."""
    if settings.position_reader() and BREAKER_OPEN not in feeds:
        if BREAKER_CLOSED not in feeds and [one.name for one in record.digital].count(BREAKER_CLOSED) == 1:
            feeds[BREAKER_CLOSED] = _resolve(BREAKER_CLOSED, ChannelChoice(channel=BREAKER_CLOSED), record)
        if closed := feeds.get(BREAKER_CLOSED):
            feeds[BREAKER_OPEN] = closed._replace(factor=-closed.factor)


def _resolve(name: str, choice: ChannelChoice, record: Record) -> Feed:
    channels = record.digital if name in BINARY_INPUTS else record.analog
    try:
        return Feed(*choice.resolve([channel.name for channel in channels]), choice.unit)
    except BadValueError as error:
        raise MappingError(f"{record.name}: input {name}: {error}") from None


def _slots(ratings: Ratings) -> list[_Slot]:
    inputs, slots = ratings.inputs, []
    for winding in (1, 2, 3):
        if inputs.phase_ct(winding):
            slots.append(
                _Slot("I", winding, {p: f"I{p}{suffix(winding)}" for p in inputs.ct_phases or "ABC"})
            )
        if inputs.earth_ct(winding):
            slots.append(_Slot("I", winding, {"N": f"IN{suffix(winding)}"}))
    if inputs.vt:
        connections = {"phase-to-neutral": ["A", "B", "C"], "phase-to-phase": ["AB", "BC"]}
        phases = connections[inputs.vt_connection] if inputs.vt_connection else ["A", "B", "C", "AB", "BC"]
        slots.append(_Slot("V", 1, {phase: f"V{phase}" for phase in phases}))
    if inputs.vt or inputs.neutral_vt:
        slots.append(_Slot("V", 1, {"N": "VN"}))
    return slots


def _best_sets(
    slot: _Slot, sets: list[ChannelSet], feeds: Mapping[str, Feed], ratings: Ratings
) -> list[ChannelSet]:
    fitting = [s for s in sets if s.quantity == slot.quantity and s.members.keys() & slot.inputs.keys()]
    if chosen := {feeds[name].channel for name in slot.inputs.values() if name in feeds}:
        return [found for found in fitting if chosen <= set(found.members.values())]
    taken = {feed.channel for name, feed in feeds.items() if name in WAVEFORM_INPUTS}
    scored = [
        (_score(slot, found, ratings), found) for found in fitting if not taken & set(found.members.values())
    ]
    highest = max((score for score, _ in scored), default=0)
    return [found for score, found in scored if score == highest >= 0]


def _score(slot: _Slot, found: ChannelSet, ratings: Ratings) -> int:
    """Negative when the names point to another winding."""
    names = [plain_name(name) for name in found.names]
    if names == [slot.inputs.get(member) for member in found.members]:
        return 100
    score = 4 * found.has_unit + ("A" in found.members) + ("B" in found.members)
    score += "N" in found.members and any(word in names[0] for word in ("NCT", "NEUTR"))
    inputs = ratings.inputs
    if slot.quantity == "V" or not (inputs.ct2 or inputs.ct3 or inputs.neutral_ct2 or inputs.neutral_ct3):
        return score
    voltages = (
        ratings.transformer.voltages if ratings.transformer else (3.0, 2.0, 1.0)[: 3 if inputs.ct3 else 2]
    )
    if found.side and slot.winding <= len(voltages) and len(set(voltages)) == len(voltages):
        own = voltages[slot.winding - 1]
        side = "high" if own == max(voltages) else "low" if own == min(voltages) else "middle"
        return score + (20 if found.side == side else -20)
    if found.number:
        return score + (10 if found.number == slot.winding else -10)
    return -1 if names[0] in WAVEFORM_INPUTS and "N" not in found.members else score


def _fill(slot: _Slot, found: ChannelSet, feeds: dict[str, Feed]) -> None:
    taken = {feeds[name].channel for name in slot.inputs.values() if name in feeds}
    for member, index in found.members.items():
        if member in slot.inputs and index not in taken:
            feeds.setdefault(slot.inputs[member], Feed(index))


def _connected_as_recorded(
    settings: Settings, feeds: Mapping[str, Feed], chosen: Iterable[str], record: Record
) -> Settings:
    """Where [inputs] leaves a connection open, take the one that the record has."""
    inputs, changes = settings.ratings.inputs, {}
    ends = [suffix(winding) for winding in (1, 2, 3) if f"IA{suffix(winding)}" in feeds]
    with_b = {index for found in sets_in(record) if "B" in found.members for index in found.members.values()}

    def lacks_b(end: str) -> bool:
        outer = [feeds.get(f"I{phase}{end}") for phase in "AC"]
        return f"IB{end}" not in feeds and all(feed and feed.channel not in with_b for feed in outer)

    if inputs.ct_phases is None and ends and all(map(lacks_b, ends)):
        changes["inputs.ct_phases"] = "AC"
    if inputs.vt_connection is None and "VAB" in feeds and "VA" not in feeds:
        changes["inputs.vt_connection"] = "phase-to-phase"
    needs_vn = "VN" in chosen or ("VN" in feeds and "VA" not in feeds)
    if inputs.residual_voltage is None and needs_vn and not inputs.measures_vn:
        changes["inputs.residual_voltage"] = "VN"
    try:
        return settings.with_values(changes)
    except SettingsError as error:
        raise MappingError(f"{record.name}: its channels do not suit the settings: {error}") from None


def describe(index: int, record: Record) -> str:
    """An analog channel as --map takes it."""
    name = record.analog[index].name
    unique = name and sum(channel.name == name for channel in record.analog) == 1
    return name if unique else f"#{index + 1}"


def _ambiguous(slot: _Slot, best: list[ChannelSet], record: Record) -> str:
    lines = [
        " ".join(
            f'--map "{slot.inputs[member]}={describe(index, record)}"'
            for member, index in found.members.items()
            if member in slot.inputs
        )
        for found in best
    ]
    what = ", ".join(slot.inputs[member] for member in best[0].members if member in slot.inputs)
    return f"{len(best)} choices for {what} are equally likely; add one of these:\n  " + "\n  ".join(lines)


def _absent(stages: Mapping[str, str], record: Record) -> str:
    name, stage = ", ".join(stages), next(iter(stages.values()))
    listed = ", ".join(f"#{n} {channel.name}" for n, channel in enumerate(record.analog[:16], 1))
    more = ", ..." if len(record.analog) > 16 else ""
    return (
        f'found no channel for {name}, needed by stage "{stage}"; name it with --map INPUT=CHANNEL or in '
        f"[channels], or disable the stage. The record has {listed}{more}"
    )
