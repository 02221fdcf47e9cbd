"""The frequency at which a record starts. Starting locked keeps it from rippling over a threshold."""

import math

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.measurement.tracking.state import CURRENT, HIGHEST, LOWEST, SLOW, VOLTAGE

_MOST_POINTS = 128
_MIRRORED = 0.05  # the mismatch of a cycle's halves
_MIRRORED_WHEN_SLOW = 0.1  # a run-up changes by some % within one cycle
_LIKE_A_SINE = 0.25  # the misfit with which a slow wave is worth waiting for
_LOWEST_GUESS = 0.85  # of the guess, down to which the halves are compared
_TOO_SHORT_TO_TELL = 2  # nominal cycles, within which noise can make a slow wave seem slower still
_TRIED = np.geomspace(0.1, HIGHEST, 48)  # multiples of the nominal frequency


def starting_frequency(rows: Floats, weights: Floats, sample_rate: float, nominal: float) -> float | None:
    """From the first `rows`, which are at least a nominal cycle. None for a slower wave, until its cycle is in."""
    stride = max(1, len(rows) // _MOST_POINTS)
    wave, rate = _live_wave(rows[::stride], weights), sample_rate / stride
    if wave is None:
        return nominal
    frequency = _mirrored(wave, rate, nominal, _MIRRORED)
    if SLOW < frequency / nominal < 1 / SLOW:
        return frequency
    guess, seconds = _best_sine(wave, rate, nominal), len(rows) / sample_rate
    if _is_worth_waiting(guess, seconds, nominal):
        return None
    frequency = _mirrored(wave, rate, guess, _MIRRORED_WHEN_SLOW if guess < SLOW * nominal else _MIRRORED)
    return frequency if LOWEST <= frequency <= HIGHEST * nominal else nominal


def _is_worth_waiting(guess: float, seconds: float, nominal: float) -> bool:
    """A decaying DC looks like the slowest sine of all, and must not keep the stages waiting."""
    plausible = guess > _LOWEST_GUESS * LOWEST or seconds * nominal < _TOO_SHORT_TO_TELL
    return plausible and guess < SLOW * nominal / _LOWEST_GUESS and max(guess, LOWEST) * seconds < 1


def _live_wave(rows: Floats, weights: Floats) -> Floats | None:
    """The voltages if they are live, or else the currents. A constant is not live."""
    for source in (VOLTAGE, CURRENT):
        columns = np.flatnonzero(weights[source])
        wave: Floats = rows[:, columns] * np.sqrt(weights[source, columns])
        if not (np.abs(wave) < 1e15).all():
            return None
        wave = wave[:, np.ptp(wave, axis=0) > 0.1]
        if np.square(wave).sum() > len(wave):
            return wave
    return None


def _mirrored(wave: Floats, rate: float, guess: float, tolerance: float) -> float:
    """The frequency near `guess` at which the wave's halves mirror each other, or NaN."""
    if math.isnan(guess):
        return math.nan
    half_period = rate / (2 * guess)
    overlap = int(len(wave) - 1 - half_period / _LOWEST_GUESS)
    if overlap < 3:
        return math.nan
    mismatch = wave
    for _ in range(4):
        whole = int(half_period)
        if whole < 1 or whole + overlap >= len(wave):
            return math.nan
        later = wave[whole : whole + overlap]
        slope = wave[whole + 1 : whole + 1 + overlap] - later
        mismatch = wave[:overlap] + later + (half_period - whole) * slope
        half_period -= float((mismatch * slope).sum() / ((slope * slope).sum() or 1.0))
    mirrored = half_period > 0 and np.square(mismatch).mean() < tolerance**2 * np.square(wave).mean()
    return rate / (2 * half_period) if mirrored else math.nan


def _best_sine(wave: Floats, rate: float, nominal: float) -> float:
    """The frequency of the sine that fits best, or NaN if none fits. An offset does not pass for a slow wave."""
    turns = np.outer(_TRIED * math.tau * nominal / rate, np.arange(len(wave)) - (len(wave) - 1) / 2)
    swing = wave - wave.mean(axis=0)
    cosines, sines = np.cos(turns), np.sin(turns)
    cosines -= cosines.mean(axis=1, keepdims=True)
    fitted = sum(
        np.square(part @ swing).sum(axis=1) / np.square(part).sum(axis=1) for part in (cosines, sines)
    )
    fits = np.max(fitted) > (1 - _LIKE_A_SINE**2) * np.square(swing).sum()
    return float(_TRIED[np.argmax(fitted)] * nominal) if fits else math.nan
