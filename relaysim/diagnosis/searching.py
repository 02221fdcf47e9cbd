"""Goes through a record, an excerpt at a time, for the first of its largest faults."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_models.kernels.arrays import Mask
from relaysim.diagnosis.describing import Found, describe
from relaysim.diagnosis.edges import find_steps
from relaysim.diagnosis.excerpt import OVERLAP, Excerpt
from relaysim.diagnosis.fault import Fault
from relaysim.held_fault.choosing import ALIKE, REMNANT, runs
from relaysim.held_fault.cycles import HOPS, fitting_weights
from relaysim.held_fault.signs import DISPLACEMENT, LEAST_EARTH_CURRENT, SHORT_CIRCUIT, Kind, read_signs
from relaysim.wiring.waveforms import Waveforms

_MOST_STEPS = 50  # in one excerpt: an arc furnace or a restriking fault has no end of them


def find_fault(recorded: Waveforms) -> Fault | None:
    if not recorded.channels.keys() & set(recorded.inputs):
        return None
    contenders, sizes = list[Found](), list[float]()
    for found in _faults(recorded):
        sizes.append(found.size)
        if not contenders or found.size > contenders[-1].size:
            contenders = [*(one for one in contenders if one.size >= ALIKE * found.size), found]
    if not contenders:
        return None
    fault = contenders[0].fault
    count = sum(size >= REMNANT * contenders[0].size for size in sizes)
    more = [f"the record has {count} faults, and this is the first of the largest"] * (count > 1)
    return replace(fault, remarks=(*fault.remarks, *more))


def _faults(recorded: Waveforms) -> Iterator[Found]:
    busy_until = -np.inf
    for excerpt in Excerpt(recorded).onwards():
        if busy_until > excerpt.time(excerpt.samples) or not (excerpt.is_first or _has_changes(excerpt)):
            continue
        steps, heavy = find_steps(excerpt), _short_circuits(excerpt)
        # The plainest sign settles most records, and all the signs take as long as the replay itself.
        rows = [row for row in steps if _shows_after(excerpt, heavy, row)]
        found = list(_described(excerpt, rows, steps, busy_until))
        for one in found:
            since = excerpt.window_from(excerpt.row(one.fault.inception or 0) - excerpt.period)
            heavy[since : excerpt.window_from(excerpt.row(min(one.until, excerpt.time(excerpt.samples))))] = (
                False
            )
        # A fault may have begun at an earlier, lighter step, and only grown at this one.
        if not found or heavy.any() or rows[0] != steps[0]:
            found = list(_described(excerpt, sorted({*rows, *_suspects(excerpt, steps)}), steps, busy_until))
        yield from found
        busy_until = found[-1].until if found else busy_until
        if busy_until == np.inf:
            return


def _described(excerpt: Excerpt, rows: list[int], steps: list[int], busy_until: float) -> Iterator[Found]:
    margin = OVERLAP / 2 * excerpt.sample_rate / excerpt.settings.frequency - 1
    first, last = margin * (not excerpt.is_first), excerpt.samples - margin * (not excerpt.is_last)
    for row in rows[:_MOST_STEPS]:
        is_new = first <= row <= last and excerpt.time(row - excerpt.period) > busy_until
        if is_new and (found := describe(excerpt, row, steps)):
            yield found
            busy_until = found.until


def _short_circuits(excerpt: Excerpt) -> Mask:
    columns = excerpt.phase_currents
    sizes = np.abs(excerpt.cycles.first[:, columns]) / excerpt.rated[columns]
    return np.asarray(sizes.max(axis=1, initial=0) > SHORT_CIRCUIT)


def _shows_after(excerpt: Excerpt, sign: Mask, row: int) -> bool:
    return bool(sign[max(excerpt.window_from(row) - 2, 0) :][: HOPS + 1].any())


def _has_changes(excerpt: Excerpt) -> bool:
    """Most of a long record is steady, which windows that do not overlap show at little cost."""
    period = excerpt.sample_rate / excerpt.settings.frequency
    length = math.ceil(period - 1e-6)
    windows = excerpt.values[: excerpt.samples // length * length].reshape(-1, length, len(excerpt.inputs))
    parts = fitting_weights(length, period)[:, [0, 2]].T @ windows / excerpt.rated
    phasors = parts[:, 0] - 1j * parts[:, 1]
    # Against its neighbour, an input shows a change of angle too, but no drift of the frequency.
    levels = np.abs(np.hstack((phasors, phasors - np.roll(phasors, 1, axis=1))))
    sets = [excerpt.columns(*(f"I{phase}{end}" for phase in "ABC")) for end in ("", "2", "3")]
    sets = [columns for columns in sets if len(columns) == 3]
    sets += [[column] for column in excerpt.columns("IN", "IN2", "IN3")]
    earth = max((np.ptp(np.abs(phasors[:, columns].sum(axis=1))) for columns in sets), default=0)
    return bool(np.ptp(levels, axis=0).max() > DISPLACEMENT or earth > LEAST_EARTH_CURRENT)


def _suspects(excerpt: Excerpt, steps: list[int]) -> list[int]:
    """The rows at which the signs of a fault begin."""
    signs = read_signs(excerpt, excerpt.cycles)
    is_faulty = signs.kind == Kind.FAULT
    # A saturated CT or a very short fault has the signs of inrush; a far three-phase fault, those of load.
    is_suspect = is_faulty | (signs.kind == Kind.INRUSH)
    is_suspect |= (signs.kind == Kind.LOAD) & (excerpt.settings.ratings.line is not None)
    rows, period = [row for row in steps if _shows_after(excerpt, is_suspect, row)], excerpt.period
    for run in runs(is_faulty):
        began = int(excerpt.cycles.ends[run.start])
        follows_step = any(-period < began - row < 3 * period for row in steps)
        follows_inrush = (signs.kind[max(run.start - 2 * HOPS, 0) : run.start] == Kind.INRUSH).any()
        if began < 3.5 * period and not any(row < 3.5 * period for row in rows):
            rows.append(0)
        elif len(run) > 3 * HOPS and not follows_step and not follows_inrush:
            rows.append(round(began - period))
    return rows
