"""Commissioning tests of 60: a phase is taken from a load, alone or with the signs of a real event."""

from collections.abc import Iterator

from firmware_models.elements.supervision.ct_failure import CtFailureSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import LOOK, REST, Stimulus, Subject, Writer, from_cold, on_if
from testbench.commissioning.values import Draft, amps, sequences, volts


def _rating(subject: Subject, winding: int) -> float:
    return subject.ratings.inputs.analog()[f"IA{suffix(winding)}"].primary


def _load(subject: Subject, stage: CtFailureSettings) -> float:
    return max(0.8 * _rating(subject, stage.winding), 1.3 * stage.least_current)


def _state(
    subject: Subject, stage: CtFailureSettings, load: float, reference: float = 1.0, **shares: float
) -> Draft:
    """`shares` scale single phases, and `reference` whatever is the reference."""
    inputs, others = subject.ratings.inputs, stage.other_windings(subject.ratings.inputs)
    state = subject.healthy if others else {"V": volts(reference * subject.rated_voltage)}
    state |= {f"I{suffix(other)}": amps(-0.8 * reference * _rating(subject, other)) for other in others}
    return state | {
        f"I{phase}{suffix(stage.winding)}": amps(shares.get(phase, 1.0) * current)
        for phase, current in zip("ABC", sequences(subject.ratings, load), strict=True)
        if phase in (inputs.ct_phases or "ABC")
    }


def _stimuli(subject: Subject, stage: CtFailureSettings) -> Iterator[Stimulus]:
    usual = _load(subject, stage)
    for load in (usual, 1.3 * stage.least_current, 3 * usual):
        rest, fault = _state(subject, stage, load), _state(subject, stage, load, A=0)
        yield Stimulus([(REST, rest)], fault, 1.02 * stage.delay + LOOK, rest, needs_before=True)


def _tests(subject: Subject, stage: CtFailureSettings) -> Iterator[Draft]:
    usual = _load(subject, stage)

    def after_load(name: str, picks_up: bool, load: float = usual, **changes: float) -> list[Draft]:
        states = [(REST, _state(subject, stage, load)), (LOOK, _state(subject, stage, load, **changes))]
        return from_cold(states, name, pickup=on_if(picks_up))

    yield from subject.delays(stage.delay)
    phases = subject.ratings.inputs.ct_phases or "ABC"
    steps = [one for phase in phases for one in after_load(f"{phase} lost", True, **{phase: 0.0})]
    yield subject.steps("each phase", "winding", steps)
    left, least, moved = list[Draft](), list[Draft](), list[Draft]()
    for share in (0.93, 1.07):
        name, change = f"at {100 * share:g} %", 1 + share * stage.current_change
        # With few samples in a cycle, the input filter rings on such a step by more than 7 % of what is left.
        rest = share if subject.ratings.relay.samples_per_cycle >= 32 or share < 1 else 2.0
        left += after_load(f"current left at {100 * rest:g} %", share < 1, A=rest * stage.pickup)
        least += after_load(f"load {name}", share > 1, share * stage.least_current, A=0)
        moved += _as_it_happens(after_load(f"reference changes {name}", share < 1, A=0, reference=change))
    yield subject.steps("pickup", "pickup", left)
    yield subject.steps("least load", "least_current", least)
    yield subject.steps("real event", "current_change reference", moved)


def _as_it_happens(steps: list[Draft]) -> list[Draft]:
    """The last step ends before a standing loss would be found, so that only the sudden one counts."""
    return [*steps[:-1], steps[-1] | {"inject": steps[-1]["inject"] | {"duration": "25 ms"}}]


CT_FAILURE = Writer(_tests, _stimuli)
