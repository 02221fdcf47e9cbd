"""Commissioning tests of 48 and 51LR. A heavy current shows whether a start is over: 51LR picks up if so, and 48 if not."""

from collections.abc import Callable, Iterator, Sequence

from firmware_models.elements.machine.motor import StartSettings
from firmware_models.elements.machine.starts import AT_SPEED_FALL, START_LEVEL, StartingSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LOOK,
    REST,
    Stimulus,
    Subject,
    Writer,
    from_cold,
    on_if,
    step,
)
from testbench.commissioning.values import Draft, Timed, amps, ramped

Currents = Sequence[tuple[float, float]]
"""Amperes, each after its duration."""


def motor_states(subject: Subject, stage: StartingSettings, currents: Currents) -> Timed:
    return [(duration, _state(subject, stage, current)) for duration, current in currents]


def _state(subject: Subject, stage: StartingSettings, current: float) -> Draft:
    return subject.healthy | ({"I" + suffix(stage.winding): amps(current)} if current else {})


def time_margin(subject: Subject, time: float) -> float:
    """How near to a set time a test may come, as a current is seen to start or stop within a cycle."""
    return max(0.04 * time, 0.75 * subject.cycle)


def _running(stage: StartSettings) -> float:
    return min(stage.running_current, stage.pickup * stage.dropout)


def _lead_in(stage: StartSettings) -> Currents:
    """After this the stage is ready: 48 on a motor at rest, and 51LR on one that has run from the first sample."""
    return [(REST, 0.0 if stage.function == "48" else 0.8 * _running(stage))]


def _can_reach_speed(stage: StartSettings) -> bool:
    """Not if the pickup is so low that any current which counts as a start is above it."""
    return 0.8 * _running(stage) > 1.2 * START_LEVEL * stage.base_current


def _has_time_to_start(subject: Subject, stage: StartSettings) -> bool:
    """Not if a start is over while its current is still rising through the window."""
    return stage.longest_step > subject.cycle


def _stimuli(subject: Subject, stage: StartSettings) -> Iterator[Stimulus]:
    before, least = motor_states(subject, stage, _lead_in(stage)), START_LEVEL * stage.base_current
    for multiple in (1.5, 1.1):
        fault = _state(subject, stage, multiple * max(stage.pickup, least))
        if _has_time_to_start(subject, stage) if stage.function == "48" else _can_reach_speed(stage):
            yield Stimulus(before, fault, 1.02 * stage.delay + LOOK, before[0][1], needs_before=True)
        else:  # only a current that flows from the first sample can operate it
            yield Stimulus([], fault, 1.02 * stage.delay + LOOK, subject.healthy, needs_before=True)


def _tests(subject: Subject, stage: StartSettings) -> Iterator[Draft]:
    yield from subject.delays(stage.delay)
    if not (_can_reach_speed(stage) and _has_time_to_start(subject, stage)):
        return
    lead_in, steps = motor_states(subject, stage, _lead_in(stage)), []
    for share in (0.99, 1.01):
        states = motor_states(subject, stage, [(LOOK, share * stage.pickup)])
        # A step would overshoot. 48 must see the current before a start at a low one could be over.
        approach = [(0.04, ramped(_state(subject, stage, 0.9 * stage.pickup), states[0][1]))]
        steps += from_cold(
            [*lead_in, *approach, *states], f"current at {100 * share:g} %", pickup=on_if(share > 1)
        )
    if stage.function == "51LR" or min(stage.longest_step, stage.settling) > 0.08:
        yield subject.steps("pickup", "pickup winding", steps)
    heavy, holds, drops = (
        _state(subject, stage, share * stage.pickup)
        for share in (1.1, 1.02 * stage.dropout, 0.98 * stage.dropout)
    )
    steps = [
        *from_cold([*lead_in, (LOOK, heavy)], "beyond pickup", pickup="on"),
        step("", ramped(heavy, holds), 0.5),
        step("just short of dropout", holds, pickup="on"),
        step("", ramped(holds, drops), 0.04),
        step("just past dropout", drops, 0.04, pickup="off"),
    ]
    yield subject.steps("dropout", "dropout", steps)
    yield from _end_of_a_start(subject, stage)


def _end_of_a_start(subject: Subject, stage: StartSettings) -> Iterator[Draft]:
    running, high = _running(stage), stage.pickup * stage.dropout
    least = START_LEVEL * stage.base_current
    # A current that is hardly a start's is seen only when it has nearly filled the window.
    late = 0.5 * subject.cycle * (0.8 * running < 2 * least)
    settled = stage.settling + time_margin(subject, stage.settling) + late
    may_settle = (
        settled + 0.02 + subject.cycle + time_margin(subject, stage.longest_step) < stage.longest_step
    )

    def pair(title: str, keys: str, *cases: tuple[str, Currents, bool]) -> Draft:
        steps = []
        for name, currents, is_over in cases:
            states = motor_states(subject, stage, [(REST, 0.0), *currents, (LOOK, 1.5 * stage.pickup)])
            steps += from_cold(states, name, pickup=on_if(is_over == (stage.function == "51LR")))
        return subject.steps(title, keys, steps)

    def around(
        what: str, time: float, currents: Callable[[float], Currents], is_over: bool = True
    ) -> list[tuple[str, Currents, bool]]:
        margin = time_margin(subject, time) + late
        cases = (
            [(f"{what} a little shorter", currents(time - margin), not is_over)] if time > 2 * margin else []
        )
        return [*cases, (f"{what} a little longer", currents(time + margin), is_over)]

    # A current that is too small for a start leaves the motor at rest, so the heavy one is the start.
    time = min(stage.settling, stage.longest_step) + REST
    if running > 1.3 * least and stage.longest_step > LOOK:
        cases = [
            (f"current at {100 * share:g} % of a start's", [(time, share * least)], share > 1)
            for share in (0.93, 1.05)
        ]
        yield pair("least current of a start", "base_current", *cases)
    if may_settle:
        yield pair(
            "end of a start",
            "settling",
            *around("low current", stage.settling, lambda time: [(time, 0.8 * running)]),
        )
    if 1.1 * running < high and may_settle:
        cases = [
            (f"current at {100 * share:g} %", [(settled + 0.02, share * running)], share < 1)
            for share in (0.96, 1.04)
        ]
        yield pair("running current", "running_current", *cases)
    if (1.1 * running < high or stage.longest_step < stage.settling - 0.05) and stage.longest_step > LOOK:
        reduced = (running + high) / 2 if 1.1 * running < high else 0.8 * running
        yield pair(
            "longest step",
            "longest_step",
            *around("step", stage.longest_step, lambda time: [(time, reduced)]),
        )
    if 1.1 * running < high and may_settle:
        # Only a start that remembers its heavy current takes a third of that for the current at speed.
        reduced = min((running + high) / 2, 1.2 * running)

        def interrupted(gap: float) -> Currents:
            return [(LOOK, 1.2 * AT_SPEED_FALL * reduced), (gap, 0.0), (settled + 0.02, reduced)]

        gaps = around("gap", max(stage.transition, 0.03), interrupted, is_over=False)
        yield pair("transition", "transition", *gaps[-1 if stage.transition < 0.03 else 0 :])


START_SUPERVISION = Writer(_tests, _stimuli)
