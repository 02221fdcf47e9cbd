"""Sorts a sweep's variants into families, each of which one relay's measurements can serve.

The variants of a family have the same ratings, and stages that differ only in numbers and curves. So they read the
same inputs, are mapped and tracked alike, and have the same links between their stages.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Indices
from firmware_models.measurement.meter import Meter
from firmware_models.settings.ratings import Ratings
from firmware_models.stage import StageSettings
from relaysim.errors import SettingsError
from relaysim.files.toml import Problem, Source
from relaysim.settings import Settings
from relaysim.settings.changing import Edit, edited, edited_stage, groups_in_force
from relaysim.settings.checking import check_stage
from testbench.sweep.axes import Axis
from testbench.sweep.parts import Part, Version, parts_of

_LARGEST_FAMILY = 20_000  # all its stages are in memory at once
_ONLY_TIMING = ("curve", "points")


class _Option(NamedTuple):
    """One combination of the axes of one stage."""

    offset: int
    """What it adds to a variant's number."""
    edits: list[Edit]


_Alike = list[tuple[_Option, Version]]
"""The versions of one stage that have the same outline."""
_Members = dict[str, _Alike]


@dataclass(frozen=True)
class _Grid:
    """Every combination of one option for each varied stage."""

    file: Settings
    fixed: list[Edit]
    """From --set, and from the axes outside the stages."""
    start: int
    options: dict[str, list[_Option]]

    def values(self, options: Sequence[_Option]) -> dict[str, object]:
        edits = (*self.fixed, *(edit for option in options for edit in option.edits))
        return {edit.key: edit.value for edit in edits}

    def error(self, options: Sequence[_Option], problems: list[Problem]) -> SettingsError:
        values = ", ".join(f"{key}={value}" for key, value in self.values(options).items())
        return Source(f"{self.file.source.name} with {values}").error(problems)


@dataclass(frozen=True)
class Family:
    settings: Settings
    """Of its first variant."""
    values: Mapping[str, object]
    """What was changed to get them."""
    variants: Indices
    """Their numbers in the whole sweep."""
    parts: list[Part]
    grid: _Grid

    def connected(self, ratings: Ratings) -> list["Family"]:
        """The same variants, checked again with the CTs and VTs connected as a record has them."""
        return list(_families(self.grid, ratings))


def families(
    settings: Settings, axes: Sequence[Axis], changes: Mapping[str, object] | None = None
) -> list[Family]:
    """Each variant is `settings` with `changes` and its own values. A wrong one stops the sweep before it starts."""
    strides = [math.prod(len(later.values) for later in axes[n + 1 :]) for n in range(len(axes))]

    def options(stage: str | None) -> list[_Option]:
        own = [
            [(n * stride, settings.edits({axis.key: value})[0]) for n, value in enumerate(axis.values)]
            for axis, stride in zip(axes, strides, strict=True)
            if axis.stage == stage
        ]
        return [_Option(sum(n for n, _ in some), [edit for _, edit in some]) for some in product(*own)]

    varied = {axis.stage: options(axis.stage) for axis in axes if axis.stage}
    fixed = settings.edits(changes or {})
    grids = (_Grid(settings, fixed + outer.edits, outer.offset, varied) for outer in options(None))
    return [family for grid in grids for family in _families(grid)]


def _families(grid: _Grid, ratings: Ratings | None = None) -> Iterator[Family]:
    first = grid.file.with_values(grid.values([own[0] for own in grid.options.values()]))
    tables = edited(grid.file.document, [edit for edit in grid.fixed if not edit.stage])["stages"]
    names, in_force = list(first.stages), groups_in_force(first.document)
    meter, kinds = Meter(ratings or first.ratings), dict[str, list[_Alike]]()
    for name in names:
        fixed, alike = [edit for edit in grid.fixed if edit.stage == name], dict[object, _Alike]()
        for option in grid.options.get(name, [_Option(0, [])]):
            table, problems = (
                edited_stage(tables.get(name, {}), fixed + option.edits, in_force),
                list[Problem](),
            )
            version = check_stage(name, table, meter.ratings, names, problems, meter)
            if version is None:
                raise grid.error([option], problems)
            outline = _outline(version[0]), version[0] is version[1] or _outline(version[1])
            alike.setdefault(outline, []).append((option, version))
        kinds[name] = list(alike.values())
    for kind in product(*kinds.values()):
        for members in _in_batches(dict(zip(names, kind, strict=True))):
            yield _family(grid, members)


def _outline(stage: StageSettings) -> object:
    """All of a stage's settings but the size of its numbers, which must never decide what inputs it reads."""
    return tuple(
        (key, bool(value) if isinstance(value, float) else value)
        for key, value in vars(stage).items()
        if key not in _ONLY_TIMING
    )


def _in_batches(members: _Members) -> Iterator[_Members]:
    if math.prod(map(len, members.values())) <= _LARGEST_FAMILY:
        yield members
        return
    name = max(members, key=lambda name: len(members[name]))
    half = len(members[name]) // 2
    yield from _in_batches(members | {name: members[name][:half]})
    yield from _in_batches(members | {name: members[name][half:]})


def _family(grid: _Grid, members: _Members) -> Family:
    options = {name: [option for option, _ in members[name]] for name in members if name in grid.options}
    values = grid.values([own[0] for own in options.values()])
    settings, numbers = grid.file.with_values(values), np.array([grid.start])
    for own in options.values():
        numbers = np.add.outer(numbers, [option.offset for option in own]).ravel()

    def refuse(chosen: Mapping[str, int], problems: list[Problem]) -> SettingsError:
        return grid.error([own[chosen.get(name, 0)] for name, own in options.items()], problems)

    versions = {name: [version for _, version in own] for name, own in members.items()}
    parts = parts_of(settings.groups, versions, refuse)
    return Family(settings, values, numbers, parts, replace(grid, options=options))
