"""The samples at which a fault begins and ends. Each is where a wave stops repeating itself."""

import math
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from relaysim.diagnosis.excerpt import Excerpt
from relaysim.held_fault.cycles import HOPS, LIVE_CURRENT
from relaysim.held_fault.signs import LEAST_EARTH_CURRENT, unbalance_of

SUDDEN = 4.0
"""A step departs from the last cycle by this many times what that cycle departed from its own last."""
ENDED, DEAD = 0.25, 0.05
"""Of a fault's peak: what is left of its excess when it has ended, and of the current in an open pole."""
_TRACE = 0.02  # of a step: where it is taken to begin
_LAST_TRACE = 0.1  # the same at its end, where a CT's tail follows
_LOAD_DRIFT = 0.25


class Ending(NamedTuple):
    time: float
    is_sudden: bool
    current: float
    """The highest phase current after it, in per unit."""


def _shifted(values: Floats, rows: float) -> Floats:
    """Row n of it is `values` at n + rows."""
    whole, part = int(rows), rows % 1
    return np.asarray(values[whole:-1] * (1 - part) + values[whole + 1 :] * part)


def find_steps(excerpt: Excerpt) -> list[int]:
    """The first row of each sudden change."""
    period, lag = excerpt.period, int(excerpt.period) + 1
    if excerpt.samples < 2 * lag:
        return []
    once, twice = np.zeros(excerpt.samples), np.zeros(excerpt.samples)
    for wave in excerpt.values.T / excerpt.rated[:, None]:
        change = wave[lag:] - _shifted(wave, lag - period)[: len(wave) - lag]
        np.maximum(once[lag:], np.abs(change), out=once[lag:])
        change = change[lag:] - _shifted(change, lag - period)[: len(change) - lag]
        np.maximum(twice[2 * lag :], np.abs(change), out=twice[2 * lag :])
    # A swing, or an error in the period, changes each cycle alike, so it is not in the change of the change.
    size = np.concatenate((once[: 2 * lag], np.minimum(once, twice)[2 * lag :]))
    hop = max(round(period / HOPS), 1)
    peaks = np.pad(np.maximum.reduceat(size, np.arange(lag, len(size), hop)), (HOPS + 1, HOPS))
    count = len(peaks) - 2 * HOPS - 1
    before = np.max([peaks[n : n + count] for n in range(HOPS)], axis=0)
    is_step = peaks[HOPS + 1 : -HOPS] > SUDDEN * before + 2 * LEAST_EARTH_CURRENT
    steps: list[int] = []
    for n in np.flatnonzero(is_step[2:]) + 2:
        row = lag + int(n) * hop
        if steps and row - steps[-1] < period:
            continue
        floor = max(1.5 * before[n], _TRACE * size[row : row + 3 * hop].max())
        first = row - hop + int(np.argmax(size[row - hop : row + 3 * hop] > floor))
        steps.append(first)
    return steps


class Watch:
    """Follows what a fault adds to one winding's currents, or to the residual voltage, until it has gone."""

    def __init__(self, excerpt: Excerpt, phases: list[int], others: list[int], before: Phasors) -> None:
        """`phases` and `others` are columns. `before` has every input's phasor without the fault."""
        self._phases, self._others, self._base = phases, others, excerpt.rated[(phases or others)[0]]
        self._is_voltage = excerpt.inputs[(phases or others)[0]][0] == "V"
        self._before = before
        self._normal = self._levels(before[None])[0]

    def _levels(self, phasors: Phasors) -> Floats:
        """[window, level]: the highest phase first, then the unbalance and the residuals."""
        phases = phasors[:, self._phases] / self._base
        residual = np.abs(phases.sum(axis=1)) * (len(self._phases) == 3)
        highest, unbalance = np.abs(phases).max(axis=1, initial=0), math.sqrt(3) * unbalance_of(phases)
        own = np.column_stack((highest, unbalance)) * (not self._is_voltage)
        return np.column_stack((own, residual, np.abs(phasors[:, self._others]) / self._base))

    def ending(self, first: Excerpt, row: int, share: float = ENDED, alone: bool = False) -> Ending | None:
        """Of the fault that begins at `row`. With a `share` of 0, only open poles end it. `alone` keeps to one excerpt."""
        peak, highest, since = 0.0, np.zeros(len(self._phases)), first.time(row - first.period / 2)
        for excerpt in [first] if alone else first.onwards():
            start = excerpt.window_from(excerpt.row(since))
            phasors = excerpt.cycles.first[start:]
            if len(phasors) == 0:
                continue
            levels = self._levels(phasors)
            excess = levels - self._normal
            excess[:, 0] *= excess[:, 0] > _LOAD_DRIFT * self._normal[0]
            peaks = np.maximum.accumulate(np.maximum(excess.max(axis=1), peak))
            over = excess.max(axis=1) < share * peaks
            # A deeply saturated CT gives little current too, but a distorted one.
            second = np.abs(excerpt.cycles.second[start:, self._phases]).max(axis=1, initial=0) / self._base
            over &= second < share / 2 * peaks
            sizes = np.abs(phasors[:, self._phases]) / self._base
            tops = np.maximum.accumulate(np.maximum(sizes, highest))
            rises = tops - np.abs(self._before[self._phases]) / self._base
            most = rises.max(axis=1, initial=0)[:, None]
            faulted = (rises >= 0.5 * most) | (most < _LOAD_DRIFT * self._normal[0])
            if self._phases and not self._is_voltage:
                is_open = sizes < np.maximum(DEAD * tops.max(axis=1), LIVE_CURRENT / 2)[:, None]
                over |= (is_open | ~faulted).all(axis=1) & (faulted & (tops > LIVE_CURRENT)).any(axis=1)
            over[: HOPS // 2 * (excerpt is first)] = False
            over[:-1] &= over[1:]  # a window across a change of state may cancel by chance
            if not excerpt.is_last:
                over[-4 * HOPS :] = False
            if over.any():
                n = int(np.argmax(over))
                columns = [column for column, used in zip(self._phases, faulted[n], strict=True) if used]
                earlier = max(n - 2 * HOPS, 0)
                was, now = levels[earlier : n + 1].max(axis=0), levels[min(n + 2, len(levels) - 1)]
                end = _last_row(excerpt, int(excerpt.cycles.ends[start + n]), columns or self._others)
                is_sudden = (was - now).max() > 0.6 * (was - self._normal).max() > 0.1 * peaks[n]
                after = levels[min(n + HOPS, len(levels) - 1), 0]
                return Ending(max(excerpt.time(end), first.time(row)), bool(is_sudden), float(after))
            peak, highest = float(peaks[-1]), tops[-1]
            since = excerpt.time(excerpt.samples - 10 * excerpt.period)
        return None


def _last_row(excerpt: Excerpt, window_end: int, columns: list[int]) -> int:
    """Where the waves become what they are a cycle later. The window is the first with little of the fault."""
    period = excerpt.period
    start, stop = max(round(window_end - 1.75 * period), 0), round(window_end - 0.25 * period)
    waves = excerpt.values[start : stop + int(period) + 2, columns]
    later = _shifted(waves, period)[: stop - start]
    if len(later) < stop - start:  # the record ends first, so the last cycle stands in for those after it
        rows = np.arange(len(later), stop - start)
        later = np.vstack((later, waves[rows] * (rows >= len(waves) - period)[:, None]))
    size = np.abs(waves[: len(later)] - later).max(axis=1)
    return start + int(np.flatnonzero(size >= _LAST_TRACE * size.max())[-1]) + 1
