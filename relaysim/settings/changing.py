"""Changes to a settings document, as --set, --vary and `with_values` make them: which group a key reaches.

STAGE.KEY is the value in force. STAGE.group_a.KEY and STAGE.group_b.KEY are the value of that group alone.
"""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from firmware_models.settings.fields import fold
from relaysim.errors import SettingsError

_fold = lru_cache(maxsize=1024)(fold)  # a sweep asks for the same few keys thousands of times
_GROUPS = {"groupa": "A", "groupb": "B"}


class Edit(NamedTuple):
    key: str
    """As typed."""
    path: Sequence[str]
    """From the top of the document."""
    value: object

    @property
    def stage(self) -> str | None:
        return self.path[1] if self.path[0] == "stages" and len(self.path) > 2 else None

    @property
    def group(self) -> str | None:
        """The group that the key itself names."""
        return _GROUPS.get(_fold(self.path[2])) if self.stage and len(self.path) > 3 else None

    @property
    def setting(self) -> Sequence[str]:
        """The path within one group of the stage."""
        return self.path[3 if self.group else 2 :]


def as_typed(value: object) -> object:
    """Command lines give lists as text."""
    if isinstance(value, str) and value.lstrip().startswith(("[", '"', "{")):
        try:
            return tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            return value
    return value


def spelling_in(table: Mapping[str, Any], key: str) -> str:
    return key if key in table else next((own for own in table if _fold(own) == _fold(key)), key)


def with_value(table: Mapping[str, Any], path: Sequence[str], value: object) -> dict[str, Any]:
    """A copy of `table` with the key at `path` set, or removed if `value` is empty."""
    key, is_empty = spelling_in(table, path[0]), value is None or value == ""
    if len(path) == 1:
        return {own: kept for own, kept in table.items() if own != key} if is_empty else {**table, key: value}
    inner = table.get(key)
    inner = {"trip": inner} if isinstance(inner, str) else inner  # the short form of [recorded]
    inner = inner if isinstance(inner, dict) else {}
    if is_empty and len(path) == 2 and _fold(key) == "groupb":
        return {**table, key: {**inner, spelling_in(inner, path[1]): ""}}  # kept, to remove group A's key
    return {**table, key: with_value(inner, path[1:], value)}


def groups_in_force(document: Mapping[str, Any]) -> str:
    """ "A" or "B", or "AB" if a binary input chooses."""
    relay = document.get("relay")
    relay = relay if isinstance(relay, dict) else {}
    if relay.get(spelling_in(relay, "group_b_input")):
        return "AB"
    return "B" if _fold(str(relay.get(spelling_in(relay, "group")))) == "b" else "A"


def has_groups(document: Mapping[str, Any]) -> bool:
    return groups_in_force(document) != "A" or any(map(_group_b, document["stages"].values()))


def edited(document: Mapping[str, Any], edits: Sequence[Edit]) -> dict[str, Any]:
    """The other sections change first, so that the order of `edits` does not decide which group is in force."""
    changed = dict(document)
    for edit in edits:
        if not edit.stage:
            changed = with_value(changed, edit.path, edit.value)
    in_force, stages = groups_in_force(changed), dict(changed["stages"])
    for name in dict.fromkeys(edit.stage for edit in edits if edit.stage):
        own = [edit for edit in edits if edit.stage == name]
        stages[name] = edited_stage(stages.get(name, {}), own, in_force)
    return changed | {"stages": stages}


def edited_stage(table: Mapping[str, Any], edits: Sequence[Edit], in_force: str) -> dict[str, Any]:
    """One stage's table after its own `edits`, in whatever order they come."""
    changed = dict(table)
    for edit, group in _placed(table, edits, in_force):
        setting = edit.setting
        if edit.group == "A" and not _differs(changed, setting[0]):  # group B keeps what it had
            changed = with_value(
                changed, ["group_b", setting[0]], changed.get(spelling_in(changed, setting[0]))
            )
        changed = with_value(changed, ["group_b", *setting] if group == "B" else setting, edit.value)
    return changed


def _placed(table: Mapping[str, Any], edits: Sequence[Edit], in_force: str) -> Iterator[tuple[Edit, str]]:
    """Each edit with the table that it is written to: "A" for the stage's own, "B" for its group_b."""
    named = {(edit.group, _fold(edit.setting[0])): edit for edit in edits if edit.group}
    plain = [edit for edit in edits if not edit.group]
    for edit in plain:
        if _fold(edit.setting[0]) == "groupb":
            table = with_value(table, edit.setting, edit.value)
            yield edit, "A"
    for edit in plain:
        key = _fold(edit.setting[0])
        if key == "groupb":
            continue
        for group in in_force:
            if other := named.get((group, key)):
                raise SettingsError(
                    f'"{edit.key}" and "{other.key}" both change group {group}; '
                    "name the group in each, as in oc.group_a.pickup and oc.group_b.pickup"
                )
        if key == "function" or in_force == "A" or not _group_b(table):
            yield edit, "A"
        elif in_force == "B":
            yield edit, "B"
        else:
            yield from ((edit, group) for group in ("AB" if _differs(table, key) else "A"))
    yield from ((edit, edit.group) for edit in edits if edit.group)


def _group_b(table: Mapping[str, Any]) -> Mapping[str, Any]:
    found = table.get(spelling_in(table, "group_b"))
    return found if isinstance(found, dict) else {}


def _differs(table: Mapping[str, Any], key: str) -> bool:
    """Has group B its own value?"""
    return spelling_in(own := _group_b(table), key) in own


def groups_reached(document: Mapping[str, Any], edits: Sequence[Edit]) -> dict[str, str]:
    """For each key of a stage: "A", "B" or "AB"."""
    changed, reached = edited(document, edits), dict[str, str]()
    for name in dict.fromkeys(edit.stage for edit in edits if edit.stage):
        own = [edit for edit in edits if edit.stage == name]
        for edit, group in _placed(document["stages"].get(name, {}), own, groups_in_force(changed)):
            inherited = group == "A" and not _differs(changed["stages"][name], edit.setting[0])
            groups = "B" if _fold(edit.setting[0]) == "groupb" else "AB" if inherited else group
            reached[edit.key] = reached.get(edit.key, "") + groups
    return reached
