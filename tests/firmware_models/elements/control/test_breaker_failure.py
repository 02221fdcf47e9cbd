import numpy as np
import pytest

import relaysim
from tests.machines import OC, amps, machine, shared_fault
from tests.waves import RATE, inject, needs_shared, times, wave

BF = {"function": "50BF"}  # 20 A for 200 ms
GAS = {"function": "63", "input": "I14"}
LOAD, OPEN, FAULT = amps(80), amps(0), amps(1000)
SAMPLE = 1 / 1600


def feed(relay, *states):
    return relay.feed(wave(relay.inputs, *states))


def after_a_pulse(length, current, **stages):
    """A relay whose contact stage has tripped at 0.1 s, at the time 0.1 s + `length`."""
    relay, _ = inject(machine(**stages), (0.1, current))
    relay.set_input("I14", 1)
    block = wave(relay.inputs, (0.02, current))
    relay.feed(block[: round(length * RATE)])
    relay.set_input("I14", 0)
    relay.feed(block[round(length * RATE) :])
    return relay


@pytest.mark.parametrize("latch", [True, False])
@pytest.mark.parametrize("length", [0.001, 0.015])
def test_a_trip_of_any_length_starts_it(latch, length):
    relay = after_a_pulse(length, LOAD, s=BF, gas=GAS | {"latch": latch})
    assert times(feed(relay, (0.4, LOAD)), "trip") == [pytest.approx(0.3, abs=2 * SAMPLE)]


@pytest.mark.parametrize("latch", [True, False])
def test_load_after_the_breaker_has_opened_does_not_start_it_but_a_new_trip_does(latch):
    states = [(0.1, LOAD), (0.08, FAULT), (0.1, OPEN), (1, LOAD), (0.4, FAULT)]
    _, events = inject(machine(s=BF, oc=OC | {"latch": latch}), *states)
    assert times(events, "trip") == [pytest.approx(times(events, "trip", "oc")[1] + 0.2, abs=SAMPLE)]


def test_a_reset_lets_go_unless_the_stage_still_trips():
    relay = after_a_pulse(0.01, LOAD, s=BF, gas=GAS)
    relay.reset()
    assert times(feed(relay, (0.4, LOAD)), "trip") == []
    feed(relay, (0.1, LOAD))
    relay.set_input("I14", 1)
    feed(relay, (0.1, LOAD))
    relay.reset()
    assert times(feed(relay, (0.4, LOAD)), "trip") == [pytest.approx(0.82, abs=2 * SAMPLE)]


def test_one_reset_releases_it_after_it_has_operated():
    relay = after_a_pulse(0.01, LOAD, s=BF, gas=GAS)
    feed(relay, (0.4, LOAD))
    relay.reset()
    feed(relay, (0.4, LOAD))
    assert not relay.tripped


@pytest.mark.parametrize(("before", "fails"), [(10, True), (0, False)])
def test_under_a_latch_a_small_load_shows_that_the_breaker_never_opened(before, fails):
    relay = after_a_pulse(0.01, amps(before), s=BF, gas=GAS)
    feed(relay, (1, amps(before)), (0.3, LOAD))
    assert relay.stages["s"].tripped == fails


def test_a_trip_that_comes_before_its_current_is_measured():
    relay = after_a_pulse(0.001, OPEN, s=BF, gas=GAS | {"latch": False})
    assert times(feed(relay, (0.4, LOAD)), "trip") == [pytest.approx(0.33, abs=0.01)]


def test_an_alarm_is_no_order_to_open():
    settings = machine(s=BF | {"stages": "oc"}, oc=OC | {"action": "alarm", "latch": True})
    assert inject(settings, (0.1, LOAD), (0.5, FAULT))[0].stages["s"].pickup_time is None


def test_it_follows_what_trips_in_the_group_in_force():
    oc = OC | {"action": "alarm", "group_b": {"action": "trip"}}
    for group, fails in (("A", False), ("B", True)):
        relay, _ = inject(machine({"group": group}, s=BF, oc=oc, gas=GAS), (0.1, LOAD), (0.5, FAULT))
        assert relay.stages["s"].tripped == fails


def test_a_standing_lockout_starts_it_once():
    settings = machine(s=BF | {"stages": "lock"}, oc=OC, lock={"function": "86"})
    for between, fails in ((OPEN, False), (LOAD, True)):
        relay, _ = inject(settings, (0.1, LOAD), (0.06, FAULT), (0.2, between), (0.5, LOAD))
        assert relay.stages["s"].tripped == fails


@pytest.mark.parametrize(
    ("function", "fault", "keys", "sees"),
    [
        ("51N", {"IB": 12}, {}, True),
        ("51G", {"IB": 12, "IN": 12}, {}, True),
        ("51G", {"IN": 12}, {}, False),  # a star point, fed from elsewhere
        ("51G", {"IN": 12}, {"earth_current": "neutral"}, True),
        ("51N", {"IB": 12}, {"earth_current": "none"}, False),
        ("51N", {"IB": 12}, {"earth_pickup": "12.2 A"}, False),
    ],
)
@pytest.mark.parametrize("lasting", [0.26, 0.5])
def test_an_earth_fault_below_the_phase_detector(function, fault, keys, sees, lasting):
    settings = machine(s=BF | keys, earth={"function": function, "pickup": "5 A", "delay": "100 ms"})
    _, events = inject(settings, (0.1, OPEN), (lasting, fault), (0.3, OPEN))
    due = pytest.approx(times(events, "trip", "earth")[0] + 0.2, abs=SAMPLE)
    assert times(events, "trip") == [due] * (sees and lasting > 0.3)


def test_the_tail_of_a_ct_is_no_earth_current():
    relay = relaysim.Relay(machine(s=BF, earth={"function": "50N", "pickup": "1 A"}), RATE)
    block = wave(relay.inputs, (0.1, {}), (0.06, {"IA": 5000}), (0.5, {}))
    block[640:, 0] += 400 * np.exp(-np.arange(2000) / RATE / 0.15)
    assert times(relay.feed(block), "trip") == []


@pytest.mark.parametrize("degrees", range(0, 180, 20))
def test_a_fault_that_falls_back_to_load_does_not_restart_it(degrees):
    _, events = inject(
        machine(s=BF, oc=OC), (0.1, OPEN), (0.1, amps(2000, degrees)), (0.3, amps(24, degrees))
    )
    assert times(events, "trip") == [pytest.approx(times(events, "trip", "oc")[0] + 0.2, abs=0.004)]


@needs_shared
def test_the_shared_short_trip():
    assert shared_fault("bf-short-trip").stages["bf"].trip_time == pytest.approx(0.5, abs=SAMPLE)


@pytest.mark.parametrize("amperes", [300, 20_000])
@pytest.mark.parametrize(("spare", "operates"), [(0.025, False), (0.0, True)])
def test_its_detector_resets_within_a_cycle_and_a_quarter(amperes, spare, operates):
    settings = machine(s={"function": "50BF", "delay": "150 ms"}, oc=OC)
    trip = inject(settings, (0.1, amps(0)), (0.1, amps(amperes)))[0].stages["oc"].trip_time
    relay, _ = inject(settings, (0.1, amps(0)), (trip + 0.05 - spare, amps(amperes)), (0.2, amps(0)))
    assert relay.stages["s"].tripped == operates
