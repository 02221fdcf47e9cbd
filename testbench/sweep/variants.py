"""The distinct stages that a sweep's variants need. A stage that no axis touches exists once, for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Indices
from firmware_models.stage import StageSettings
from firmware_models.trip_logic import running_steps
from relaysim.errors import SettingsError
from relaysim.files import toml
from relaysim.settings import Settings
from relaysim.settings.changing import with_value
from testbench.sweep.axes import Axis

_LINKING_KEYS = ("function", "blocked_by", "stages", "thermal", "action", "latch", "group_b")


class Instance(NamedTuple):
    name: str
    settings: StageSettings
    sources: dict[str, int]
    """The instances that block it or that it follows, by stage name."""


@dataclass(frozen=True)
class Family:
    """The variants that share their ratings, and so their measurements."""

    settings: Settings
    variants: Indices
    """Their numbers in the whole sweep."""
    instances: list[Instance]
    """In running order."""
    chosen: dict[str, Indices]
    """For each stage, the instance of each variant."""


def families(settings: Settings, axes: Sequence[Axis]) -> list[Family]:
    """Every variant is checked here, so that a wrong one stops the sweep before it starts."""
    if (
        any(stage is not settings.groups["A"][name] for name, stage in settings.groups["B"].items())
        and settings.ratings.relay.group_b_input
    ):
        raise SettingsError(
            "a sweep runs one setting group; remove group_b_input, as with --set relay.group_b_input="
        )
    numbers = np.arange(np.prod([len(axis.values) for axis in axes])).reshape(
        [len(axis.values) for axis in axes]
    )
    shared = [
        axis.stage is None or any(key.casefold() in _LINKING_KEYS for key in axis.path[2:]) for axis in axes
    ]
    choices: list[Any] = [
        range(len(axis.values)) if is_shared else [slice(None)]
        for axis, is_shared in zip(axes, shared, strict=True)
    ]
    inner = [axis for axis, is_shared in zip(axes, shared, strict=True) if not is_shared]
    found = []
    for place in product(*choices):
        fixed = {axis.key: axis.values[n] for axis, n in zip(axes, place, strict=True) if isinstance(n, int)}
        first = settings.with_values(fixed | {axis.key: axis.values[0] for axis in inner})
        found.append(_family(first, inner, np.asarray(numbers[place])))
    return found


def _family(settings: Settings, axes: list[Axis], numbers: Indices) -> Family:
    instances: list[Instance] = []
    grids: dict[str, Indices] = {}
    touched_by: dict[str, list[int]] = {}
    for name, sources, _ in running_steps(settings.stages):
        own = [n for n, axis in enumerate(axes) if axis.stage == name]
        touched_by[name] = sorted({*own, *(n for source in sources for n in touched_by[source])})
        shape = [len(axis.values) if n in touched_by[name] else 1 for n, axis in enumerate(axes)]
        versions = _versions(settings, name, [axes[n] for n in own])
        grids[name] = np.broadcast_to(
            len(instances) + np.arange(np.prod(shape, dtype=int)).reshape(shape), numbers.shape
        )
        for place in product(*map(range, shape)):
            version = versions[tuple(place[n] for n in own)]
            instances.append(
                Instance(name, version, {source: int(grids[source][place]) for source in sources})
            )
    return Family(
        settings, numbers.ravel(), instances, {name: grids[name].ravel() for name in settings.stages}
    )


def _versions(settings: Settings, name: str, axes: list[Axis]) -> dict[tuple[int, ...], StageSettings]:
    """One stage with each combination of its own axes. Only that stage is checked again, not the whole file."""
    stage = settings.stages[name]
    if not axes:
        return {(): stage}
    typed: dict[str, Any] = dict(settings.document["stages"][name])
    group_b: dict[str, Any] = next((typed.pop(key) for key in list(typed) if key.casefold() == "group_b"), {})
    linked = {
        key: getattr(stage, key) for key in ("function", "blocked_by", "stages") if getattr(stage, key, None)
    }
    for key, value in {**(group_b if settings.ratings.relay.group == "B" else {}), **linked}.items():
        typed = with_value(typed, [key], value)
    moves_bases = any(
        axis.path[2].casefold() in ("winding", "base_current", "measurement", "current") for axis in axes
    )
    versions, bases = {}, None
    for place in product(*(range(len(axis.values)) for axis in axes)):
        table = typed
        for axis, n in zip(axes, place, strict=True):
            table = with_value(table, axis.path[2:], axis.values[n])
        problems: list[toml.Problem] = []
        if bases is None or moves_bases:
            bases = stage.bases(settings.ratings, {key.lower(): value for key, value in table.items()})
        version = toml.validate(type(stage), table, ("stages", name), problems, bases)
        if version is None:
            values = ", ".join(f"{axis.key}={axis.values[n]}" for axis, n in zip(axes, place, strict=True))
            raise toml.Source(f"{settings.source.name} with {values}").error(problems)
        versions[place] = version.among(settings.stages)
    return versions
