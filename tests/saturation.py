"""Saturated cores, written from their equations. Waves are at 50 Hz and `RATE`, in per unit of a rated peak."""

import math

import numpy as np

import relaysim
from tests.waves import RATE

STEP = math.tau * 50 / RATE


def radians(seconds):
    return STEP * np.arange(round(seconds * RATE))


def switched_on(angles, start, size, degrees, x_over_r=1e-9):
    """The current of an RL circuit that closes at `start` seconds."""
    since = np.maximum(angles - math.tau * 50 * start, 0)
    first = math.radians(degrees)
    return size * (np.cos(since + first) - math.cos(first) * np.exp(-since / x_over_r)) * (since > 0)


def limbs(angles, start, degrees, remanence=0.0, flux=1.0, offset=1.0):
    """[sample, limb]. Each draws what its flux has beyond a knee of 1.2, through a reactance of 0.25."""
    since = np.maximum(angles - math.tau * 50 * start, 0)[:, None]
    first = math.radians(degrees) - np.arange(3) * math.tau / 3
    linked = (offset * np.cos(first) + remanence * np.array([1, -0.5, -0.5])) * np.exp(-since / 150)
    linked = (linked - flux * np.cos(since + first)) * (since > 0)
    return (linked - np.clip(linked, -1.2, 1.2)) / 0.25


def through_ct(current, knee, remanence=0.0):
    """A CT with a resistive burden, which saturates at a sine of size `knee`."""
    flux, secondary, saturated_reactance = remanence * knee, np.empty(len(current)), 0.1
    for n, primary in enumerate(current.tolist()):
        beyond = math.copysign(max(abs(flux + STEP * primary) - knee, 0), flux)
        secondary[n] = primary - beyond / (saturated_reactance + STEP)
        flux += STEP * secondary[n]
    return secondary


def stage_after(settings, waves, amperes, name="s"):
    """`amperes` is 1 pu, for every input or by the input's suffix."""
    relay = relaysim.Relay(settings, RATE)
    block = np.zeros((len(next(iter(waves.values()))), len(relay.inputs)))
    for key, wave in waves.items():
        base = amperes[key[2:]] if isinstance(amperes, dict) else amperes
        block[:, relay.inputs.index(key)] = math.sqrt(2) * base * wave
    relay.feed(block)
    return relay.stages[name]


def cycles_after(start, stage):
    return math.inf if stage.trip_time is None else (stage.trip_time - start) * 50
