"""The phasors and the frequency of a record, cycle by cycle."""

import math
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_models.kernels.arrays import Floats, Indices, Phasors
from relaysim.settings import Settings

HOPS = 4
"""A new window of one cycle begins every quarter cycle."""
LIVE_VOLTAGE, LIVE_CURRENT = 0.1, 0.02
"""Below these shares of the VT's and the CT's rating, a channel is dead: what is left is mostly noise."""
_ROWS_AT_ONCE = 1 << 16
_LOWEST, _HIGHEST = 0.15, 1.75  # of nominal: a generator's run-up, and short of the 2nd harmonic
_SPECTRUM_SECONDS, _MOST_SPECTRA = 0.5, 40
_NEAR = 0.2  # of nominal: the turn from cycle to cycle tells the frequency well within this
_MATCHED = 0.002  # of the frequency: a window this near to a whole cycle leaks nothing that matters


class Sampled(Protocol):
    """A record's waveforms, or an excerpt of them."""

    settings: Settings
    inputs: tuple[str, ...]
    sample_rate: float
    samples: int

    @property
    def channels(self) -> Collection[str]: ...

    def block(self, start: int, stop: int) -> Floats: ...


class Cycles(NamedTuple):
    """Windows of one cycle at `frequency`. Phasors are RMS, [window, input], and turn only if the wave drifts."""

    frequency: float
    ends: Indices
    """The row after each window's last."""
    first: Phasors
    second: Phasors
    """The 2nd harmonic."""


def rated(recorded: Sampled) -> Floats:
    """What 1 pu is on each input: the CT's primary current, or the healthy voltage."""
    ratios = recorded.settings.ratings.inputs.analog()
    to_earth = ("VA", "VB", "VC")
    return np.array([x.primary / (math.sqrt(3) if name in to_earth else 1) for name, x in ratios.items()])


def harmonics(rows: Indices, turn_per_row: float, count: int) -> Floats:
    """The cosines, then the sines, of harmonics 1 to `count`."""
    turns = np.outer(rows, np.arange(1, count + 1)) * turn_per_row
    return np.hstack((np.cos(turns), np.sin(turns)))


@lru_cache(maxsize=4)
def fitting_weights(length: int, period: float) -> Floats:
    """[row, part]: what gives the RMS cosines of harmonics 1 and 2, then their sines, and then the mean."""
    count = max(min((length - 1) // 2, 7), 2)
    basis = np.column_stack((harmonics(np.arange(length), math.tau / period, count), np.ones(length)))
    inverse = (
        np.linalg.solve(basis.T @ basis, basis.T)
        if 2 * count + 2 < min(length, period)
        else np.linalg.pinv(basis)
    )
    return np.asarray(inverse[[0, 1, count, count + 1, -1]].T / np.sqrt([2, 2, 2, 2, 1]))


def measure(recorded: Sampled, frequency: float, start: int, stop: int) -> Cycles:
    """The windows that fit between two rows, the last of which ends at `stop`."""
    period = recorded.sample_rate / frequency
    length = min(math.ceil(period - 1e-6), stop - start)
    back = np.round(np.arange((stop - start - length) * HOPS // period + 1) * period / HOPS)
    ends, weights = stop - back[::-1].astype(np.int64), fitting_weights(length, period)[:, :4]
    parts = []
    for some in np.array_split(ends, min(-(-(stop - start) // _ROWS_AT_ONCE), len(ends))):
        block = recorded.block(int(some[0]) - length, int(some[-1]))
        parts.append(sliding_window_view(block, length, axis=0)[some - some[0]] @ weights)
    fitted, turned = np.concatenate(parts), np.exp(-1j * math.tau / period * (ends - length))[:, None]
    first, second = (fitted[..., n] - 1j * fitted[..., n + 2] for n in (0, 1))
    return Cycles(frequency, ends, first * turned, second * turned**2)


def frequencies(recorded: Sampled, cycles: Cycles, voltages_only: bool = False) -> Phasors:
    """From each window to the one a cycle later: of the voltages, or else the currents; NaN if all are dead.

    The imaginary part is the rate at which the waves fade, in the same unit.
    """
    phasors = cycles.first / rated(recorded)
    turns, powers = phasors[HOPS:] * phasors[:-HOPS].conj(), np.abs(phasors[:-HOPS]) ** 2
    is_voltage = np.array([name[0] == "V" for name in recorded.inputs], np.bool_)
    has_voltage = np.abs(turns[:, is_voltage].sum(axis=1)) > 3 * LIVE_VOLTAGE**2
    used = is_voltage == has_voltage[:, None]
    turn, power = (turns * used).sum(axis=1), (powers * used).sum(axis=1)
    live = has_voltage | (not voltages_only) & (np.abs(turn) > (LIVE_CURRENT / 4) ** 2)
    seconds = (cycles.ends[HOPS:] - cycles.ends[:-HOPS])[live] / recorded.sample_rate
    found = np.full(len(turn), np.nan, np.complex128)
    found[live] = cycles.frequency + np.log(turn[live] / power[live]) / (1j * math.tau * seconds)
    return found


def survey(recorded: Sampled, leading: int | None = None) -> Cycles:
    """The whole record, at the frequency that it has for most of the time, or of its `leading` live cycles."""
    stop = (
        round(leading * recorded.sample_rate / recorded.settings.frequency) if leading else recorded.samples
    )
    cycles = measure(recorded, rough_frequency(recorded, 0, min(stop, recorded.samples)), 0, recorded.samples)
    known = frequencies(recorded, cycles).real
    known = known[np.isfinite(known)][: leading and leading * HOPS]
    if len(known) > 2 * HOPS and abs(np.median(known) / cycles.frequency - 1) > _MATCHED:
        return measure(recorded, float(np.median(known)), 0, recorded.samples)
    return cycles


def rough_frequency(recorded: Sampled, start: int, stop: int) -> float:
    """The nominal frequency, unless the waves between two rows are far from it."""
    nominal, rate = recorded.settings.frequency, recorded.sample_rate
    length = min(round(_SPECTRUM_SECONDS * rate), stop - start)
    starts = np.linspace(start, stop - length, min(2 * (stop - start) // length, _MOST_SPECTRA))
    stride, power = max(int(rate / nominal / 16), 1), np.zeros(1)
    for row in starts.astype(int).tolist():
        waves = recorded.block(row, row + length)[::stride] / rated(recorded)
        waves = (waves - waves.mean(axis=0)) * np.hanning(len(waves))[:, None]
        power = power + np.square(np.abs(np.fft.rfft(waves, round(rate / stride), axis=0))).sum(axis=1)
    hertz = np.arange(len(power))
    power *= hertz > _LOWEST * nominal
    peak = int(np.argmax(power * (hertz < _HIGHEST * nominal)))
    # Noise and a DC offset have peaks too. A wave has most of the power near its own, and little at nominal.
    own, usual = (power[np.abs(hertz - f) <= _NEAR * f + rate / length].sum() for f in (peak, nominal))
    is_sine = own > 0.5 * power.sum() and power[peak] > power[peak - 1] > 0 and usual < own / 2
    fits = peak * length / rate >= 3
    return float(peak) if is_sine and fits and abs(peak / nominal - 1) > _NEAR else nominal
