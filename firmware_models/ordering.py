"""The order in which stages run, and where a loop among them is cut."""

from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from firmware_models.errors import BadValueError
from firmware_models.stage import StageSettings

Stages = Mapping[str, StageSettings]


class Step(NamedTuple):
    name: str
    sources: list[str]
    """The stages whose status it reads."""
    is_preview: bool = False
    read_late: tuple[str, ...] = ()
    """Those of `sources` that it reads as they were one sample before, and so need not wait for."""


def running_steps(stages: Stages) -> list[Step]:
    """How one group runs. A recloser watches every other stage, and so comes as late as it can.

    Stages that it blocks must come later still, yet their trips must stop it too. It then runs twice: a preview
    for them to read, and the run that counts, at the very end. An equation needs the run that counts, and reads
    it one sample late.
    """
    order, late, cuts = running_order(stages), list[str](), _cuts(stages)
    for name in order:
        stage = stages[name]
        if stage.reads_outputs:
            cuts[name] |= {
                other for other in stage.follows() if other in stages and stages[other].watches_all
            }
        if stage.watches_all or set(late) & _awaited(stage, cuts[name]):
            late.append(name)
    watchers = [name for name in late if stages[name].watches_all]
    again = watchers if watchers != late else []
    first_round = [name for name in order if name not in late] + late
    steps = []
    for place, name in enumerate(first_round + again):
        stage = stages[name]
        sources = first_round[:place] if stage.watches_all else (*stage.blocked_by, *stage.follows())
        others = [other for other in sources if other in stages and other != name]
        steps.append(
            Step(name, others, name in again and place < len(first_round), tuple(sorted(cuts[name])))
        )
    return steps


def running_order(*groups: Stages) -> list[str]:
    """Every stage after those that block it or that it follows, but where a delay or a latch closes a loop."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    cuts = _cuts(*groups)
    for stages in groups:
        for name, stage in stages.items():
            awaited = _awaited(stage, cuts[name] & set(stage.may_read_late()))
            sorter.add(name, *(one for one in _read(stage) if one in stages and one in awaited))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        raise _refusal(error.args[1], groups) from None


def reached(names: Iterable[str], sources: Callable[[str], Iterable[str]]) -> set[str]:
    """`names`, their sources, and so on."""
    found, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += sources(name)
    return found


def _read(stage: StageSettings) -> tuple[str, ...]:
    return (*stage.blocked_by, *stage.follows())


def _awaited(stage: StageSettings, cut: set[str]) -> set[str]:
    return {*stage.blocked_by, *(set(stage.follows()) - cut)}


def _cuts(*groups: Stages) -> dict[str, set[str]]:
    """For each stage, those that it reads through a delay or a latch, and that depend on it in turn."""

    def sources(name: str) -> list[str]:
        return [other for stages in groups if name in stages for other in _read(stages[name])]

    cuts = {name: set[str]() for stages in groups for name in stages}
    for stages in groups:
        for name, stage in stages.items():
            cuts[name] |= {other for other in stage.may_read_late() if name in reached([other], sources)}
    return cuts


def _refusal(loop: list[str], groups: Iterable[Stages]) -> BadValueError:
    problem = f"stages wait on each other in a loop ({' -> '.join(loop)}); remove one link"
    for stages in groups:
        for source, name in pairwise(loop):
            stage = stages.get(name)
            if stage and stage.reads_outputs and source in set(stage.follows()) - set(stage.may_read_late()):
                cure = f"or read {source} only inside an ON_DELAY, an OFF_DELAY or a LATCH"
                return BadValueError(f"{problem}, {cure}", name, "equation")
    return BadValueError(problem, loop[0])
