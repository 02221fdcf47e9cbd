"""Every single change to a settings file, from the settings classes, and whether a plan notices it."""

import random
from dataclasses import replace
from typing import NamedTuple

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Off, Ratio
from firmware_models.settings.ratings import BINARY_INPUTS
from firmware_models.settings.units import Kind
from relaysim import Settings
from relaysim.settings.changing import with_value
from relaysim.settings.keys import SECTION_TABLES, keys_of
from testbench.commissioning import INJECTION, SETTINGS
from testbench.devices.driver import SimulatedDevice
from testbench.plans.invisible_keys import INVISIBLE, OUTSIDE_STAGES, why_invisible
from tests.testbench.commissioning.own_plan import plan_of
from tests.testbench.commissioning.random_settings import checked, random_value, stage_keys, typed, with_stage

_FACTORS = (0.9, 1.1)
_VECTOR_GROUPS = (
    "YNd1",
    "YNd11",
    "Dyn5",
    "Dyn11",
    "YNyn0",
    "YNyn6",
    "YNyn0d1",
    "YNyn0d11",
    "YNa0d1",
    "YNa0d11",
)


class Change(NamedTuple):
    place: str
    """A section's name, or a stage's."""
    key: str
    value: object
    settings: Settings

    def __str__(self):
        return f"{self.place}.{self.key} = {self.value}"


def single_changes(settings, seed, sections=True):
    """Those that are legal. A number moves by 10 %, and a key with no value gets one."""
    draw, document = random.Random(seed), settings.document
    edits = [*(_section_edits(settings) if sections else ()), *_stage_edits(draw, settings)]
    for path, value in edits:
        changed = checked(with_value(document, path, value))
        if changed and _meaning(changed) != _meaning(settings):
            place, *keys = path[1:] if path[0] == "stages" else path
            yield Change(place, keys[-1] if keys else "(removed)", value, changed)
    for function in draw.sample(list(FUNCTIONS), 4):
        added = with_stage(draw, document, "added", function, settings.ratings)
        if added and added["stages"]["added"].get("enabled", True):
            yield Change("added", "(added)", added["stages"]["added"], checked(added))


def _meaning(settings):
    """To write a default out is no change."""

    def of_stage(stage):
        return stage.model_copy(update={"latch": stage.latches}).model_dump(warnings=False)

    inputs = settings.ratings.inputs
    usual = {
        "ct_phases": inputs.ct_phases or "ABC",
        "vt_connection": inputs.vt_connection or "phase-to-neutral",
        "residual_voltage": "VN" if inputs.measures_vn else "sum",
    }
    return replace(settings.ratings, inputs=inputs.model_copy(update=usual)), [
        {name: of_stage(one) for name, one in group.items()} for group in settings.groups.values()
    ]


def _section_edits(settings):
    for section, table in vars(settings.ratings).items():
        for key in keys_of(SECTION_TABLES[section]) if table else ():
            now = getattr(table, key.name)
            if isinstance(now, Ratio):
                values = [f"{factor * now.primary:g}/{now.secondary:g}" for factor in _FACTORS]
                values.append(f"{now.primary:g}/{ {1: 5, 5: 1}.get(now.secondary, 1.1 * now.secondary):g}")
            elif key.name == "vector_group":
                values = _VECTOR_GROUPS
            elif key.name == "samples_per_cycle":
                values = [now - 4, now + 4]
            else:
                values = _other_values(key.value, now)
            yield from (((section, key.name), value) for value in values)


def _stage_edits(draw, settings):
    for name, table in settings.document["stages"].items():
        yield ("stages", name), None
        yield from ((("stages", name, "function"), function) for function in FUNCTIONS)
        others = [other for other in settings.stages if other != name]
        for group, path in (("A", ("stages", name)), ("B", ("stages", name, "group_b")))[
            : 1 + ("group_b" in table)
        ]:
            stage = settings.groups[group][name]
            bases = stage.bases(settings.ratings, vars(stage))
            for key in stage_keys(stage.function):
                now = stage.latches if key.name == "latch" else getattr(stage, key.name)
                if key.name in stage.unused_keys():
                    continue
                if key.name in ("blocked_by", "blocks", "stages", "keep_zero_sequence"):
                    sources = [*others, *draw.sample(BINARY_INPUTS, 2)]
                    members = {"blocked_by": sources, "blocks": others, "stages": others}.get(
                        key.name, (1, 2, 3)
                    )
                    values = [sorted(set(now) ^ {member}) for member in dict.fromkeys((*now, *members))]
                elif not (values := _other_values(key.value, now)):
                    values = [random_value(draw, key.name, key.value, bases, others)] if bases.ct else []
                yield from (((*path, key.name), value) for value in values)


def _other_values(value, now):
    """Empty where 10 % would change nothing."""
    kind = value.quantity and value.quantity.kind
    if value.choices:
        return list(value.choices)
    if value.type is bool:
        return [not now]
    if value.type is int and value.limit("le") == 3:
        return [1, 2, 3]
    if isinstance(now, tuple):
        return [
            [_as_typed(value.items[0], one, factor if n == place else 1) for n, one in enumerate(now)]
            for place in range(len(now))
            for factor in _FACTORS
        ]
    if not now or isinstance(now, str):
        return []
    if value.type is int:
        return [now - max(round(0.1 * now), 1), now + max(round(0.1 * now), 1)]
    return [typed(now * factor, kind) for factor in _FACTORS] + ["off"] * (Off in value.marks)


def _as_typed(value, now, factor):
    if isinstance(now, tuple):  # a point of a curve
        return [now[0], typed(now[1] * factor, Kind.TIME)]
    return typed(now * factor, value.quantity.kind)


def first_to_fail(plan, change, tag):
    """The name of a test with that tag which does not pass on the changed relay, or None."""
    device = SimulatedDevice(change.settings)

    def unlikeliness(entry):
        stages = entry.test.stages()
        return change.place not in stages, change.key not in entry.test.keys, bool(stages)

    entries = sorted((entry for entry in plan.entries if tag in entry.tags), key=unlikeliness)
    return next(
        (e.name for e in entries if e.test.kind != "unwritten" and plan.run(e, device).verdict != "pass"),
        None,
    )


def listed_reason(settings, change):
    """Why the manual says that no injection can tell this change apart, if it does."""
    if stage := settings.stages.get(change.place):
        if change.key == "function" and not any(
            {stage.function, change.value} <= set(one.functions) and "function" in one.keys
            for one in INVISIBLE
        ):
            return None
        return why_invisible(stage, change.key)
    places = (change.place, f"{change.place}.{change.key}")
    return next((why for keys, why in OUTSIDE_STAGES.items() if set(keys) & set(places)), None)


class Score(NamedTuple):
    changes: list
    unseen_by_injection: list
    unseen_by_settings: list


def score(settings, seed, sections=True, places=None):
    """The plan of `settings`, run on every single change; or on those in `places`."""
    plan = plan_of(settings)
    changes = [one for one in single_changes(settings, seed, sections) if not places or one.place in places]
    unseen = ([one for one in changes if not first_to_fail(plan, one, tag)] for tag in (INJECTION, SETTINGS))
    return Score(changes, *unseen)
