"""Test signals written straight from their equations, sharing no code with the product."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest

import relaysim

RATE = 4000
CASES = Path(__file__).parents[1] / "comtrade_cases"
SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference records in ../shared are absent")
PHASE_VOLTS = 11000 / math.sqrt(3)


def make_settings(relay=None, inputs=None, sections=None, **stages):
    return relaysim.Settings.from_dict(
        {
            "relay": {"frequency": "50 Hz", **(relay or {})},
            "inputs": inputs or {"ct": "400/5", "neutral_ct": "100/1", "vt": "11000/110"},
            "stages": stages,
            **(sections or {}),
        }
    )


def polar(size, degrees=0.0):
    return cmath.rect(size, math.radians(degrees))


def balanced(quantity, size, degrees=0.0, end="", step=-120):
    return {f"{quantity}{phase}{end}": size * polar(1, degrees + step * n) for n, phase in enumerate("ABC")}


HEALTHY = balanced("V", PHASE_VOLTS)


def wave(inputs, *states, rate=RATE, frequency=50.0):
    """States are (seconds, {input or (input, harmonic): RMS phasor}), with an optional frequency last."""
    parts, angle = [], 0.0
    for seconds, phasors, *own_frequency in states:
        step = math.tau * (own_frequency[0] if own_frequency else frequency) / rate
        count = round(seconds * rate)
        angles = angle + step * np.arange(count)
        angle += step * count
        part = np.zeros((count, len(inputs)))
        for key, phasor in phasors.items():
            name, order = key if isinstance(key, tuple) else (key, 1)
            if name in inputs:
                part[:, inputs.index(name)] += (
                    math.sqrt(2) * abs(phasor) * np.cos(order * angles + cmath.phase(phasor))
                )
        parts.append(part)
    return np.concatenate(parts)


def inject(settings, *states, rate=RATE, frequency=None):
    """Returns the relay and its events."""
    relay = relaysim.Relay(settings, rate)
    return relay, relay.feed(
        wave(relay.inputs, *states, rate=rate, frequency=frequency or settings.frequency)
    )


def outcome(settings, *states, stage="s", **how):
    return inject(settings, *states, **how)[0].stages[stage]


def times(events, kind, stage="s"):
    return [event.time for event in events if (event.event, event.stage) == (kind, stage)]


def make_record(names, *states, rate=RATE, frequency=50.0, labels=None, digital=(), **channel):
    block = wave(names, *states, rate=rate, frequency=frequency)
    analog = [
        relaysim.AnalogChannel(
            label, **{"unit": "A" if name[0] == "I" else "V", "raw": block[:, n], **channel}
        )
        for n, (name, label) in enumerate(zip(names, labels or names, strict=True))
    ]
    return relaysim.Record(analog, list(digital), len(block), rate, frequency)


def field_record(folder):
    return next((SHARED / "records" / "field" / folder).glob("*.[cC][fF][gGfF]"))
