import math

import pytest

import relaysim
from tests.waves import inject, make_settings, times, wave

STAGE = {"function": "50", "pickup": "100 A", "delay": "50 ms"}
FAULT, QUIET = (0.2, {"IA": 300}), (0.1, {})


def feed(relay, *states):
    return relay.feed(wave(relay.inputs, *states))


@pytest.mark.parametrize("latch", [True, False])
def test_a_latch_holds_the_trip_until_reset(latch):
    relay, _ = inject(make_settings(s=STAGE | {"latch": latch}), FAULT)
    relay.reset()
    assert relay.tripped
    feed(relay, QUIET)
    assert relay.tripped == latch
    relay.reset()
    assert not relay.tripped


def test_an_alarm_stage_does_not_trip():
    relay, events = inject(make_settings(s=STAGE | {"action": "alarm"}), FAULT)
    assert [event.event for event in events] == ["pickup", "alarm"]
    assert (relay.tripped, relay.stages["s"].trip_time) == (False, None)


def test_a_disabled_stage_does_nothing_and_needs_no_input():
    assert inject(make_settings(s=STAGE | {"enabled": False, "winding": 2}), FAULT)[1] == []


def test_blocking_by_a_stage_later_in_the_file():
    settings = make_settings(s=STAGE | {"blocked_by": "earth"}, earth={"function": "50G", "pickup": "5 A"})
    _, events = inject(settings, (0.3, {"IA": 300, "IN": 50}), FAULT)
    assert next(event for event in events if event.stage == "s").reason == "earth"
    assert times(events, "trip") == [pytest.approx(times(events, "dropout", "earth")[0] + 0.05, abs=1e-3)]


def test_blocking_by_a_binary_input():
    relay = relaysim.Relay(make_settings(s=STAGE | {"blocked_by": ["i13"]}), 4000)
    relay.set_input("I13", True)
    assert [(event.event, event.reason) for event in feed(relay, FAULT)] == [("blocked", "I13")]
    relay.set_input("I13", False)
    assert times(feed(relay, FAULT), "trip") == [pytest.approx(0.25, abs=1e-3)]


def test_setting_groups_change_by_order_or_by_input():
    settings = make_settings({"group_b_input": "I14"}, s=STAGE | {"group_b": {"pickup": "400 A"}})
    relay = relaysim.Relay(settings, 4000)
    relay.set_input("I14", True)
    assert (feed(relay, FAULT), relay.group) == ([], "B")
    relay.group = "A"
    assert times(feed(relay, FAULT), "trip") == [pytest.approx(0.25, abs=1e-3)]


def test_new_settings_keep_the_thermal_state():
    settings = make_settings(
        s={"function": "49", "base_current": "100 A", "heating": "10 s", "trip": "300 %"}
    )
    relay, _ = inject(settings, (2, {"IA": 200}))
    relay.apply(settings.with_values({"s.trip": "100 %"}))
    assert times(feed(relay, (2, {"IA": 200})), "trip") == [pytest.approx(10 * math.log(4 / 3), abs=0.03)]
