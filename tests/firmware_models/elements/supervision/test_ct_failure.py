import numpy as np
import pytest

import relaysim
from relaysim.templates import template_text
from tests.waves import HEALTHY, balanced, inject, make_settings, polar, times, wave

UNDELAYED = {
    "earth": {"function": "50N", "pickup": "40 A"},
    "unbalance": {"function": "46", "pickup": "40 A"},
}
FEEDER = make_settings(s={"function": "60", "blocks": list(UNDELAYED)}, **UNDELAYED)
LOAD = HEALTHY | balanced("I", 300, -25)
INSTANTS = 0.2 + np.arange(8) * 0.00125
TRANSFORMER = relaysim.Settings.parse(template_text("transformer")).with_values(
    {"ct_failure.blocks": ["diff", "ref"], "ct2_failure.blocks": ["diff"]}
)
THROUGH = balanced("V", 76210) | balanced("I", 109, -25) | balanced("I", -1090, 5, "2")


@pytest.mark.parametrize(
    ("settings", "load", "lost", "stage"),
    [
        *((FEEDER, LOAD, f"I{phase}", "s") for phase in "ABC"),
        (TRANSFORMER, THROUGH, "IB", "ct_failure"),
        (TRANSFORMER, THROUGH, "IC2", "ct2_failure"),
    ],
)
def test_a_lost_phase_is_named_within_0_7_cycle_and_trips_nothing(settings, load, lost, stage):
    for start in INSTANTS:
        relay, events = inject(settings, (start, load), (0.2, load | {lost: 0}), (0.2, load))
        (alarm,) = (event for event in events if event.event == "alarm")
        assert (alarm.stage, alarm.phases) == (stage, lost[1])
        assert 0 < alarm.time - start < 0.014
        assert 0.2 < times(events, "dropout", stage)[0] - start < 0.26
        assert not relay.tripped


def test_by_default_it_blocks_nothing():
    relay, events = inject(
        make_settings(s={"function": "60"}, **UNDELAYED), (0.2, LOAD), (0.1, LOAD | {"IA": 0})
    )
    assert times(events, "alarm")
    assert relay.stages["earth"].tripped


def test_with_two_cts():
    settings = make_settings(
        inputs={"ct": "400/5", "vt": "11000/110", "ct_phases": "AC"}, s={"function": "60"}
    )
    events = inject(settings, (0.2, LOAD), (0.1, LOAD | {"IC": 0}))[1]
    assert [(event.event, event.phases) for event in events] == [("pickup", "C"), ("alarm", "C")]


def test_a_ct_that_was_open_before_the_load_came():
    relay, events = inject(TRANSFORMER, (0.2, THROUGH | {"IA": 0}))
    assert times(events, "alarm", "ct_failure")
    assert not relay.tripped
    events = inject(FEEDER, (0.2, HEALTHY), (10.2, LOAD | {"IA": 0}), rate=1600)[1]
    assert times(events, "alarm") == [pytest.approx(10.2, abs=0.03)]


@pytest.mark.parametrize(
    "states",
    [
        [(0.1, LOAD | {"IA": polar(3000, -80)})],
        [(0.1, LOAD | {"IA": 1.5 * LOAD["IA"]})],
        [(0.1, LOAD | {"IA": 0, "VA": 0})],
        [(0.1, HEALTHY | {"IB": polar(260, -115), "IC": polar(260, 65)})],
        [(0.0033, LOAD | {"IA": 0}), (0.0033, LOAD | {"IA": 0, "IC": 0})],
        [(0.1, HEALTHY), (1, LOAD | {"IA": 0})],
    ],
    ids=[
        "earth fault",
        "small fault",
        "fault upstream",
        "broken conductor",
        "poles apart",
        "remote BCG fault",
    ],
)
def test_a_real_event_is_no_lost_ct(states):
    for start in INSTANTS:
        events = inject(FEEDER, (start, LOAD), *states, (0.1, HEALTHY))[1]
        assert [event for event in events if event.stage == "s" or event.reason == "s"] == []


def test_any_split_into_blocks_gives_the_same_events():
    states = (0.1, LOAD), (0.1, LOAD | {"IB": 0}), (0.1, LOAD), (0.1, LOAD | {"IA": 0.5 * LOAD["IA"]})
    whole, events = inject(FEEDER, *states)
    relay = relaysim.Relay(FEEDER, 4000)
    blocks = np.array_split(wave(whole.inputs, *states), 200)
    assert [event for block in blocks for event in relay.feed(block)] == events


@pytest.mark.parametrize(("keys", "cure"), [({}, "needs vt or ct2"), ({"reference": "windings"}, "add ct2")])
def test_it_needs_a_reference(keys, cure):
    with pytest.raises(relaysim.SettingsError, match=cure):
        make_settings(inputs={"ct": "400/5"}, s={"function": "60", **keys})
