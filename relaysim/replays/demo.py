"""The fault that `relaysim demo` replays: phase A to phase B on an 11 kV feeder, cleared after 0.6 s."""

import cmath
import math

import numpy as np

from relaysim.records.record import Record
from relaysim.wiring.recording import input_channel

_RATE, _OMEGA = 4000, math.tau * 50
_INCEPTION, _CLEARANCE, _END = 0.1, 0.7, 0.8
_X_OVER_R = 6.0


def demo_record() -> Record:
    time = np.arange(round(_END * _RATE)) / _RATE
    healthy = np.exp(-2j * np.pi / 3 * np.arange(3))
    load = 250 * cmath.rect(1, -0.35) * healthy
    loop = np.array([1, -1, 0]) * cmath.rect(1, math.pi / 6)
    fault = 2300 * cmath.rect(1, -math.atan(_X_OVER_R)) * loop
    turning = math.sqrt(2) * np.exp(1j * _OMEGA * time)[:, None]
    faulted, cleared = (time >= _INCEPTION)[:, None], (time >= _CLEARANCE)[:, None]
    decay = np.exp(-np.maximum(time - _INCEPTION, 0) * _OMEGA / _X_OVER_R)[:, None]
    offset = -(fault * turning[round(_INCEPTION * _RATE)]).real * decay
    currents = ((load * turning).real + faulted * ((fault * turning).real + offset)) * ~cleared
    voltages = (11000 / math.sqrt(3) * (healthy - 0.3 * loop * (faulted & ~cleared)) * turning).real
    analog = [input_channel(f"I{phase}", currents[:, n], 400, 5) for n, phase in enumerate("ABC")]
    analog += [input_channel(f"V{phase}", voltages[:, n], 11000, 110) for n, phase in enumerate("ABC")]
    return Record(analog, [], len(time), _RATE, 50, name="demo", station="Demo", trigger_time=_INCEPTION)
