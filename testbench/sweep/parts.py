"""Cuts the relay of a family into parts, so that a stage runs only as often as its variants differ."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from firmware_models.firmware import Groups
from firmware_models.kernels.arrays import Indices
from firmware_models.ordering import running_order, running_steps
from firmware_models.stage import StageSettings
from relaysim.files.toml import Problem
from relaysim.settings.checking import link

Version = tuple[StageSettings, StageSettings]
"""A stage in groups A and B, before it is linked to the others."""


class Part(NamedTuple):
    """The stages that depend on the same varied stages: being one, or through what blocks them or what they follow."""

    instances: list[Groups]
    """Their settings, for each combination of those stages' versions."""
    sources: list[tuple[int, Indices]]
    """Each earlier part that they read, and which of its instances each of theirs reads."""
    chosen: Indices
    """The instance of each variant."""


def parts_of(
    groups: Groups,
    versions: Mapping[str, list[Version]],
    refuse: Callable[[Mapping[str, int], list[Problem]], Exception],
) -> list[Part]:
    """In running order. `groups` is the family's first variant, whose links all the others have too."""
    reads = {name: set[str]() for name in versions}
    for step in (step for stages in groups.values() for step in running_steps(stages)):
        reads[step.name].update(step.sources)
    varied = [name for name, own in versions.items() if len(own) > 1]
    causes = {name: frozenset({name} & set(varied)) for name in versions}
    while (
        wider := {name: own.union(*map(causes.__getitem__, reads[name])) for name, own in causes.items()}
    ) != causes:
        causes = wider
    keys, whole = sorted(dict.fromkeys(causes.values()), key=len), [len(versions[name]) for name in varied]
    orders = {group: running_order(stages) for group, stages in groups.items()}
    parts, numbering = list[Part](), list[Indices]()
    for key in keys:
        names = [name for name in versions if causes[name] == key]
        shape = [len(versions[name]) if name in key else 1 for name in varied]
        numbering.append(np.arange(np.prod(shape, dtype=int)).reshape(shape))
        instances: list[Groups] = []
        for place in product(*map(range, shape)):
            chosen, problems = dict(zip(varied, place, strict=True)), list[Problem]()
            both = {
                group: {name: own[chosen.get(name, 0)][n] for name, own in versions.items()}
                for n, group in enumerate("AB")
            }
            link(both, problems, names)
            if problems:
                raise refuse(chosen, problems)
            instances.append({g: {name: both[g][name] for name in orders[g] if name in names} for g in "AB"})
        read = sorted({keys.index(causes[source]) for name in names for source in reads[name]} - {len(parts)})
        sources = [(n, np.broadcast_to(numbering[n], shape).ravel()) for n in read]
        parts.append(Part(instances, sources, np.broadcast_to(numbering[-1], whole).ravel()))
    return parts
