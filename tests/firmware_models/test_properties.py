"""What must hold for any plant and any fault, on seeded draws."""

import math

import numpy as np
import pytest

import relaysim
from relaysim.templates import template_kinds, template_text
from tests.envelopes import flowing, run, trips
from tests.machines import STARTS, amps, machine, volts
from tests.waves import HEALTHY, balanced, polar

RELAY_SAMPLE = 1 / 1600
RATED = {
    "feeder": 400,
    "busbar": 1200,
    "capacitor": 157,
    "generator": 525,
    "line": 1000,
    "motor": 160,
    "transformer": 109.35,
}


class Plant:
    """A healthy plant of one kind, with its own unbalance, harmonics and voltage."""

    def __init__(self, kind, settings, random):
        self.kind, self.random = kind, random
        self.volts = settings.ratings.inputs.vt.primary / math.sqrt(3) * random.uniform(0.92, 1.05)
        self.negative = polar(random.uniform(0, 0.08), random.uniform(0, 360))
        self.harmonics = {
            order: polar(random.uniform(0, 0.06), random.uniform(0, 360)) for order in (5, 7, 11)
        }

    def three_phase(self, quantity, size, distortion, end="", turn=0):
        phasors = {}
        for n, phase in enumerate("ABC"):
            name, shift = f"{quantity}{phase}{end}", polar(1, turn - 120 * n)
            phasors[name] = size * (shift + distortion * self.negative / shift)
            phasors |= {
                (name, h): size * distortion * share * shift**h for h, share in self.harmonics.items()
            }
        return phasors

    def at(self, load, lag=25):
        current = polar(load * RATED[self.kind], 90 if self.kind == "capacitor" else -lag)
        phasors = self.three_phase("V", self.volts, 0.25) | self.three_phase("I", current, 1 / max(load, 1))
        if self.kind == "transformer":  # YNd11, 132/13.2 kV, off its middle tap
            return phasors | self.three_phase("I", -10.5 * current, 1 / max(load, 1), "2", 30)
        return phasors | self.three_phase("I", -current, 1 / max(load, 1), "2")

    def history(self):
        random, least = self.random, {"motor": 0.4, "capacitor": 0.9}.get(self.kind, 0.05)
        steps = [
            (random.uniform(0.3, 1.5), self.at(random.uniform(least, 1), random.uniform(5, 40)))
            for _ in range(5)
        ]
        return [*self.switching_on(), *steps, (3.5, self.at(0))]

    def switching_on(self):
        off = (0.2, self.at(0))
        if self.kind == "motor":
            start = STARTS[self.random.choice(list(STARTS))]
            return [off, *((seconds, *(self.at(x, 70) for x in sizes)) for seconds, *sizes in start)]
        if self.kind == "capacitor":  # the bank rings with the source
            ringing = {(f"I{phase}", 9): 15 * size for phase, size in (("A", 157), ("B", -157))}
            return [off, (0.03, self.at(1) | ringing, self.at(1))]
        if self.kind == "generator":
            return [off]
        cold_load = [(0.3, self.at(1.8), self.at(1))] if self.kind != "transformer" else []
        return [(0.3, {}), *cold_load]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", template_kinds())
def test_healthy_plant_trips_no_template(kind, seed):
    settings, random = relaysim.Settings.parse(template_text(kind)), np.random.default_rng([seed, len(kind)])
    how = {
        "frequency": random.uniform(49, 51),
        "x_over_r": random.uniform(2, 10),
        "degrees": random.uniform(0, 360),
    }
    _, events = run(settings, *Plant(kind, settings, random).history(), noise=0.002, seed=seed, **how)
    assert trips(events) == []


@pytest.mark.parametrize("seed", range(8))
def test_the_transformer_template_rides_through_inrush(seed):
    """Each limb takes the tip of a cosine, whose base narrows as the offset of its flux decays."""
    random = np.random.default_rng(seed)
    relay = relaysim.Relay(relaysim.Settings.parse(template_text("transformer")), 4000)
    block = flowing(relay.inputs, (0.1, {}), (2, balanced("V", 76210)), rate=4000)
    time, closing = np.arange(8000) / 4000, random.uniform(0, math.tau)
    for limb, remanence in enumerate(random.uniform(0, 0.6) * np.array([1, -0.5, -0.5])):
        angle = closing - limb * math.tau / 3
        flux = (math.cos(angle) + remanence) * np.exp(-time / 0.3) - np.cos(math.tau * 50 * time + angle)
        current = 109.35 * math.sqrt(2) * 4 * (flux - np.clip(flux, -1.2, 1.2))
        block[400:, limb] += current
        block[400:, relay.inputs.index("IN")] -= current
    assert trips(relay.feed(block)) == []


def phase_fault(multiple):
    return amps(50, -20) | {"IA": polar(200 * multiple, -45), "IB": polar(200 * multiple, 135)}


def earth_fault(multiple):
    return HEALTHY | {"IA": 20 * multiple, "IN": 20 * multiple, "VA": 0}


def power(degrees):
    return lambda multiple: amps(10.5 * multiple, degrees)


CURVE, TENTH = {"curve": "IEC-VI", "tms": 0.02}, {"delay": "100 ms"}
FUNCTIONS = [
    ({"function": "50", "pickup": "200 A"}, phase_fault),
    ({"function": "50", "pickup": "200 A", "measurement": "rms"} | TENTH, phase_fault),
    ({"function": "50", "pickup": "200 A", "measurement": "peak"}, phase_fault),
    *(
        ({"function": "51", "pickup": "200 A", "curve": curve, "delay": "30 ms"}, phase_fault)
        for curve in ("IEC-SI", "IEEE-VI", "IAC-VI", "RI", "VIT")
    ),
    ({"function": "51", "pickup": "200 A", "second_harmonic": "15 %"} | TENTH, phase_fault),
    ({"function": "51N", "pickup": "20 A"} | CURVE, earth_fault),
    ({"function": "50G", "pickup": "20 A"}, earth_fault),
    ({"function": "67N", "pickup": "20 A", "angle": "0 deg"} | CURVE, earth_fault),
    ({"function": "67", "pickup": "200 A"} | TENTH, lambda m: amps(200 * m, -60) | volts(1 / m)),
    ({"function": "51V", "pickup": "200 A"}, lambda m: amps(200 * m, -80) | volts(1 / m)),
    ({"function": "46", "pickup": "100 A"}, phase_fault),
    ({"function": "46", "pickup": "100 A", "i2t": 2}, phase_fault),
    ({"function": "51LR", "pickup": "200 A"} | TENTH, lambda m: amps(200 * m, -75)),
    ({"function": "37", "pickup": "45 A"} | TENTH, lambda m: amps(45 / m**0.7, -20)),
    ({"function": "49", "heating": "1 s", "negative_sequence_factor": 4}, phase_fault),
    ({"function": "32P", "pickup": "200 kW"} | TENTH, power(180)),
    ({"function": "40", "pickup": "200 kvar"} | TENTH, power(90)),
    ({"function": "27", "pickup": "80 %"} | TENTH, lambda m: volts(0.8 / m)),
    ({"function": "27D", "pickup": "80 %"} | TENTH, lambda m: volts(0.8 / m)),
    ({"function": "59", "pickup": "110 %"} | TENTH, lambda m: volts(1.1 * m**0.2)),
    ({"function": "59N", "pickup": "2 %"} | TENTH, lambda m: HEALTHY | {"VA": HEALTHY["VA"] - 220 * m}),
]


@pytest.mark.parametrize(("stage", "fault"), FUNCTIONS, ids=[stage["function"] for stage, _ in FUNCTIONS])
@pytest.mark.parametrize("seed", range(4))
def test_a_larger_fault_is_never_slower(stage, fault, seed):
    """By more than a relay sample, from the same instant and with the same X/R. An inrush block is allowed a quarter
    cycle: it waits for the 2nd harmonic of the offset, which the load dilutes in a small fault.
    """
    settings, random = machine(s=stage), np.random.default_rng(seed)
    how = {
        "frequency": random.uniform(49, 51),
        "x_over_r": random.uniform(1, 30),
        "degrees": random.uniform(0, 360),
    }
    multiples = np.sort(np.exp(random.uniform(math.log(1.3), math.log(40), 10)))
    relays = [run(settings, (0.2, amps(50, -20)), (1.5, fault(m)), **how)[0] for m in multiples]
    tripped = np.array([relay.stages["s"].trip_time or math.inf for relay in relays])
    assert np.isfinite(tripped).all()
    assert (tripped - np.minimum.accumulate(tripped)).max() < (
        8 if "second_harmonic" in stage else 1.05
    ) * RELAY_SAMPLE
