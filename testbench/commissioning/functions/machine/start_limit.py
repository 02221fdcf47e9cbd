"""Commissioning tests of 66: the counts, the waits, and what counts as a start."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from firmware_models.elements.machine.start_limit import HOUR, StartLimitSettings
from firmware_models.elements.machine.starts import START_LEVEL
from firmware_models.elements.thermal.replica import ThermalSettings
from firmware_models.settings.ratings import suffix
from testbench.commissioning.drafting import (
    LONGEST_WAIT,
    LOOK,
    Stimulus,
    Subject,
    Writer,
    from_cold,
    on_if,
    step,
)
from testbench.commissioning.functions.machine.starts import Currents, motor_states, time_margin
from testbench.commissioning.values import Draft, amps
from testbench.equations import replica_time

_LONGEST_PROBE = 100.0  # seconds


def _free_at(stage: StartLimitSettings, starts: Sequence[float], hot: bool = False) -> float:
    """When closing is allowed again, after starts at these times."""
    consecutive = (stage.hot_starts if hot else None) or stage.cold_starts or stage.starts_per_hour
    quotas = ((stage.starts_per_hour, HOUR), (consecutive, HOUR / stage.starts_per_hour), (1, stage.wait))
    return max((starts[-count] + span for count, span in quotas if len(starts) >= count), default=-math.inf)


def _light(stage: StartLimitSettings) -> float:
    """A start with so little current that no stop after it is a transition."""
    return min(0.5 * stage.base_current, 0.8 * stage.running_current)


def _quick_starts(stage: StartLimitSettings, count: int) -> Currents:
    """Start n comes (2n − 1) × LOOK after the first sample. The motor then stands still."""
    return [(LOOK, 0.0), *[(LOOK, _light(stage)), (LOOK, 0.0)] * count]


def _times(count: int) -> list[float]:
    return [(2 * n + 1) * LOOK for n in range(count)]


def _allowed(stage: StartLimitSettings) -> int:
    """The quick starts that use up a quota."""
    return min(stage.cold_starts or stage.starts_per_hour, stage.starts_per_hour)


def _is_cold(subject: Subject, stage: StartLimitSettings) -> bool:
    """Whether the motor stays cold through a test's starts, or its heat does not matter."""
    thermal = subject.stages.get(stage.thermal or "")
    if not isinstance(thermal, ThermalSettings) or not thermal.enabled:
        return True
    load = (3 * stage.running_current / thermal.base_current) ** 2 * (
        1 + thermal.negative_sequence_factor / 10
    )
    light = (_light(stage) / thermal.base_current) ** 2
    heat = (
        thermal.initial
        + load * 0.3 / thermal.heating
        + light * min((stage.longest_step + 10) / thermal.heating, 1)
    )
    return heat < 0.95 * (thermal.alarm or math.inf)


def _stimuli(subject: Subject, stage: StartLimitSettings) -> Iterator[Stimulus]:
    count = 1 if stage.wait > 1 else _allowed(stage)
    *before, (_, fault), (_, rest) = motor_states(subject, stage, _quick_starts(stage, count))
    # Its own tests wait for the end of a long inhibit, and one wait is enough.
    release = max(_free_at(stage, _times(count), hot) for hot in (False, True)) + 1
    if not _is_cold(subject, stage):
        release = math.inf
    yield Stimulus(before, fault, LOOK, rest, release, sign="inhibit_closing", needs_before=True)


def _detours(subject: Subject, stage: StartLimitSettings) -> Iterator[Stimulus]:
    """The inhibit outlasts the current of the last start."""
    for one in _stimuli(subject, stage):
        yield replace(one, before=one.until(LOOK), fault=one.after)


def _tests(subject: Subject, stage: StartLimitSettings) -> Iterator[Draft]:
    if _is_cold(subject, stage):
        yield from _quotas(subject, stage)
        yield from _hot_starts(subject, stage)
        yield from _what_counts(subject, stage)


def _inhibit_ends(subject: Subject, stage: StartLimitSettings, count: int, name: str) -> list[Draft]:
    """Steps through quick starts, and then to either side of the moment when closing is allowed again."""
    states = motor_states(subject, stage, _quick_starts(stage, count))
    left = _free_at(stage, _times(count)) - sum(duration for duration, _ in states)
    margin = 0.01 * max(left, 0) + 0.03
    if abs(left) < 2 * margin:
        return []
    steps = from_cold(states, name, inhibit_closing=on_if(left > 0))
    if 0 < left < LONGEST_WAIT:
        steps.append(step("just before the wait ends", subject.healthy, left - margin, inhibit_closing="on"))
        steps.append(step("just after", subject.healthy, 2 * margin, inhibit_closing="off"))
    elif left > 1.1 * stage.wait > 0:
        steps.append(
            step("after the wait between starts", subject.healthy, 1.05 * stage.wait, inhibit_closing="on")
        )
    return steps


def _quotas(subject: Subject, stage: StartLimitSettings) -> Iterator[Draft]:
    allowed = _allowed(stage)
    quota = _free_at(stage, _times(allowed)) - _times(allowed)[-1]
    if allowed > 1:
        steps = _inhibit_ends(subject, stage, allowed - 1, f"after {allowed - 1} starts")
        yield subject.steps("before the last start", "wait winding" * (stage.wait < LONGEST_WAIT), steps)
    if quota > 1.05 * stage.wait:
        steps = _inhibit_ends(subject, stage, allowed, f"after {allowed} starts")
        shows_the_hour = quota < LONGEST_WAIT or allowed == stage.starts_per_hour
        yield subject.steps(
            "the last start", "cold_starts winding" + " starts_per_hour" * shows_the_hour, steps
        )


def _hot_starts(subject: Subject, stage: StartLimitSettings) -> Iterator[Draft]:
    """The motor is heated to the alarm level while it runs after its last start."""
    thermal = subject.stages.get(stage.thermal or "")
    if not (isinstance(thermal, ThermalSettings) and thermal.alarm and thermal.enabled and stage.hot_starts):
        return
    # The wait between starts inhibits closing too, so the motor first runs until that is over.
    runs = LOOK + 1.05 * stage.wait * (stage.wait < LONGEST_WAIT)
    coolest = 0.0 if stage.wait else thermal.initial / 2
    heating = replica_time(thermal, 100 * thermal.alarm, coolest, 1.1 * thermal.alarm) + LOOK
    overload = {"I" + suffix(thermal.winding): amps(10 * thermal.base_current * math.sqrt(thermal.alarm))}
    steps, keys = [], {"hot_starts"}
    for count in filter(None, (stage.hot_starts - 1, stage.hot_starts)):
        states = motor_states(subject, stage, [*_quick_starts(stage, count)[:-2], (runs, _light(stage))])
        states = [*states, (heating, states[-1][1] | overload)]
        end = sum(duration for duration, _ in states)
        left, were_it_cold = (_free_at(stage, _times(count), hot) - end for hot in (True, False))
        if abs(left) > LOOK and (left > 0) == (count == stage.hot_starts):
            steps += from_cold(states, f"hot after {count} starts", inhibit_closing=on_if(left > 0))
            keys |= {"thermal"} if were_it_cold < 0 < left else set()
        else:
            keys.discard("hot_starts")
    yield subject.steps("hot starts", " ".join(sorted(keys)) * (stage.wait < LONGEST_WAIT), steps)


def _what_counts(subject: Subject, stage: StartLimitSettings) -> Iterator[Draft]:
    """A last current that is a new start inhibits closing, or puts off the end of the inhibit."""
    earlier = 0 if stage.wait or _allowed(stage) == 1 else _allowed(stage) - 2
    lead_in, running, light = _quick_starts(stage, earlier), stage.running_current, _light(stage)

    def case(name: str, first: Currents, last: float, is_new: bool) -> list[Draft]:
        """`first` is one start and the gap after it."""
        starts = _times(earlier + 1)
        second = starts[-1] + sum(duration for duration, _ in first)
        without, with_it = _free_at(stage, starts), _free_at(stage, [*starts, second])
        look = max(without + 0.05, second + LOOK)
        if look + 0.05 > with_it or look > _LONGEST_PROBE + second:
            return []
        states = motor_states(subject, stage, [*lead_in, *first, (look - second, last)])
        return from_cold(states, name, inhibit_closing=on_if(is_new))

    def pair(title: str, keys: str, *cases: list[Draft]) -> Draft:
        return subject.steps(title, keys, [one for steps in cases for one in steps] * all(cases))

    least, start = START_LEVEL * stage.base_current, [(LOOK, light), (2 * LOOK, 0.0)]
    yield pair(
        "least current of a start",
        "base_current",
        *(case(f"current at {100 * share:g} %", start, share * least, share > 1) for share in (0.93, 1.05)),
    )
    margin, heavy = time_margin(subject, stage.transition), (LOOK, 1.5 * running)
    longer = case("gap a little longer", [heavy, (max(stage.transition + margin, 0.05), 0.0)], light, True)
    if stage.transition < 0.06 or stage.longest_step < 3 * LOOK + stage.transition:
        yield pair("transition", "", longer)
        return
    yield pair(
        "transition",
        "transition",
        case("gap a little shorter", [heavy, (stage.transition - margin, 0.0)], light, False),
        longer,
    )
    gap = (min(stage.transition - margin, 0.06), 0.0)
    rising = [(0.04, 0.9 * running)]  # a step would overshoot
    yield pair(
        "running current",
        "running_current",
        *(
            case(f"current at {100 * share:g} %", [*rising, (LOOK, share * running), gap], light, share < 1)
            for share in (0.96, 1.04)
        ),
    )
    # The start is over once the current has settled, and a gap is a transition for `longest_step` after that.
    runs = min(stage.settling, stage.longest_step - LOOK) + stage.longest_step - gap[0]
    cases = (
        case(f"gap a little {word}", [heavy, (runs + by, light), gap], light, by > 0)
        for word, by in (("earlier", -0.012), ("later", 0.028))
    )
    yield pair(
        "end of a start", "longest_step" + " settling" * (stage.settling < stage.longest_step - LOOK), *cases
    )


START_LIMIT = Writer(_tests, _stimuli, _detours)
