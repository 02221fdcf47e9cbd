"""The meter computes each measurement that a stage has asked for, once per block, and no other."""

import cmath
import math
from collections.abc import Callable, Hashable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from firmware_models.kernels.arrays import Scratch
from firmware_models.kernels.lanes import WIDTH
from firmware_models.measurement import fourier, waveform
from firmware_models.measurement.sampler import Sampled
from firmware_models.measurement.signals import Signal
from firmware_models.settings.ratings import Ratings

Compute = Callable[[Sampled], NDArray[Any]]
_LEAST_GAIN = 0.5  # of the anti-alias filter, that is made up for; beyond it, that would amplify mostly noise


class Trace:
    """One measurement. After each block, `values` is [settled sample, phase], until the next block."""

    __slots__ = ("all_values", "compute", "values")

    def __init__(self, compute: Compute) -> None:
        self.compute = compute
        self.values: NDArray[Any] = np.empty((0, 0))
        self.all_values: NDArray[Any] = self.values

    def __deepcopy__(self, _: object) -> "Trace":
        """The copy of an element reads the same meter."""
        return self


class Meter:
    """Elements order their traces when they are built; equal orders share one trace.

    A trace must not refer back to the meter, so that a finished relay's memory is freed at once.
    """

    def __init__(self, ratings: Ratings, sample_rate: float | None = None) -> None:
        self.ratings = ratings
        self.per_cycle = ratings.relay.samples_per_cycle
        self.input_per_cycle = sample_rate / ratings.relay.frequency if sample_rate else self.per_cycle
        """How finely the input was sampled, which limits what its shape can tell."""
        self.inputs: list[str] = []
        """The inputs that some trace reads."""
        self.traces: dict[Hashable, Trace] = {}

    def update(self, sampled: Sampled) -> None:
        settled = sampled.settled
        for trace in self.traces.values():
            trace.all_values = values = trace.compute(sampled)
            trace.values = values if settled is None else values[settled]

    def samples(self, signal: Signal) -> Trace:
        def build() -> Compute:
            names = sorted(signal.inputs)
            self.inputs += [name for name in names if name not in self.inputs]
            order, padded = list(self.ratings.inputs.analog()), -(-len(names) // 3) * 3
            sources, weights = np.zeros(padded, np.uint64), np.zeros((padded, WIDTH))
            sources[: len(names)] = [order.index(name) for name in names]
            for column, parts in enumerate(signal.columns):
                for name, weight in parts:
                    weights[names.index(name), column] = weight
            scratch = Scratch(len(signal.columns))

            def compute(sampled: Sampled) -> NDArray[Any]:
                mixed = scratch(len(sampled.time))
                waveform.mix(sampled.samples, sources, weights, mixed)
                return mixed

            return compute

        return self._order(("samples", signal), build)

    def harmonic(self, signal: Signal, order: int = 1) -> Trace:
        """The plain Fourier phasor. Ratios of harmonics use these, which the mimic filter has not touched."""
        return self._order(
            ("harmonic", signal, order),
            lambda: self._fourier(self.samples(signal), len(signal.columns), order),
        )

    def flux(self, signal: Signal) -> Trace:
        """The fundamental times the length of a cycle. Each sample counts for its own step, as in an integral."""

        def build() -> Compute:
            samples, scratch = self.samples(signal), Scratch(len(signal.columns))
            per_cycle = self.per_cycle

            def compute(sampled: Sampled) -> NDArray[Any]:
                cycles = per_cycle * sampled.step.reshape(-1, 1)
                return np.asarray(np.multiply(samples.all_values, cycles, out=scratch(len(cycles))))

            return self._fourier(
                self._order(("volt-seconds", signal), lambda: compute), len(signal.columns), 1
            )

        return self._order(("flux", signal), build)

    def phasor(self, signal: Signal) -> Trace:
        """The fundamental: without its decaying DC offset for a current, plain for a voltage."""
        plain = self.harmonic(signal)
        if all(name.startswith("V") for name in signal.inputs):
            return plain

        def build() -> Compute:
            per_cycle = self.per_cycle
            width, gain = len(signal.columns), fourier.mimic_gain(self.per_cycle)
            past = np.zeros((fourier.offset_lag(self.per_cycle), width), np.complex128)
            peaks, scratch = np.zeros((2, WIDTH)), Scratch(width, dtype=np.complex128)

            def compute(sampled: Sampled) -> NDArray[Any]:
                clean = scratch(len(sampled.time))
                fourier.remove_offset(plain.all_values, gain, sampled.place, per_cycle, past, peaks, clean)
                return clean

            return compute

        return self._order(("phasor", signal), build)

    def sequence(self, signal: Signal, which: Literal["positive", "negative"]) -> Trace:
        phasors = self.phasor(signal)
        forward = (which == "positive") == (self.ratings.relay.rotation == "ABC")
        a = cmath.exp(1j * math.tau / 3 * (1 if forward else -1))

        def compute(sampled: Sampled) -> NDArray[Any]:
            component = np.empty((len(sampled.time), 1), np.complex128)
            fourier.sequence_component(phasors.all_values, a, component)
            return component

        return self._order(("sequence", signal, which), lambda: compute)

    def magnitude(self, phasors: Trace) -> Trace:
        def build() -> Compute:
            scratch = Scratch()

            def compute(_: Sampled) -> NDArray[Any]:
                sizes = scratch(phasors.all_values.size)
                fourier.magnitudes(phasors.all_values.ravel(), sizes)
                return sizes.reshape(phasors.all_values.shape)

            return compute

        return self._order(("magnitude", phasors), build)

    def fundamental(self, signal: Signal) -> Trace:
        return self.magnitude(self.phasor(signal))

    def rms(self, signal: Signal) -> Trace:
        return self._over_last_cycle(signal, waveform.sliding_rms, np.zeros((2, WIDTH)))

    def peak(self, signal: Signal) -> Trace:
        crests = np.zeros((len(signal.columns), self.per_cycle))
        return self._over_last_cycle(signal, waveform.sliding_peak, crests)

    def _fourier(self, samples: Trace, width: int, order: int) -> Compute:
        window = np.zeros((self.per_cycle + 2, WIDTH // 2), np.complex128)
        rotor, per_cycle, scratch = None, self.per_cycle, Scratch(width, dtype=np.complex128)

        def compute(sampled: Sampled) -> NDArray[Any]:
            nonlocal rotor
            if rotor is None:
                turns = fourier.rotor(per_cycle, order) / max(sampled.gains[order], _LEAST_GAIN)
                rotor = np.repeat(turns[:, None], WIDTH // 2, axis=1)
            phasors = scratch(len(sampled.time))
            fourier.sliding_fourier(samples.all_values, rotor, sampled.place, window, phasors)
            return phasors

        return compute

    def _over_last_cycle(self, signal: Signal, measure: Callable[..., None], memory: NDArray[Any]) -> Trace:
        samples, window, scratch = (
            self.samples(signal),
            np.zeros((self.per_cycle, WIDTH)),
            Scratch(len(signal.columns)),
        )

        def compute(sampled: Sampled) -> NDArray[Any]:
            values = scratch(len(sampled.time))
            measure(samples.all_values, sampled.place, window, memory, values)
            return values

        return self._order((measure, signal), lambda: compute)

    def _order(self, key: Hashable, build: Callable[[], Compute]) -> Trace:
        if key not in self.traces:
            compute = build()  # orders its own sources first, so the dictionary is in working order
            self.traces[key] = Trace(compute)
        return self.traces[key]
