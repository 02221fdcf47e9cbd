"""Three-phase waves of any frequency, written from their equations. Arrays are [sample, phase]."""

import math

import numpy as np

import relaysim
from relaysim.relay import firmware_of
from tests.waves import PHASE_VOLTS, make_settings

RATE = 4000
LAG = np.arange(3) * math.tau / 3
FAULTS = {"ABC": np.exp(-1j * LAG), "A": np.array([1, 0, 0]), "BC": np.array([0, -1j, 1j])}


def clock(seconds, rate=RATE):
    return np.arange(round(seconds * rate)).reshape(-1, 1) / rate


def angle_of(time, frequency, start=0.0):
    """The integral of `frequency`, which is a number or has a value for each time."""
    return start + math.tau * (time[1, 0] - time[0, 0]) * np.cumsum(frequency + 0 * time, axis=0)


def three_phase(angle, rms):
    return math.sqrt(2) * rms * np.cos(angle - LAG)


def fault_current(time, angle, start, rms, phases, decay=None):
    """With `decay`, it has the offset that starts it from zero."""
    wave = math.sqrt(2) * rms * (FAULTS[phases] * np.exp(1j * (angle - 1.3))).real
    if decay:
        wave = wave - wave[np.argmax(time >= start)] * np.exp(-np.maximum(time - start, 0) / decay)
    return wave * (time >= start)


def fault_voltage(angle, phases, left):
    """The faulted loop keeps the share `left` of its voltage."""
    healthy = FAULTS["ABC"]
    phasors = {
        "ABC": healthy * left,
        "A": healthy * [left, 1, 1],
        "BC": healthy.real + 1j * left * healthy.imag,
    }
    return math.sqrt(2) * PHASE_VOLTS * (phasors[phases] * np.exp(1j * angle)).real


def saturated(currents, knee, rate=RATE):
    """Through ideal CTs, whose output is zero while the integral of it is at ±`knee` ampere-seconds."""
    flux, output = np.zeros(3), np.empty_like(currents)
    for n, current in enumerate(currents):
        later = np.clip(flux + current / rate, -knee, knee)
        output[n], flux = (later - flux) * rate, later
    return output


class Run:
    """A relay with 400 A CTs and 11 kV VTs, as far as they are given, after it has been fed."""

    def __init__(self, stages, currents=None, voltages=None, rate=RATE, relay=None, cuts=()):
        given = {"ct": ("400/1", currents), "vt": ("11000/110", voltages)}
        given = {key: pair for key, pair in given.items() if pair[1] is not None}
        settings = make_settings(relay, {key: ratio for key, (ratio, _) in given.items()}, **stages)
        self.relay, steps = relaysim.Relay(settings, rate), []
        firmware_of(self.relay).on_samples = lambda sampled: steps.append(sampled.step.copy())
        block = np.hstack([wave for _, wave in given.values()])
        self.events = [event for part in np.split(block, sorted(cuts)) for event in self.relay.feed(part)]
        self.stages, self.warnings = self.relay.stages, self.relay.warnings
        self.tracked = 1 / (np.concatenate(steps) * settings.ratings.relay.samples_per_cycle)

    def first(self, stage, kind, after=0.0):
        own = (event for event in self.events if (event.stage, event.event) == (stage, kind))
        return next((event.time for event in own if event.time >= after), None)
