"""Full-cycle Fourier phasors, removal of the decaying DC offset, and sequence components.

Phasors are RMS, and stand still for a steady wave at the tracked frequency.
"""

import cmath
import math
from functools import cache

import numpy as np

from firmware_models.kernels.arrays import Floats, Phasors
from firmware_models.kernels.compiler import kernel
from firmware_models.kernels.lanes import (
    WIDTH,
    any_less,
    doubled,
    load,
    root_of_ratio,
    splat,
    store,
    swapped,
    where_less,
)

_MIMIC_X_OVER_R = 14.0  # gives the least overreach over X/R 3 to 120
_NOISE_FLOOR = 0.01  # the mimic filter amplifies noise, so a correction this small is not applied


@cache
def rotor(per_cycle: int, order: int) -> Phasors:
    """What each sample of a cycle is multiplied by, to sum to the RMS phasor of harmonic `order`."""
    turns = np.exp(-2j * np.pi * order * np.arange(per_cycle) / per_cycle)
    return np.asarray(turns * math.sqrt(2) / per_cycle, np.complex128)


@kernel
def sliding_fourier(
    samples: Floats, turns: Phasors, first_place: int, window: Phasors, phasors: Phasors
) -> None:
    """X = √2/N · Σ x[k]·exp(−j·2π·h·k/N) over the last N samples, for all phases at once.

    `turns` is the rotor, repeated across the lanes. `window` holds the N products, and then two sums: the running
    one, and a fresh one that replaces it each cycle, so that rounding errors cannot add up.
    """
    per_cycle, phases, place = len(turns), samples.shape[1], first_place
    running, fresh = load(window, per_cycle * WIDTH, WIDTH), load(window, (per_cycle + 1) * WIDTH, WIDTH)
    for n in range(len(samples)):
        product = doubled(load(samples, n * phases, phases)) * load(turns, place * WIDTH, WIDTH)
        running, fresh = running + (product - load(window, place * WIDTH, WIDTH)), fresh + product
        store(window, place * WIDTH, WIDTH, product)
        place += 1
        if place == per_cycle:
            running, fresh, place = fresh, splat(0.0), 0
        store(phasors, 2 * n * phases, 2 * phases, running)
    store(window, per_cycle * WIDTH, WIDTH, running)
    store(window, (per_cycle + 1) * WIDTH, WIDTH, fresh)


def offset_lag(per_cycle: int) -> int:
    """How many samples back the mimic filter looks."""
    return max(1, per_cycle // 16)


@cache
def mimic_gain(per_cycle: int) -> Phasors:
    """g in Y[n] = X[n] + g·(X[n] − X[n − lag]), the mimic filter: as factors for a phasor and for its swap."""
    angle = math.tau * offset_lag(per_cycle) / per_cycle
    decay = math.exp(-angle / _MIMIC_X_OVER_R) * cmath.exp(-1j * angle)
    gain = decay / (1 - decay)
    return np.repeat([[gain.real * (1 + 1j)], [gain.imag * (-1 + 1j)]], WIDTH // 2, axis=1)


@kernel
def remove_offset(
    plain: Phasors,
    gain: Phasors,
    first_place: int,
    per_cycle: int,
    past: Phasors,
    peaks: Floats,
    clean: Phasors,
) -> None:
    """Mimic-filter the phasors, but never above the plain phasor's peak of this cycle and the last.

    The mimic filter overshoots on a step, as from a test set, and the plain phasor on an offset fault.
    Neither overshoots where the other does, so the smaller is right for both. Sizes here are squared.
    """
    lag, floats, place = len(past), 2 * plain.shape[1], first_place
    this_cycle, last_cycle = load(peaks, 0, WIDTH), load(peaks, WIDTH, WIDTH)
    straight, crossed = load(gain, 0, WIDTH), load(gain, WIDTH, WIDTH)
    for n in range(len(plain)):
        phasor = load(plain, n * floats, floats)
        change = phasor - (
            load(plain, (n - lag) * floats, floats) if n >= lag else load(past, n * floats, floats)
        )
        correction = change * straight + swapped(change) * crossed
        plain_size = phasor * phasor + swapped(phasor * phasor)
        this_cycle = where_less(this_cycle, plain_size, plain_size, this_cycle)
        noise, correction_size = (
            plain_size * _NOISE_FLOOR**2,
            correction * correction + swapped(correction * correction),
        )
        if any_less(noise, correction_size):
            phasor = where_less(noise, correction_size, phasor + correction, phasor)
            size, ceiling = (
                phasor * phasor + swapped(phasor * phasor),
                where_less(this_cycle, last_cycle, last_cycle, this_cycle),
            )
            phasor = where_less(ceiling * 1.0001, size, phasor * root_of_ratio(ceiling, size), phasor)
        store(clean, n * floats, floats, phasor)
        place += 1
        if place == per_cycle:
            this_cycle, last_cycle, place = splat(0.0), this_cycle, 0
    store(peaks, 0, WIDTH, this_cycle)
    store(peaks, WIDTH, WIDTH, last_cycle)
    for slot in range(lag):
        newer = slot + len(plain)
        moved = (
            load(past, newer * floats, floats) if newer < lag else load(plain, (newer - lag) * floats, floats)
        )
        store(past, slot * floats, floats, moved)


@kernel
def magnitudes(phasors: Phasors, sizes: Floats) -> None:
    """Both arrays are flat, so that the square roots are taken several at a time."""
    for n in range(len(phasors)):
        sizes[n] = math.sqrt(phasors[n].real ** 2 + phasors[n].imag ** 2)


@kernel
def sequence_component(phasors: Phasors, a: complex, component: Phasors) -> None:
    """(A + a·B + a²·C) / 3. a = 1∠120° gives the set that rotates A-B-C, and its conjugate A-C-B."""
    for n in range(len(phasors)):
        component[n, 0] = (phasors[n, 0] + a * phasors[n, 1] + a.conjugate() * phasors[n, 2]) * (1 / 3)
