"""Test signals whose phasors ramp, and whose currents have the offset that an inductive circuit gives a step."""

import math

import numpy as np

import relaysim


def flowing(inputs, *spans, rate=2000, frequency=50.0, x_over_r=None, degrees=0.0):
    """Spans are (seconds, phasors) or (seconds, phasors, phasors at the end). Keys are as for `waves.wave`."""
    counts = [round(span[0] * rate) for span in spans]
    angles = math.tau * frequency * np.arange(sum(counts)) / rate + math.radians(degrees)
    block, first, before = np.zeros((len(angles), len(inputs))), 0, None
    for count, (_, start, *end) in zip(counts, spans, strict=True):
        end = end[0] if end else start
        part, share = slice(first, first + count), np.arange(count) / count
        for key in start.keys() | end.keys():
            name, order = key if isinstance(key, tuple) else (key, 1)
            if name in inputs:
                phasor = start.get(key, 0) * (1 - share) + end.get(key, 0) * share
                block[part, inputs.index(name)] += (
                    math.sqrt(2) * (phasor * np.exp(1j * order * angles[part])).real
                )
        for column, name in enumerate(inputs) if x_over_r and before is not None else ():
            if name[0] == "I" and start.get(name):
                jump = math.sqrt(2) * ((before.get(name, 0) - start[name]) * np.exp(1j * angles[first])).real
                block[first:, column] += jump * np.exp(-(angles[first:] - angles[first]) / x_over_r)
        first, before = first + count, end
    return block


def run(settings, *spans, rate=2000, noise=0.0, seed=0, **how):
    """The relay and its events. `noise` is a share of each CT's or VT's rating."""
    relay = relaysim.Relay(settings, rate)
    block = flowing(relay.inputs, *spans, rate=rate, **{"frequency": settings.frequency} | how)
    ratings = [ratio.primary for ratio in settings.ratings.inputs.analog().values()]
    return relay, relay.feed(block + np.random.default_rng(seed).normal(size=block.shape) * noise * ratings)


def trips(events):
    return [event.stage for event in events if event.event == "trip"]
