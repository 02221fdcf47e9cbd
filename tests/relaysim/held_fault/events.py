"""Random records of each kind that --extend must understand, with the fault's true continuation."""

import math
from typing import NamedTuple

import numpy as np

import relaysim
from tests.waves import HEALTHY, PHASE_VOLTS, balanced, polar, wave

NAMES = ["IA", "IB", "IC", "IN", "VA", "VB", "VC"]


class Event(NamedTuple):
    record: relaysim.Record
    nominal: int
    frequency: float
    span: tuple[float, float]
    """Of the state that must be held."""
    continued: np.ndarray
    """That state, from the first sample until a second after the last."""
    is_clear: bool


def added(*parts):
    return {key: sum(part.get(key, 0) for part in parts) for part in parts for key in part}


def earth(amps, phase="A", dip=0.0):
    current = polar(amps, -120 * "ABC".index(phase) - 50)
    return {f"I{phase}": current, "IN": current, f"V{phase}": -dip * HEALTHY[f"V{phase}"]}


def short_circuit(random):
    amps, dip = random.uniform(1200, 8000), random.uniform(0, 0.8)
    between = {"IB": polar(amps, -160), "IC": polar(amps, 20)}
    between |= {"VB": polar(dip * 5000, 90), "VC": polar(dip * 5000, -90)}
    three = balanced("I", amps, -70) | balanced("V", -dip * PHASE_VOLTS)
    return [earth(amps, "C", dip), between, three][random.integers(3)]


def inrush(amps):
    """Half waves, A's positive and the others' negative: the fundamental and the first two harmonics."""
    shares = {"IA": 1.0, "IB": -0.6, "IC": -0.4}
    return {
        (name, n): amps * share * part
        for name, share in shares.items()
        for n, part in enumerate((1, 0.5, 0.2), 1)
    }


def states_of(kind, random, cycle):
    """The states, the number of the one to hold, and whether that is beyond doubt."""
    load = added(balanced("I", random.uniform(150, 320), -25), HEALTHY)
    heavy, fault = added(load, balanced("I", 110, -25)), added(load, short_circuit(random))
    small, after = earth(random.uniform(30, 120), "B"), [load, HEALTHY, {}][random.integers(3)]
    before, lasts = (random.uniform(0.1, 0.3), load), random.uniform(0.12, 0.4)
    level = random.choice([0.3, 0.6, 0.85, 1.15, 1.3])
    decaying = [(cycle, added(load, inrush(1500 * 0.85**n))) for n in range(35)]
    open_pole = {key: value for key, value in load.items() if key not in ("IC", "VC")}
    return {
        "short circuit": ([before, (lasts, fault), (0.3, after)], 1, True),
        "two cycles": ([before, (2 * cycle, fault), (0.3, after)], 1, True),
        "small earth fault": ([before, (lasts, added(load, small)), (0.5, after)], 1, True),
        "sensitive earth fault": ([before, (lasts, added(load, earth(4))), (0.5, after)], 1, True),
        "voltage": ([before, (lasts, load | balanced("V", level * PHASE_VOLTS)), (0.3, load)], 1, True),
        "displaced neutral": (
            [before, (lasts, added(load, dict.fromkeys(HEALTHY, -2000))), (0.3, load)],
            1,
            True,
        ),
        "after a load step": ([before, (0.5, heavy), (lasts, added(heavy, small)), (0.3, after)], 2, True),
        "before a load step": ([before, (lasts, added(load, small)), (0.2, load), (0.8, heavy)], 1, True),
        "after inrush": ([(0.1, HEALTHY), *decaying, (lasts, added(load, small)), (0.2, after)], 36, False),
        "before inrush": ([before, (lasts, added(load, small)), (0.2, HEALTHY), *decaying], 1, False),
        "evolving": ([before, (0.3, added(load, small)), (lasts, fault), (0.2, after)], 2, False),
        "reclosed": ([before, (lasts, fault), (0.3, HEALTHY), (0.5, fault), (0.2, HEALTHY)], 1, False),
        "single-pole trip": ([before, (lasts, added(load, earth(2500, "C"))), (0.8, open_pole)], 1, False),
        "from the first sample": ([(lasts, fault), (0.5, after)], 0, True),
        "small, from the first sample": ([(lasts, added(load, earth(100))), (0.5, after)], 0, True),
        "to the last sample": ([before, (lasts, fault)], 1, True),
        "throughout": ([(lasts, fault)], 0, True),
        "closed onto": ([(0.2, {}), (lasts, fault), (0.2, {})], 1, True),
    }[kind]


KINDS = (
    *("short circuit", "two cycles", "small earth fault", "sensitive earth fault", "voltage"),
    *("displaced neutral", "after a load step", "before a load step", "after inrush", "before inrush"),
    *("evolving", "reclosed", "single-pole trip", "from the first sample", "small, from the first sample"),
    *("to the last sample", "throughout", "closed onto"),
)


def draw(kind, seed):
    """Each step in a current leaves a decaying DC offset, and every channel has noise of 0.1 % of its rating."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    nominal, rate = int(random.choice([50, 60])), int(random.choice([1000, 1920, 4000, 9600]))
    frequency = nominal + random.choice([0, random.uniform(-0.2, 0.2), random.uniform(-3, 3)])
    states, held, is_clear = states_of(kind, random, 1 / frequency)
    block = wave(NAMES, *states, rate=rate, frequency=frequency)
    edges = np.cumsum([0, *(round(seconds * rate) for seconds, _ in states)])

    def steady(number, rows):
        return wave(NAMES, (rows / rate, states[number][1]), rate=rate, frequency=frequency)

    decay = np.exp(-np.arange(len(block)) / rate / random.uniform(0.01, 0.08))[:, None]
    if row := edges[held]:
        step = (steady(held - 1, row + 1) - steady(held, row + 1))[row, :4]
        block[row : edges[held + 1], :4] += step * decay[: edges[held + 1] - row]
    block += random.normal(size=block.shape) * [0.4, 0.4, 0.4, 0.1, 6, 6, 6]
    analog = [
        relaysim.AnalogChannel(name, name[0].replace("I", "A"), block[:, n]) for n, name in enumerate(NAMES)
    ]
    record = relaysim.Record(analog, [], len(block), rate, nominal)
    span = (edges[held] / rate, edges[held + 1] / rate)
    return Event(record, nominal, frequency, span, steady(held, len(block) + math.ceil(rate)), is_clear)
