"""What the measuring window makes of a step must not trip a stage, even one with no delay."""

import numpy as np
import pytest

from tests.envelopes import run, trips
from tests.machines import amps, machine, volts
from tests.waves import HEALTHY, balanced, make_settings, polar, times

AT_ONCE = {"delay": "0 ms"}
ANGLES = range(0, 180, 20)


@pytest.mark.parametrize(
    ("stage", "steps"),
    [
        ({"function": "46", "pickup": "20 %"}, [amps(0), amps(600, -75), amps(90, -25), amps(0)]),
        ({"function": "46", "pickup": "20 %"}, [amps(90), amps(1000, -80) | volts(0.3), {}]),
        ({"function": "37", "pickup": "50 %"}, [amps(0), amps(90, -25), amps(0), amps(600, -75), {}]),
        ({"function": "51V", "pickup": "120 A"}, [{}, amps(110, -25), {}, amps(110, -25)]),
        ({"function": "32P", "pickup": "4 %"}, [{}, amps(100, -80), amps(10), amps(300, -80), {}]),
        ({"function": "40", "pickup": "10 %"}, [{}, amps(100, -5), amps(10, -5), amps(200, -5), {}]),
    ],
)
@pytest.mark.parametrize("x_over_r", [None, 8])
def test_healthy_steps_trip_no_instantaneous_stage(stage, steps, x_over_r):
    settings = machine(s=stage | AT_ONCE)
    for degrees in ANGLES:
        _, events = run(settings, *[(0.2, step) for step in steps], x_over_r=x_over_r, degrees=degrees)
        assert times(events, "pickup") == [], degrees


@pytest.mark.parametrize(
    ("stage", "fault"),
    [
        ({"function": "46", "pickup": "20 %"}, {"IB": 200, "IC": -200}),
        ({"function": "37", "pickup": "50 %"}, amps(20)),
        ({"function": "51V", "pickup": "120 A"}, amps(100) | volts(0.2)),
        ({"function": "32P", "pickup": "4 %"}, amps(50, 180)),
    ],
)
@pytest.mark.parametrize("delay", [0, 0.01, 0.03, 0.2])
def test_they_take_a_cycle_and_a_half_or_their_delay(stage, fault, delay):
    _, events = run(machine(s=stage | {"delay": f"{delay} s"}), (0.2, amps(90)), (0.4, fault))
    (pickup,), (trip,) = times(events, "pickup"), times(events, "trip")
    assert trip - pickup == pytest.approx(delay, abs=1 / 1600)
    assert 0 < trip - 0.2 - max(delay, 0.03) < 0.022


@pytest.mark.parametrize("frequency", [47.5, 50, 52])
@pytest.mark.parametrize("left", [0, 0.01, 0.02, 0.05, 0.3])
def test_67_keeps_its_direction_through_a_collapse_and_its_clearing(frequency, left):
    stage, random = {"function": "67", "pickup": "200 A"}, np.random.default_rng(67)
    settings = machine(s=stage | {"delay": "300 ms"}, reverse=stage | {"direction": "reverse"})
    for _ in range(12):
        load = amps(random.uniform(100, 195), random.choice([-20, 160]))
        lag, before = random.uniform(30, 85), random.uniform(0.2, 0.22)
        spans = [
            (before, load),
            (0.4, amps(2000, -lag) | volts(left)),
            (0.1, HEALTHY),
        ]
        _, events = run(settings, *spans, frequency=frequency, x_over_r=10, degrees=random.uniform(0, 360))
        assert trips(events) == ["s"]
        assert times(events, "trip") == [pytest.approx(before + 0.315, abs=0.015)]


@pytest.mark.parametrize("degrees", ANGLES)
def test_67_does_not_trip_as_a_fault_behind_it_gives_way_to_load(degrees):
    spans = [(0.2, amps(195, -20)), (0.2, amps(400, 110) | volts(0.7)), (0.2, amps(195, -20))]
    assert trips(run(machine(s={"function": "67", "pickup": "200 A"}), *spans, degrees=degrees)[1]) == []


def test_67_does_not_give_a_fault_the_direction_of_the_load_before_the_voltage_was_lost():
    load, fault = balanced("I", 150, -30), balanced("I", 1000, 120)
    _, events = run(
        machine(s={"function": "67", "pickup": "200 A"}), (0.2, load | HEALTHY), (1, load), (1, load, fault)
    )
    spans = [(0.2, load | HEALTHY), (1, load), (0.3, balanced("I", 1000, 70))]
    events += run(machine(s={"function": "67", "pickup": "200 A"}), *spans)[1]
    assert (trips(events), {event.reason for event in events}) == ([], {"no polarising voltage"})


@pytest.mark.parametrize(("degrees", "tripping"), [(-45, ["s"]), (135, [])])
def test_67_forgets_the_voltage_from_before_a_dead_bus(degrees, tripping):
    fault = amps(1000, 180 + degrees) | volts(0.1, 180)
    _, events = run(
        machine(s={"function": "67", "pickup": "200 A"}), (0.2, amps(50)), (0.3, {}), (0.2, fault)
    )
    assert trips(events) == tripping


@pytest.mark.parametrize(("size", "tripping"), [(120, []), (135, ["s"])])
def test_67n_needs_only_a_neutral_vt(size, tripping):
    stage = {"function": "67N", "pickup": "5 A", "angle": "0 deg", "current": "neutral"}
    settings = make_settings(inputs={"neutral_ct": "50/1", "neutral_vt": "6350/110"}, s=stage)
    assert trips(run(settings, (0.1, {}), (0.2, {"IN": 20, "VN": -size}))[1]) == tripping  # 2 % is 127 V


BLOCKED = {"function": "51", "pickup": "200 A", "delay": "300 ms", "second_harmonic": "15 %"}
INRUSH = {"IB": 400, ("IB", 2): 160}


@pytest.mark.parametrize(
    ("phase_a", "keys", "tripping"),
    [
        ({"IA": 900}, {}, ["s"]),
        ({"IA": 700}, {}, []),
        ({"IA": 900, ("IA", 2): 70}, {}, []),  # the deepest inrush
        ({"IA": 3000, ("IA", 2): 900}, {}, []),
        ({"IA": 3000, ("IA", 2): 900}, {"inrush_limit": "2900 A"}, ["s"]),
    ],
)
def test_inrush_in_one_phase_does_not_hold_a_plain_fault_in_another(phase_a, keys, tripping):
    assert trips(run(machine(s=BLOCKED | keys), (0.1, {}), (0.4, INRUSH | phase_a))[1]) == tripping


@pytest.mark.parametrize("degrees", ANGLES)
@pytest.mark.parametrize("later", [{"IA": 3000}, {"IA": 400, "IB": polar(3000, -120)}, {"IA": 250}])
def test_a_fault_that_changes_is_not_taken_for_inrush(degrees, later):
    _, events = run(
        machine(s=BLOCKED), (0.1, {}), (0.2, {"IA": 400}), (0.4, later), x_over_r=10, degrees=degrees
    )
    assert times(events, "trip")[0] == pytest.approx(0.1 + 0.3 + 0.02, abs=0.012)


def test_inrush_on_top_of_an_overload_is_still_held():
    assert trips(run(machine(s=BLOCKED), (0.2, {"IB": 250}), (1, INRUSH))[1]) == []


def test_inrush_after_a_fault_that_was_cleared_just_in_time_does_not_trip():
    for degrees in ANGLES:
        assert (
            trips(run(machine(s=BLOCKED), (0.1, {}), (0.3, {"IB": 900}), (1, INRUSH), degrees=degrees)[1])
            == []
        )
