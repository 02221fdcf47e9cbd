"""Checks a settings document as a whole, and reports every problem at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from firmware_models.elements import FUNCTIONS
from firmware_models.errors import BadValueError
from firmware_models.measurement.meter import Meter
from firmware_models.ordering import running_order
from firmware_models.settings.fields import choose, fold
from firmware_models.settings.ratings import (
    BINARY_INPUTS,
    General,
    Inputs,
    Line,
    Machine,
    Ratings,
    Transformer,
)
from firmware_models.settings.units import Bases
from firmware_models.stage import StageSettings
from relaysim.files import toml
from relaysim.files.toml import Place, Problem, Source
from relaysim.settings.changing import spelling_in, with_value
from relaysim.settings.channel_choice import ChannelChoice, input_name
from relaysim.settings.sections import BreakerSettings, ModbusSettings, Pairing

MOST_STAGES = 128
_LONGEST_NAME = 64
SECTIONS = (
    "relay",
    "inputs",
    "transformer",
    "machine",
    "line",
    "stages",
    "channels",
    "recorded",
    "breaker",
    "modbus",
)


class Checked(NamedTuple):
    """The fields of `Settings`, in its order."""

    ratings: Ratings
    groups: Mapping[str, Mapping[str, StageSettings]]
    channels: Mapping[str, ChannelChoice]
    recorded: Mapping[str, Pairing]
    breaker: BreakerSettings
    modbus: ModbusSettings
    document: Mapping[str, Any]
    source: Source


def check(document: Mapping[str, Any], source: Source) -> Checked:
    problems: list[Problem] = []
    found = toml.sections(document, SECTIONS, problems)
    ratings, ratings_are_sound = check_ratings(found, problems)
    channels = _check_channels(_table(found, "channels", problems), problems)
    tables = _table(found, "stages", problems)
    if not 0 < len(tables) <= MOST_STAGES:
        problems.append(Problem(("stages",), f"give 1 to {MOST_STAGES} stages, each as [stages.NAME]"))
        tables = {}
    groups: dict[str, dict[str, StageSettings]] = {"A": {}, "B": {}}
    stage_problems: list[Problem] = []
    for name, table in tables.items():
        if not name.strip() or len(name) > _LONGEST_NAME or name.upper() in BINARY_INPUTS:
            problems.append(Problem(("stages", name), "choose a name of 1 to 64 letters that no input has"))
        elif both := check_stage(name, table, ratings, list(tables), stage_problems):
            groups["A"][name], groups["B"][name] = both
    if not stage_problems and len(groups["A"]) == len(tables):
        link(groups, stage_problems, list(groups["A"]))
        _check_outputs(groups, stage_problems)
    # A CT that is mistyped is one problem, not one more for each stage that needs it.
    problems += [problem for problem in stage_problems if ratings_are_sound or not problem.lacks_rating]
    try:
        running_order(*groups.values())
    except BadValueError as error:
        problems.append(toml.problem_from(error, ("stages",)))
    recorded = _check_recorded(_table(found, "recorded", problems), list(tables), problems)
    breaker = toml.validate(
        BreakerSettings, found.get("breaker", {}), ("breaker",), problems, ratings.bases()
    )
    modbus = toml.validate(ModbusSettings, found.get("modbus", {}), ("modbus",), problems)
    if problems or not (breaker and modbus):
        raise source.error(problems)
    return Checked(ratings, groups, channels, recorded, breaker, modbus, found, source)


def link(groups: dict[str, dict[str, StageSettings]], problems: list[Problem], names: list[str]) -> None:
    """Complete the stages `names` from the others of their group."""
    for name in names:
        in_a = groups["A"][name]
        try:
            linked = in_a.among(groups["A"])
            in_b = groups["B"][name]
            is_shared = in_b is in_a
            in_b = _shared_with_b(in_a, groups["B"]) if is_shared else in_b.among(groups["B"])
            linked, in_b = _guarded(name, linked, groups["A"]), _guarded(name, in_b, groups["B"])
            groups["A"][name], groups["B"][name] = linked, linked if is_shared and in_b == linked else in_b
        except BadValueError as error:
            problems.append(toml.problem_from(error, ("stages", name)))


def _guarded(name: str, stage: StageSettings, group: Mapping[str, StageSettings]) -> StageSettings:
    """With the supervision that blocks it in its `blocked_by`, so that nothing else need know of that link."""
    guards = [
        source
        for source, other in group.items()
        if other.enabled and other.guards(name, stage) and source not in stage.blocked_by
    ]
    return stage.model_copy(update={"blocked_by": (*stage.blocked_by, *guards)}) if guards else stage


def _check_outputs(groups: Mapping[str, Mapping[str, StageSettings]], problems: list[Problem]) -> None:
    for name in groups["A"]:
        for group, inner in (("A", ()), ("B", ("group_b",))):
            try:
                groups[group][name].check_outputs(list(groups.values()))
            except BadValueError as error:
                problems.append(toml.problem_from(error, ("stages", name, *inner)))
                break


def _shared_with_b(stage: StageSettings, group_b: Mapping[str, StageSettings]) -> StageSettings:
    """A stage with no group_b table follows what trips in group B, and idles there if nothing suits it."""
    try:
        return stage.among(group_b)
    except BadValueError:
        return stage


def _table(found: Mapping[str, Any], section: str, problems: list[Problem]) -> Mapping[str, Any]:
    table = found.get(section, {})
    if isinstance(table, dict):
        return table
    problems.append(Problem((section,), "must be a table of keys and values"))
    return {}


def check_ratings(found: Mapping[str, Any], problems: list[Problem]) -> tuple[Ratings, bool]:
    """The ratings, with stand-ins for faulty sections, and whether there were none."""
    count = len(problems)
    relay = toml.validate(General, found.get("relay", {}), ("relay",), problems)
    inputs = toml.validate(Inputs, found.get("inputs", {}), ("inputs",), problems) or Inputs()
    transformer = None
    if "transformer" in found:
        transformer = toml.validate(Transformer, found["transformer"], ("transformer",), problems)
    machine = toml.validate(Machine, found.get("machine", {}), ("machine",), problems, Bases(ct=inputs.ct))
    line = None
    if "line" in found:
        line = toml.validate(Line, found["line"], ("line",), problems, Bases(ct=inputs.ct, vt=inputs.vt))
    relay = relay or General.model_validate({"frequency": "50 Hz"})
    return Ratings(relay, inputs, transformer, machine or Machine(), line), len(problems) == count


def _check_channels(tables: Mapping[str, Any], problems: list[Problem]) -> dict[str, ChannelChoice]:
    channels = {}
    for key, table in tables.items():
        try:
            name = input_name(key)
        except BadValueError as error:
            problems.append(toml.problem_from(error, ("channels", key)))
            continue
        if choice := toml.validate(ChannelChoice, table, ("channels", key), problems):
            channels[name] = choice
    return channels


def _check_recorded(
    tables: Mapping[str, Any], stages: list[str], problems: list[Problem]
) -> dict[str, Pairing]:
    pairings = {}
    for key, table in tables.items():
        try:
            if pairing := toml.validate(Pairing, table, ("recorded", key), problems):
                pairings[choose(key, stages, "stage")] = pairing
        except BadValueError as error:
            problems.append(toml.problem_from(error, ("recorded", key)))
    return pairings


def check_stage(
    name: str,
    typed: object,
    ratings: Ratings,
    names: list[str],
    problems: list[Problem],
    meter: Meter | None = None,
) -> tuple[StageSettings, StageSettings] | None:
    """One stage's settings in groups A and B: the same object, unless it has a group_b table.

    It is built on `meter`, to see that the relay has its inputs.
    """
    place = ("stages", name)
    if not isinstance(typed, dict):
        problems.append(Problem(place, "must be a table, as in [stages.NAME]"))
        return None
    table = dict(typed)
    changes, meter = table.pop(spelling_in(table, "group_b"), None), meter or Meter(ratings)
    group_a = _check_group(table, place, meter, names, problems)
    if group_a is None or changes is None:
        return (group_a, group_a) if group_a else None
    if not isinstance(changes, dict) or "function" in map(fold, changes):
        problems.append(
            Problem((*place, "group_b"), "must be a table of the keys that differ, except function")
        )
        return None
    for key, value in changes.items():
        table = with_value(table, [key], value)
    group_b = _check_group(table, (*place, "group_b"), meter, names, problems)
    return (group_a, group_b) if group_b else None


def _check_group(
    table: dict[str, Any], place: Place, meter: Meter, names: list[str], problems: list[Problem]
) -> StageSettings | None:
    lower_case = {key.lower().replace("-", "_").replace(" ", "_"): value for key, value in table.items()}
    try:
        if "function" not in lower_case:
            raise BadValueError(f"function is required; choose from {', '.join(FUNCTIONS)}")
        try:
            function = choose(str(lower_case["function"]), FUNCTIONS, "function")
        except BadValueError as error:
            raise BadValueError(str(error), "function") from None
        family = FUNCTIONS[function]
        bases = family.bases(meter.ratings, lower_case | {"function": function})
        stage = toml.validate(family, with_value(table, ["function"], function), place, problems, bases)
        if stage is None:
            return None
        if stage.blocked_by:
            known = [*names, *BINARY_INPUTS]
            sources = tuple(choose(source, known, "blocking stage or input") for source in stage.blocked_by)
            stage = stage.model_copy(update={"blocked_by": sources})
        stage.check_names(names)
        if stage.enabled:
            stage.build(meter)
    except BadValueError as error:
        problems.append(toml.problem_from(error, place))
        return None
    return stage
