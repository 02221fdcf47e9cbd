"""Stages that are in service and yet can never operate, proven from the settings alone."""

from collections.abc import Mapping

from firmware_models.stage import StageSettings
from relaysim.files.toml import Problem
from relaysim.settings import Settings
from relaysim.settings.changing import spelling_in
from relaysim.settings.dead_stages.rules import Dead, dead_among


def groups_in_use(settings: Settings) -> Mapping[str | None, Mapping[str, StageSettings]]:
    """Both groups if they differ, the one in force first; else the stages under None."""
    if settings.groups["A"] == settings.groups["B"]:
        return {None: settings.stages}
    return {settings.ratings.relay.group: settings.stages} | dict(settings.groups.items())


def standing_inputs(settings: Settings, group: str | None) -> dict[str, float]:
    """The input that selects `group`, with its level."""
    chooser = settings.ratings.relay.group_b_input
    return {chooser: float(group == "B")} if chooser and group else {}


def dead_stages(settings: Settings, group: str | None) -> dict[str, Dead]:
    """`group` is a key of `groups_in_use`."""
    return dead_among(settings.ratings, groups_in_use(settings)[group], standing_inputs(settings, group))


def dead_stage_warnings(settings: Settings) -> list[str]:
    """Each with its place in the file, and the cure."""
    problems = []
    for group in groups_in_use(settings):
        for name, dead in dead_stages(settings, group).items():
            table = settings.document["stages"][name]
            in_b = table.get(spelling_in(table, "group_b"), {}) if group == "B" else {}
            place = ("stages", name, *["group_b"] * (spelling_in(in_b, dead.key) in in_b), dead.key)
            where = f" in group {group}" * bool(group)
            problems.append(Problem(place, f"{name} never operates{where}, as {dead.reason}; {dead.cure}"))
    return settings.source.located(problems)
