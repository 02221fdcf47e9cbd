"""Measurements on the samples themselves: sums of inputs, true RMS and peak."""

import math

from firmware_models.kernels.arrays import Floats, Indices
from firmware_models.kernels.compiler import kernel
from firmware_models.kernels.lanes import WIDTH, load, root_of_ratio, splat, store, where_less


@kernel
def mix(inputs: Floats, sources: Indices, weights: Floats, mixed: Floats) -> None:
    """Weighted sums of inputs. `weights` is [source, lane], with a lane for each column of `mixed`."""
    columns = mixed.shape[1]
    # Three sources at a time stay in registers; most signals have no more.
    for first in range(0, len(sources), 3):
        a, b, c = sources[first], sources[first + 1], sources[first + 2]
        of_a, of_b = load(weights, first * WIDTH, WIDTH), load(weights, (first + 1) * WIDTH, WIDTH)
        of_c = load(weights, (first + 2) * WIDTH, WIDTH)
        for n in range(len(inputs)):
            sums = of_a * inputs[n, a] + of_b * inputs[n, b] + of_c * inputs[n, c]
            store(mixed, n * columns, columns, sums + load(mixed, n * columns, columns) if first else sums)


@kernel
def sliding_rms(samples: Floats, first_place: int, window: Floats, sums: Floats, rms: Floats) -> None:
    """√(Σx²/N) over the last cycle. The sum restarts each cycle, as in the Fourier filter."""
    per_cycle, phases, place = len(window), samples.shape[1], first_place
    running, fresh = load(sums, 0, WIDTH), load(sums, WIDTH, WIDTH)
    for n in range(len(samples)):
        square = load(samples, n * phases, phases) * load(samples, n * phases, phases)
        running, fresh = running + (square - load(window, place * WIDTH, WIDTH)), fresh + square
        store(window, place * WIDTH, WIDTH, square)
        place += 1
        if place == per_cycle:
            running, fresh, place = fresh, splat(0.0), 0
        store(rms, n * phases, phases, running)
    store(sums, 0, WIDTH, running)
    store(sums, WIDTH, WIDTH, fresh)
    for start in range(0, rms.size, WIDTH):
        squares = load(rms, start, rms.size - start)
        squares = where_less(squares, splat(0.0), splat(0.0), squares)
        store(rms, start, rms.size - start, root_of_ratio(squares, splat(float(per_cycle))))


@kernel
def sliding_peak(samples: Floats, first_place: int, window: Floats, crests: Floats, peak: Floats) -> None:
    """The highest crest of the last cycle, divided by √2 so that a sine reads its RMS value.

    A crest between samples is found from the sine through its three nearest samples.
    """
    per_cycle = len(window)
    sine = 2 * math.sin(math.tau / per_cycle)
    for phase in range(samples.shape[1]):
        for n in range(len(samples)):
            place = (first_place + n) % per_cycle
            after, middle, before = samples[n, phase], window[place - 1, phase], window[place - 2, phase]
            window[place, phase] = after
            crest = abs(after)
            if abs(middle) >= max(abs(before), crest):
                between = math.hypot(middle, (after - before) / sine)
                crest = min(between, abs(middle) / math.cos(math.pi / per_cycle))
            crests[phase, place] = crest
            highest = 0.0
            for slot in range(per_cycle):
                highest = max(highest, crests[phase, slot])
            peak[n, phase] = highest / math.sqrt(2)
