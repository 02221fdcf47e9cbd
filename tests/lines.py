"""A 220 kV line between two sources, and seeded faults on it."""

import cmath
import math

import numpy as np

import relaysim
from testbench.plant.two_source import TwoSourceLine
from tests.waves import balanced, make_settings

LINE, ZERO = 6 + 40j, 25 + 125j
VOLTS = 220e3 / math.sqrt(3)
HEALTHY = balanced("V", VOLTS)
FAULTS = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
STEPS = 160  # in a cycle


def ohms(impedance):
    return [f"{impedance.real} ohm", f"{impedance.imag} ohm"]


def line(relay=None, inputs=None, **stages):
    section = {"line": {"impedance": ohms(LINE), "zero_sequence_impedance": ohms(ZERO), "length": "100 km"}}
    return make_settings(relay, {"ct": "1000/1", "vt": "220000/110"} | (inputs or {}), section, **stages)


def three_phase(impedance, amperes=2000):
    return balanced("I", amperes, -math.degrees(np.angle(impedance))) | balanced(
        "V", amperes * abs(impedance)
    )


def waves(settings, seconds, **keys):
    plant = TwoSourceLine.model_validate(keys, context=settings.ratings.bases())
    rate = STEPS * settings.frequency
    return plant.simulate(settings.ratings, 1 / rate, round(seconds * rate))


def play(settings, seconds=0.3, **keys):
    """The relay's stages, and its events."""
    values, relay = waves(settings, seconds, **keys), relaysim.Relay(settings, STEPS / 2 * settings.frequency)
    events = relay.feed(np.column_stack([values[name][::2] for name in relay.inputs]))
    return relay.stages, events


def random_system(random, ratios=(0.1, 30)):
    """Sources of 0.1 to 30 times the line, load of up to 1 kA either way, and any point on the wave."""

    def source(low, high):
        size = abs(LINE) * math.exp(random.uniform(math.log(low), math.log(high)))
        return cmath.rect(size, math.radians(random.uniform(80, 88)))

    near, far = source(*ratios), source(0.1, 10)
    widest = min(math.degrees(1000 * abs(near + LINE + far) / VOLTS), 30)
    return {
        "source": ohms(near),
        "source_zero_sequence": ohms(near * random.uniform(0.7, 3)),
        "remote_source": ohms(far),
        "remote_zero_sequence": ohms(far * random.uniform(0.7, 3)),
        "load_angle": f"{random.uniform(-widest, widest)} deg",
        "angle": f"{random.uniform(0, 360)} deg",
        "start": f"{random.uniform(0.1, 0.101)} s",
        "vt_side": random.choice(["bus", "line"]),
    }
