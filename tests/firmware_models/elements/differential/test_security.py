"""87T and 87M beside saturated cores and CTs."""

import json
import math

import numpy as np
import pytest

import relaysim
from tests.machines import machine
from tests.saturation import cycles_after, limbs, radians, stage_after, switched_on, through_ct
from tests.transformers import DIFF, HV, LV, REF, transformer
from tests.waves import SHARED, balanced, needs_shared, outcome, polar

BASES = {"": HV, "2": LV}
ANGLES = pytest.mark.parametrize("degrees", range(0, 360, 45))
MOTOR = {"function": "87M", "pickup": "10 %"}


def fed_from_winding_1(columns, group="YNd11", **stage):
    waves = {f"I{phase}": columns[:, n] for n, phase in enumerate("ABC")}
    return stage_after(transformer(group, s=DIFF | stage), waves, BASES)


def with_cts(columns, knee):
    return np.column_stack([through_ct(column, knee) for column in columns.T])


@ANGLES
@pytest.mark.parametrize("knee", [1000, 8])
@pytest.mark.parametrize("group", ["YNd11", "YNyn0"])
def test_inrush_is_held(degrees, knee, group):
    assert not fed_from_winding_1(with_cts(limbs(radians(1), 0.1, degrees, 0.6), knee), group).tripped


@ANGLES
@pytest.mark.parametrize("lag", [0, 90])
def test_energisation_onto_a_turn_fault_does_not_wait_for_the_inrush(degrees, lag):
    angles = radians(0.5)
    currents = limbs(angles, 0.1, degrees, 0.5)
    currents[:, 0] += switched_on(angles, 0.1, 1.2, degrees + 90 + lag)
    assert cycles_after(0.1, fed_from_winding_1(currents)) < 3


@ANGLES
def test_a_small_fault_under_inrush_and_saturated_cts_trips(degrees):
    angles = radians(0.7)
    currents = limbs(angles, 0.1, degrees, 0.5)
    currents[:, 1] += switched_on(angles, 0.2, 0.7, degrees + 60)
    assert 0 < cycles_after(0.2, fed_from_winding_1(with_cts(currents, 12))) < 25


@ANGLES
@pytest.mark.parametrize("flux", [1.28, 1.33, 1.38])
def test_a_sudden_rise_of_voltage_is_held(degrees, flux):
    assert not fed_from_winding_1(limbs(radians(1.5), 0.1, degrees, flux=flux, offset=flux - 1)).tripped


def test_heavy_faults_that_saturate_their_cts():
    random, cycles = np.random.default_rng(0), []
    for _ in range(100):
        size, knee, degrees, x_over_r = random.uniform((12, 5, 0, 3), (50, 20, 360, 30))
        fault = switched_on(radians(0.4), 0.1, size, degrees, x_over_r)
        phases = [through_ct(sign * fault, knee, random.uniform(-0.6, 0.6)) for sign in (1, -1, 0)]
        cycles.append(cycles_after(0.1, fed_from_winding_1(np.column_stack(phases))))
    assert np.median(cycles) <= 1.2 and np.percentile(cycles, 95) <= 3 and np.isfinite(cycles).all()


def through_fault(degrees, internal):
    angles = radians(1.5)
    passing = switched_on(angles, 0.1, 8, degrees, x_over_r=20)
    fed = passing + switched_on(angles, 0.2, internal, degrees + 20, x_over_r=10)
    waves = {"IA": fed, "IB": -fed, "IA2": through_ct(-passing, 12, 0.5), "IB2": through_ct(passing, 16)}
    return stage_after(transformer(s=DIFF), waves, BASES)


@ANGLES
def test_a_through_fault_is_held_until_it_moves_into_the_zone(degrees):
    assert not through_fault(degrees, internal=0).tripped
    assert 0 < cycles_after(0.2, through_fault(degrees, internal=25)) < 3


@pytest.mark.parametrize("phases", ["A", "ABC"])
@pytest.mark.parametrize(("size", "order", "share"), [(1, 2, 0.2), (4, 2, 0.2), (8, 2, 0.3), (3, 5, 0.35)])
@pytest.mark.parametrize("frequency", [50, 49.5])
def test_a_test_sets_harmonic_blocks_from_the_first_cycle(size, phases, order, share, frequency):
    settings = transformer("YNd11", s=DIFF)
    for degrees in range(0, 360, 30):
        currents = {name: x for name, x in balanced("I", size * HV, -90).items() if name[1] in phases}
        currents |= {(name, order): x * polar(share, degrees) for name, x in currents.items()}
        assert not outcome(settings, (0.1, {}), (0.3, currents), frequency=frequency).tripped


def machine_ends(line, neutral, knees=(1000, 1000)):
    waves = {"IA": through_ct(line, knees[0]), "IA2": through_ct(-neutral, knees[1])}
    return stage_after(machine(s=MOTOR), waves, 100)


@ANGLES
def test_a_fault_during_a_start_is_not_taken_for_saturation(degrees):
    angles = radians(0.6)
    start = switched_on(angles, 0.1, 6, degrees, x_over_r=5)
    fault = switched_on(angles, 0.3, 9, degrees, x_over_r=15)
    assert 0 < cycles_after(0.3, machine_ends(start + fault, start, knees=(12, 20))) < 2


@ANGLES
def test_dc_that_creeps_through_a_machine_is_held(degrees):
    """As from a transformer that another's inrush saturates. It outlasts the detector's second."""
    angles = radians(3)
    pulses = np.maximum(np.cos(angles) - 0.5, 0) * np.clip(angles / 100 - 0.3, 0, 1.5)
    current = 0.5 * np.cos(angles + math.radians(degrees)) + pulses
    stage = machine_ends(current, current, knees=(10, 1000))
    assert (stage.peak_multiple > 1, stage.tripped) == (True, False)


@pytest.mark.parametrize("begins", [0.094, 0.1, 0.13, 0.15])
def test_a_record_that_begins_with_a_saturated_ct_is_held(begins):
    current, first = switched_on(radians(1), 0.1, 6, 180, x_over_r=30), round(begins * 4000)
    waves = {"IA": current[first:], "IA2": -through_ct(current, 12)[first:]}
    stage = stage_after(machine(s=MOTOR), waves, 100)
    assert (stage.peak_multiple > 1, stage.tripped) == (True, False)


@pytest.mark.parametrize("seed", range(6))
def test_an_earlier_history_does_not_change_the_answer(seed):
    random, settings = np.random.default_rng(seed), transformer(s=DIFF, ref=REF)
    angles, degrees, size = radians(3), random.uniform(0, 360), random.uniform(1, 15)
    fault = switched_on(angles, 2.6, size, degrees, x_over_r=random.uniform(2, 20))
    inrush = limbs(angles, 0.1, degrees, 0.5)[:, 0] * (angles < 150)
    passing = switched_on(angles, 0.7, 8, degrees, x_over_r=20) * (angles < 280)
    earlier = {"IA": inrush + passing, "IN": -inrush - passing, "IA2": through_ct(-passing, 12)}
    for name in ("s", "ref"):
        fresh = stage_after(settings, {"IA": fault, "IN": fault / 3}, BASES, name)
        waves = earlier | {"IA": earlier["IA"] + fault, "IN": earlier["IN"] + fault / 3}
        assert stage_after(settings, waves, BASES, name).trip_time == pytest.approx(fresh.trip_time, abs=1e-3)


@needs_shared
def test_the_hard_circuit_simulator_records():
    cycles = []
    for path in (SHARED / "records" / "transformer-hard").iterdir():
        settings = relaysim.Settings.load(path / "settings.toml")
        for name, expected in json.loads((path / "expected.json").read_text()).items():
            stages = relaysim.replay(settings, path / f"{name}.cfg").stages
            for stage in ("diff", "ref"):
                verdict = "trip" if stages[stage].tripped else "no trip"
                assert expected[stage] in ("either", verdict), (path.name, name, stage)
            if expected["diff"] == "trip":
                cycles.append((stages["diff"].trip_time - expected["inception"]) * settings.frequency)
    assert min(cycles) > 0 and np.median(cycles) <= 1.2 and np.percentile(cycles, 95) <= 3
