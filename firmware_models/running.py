"""Runs the stages of a group on a frame, loops included, and resets them.

Elements run a block at a time, but a stage in a loop needs what a later one did a sample ago. So the block is
rehearsed on copies, from the guess that nothing changes. Each rehearsal is right for at least one more change than
the last, and the one that confirms its guess is what a relay gives that runs sample by sample.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from firmware_models.kernels.arrays import Status
from firmware_models.ordering import Step, reached, running_order, running_steps
from firmware_models.stage import Frame
from firmware_models.trip_logic import Change, Event, Stage

Runner = Callable[[Frame, list[Event], list[Change]], None]


def runners(stages: Mapping[str, Stage]) -> list[Runner]:
    """What to call for each frame, in order."""
    steps = running_steps({name: stage.settings for name, stage in stages.items()})
    for step in steps:
        stages[step.name].read_late = step.read_late
    own = [stages[step.name].previewer() if step.is_preview else stages[step.name].run for step in steps]
    late = {name for step in steps for name in step.read_late}
    if not late:
        return own
    needed = reached(late, lambda name: (one for step in steps if step.name == name for one in step.sources))
    return [partial(_rehearse, stages, [step for step in steps if step.name in needed], late), *own]


def _rehearse(
    stages: Mapping[str, Stage], steps: list[Step], late: set[str], frame: Frame, *_: object
) -> None:
    """Fill in `frame.earlier`."""
    guess: dict[str, Status] = {name: stages[name].seen_now().repeat(len(frame.time)) for name in late}
    while True:
        trial = replace(frame, status=dict(frame.status), earlier=guess)
        for step in steps:
            stages[step.name].rehearse(trial, step.is_preview)
        found = {name: np.append(guess[name][:1], trial.status[name][:-1]) for name in late}
        if all(np.array_equal(found[name], guess[name]) for name in late):
            frame.earlier = guess
            return
        guess = found


def reset(
    stages: Mapping[str, Stage], inputs: Mapping[str, float], time: float, changes: list[Change]
) -> None:
    """One reset is enough: an equation that only a latch kept true lets go with it, and so does what follows that."""
    settings = {name: stage.settings for name, stage in stages.items()}
    after_equations = {name for name, stage in settings.items() if stage.reads_outputs}
    for name in running_order(settings) if after_equations else stages:
        stage = stages[name]
        if name in after_equations or after_equations.intersection(stage.settings.follows()):
            after_equations.add(name)
            if stage.element and stage.settings.enabled:
                status = {other: stages[other].seen_now() for other in stage.settings.follows()}
                still = np.zeros(1)
                stage.element.look_again(Frame(still + time, still, still, still, inputs, status))
        stage.reset(time, changes)
