"""A record made ready for the sample stream: the stream's rate, with a lead-in and a tail of pre-fault load."""

import math

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.measurement.regrid import regrid
from relaysim.injection.generator import Generator
from relaysim.service.signal import PRE_FAULT_TIME, pre_fault_state
from relaysim.wiring.waveforms import Waveforms

_TAIL = 0.5  # lets the relay finish its disturbance record


def record_at_rate(recorded: Waveforms, rate: float) -> Floats:
    """A whole number of cycles, so that it can be repeated without a jump in phase."""
    frequency, own_rate = recorded.settings.frequency, recorded.sample_rate
    times = np.arange(recorded.samples) / own_rate
    grid = np.arange(0, times[-1], 1 / rate)
    cycles = math.ceil((PRE_FAULT_TIME + times[-1] + _TAIL) * frequency)
    samples = Generator(recorded.inputs, rate, pre_fault_state(recorded)).read(
        round(cycles * rate / frequency)
    )
    start, regridded = round(PRE_FAULT_TIME * rate), np.empty(len(grid))
    smoothing = np.hanning(2 * int(own_rate / rate) + 1)  # against aliases; one tap if the rates are close
    for column, values in enumerate(recorded.block(0, recorded.samples).T):
        padded = np.pad(values, len(smoothing) // 2, "edge")
        regrid(times, np.convolve(padded, smoothing / smoothing.sum(), "valid"), grid, regridded)
        samples[start : start + len(grid), column] = regridded
    return samples
