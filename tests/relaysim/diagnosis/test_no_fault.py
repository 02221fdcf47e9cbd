"""What has some of a fault's signs and is none, and waves that no network gives."""

import json
import math

import numpy as np
import pytest

from tests.relaysim.diagnosis.network import (
    LINE,
    NAMES,
    VOLTS,
    Network,
    as_record,
    fault_of,
    line_settings,
    samples,
)
from tests.relaysim.diagnosis.test_faults import GRID, LOAD, OPENED, is_at
from tests.relaysim.held_fault import events
from tests.waves import SHARED, make_settings, needs_shared, polar

TIME = np.arange(6000) / 2000
TURNING = math.sqrt(2) * np.exp(1j * math.tau * 50 * TIME)[:, None]
THREE = OPENED[3:] / VOLTS


def drawing(amps, degrees, volts=1.0):
    return np.concatenate((polar(amps, -degrees) * THREE, volts * VOLTS * THREE))


def stepped(*states):
    return samples(*states, rate=2000)


def start(before, seconds=1.5):
    """Five times the CT's rating, with a dip of a fifth, until it has run up."""
    starting = (1 / (1 + np.exp((TIME - seconds) / 0.05)))[:, None]
    motor = starting * drawing(4000, 78, -0.2) + (1 - starting) * drawing(600, 30, 0)
    block = ((before + motor * (TIME >= 0.2)[:, None]) * TURNING).real
    block[400:, :3] -= (motor[400, :3] * TURNING[400]).real * np.exp(-TIME[:-400, None] / 0.02)
    return block


def swing(slip, began=0.2, fault=None):
    strong = Network(GRID.near / 2, GRID.far / 2, 10)
    angles = 10 + 360 * slip * np.maximum(TIME - began, 0)
    ends = [
        np.array([strong.fault(fault, 0.5, angle=x) if on else strong.load(x) for x in (0, 180)])
        for on in (False, bool(fault))
    ]
    turn = np.exp(-1j * np.radians(angles))[:, None]
    healthy, faulted = ((a + b) / 2 + (a - b) / 2 * turn for a, b in ends)
    return (np.where(((TIME >= 1) & (TIME < 1.08))[:, None], faulted, healthy) * TURNING).real


def inrush(before):
    flux = np.cos(math.tau * 50 * TIME[:, None] - [0, 2.1, 4.2]) * [1, -1, -1]
    knee = 1 - [1.0, 0.6, 0.4] * np.exp(-np.maximum(TIME - 0.205, 0) / 0.8)[:, None] * (TIME > 0.205)[:, None]
    block = (before * TURNING).real
    block[:, :3] += 5000 * np.maximum(flux - knee, 0) * [1, -1, -1]
    return block


NO_FAULTS = {
    "load": lambda: stepped((1, LOAD)),
    "nothing": lambda: np.zeros((500, 6)),
    "load step": lambda: stepped((0.2, drawing(200, 25)), (0.5, drawing(1200, 30, 0.96))),
    "load step on a weak bus": lambda: stepped((0.2, drawing(200, 25)), (0.5, drawing(900, 35, 0.86))),
    "cold load": lambda: stepped((0.2, OPENED), (0.8, drawing(2000, 30, 0.95))),
    "load shed": lambda: stepped((0.2, LOAD), (0.5, OPENED)),
    "line switched off": lambda: stepped((0.2, LOAD), (0.5, 0 * LOAD)),
    "line switched on": lambda: stepped((0.2, 0 * LOAD), (0.5, LOAD)),
    "motor start": lambda: start(OPENED),
    "motor start that outlasts the record": lambda: start(OPENED, 10),
    "motor start on a loaded feeder": lambda: start(drawing(300, 25)),
    "inrush": lambda: inrush(OPENED),
    "inrush that trips a loaded feeder": lambda: inrush(LOAD) * ((TIME < 0.31)[:, None] | (np.arange(6) > 2)),
    "inrush on a loaded feeder": lambda: inrush(LOAD),
    **{f"slip of {slip} Hz": lambda slip=slip: swing(slip) for slip in (0.3, 1, 3, 7)},
    "slip from the first sample": lambda: swing(1)[700:],
    **{
        f"lost {name}": lambda left=left: stepped((0.2, LOAD), (0.5, LOAD * left))
        for name, left in {
            "fuse": [1, 1, 1, 0, 1, 1],
            "fuse, with induced voltage": [1, 1, 1, 1, 0.5, 1],
            "two fuses": [1, 1, 1, 0, 0, 1],
            "three fuses": [1, 1, 1, 0, 0, 0],
            "CT": [0, 1, 1, 1, 1, 1],
            "two CTs": [0, 0, 1, 1, 1, 1],
            "pole": [1, 0, 1, 1, 0, 1],
        }.items()
    },
    "lost fuse with no load": lambda: stepped((0.2, OPENED), (0.5, OPENED * [1, 1, 1, 0, 1, 1])),
    "fuse lost throughout": lambda: stepped((0.5, LOAD * [1, 1, 1, 0, 1, 1])),
    "load step after a lost fuse": lambda: stepped(
        *((0.3, drawing(amps, 25) * [1, 1, 1, left, 1, 1]) for amps, left in ((200, 1), (200, 0), (700, 0)))
    ),
    "CT reversed throughout": lambda: stepped((0.5, LOAD * [1, -1, 1, 1, 1, 1])),
    "corrupt sample": lambda: stepped((0.5, LOAD)) + 20000 * (np.arange(6000).reshape(-1, 6) == 3000),
}


@pytest.mark.parametrize("name", NO_FAULTS)
def test_what_is_no_fault_gives_none(name):
    record = as_record(NO_FAULTS[name](), 2000)
    short = LINE | {"impedance": ["1 ohm", "5 ohm"]}  # these loads are too heavy for the long one
    for settings in (
        line_settings(None),
        line_settings(LINE if "slip" in name else short),
        line_settings(None, vt=None),
    ):
        assert fault_of(record, settings) is None


@pytest.mark.parametrize("kind", ["AG", "BC"])
def test_a_fault_during_a_swing_is_found(kind):
    fault = fault_of(as_record(swing(0.4, fault=kind), 2000))
    assert fault.inception == pytest.approx(1, abs=0.002) and fault.type in (kind, None)
    assert fault.distance is None or is_at(fault, 0.5)


@pytest.mark.parametrize(
    "kind",
    [
        "short circuit",
        "small earth fault",
        "after a load step",
        "before a load step",
        "after inrush",
        "reclosed",
    ],
)
def test_it_is_the_fault_that_extend_holds(kind):
    for seed in range(6):
        event = events.draw(kind, seed)
        settings = make_settings({"frequency": f"{event.nominal} Hz"}, s={"function": "50", "pickup": "9 In"})
        fault = fault_of(event.record, settings)
        assert (fault.inception, fault.cleared) == pytest.approx(event.span, abs=0.004)


@needs_shared
def test_no_inrush_load_or_overexcitation_of_the_reference_transformers_is_a_fault():
    for path in SHARED.glob("records/transformer*/*/*.cfg"):
        fault = fault_of(path, path.with_name("settings.toml"))
        if path.stem[3:].startswith(("load", "inrush", "overexcitation")):
            assert fault is None, path
        elif "external-2ph" in path.stem:  # winding 1 sees them as one phase, and a saturated CT adds earth
            assert (fault.type in ("AB", "BC", "CA"), fault.winding) == (True, 2), path


def jumble(seed):
    """Any inputs, rate and length, with steps of any size, noise and spikes."""
    random = np.random.default_rng(seed)
    rate = int(random.choice([400, 450, 600, 1000, 4000, 12800]))
    names = [*NAMES, "IN", "VN", "IA2", "IB2", "IC2", "IN2", "VAB", "VBC"]
    scale = np.array([VOLTS if name[0] == "V" else 800 for name in names])
    parts, state = [], np.concatenate((LOAD, [0, 0], -LOAD[:3], [0], LOAD[3:5] - LOAD[4:]))
    for _ in range(random.integers(1, 6)):
        count = round(rate * random.choice([0.005, 0.02, 0.03, 0.045, 0.1, 0.3]))
        parts += [np.tile(state, (count, 1))]
        drawn = scale * random.choice([0, 0.05, 1, 8]) * (random.normal(size=(len(names), 2)) @ [1, 1j])
        state = np.where(random.random(len(names)) < random.choice([0.2, 0.6, 1]), drawn, state)
    phasors = np.vstack([*parts[random.integers(2) :], np.tile(state, (round(rate * 0.04), 1))])
    turns = math.tau * random.choice([50, 50, 47, 20, 70]) * np.arange(len(phasors))[:, None] / rate
    block = math.sqrt(2) * (phasors * np.exp(1j * turns)).real
    block += random.standard_t(2, block.shape) * scale * random.choice([0, 0, 1e-3, 0.3])
    groups = [[0, 1, 2], [0, 2], []][random.choice(3, p=[0.6, 0.2, 0.2])] + [[3, 4, 5], [12, 13], []][
        random.integers(3)
    ]
    columns = [
        *groups,
        *(n for group in ([6], [7], [8, 9, 10], [11]) if random.random() < 0.4 for n in group),
    ] or [6]
    kept = [names[n] for n in columns]
    inputs = {
        "neutral_ct": "100/1",
        "ct2": "800/1" * ("IA2" in kept),
        "neutral_ct2": "800/1" * ("IN2" in kept),
    }
    stage = {"function": "63", "input": "I11"}
    return as_record(block[:, columns], rate, kept), line_settings(stage=stage, **inputs)


@pytest.mark.filterwarnings("error")
def test_no_wave_stops_a_replay():
    for seed in range(150):
        if fault := fault_of(*jumble(seed)):
            json.dumps(fault.as_dict(), allow_nan=False)
            assert None in (fault.inception, fault.cleared) or fault.inception <= fault.cleared
