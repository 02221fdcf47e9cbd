"""From one disturbance's first row to its `Fault`, if it is one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Indices, Mask, Phasors
from firmware_models.settings.ratings import Ratings, suffix
from relaysim.diagnosis.edges import Ending, Watch
from relaysim.diagnosis.excerpt import Excerpt
from relaysim.diagnosis.fault import Fault
from relaysim.diagnosis.judging import is_fault, may_be_fault
from relaysim.diagnosis.locating import UnknownError, locate
from relaysim.diagnosis.naming import State, is_balanced, is_displaced, states_of
from relaysim.diagnosis.terminal import Terminal, measure_terminals, middle
from relaysim.held_fault.choosing import REMNANT
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT
from relaysim.held_fault.signs import INRUSH, SHORT_CIRCUIT

MEASURED_CYCLES = 10
"""From the inception. Later, machines have swung or decayed, and the load is no longer what it was."""
TAKES_PART = 0.2
"""A winding carries the fault if its current changes by this share of the largest, in per unit."""
_SETTLING, _OPENING = 0.125, 0.4  # cycles: travelling waves, and from the first pole's opening to the last's
_LATER_STEPS = 4


class Found(NamedTuple):
    fault: Fault
    size: float
    """Its current in per unit, by which faults are ranked."""
    until: float
    """When it has surely ended."""


def describe(excerpt: Excerpt, row: int, steps: list[int]) -> Found | None:
    """`row` is one of the `steps`; or 0; or a row before which the disturbance had not yet crept in."""
    ratings, period, is_sudden = excerpt.settings.ratings, excerpt.period, row in steps
    first = row + (_SETTLING if is_sudden or not row else 2) * period
    starts = excerpt.starts(first, first + MEASURED_CYCLES * period)
    if len(starts) == 0:
        return _brief(excerpt, row, None) if is_sudden else None
    terminals, before = measure_terminals(excerpt, row or None, starts)
    lead = max(terminals, key=lambda terminal: terminal.size[:HOPS].max())
    if (watch := _watch(excerpt, lead, before)) is None:
        return None
    # The ending is sought in this excerpt first, since what is no fault may go on for hours.
    ending = watch.ending(excerpt, row, alone=True)
    stop = excerpt.row(ending.time) - _OPENING * period if ending else excerpt.samples
    inside = np.arange(len(excerpt.starts(first, min(stop, first + MEASURED_CYCLES * period))))
    if len(inside) == 0:
        return _brief(excerpt, row, ending) if is_sudden else None
    if lead.voltage_doubt and len(inside) < len(starts):  # it may be of what came after the fault
        terminals = measure_terminals(excerpt, row or None, starts[inside])[0]
    # It is judged by itself: a fault that follows inrush or a load step has a step of its own.
    later = [step for step in steps if row < step < stop]
    own = inside[: len(excerpt.starts(first, later[0])) or None] if later else inside
    suspects = _carrying(terminals, own)
    if len(suspects) > 1:  # a saturated CT can make a balanced current look unbalanced, but not the reverse
        suspects = [one for one in suspects if is_balanced(one)] or suspects
    suspects = [one for one in suspects if may_be_fault(one, ratings, is_sudden)]
    if not suspects:
        return None
    if ending is None and not excerpt.is_last:
        ending = watch.ending(excerpt, row)
    if not any(is_fault(one, ratings, excerpt.time(row), ending) for one in suspects):
        return None
    if ending and not ending.is_sudden:
        ending = watch.ending(excerpt, row, share=0)
    if later := [step for step in later if step > starts[inside[-1]] - 2 * period][:_LATER_STEPS]:
        spans = [excerpt.starts(step + _SETTLING * period, min(step + 4 * period, stop)) for step in later]
        starts = np.concatenate((starts[inside], *spans))
        starts = starts[starts > np.maximum.accumulate(np.append(-1, starts[:-1]))]
        terminals, inside = measure_terminals(excerpt, row or None, starts)[0], np.arange(len(starts))
    carrying = _carrying(terminals, inside)
    fault = _measured(excerpt, carrying, starts, _before_other_steps(excerpt, row, steps, starts))
    remarks = (
        []
        if is_sudden
        else ["it has no sudden beginning" if row else "the record begins too late to show its inception"]
    )
    fault = replace(
        fault,
        inception=excerpt.time(row) if is_sudden else None,
        cleared=ending.time if ending else None,
        remarks=(*remarks, *fault.remarks),
    )
    size = max(float(np.sort(one.size)[-min(HOPS + 1, len(one.size))]) for one in carrying)
    return Found(fault, size, ending.time if ending else np.inf)


def _before_other_steps(excerpt: Excerpt, row: int, steps: list[int], starts: Indices) -> Mask:
    """The windows in which this step is the only one so far."""
    other = min((step for step in steps if step != row), default=np.inf)
    return np.asarray(starts + (1 + _SETTLING) * excerpt.period < other)


def _carrying(terminals: list[Terminal], windows: Indices) -> list[Terminal]:
    """Those windows of the windings that carry the fault, rather than lose their load to it."""
    terminals = [terminal.at(windows) for terminal in terminals]
    if len(terminals) == 1:
        return terminals
    largest = max(middle(terminal.size) for terminal in terminals)

    def carries(terminal: Terminal) -> bool:
        amps, size = terminal.amps, middle(terminal.size)
        rises = amps is None or middle(np.abs(amps.during).max(axis=1)) > 1.1 * np.abs(amps.before).max()
        return size == largest or (size >= TAKES_PART * largest and rises) or is_displaced(terminal)

    return list(filter(carries, terminals))


def _watch(excerpt: Excerpt, lead: Terminal, before: Phasors) -> Watch | None:
    end = suffix(lead.winding)
    phases, neutral = excerpt.columns(*(f"I{phase}{end}" for phase in "ABC")), excerpt.columns(f"IN{end}")
    if lead.size[:HOPS].max() < 5 * LIVE_CURRENT and is_displaced(lead.at(np.arange(len(lead.size))[:HOPS])):
        phases = excerpt.columns("VA", "VB", "VC") if lead.to_earth else []
        neutral = [] if phases else excerpt.columns("VN")
    return Watch(excerpt, phases, neutral, before) if phases or neutral else None


def _brief(excerpt: Excerpt, row: int, ending: Ending | None) -> Found | None:
    """With no whole cycle to measure, it is a fault only if it is a heavy one on a live circuit."""
    columns, period = excerpt.phase_currents, round(excerpt.period)
    waves = np.abs(excerpt.values[max(row - period, 0) : row + 2 * period, columns] / excerpt.rated[columns])
    sizes = waves.max(axis=1, initial=0) / np.sqrt(2)
    load = sizes[:period].max()
    is_heavy = sizes[period:] > max(SHORT_CIRCUIT, 2 * load)
    if load < LIVE_CURRENT or is_heavy.sum() < max(period / 8, 2):  # a corrupt sample or two is no fault
        return None
    remark = "it is too short to measure" if ending else "the record ends too soon to measure it"
    fault = Fault(None, excerpt.time(row), ending.time if ending else None, remarks=(remark,))
    return Found(fault, float(sizes.max()) / 2, ending.time if ending else np.inf)


def _measured(excerpt: Excerpt, carrying: list[Terminal], starts: Indices, is_alone: Mask) -> Fault:
    """The type, the currents and the distance."""
    ratings = excerpt.settings.ratings
    terminal, states, remarks = _chosen(carrying, ratings)
    if len(states) > 1:
        remarks.append("it evolves from " + " to ".join(state.type for state in states))
    everything = State("", np.arange(len(terminal.size)))
    state = max(states or [everything], key=lambda state: middle(terminal.size[state.windows]))
    kind = state.type if len(states) == 1 else None
    is_full = terminal.size >= REMNANT * middle(terminal.size[state.windows])
    during = terminal.at(is_full if kind else state.windows)
    times = excerpt.time(starts[state.windows[0]]), excerpt.time(starts[state.windows[-1]] + excerpt.period)
    names = [f"I{phase}{suffix(terminal.winding)}" for phase in "ABC"]
    is_spoilt = any(excerpt.recorded.is_spoilt(name, *times) for name in names)
    is_clean = during.distortion < INRUSH
    current = earth = None
    if is_spoilt or (not is_clean.any() and middle(during.size) > 5 * LIVE_CURRENT):
        remarks.append("the currents are clipped or distorted, so their size is unknown")
    else:
        during = during.at(is_clean) if is_clean.any() else during
        earth = _typical(np.abs(during.earth.during[:, 0])) if during.earth else None
        phases = [n for n, phase in enumerate("ABC") if phase in (state.type or "ABC")]
        if during.amps is None or (middle(during.size) < 5 * LIVE_CURRENT and is_displaced(during)):
            current = earth
        elif phases := [n for n in phases if during.measures_b or n != 1]:
            current = _typical(np.abs(during.amps.during[:, phases]).max(axis=1))
    fault = Fault(kind, current=current, earth_current=earth, winding=terminal.winding)
    if ratings.line and kind and not is_spoilt:
        try:
            fraction, spread = locate(terminal.at(state.windows), kind, ratings, is_alone[state.windows])
        except UnknownError as reason:
            remarks.append(f"there is no distance, because {reason}")
        else:
            fault = replace(fault, line_fraction=fraction)
            if length := ratings.line.length:
                fault = replace(fault, distance=fraction * length, spread=spread * length)
            else:
                remarks.append("a distance in metres needs `length` in [line]")
    return replace(fault, remarks=tuple(remarks))


def _typical(sizes: Floats) -> float:
    """The mean of the middle half. Behind a series capacitor the current beats, and a median would jump."""
    return float(np.sort(sizes)[len(sizes) // 4 : len(sizes) - len(sizes) // 4].mean())


def _chosen(carrying: list[Terminal], ratings: Ratings) -> tuple[Terminal, list[State], list[str]]:
    """The winding that shows the fault as it is. Beyond a delta, its phases look different, and it has no earth."""
    named = [(terminal, states) for terminal in carrying if (states := states_of(terminal))]
    if not named:
        terminal = carrying[0]
        why = "" if terminal.three_cts else ", which would need three sound phase currents or voltages"
        return terminal, [], [f"the currents and voltages do not show its type{why}"]
    named = [pair for pair in named if any("G" in state.type for state in pair[1])] or named
    terminal, states = named[0]
    if any(other[-1].type != states[-1].type for _, other in named):
        return terminal, [], ["the windings show different types"]
    is_between_phases = all(state.type in ("AB", "BC", "CA") for state in states)
    passes = (
        sum(
            bool(one.amps and middle(np.abs(one.amps.change).max(axis=1)) > middle(one.size) / 2)
            for one in carrying
        )
        > 1
    )
    if ratings.transformer and is_between_phases and not passes:
        seen = f"winding {terminal.winding} sees it as {states[0].type}"
        return terminal, [], [f"{seen}, as it would an earth fault or shorted turns in the transformer"]
    return terminal, states, []
