"""Which cycle of a record is its fault's last steady one, and what doubts remain."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Indices, Mask
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT
from relaysim.held_fault.signs import ABRUPT, OVERLOAD, STEADY, Kind, Signs

ALIKE = 0.8
"""Faults within this share of the largest count as equal, and the first is held: it would have stayed on."""
REMNANT = 0.5
"""A state with less than this share of a fault's peak is what is left while the breakers clear it."""
_NEAR_PEAK = 0.97
_SETTLED = 0.03  # a state that never changes by less is a CT coming out of saturation, not another fault
_TREND, _TREND_CYCLES = 0.05, 10
_MOST_LISTED = 4
_WORDS = {
    Kind.DEAD_BUS: "a loss of voltage",
    Kind.LOAD: "a balanced current that may be load",
    Kind.INRUSH: "a current that may be inrush",
    Kind.FREQUENCY: "a change of frequency",
    Kind.OPEN_PHASE: "an open phase",
    Kind.FAULT: "a fault",
}


class Choice(NamedTuple):
    windows: list[int]
    """One; or, for a fault too short to be steady, those among which to take the purest."""
    doubts: list[str]


class _Disturbance(NamedTuple):
    kind: Kind
    windows: range
    peak: float


def choose_cycle(signs: Signs, times: Floats) -> Choice:
    """`times` is the middle of each window."""
    found = list(_disturbances(signs))
    # Load and inrush that die away by themselves were not cut short, so there is nothing to hold.
    candidates = [one for one in found if one.kind >= Kind.FREQUENCY or not _fades(signs, one.windows)]
    if not candidates:
        doubt = "no fault was found in the waveforms, so the last steady cycle in service is held"
        return Choice([_last_in_service(signs)], [doubt])
    kind = max(one.kind for one in candidates)
    largest = max(one.peak for one in candidates if one.kind == kind)
    held = next(one for one in candidates if one.kind == kind and one.peak >= ALIKE * largest)
    window, states = _steady_window(signs, held)

    def spans(some: list[range]) -> str:
        listed = [f"from {times[own[0]]:.2f} to {times[own[-1]]:.2f} s" for own in some[:_MOST_LISTED]]
        return ", ".join(listed) + f" and {len(some) - _MOST_LISTED} more" * (len(some) > _MOST_LISTED)

    doubts = []
    if kind < Kind.FREQUENCY:
        doubts.append(f"there is no clear fault; what is held is {_WORDS[kind]}, {spans([held.windows])}")
    elif len(rivals := [one.windows for one in found if one.kind == kind]) > 1:
        doubts.append(f"there is more than one fault, {spans(rivals)}; the first of the largest is held")
    own_state = next((state for state in states if window in state), range(window, window + 1))
    if others := [state for state in states if state != own_state and signs.change[state].min() < _SETTLED]:
        in_order = sorted([own_state, *others], key=lambda state: state.start)
        doubts.append(f"the fault has more than one state, {spans(in_order)}")
    elif states and signs.size[window] < REMNANT * held.peak:
        doubts.append(f"the fault has decayed to {signs.size[window] / held.peak:.0%} of its peak by then")
    elif _is_still_changing(signs, own_state, window):
        what = "frequency" if kind == Kind.FREQUENCY else "fault"
        doubts.append(f"the {what} is still changing by then, but is held as it is")
    for other in sorted({one.kind for one in found} - {kind}, reverse=True):
        rivals = [one.windows for one in found if one.kind == other and _matters(signs, one, window)]
        doubts += [f"the record also has {_WORDS[other]}, {spans(rivals)}"] if rivals else []
    if any(window in state for state in states):
        return Choice([window], doubts)
    near = (n for n in held.windows if abs(n - window) <= HOPS)
    return Choice([n for n in near if signs.size[n] >= ALIKE * signs.size[window]], doubts)


def _is_still_changing(signs: Signs, state: range, window: int) -> bool:
    """As a generator's decrement, or an island's frequency. Medians of a cycle pass over an offset's ripple."""
    first = window - _TREND_CYCLES * HOPS
    if first < state.start:
        return False
    earlier, later = (np.median(signs.size[n : n + HOPS + 1]) for n in (first, window - HOPS))
    return bool(abs(later - earlier) > _TREND * later)


def _matters(signs: Signs, other: _Disturbance, window: int) -> bool:
    """Could the user have meant this one?"""
    if other.kind in (Kind.LOAD, Kind.INRUSH):
        return other.peak > max(OVERLOAD, signs.current[window])
    return other.kind > Kind.INRUSH and len(other.windows) > 3 * HOPS


def runs(labels: Indices | Mask, start: int = 0) -> list[range]:
    """The runs of one label, other than zero."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return [range(start + first, start + stop) for first, stop in pairwise(edges) if labels[first]]


def _disturbances(signs: Signs) -> Iterator[_Disturbance]:
    for kind in _WORDS:
        for run in runs(signs.kind == kind):
            if len(run) > HOPS:
                sizes = np.sort(signs.size[run])
                yield _Disturbance(kind, run, float(sizes[-1 - HOPS]))  # which passes over the DC offset


def _fades(signs: Signs, run: range) -> bool:
    """Does it die away, where a breaker would end it at a stroke?"""
    if run.stop >= len(signs.size):
        return False
    last = range(max(run.stop - HOPS, run.start), min(run.stop + HOPS, len(signs.size)))
    return bool(signs.change[last].max() < ABRUPT)


def _steady_window(signs: Signs, held: _Disturbance) -> tuple[int, list[range]]:
    """The window to hold, and the disturbance's states that last for more than two cycles."""
    run, size = held.windows, signs.size
    states = runs(signs.change[run] < ABRUPT, run.start)
    lasting = [state for state in states if len(state) > HOPS]
    full = [state for state in states if size[state].max() >= REMNANT * held.peak]
    if not full:  # a fault of two cycles or less: take it at its fullest
        return int(np.median(np.flatnonzero(size[run] >= held.peak))) + run.start, lasting
    # The moments between the opening of one pole and the next are not a state of the fault.
    state = [one for one in full if one in lasting or size[one].max() >= ALIKE * held.peak][-1:] or full[:1]
    windows = np.array(state[0])
    if _fades(signs, range(run.start, windows[-1] + 1)) or _recovers(signs, state[0]):
        windows = windows[size[windows] >= _NEAR_PEAK * size[windows].max()]
    return _last_steady(signs, windows), lasting


def _recovers(signs: Signs, state: range) -> bool:
    """Has it shrunk to a remnant by the time that its signs end, with no breaker's stroke in the currents?"""
    after = min(state.stop + 2 * HOPS, len(signs.size) - 1)
    is_cut = (
        abs(signs.current[after] - signs.current[state[-1]])
        > ABRUPT * signs.current[state[-1]] + LIVE_CURRENT
    )
    shrunk = signs.size[state[-1]] < ALIKE * signs.size[state].max()
    return bool(shrunk and not is_cut and state.stop < len(signs.size))


def _last_steady(signs: Signs, windows: Indices) -> int:
    """Noise or a slow decay may keep a state from ever being steady: then, as steady as it lately was."""
    change = signs.change[windows]
    return int(windows[change <= max(STEADY, 1.5 * change[-3 * HOPS :].min())][-1])


def _last_in_service(signs: Signs) -> int:
    calm = signs.change < ABRUPT
    for usable in (calm & (signs.current > LIVE_CURRENT), calm):
        if usable.any():
            return _last_steady(signs, np.flatnonzero(usable))
    return len(calm) - 1
