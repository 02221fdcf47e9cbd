"""Logic stages at work. Times follow from the equations, to a sample of the input and one of the relay."""

import itertools
import math
import random

import numpy as np
import pytest

import relaysim
from relaysim.relay import firmware_of
from tests.testbench.commissioning.ordinary_settings import ORDINARY
from tests.waves import HEALTHY, RATE, balanced, make_settings, times, wave

OC = {"function": "50", "pickup": "1 kA", "delay": "500 ms"}
LOAD, FAULT = balanced("I", 200), balanced("I", 5000)


def logic(equation, **keys):
    return {"function": "logic", "equation": equation, **keys}


def play(relay, *states, blocks=None):
    """Each state is (seconds, phasors, the binary inputs that are on)."""
    relay = relay if isinstance(relay, relaysim.Relay) else relaysim.Relay(relay, RATE)
    samples, row, events = wave(relay.inputs, *(state[:2] for state in states)), 0, []
    for seconds, _, on in states:
        for name in ("I11", "I13", "I14"):
            relay.set_input(name, name in on)
        end = row + round(seconds * RATE)
        while row < end:
            stop = min(row + blocks.choice([1, 3, 50, 700]), end) if blocks else end
            events += relay.feed(samples[row:stop])
            row = stop
    return relay, events


def near(*seconds, within=0.002):
    return pytest.approx(list(seconds), abs=within)


INPUTS = [(0.1, {}, on) for on in ("", "I13", "", "I13", "I13", "I13 I14", "I14", "", "", "")]


@pytest.mark.parametrize(
    ("equation", "edges"),
    [
        ("I13 AND I14", (0.5, 0.6)),
        ("I14 OR I13 AND NOT I14", (0.1, 0.2, 0.3, 0.7)),
        ("RISE(I13)", (0.1, 0.1, 0.3, 0.3)),
        ("FALL(I13)", (0.2, 0.2, 0.6, 0.6)),
        ("RISE(NOT I14)", (0.7, 0.7)),
        ("ON_DELAY(I13, 150 ms)", (0.45, 0.6)),
        ("OFF_DELAY(I13, 2 cycles)", (0.1, 0.24, 0.3, 0.64)),
        ("OFF_DELAY(I13, 150 ms)", (0.1, 0.75)),
        ("OFF_DELAY(RISE(I14), 50 ms)", (0.5, 0.55)),
        ("LATCH(I13, I14)", (0.1, 0.5)),
        ("LATCH(I14, FALL(I13))", (0.5, 0.6, 0.6)),
        ("LATCH(RISE(I14), ON_DELAY(s, 300 ms))", (0.5, 0.8)),
    ],
)
def test_each_gate(equation, edges):
    _, events = play(make_settings(s=logic(equation, latch=False)), *INPUTS)
    assert sorted(times(events, "pickup") + times(events, "dropout")) == near(*edges)


def test_a_stage_named_alone_is_its_contact_with_the_latch():
    stages = {name: logic(f"{name[0]}", action="alarm") for name in ("a_seen", "b_seen", "c_seen")}
    slow = logic("I14", delay="50 ms")
    sources = {"a": slow, "b": slow | {"action": "alarm"}, "c": slow | {"action": "alarm", "latch": True}}
    _, events = play(make_settings(**stages, **sources), *INPUTS)
    assert [times(events, "alarm", name) for name in stages] == [near(0.55)] * 3
    assert [times(events, "dropout", name) for name in stages] == [[], near(0.7), []]


@pytest.mark.parametrize(("closed_for", "trips"), [(0.0, True), (0.18, True), (0.21, False)])
def test_switch_on_to_fault(closed_for, trips):
    settings = make_settings(s=logic("oc.pickup AND OFF_DELAY(breaker.open, 200 ms)"), oc=OC)
    _, events = play(settings, (0.1, {}, "I11"), (closed_for, LOAD, ""), (0.1, FAULT, ""))
    assert times(events, "trip") == times(events, "pickup", "oc") * trips


@pytest.mark.parametrize(("outage", "trip_after"), [(0.9, 0.5), (1.1, 2.5)])
def test_cold_load_pickup(outage, trip_after):
    cold = logic("OFF_DELAY(ON_DELAY(breaker.open, 1 s), 2 s)", action="alarm")
    settings = make_settings(s=OC | {"blocked_by": "cold"}, cold=cold)
    _, events = play(settings, (0.1, LOAD, ""), (outage, {}, "I11"), (3, FAULT, ""))
    assert times(events, "trip") == near(0.1 + outage + trip_after, within=0.01)


@pytest.mark.parametrize(("signal", "sent"), [(0.015, ()), (0.03, (0.27,))])
def test_an_intertrip_starts_breaker_failure_which_is_sent_on(signal, sent):
    stages = {"s": logic("failure", action="alarm"), "failure": {"function": "50BF", "delay": "150 ms"}}
    settings = make_settings(**stages, receive=logic("I14", delay="20 ms"))
    _, events = play(settings, (0.1, LOAD, ""), (signal, LOAD, "I14"), (0.3, LOAD, ""))
    assert times(events, "alarm") == near(*sent)


def test_it_starts_a_recloser_and_reads_what_that_really_does():
    """The close is onto a fault, which a latched equation trips. The recloser must be seen to lock out."""
    settings = make_settings(
        s=logic("shots.alarm", action="alarm"),
        shots={"function": "79", "stages": "start", "dead_times": ["200 ms", "200 ms"]},
        start=logic("I13", latch=False),
        onto=logic("I14 AND OFF_DELAY(shots.close, 100 ms)"),
    )
    _, events = play(settings, (0.1, {}, "I14"), (0.05, {}, "I13"), (0.25, {}, ""), (0.1, {}, "I14"))
    assert times(events, "close", "shots") == near(0.35)
    assert times(events, "trip", "onto") == near(0.4)
    assert times(events, "alarm") == near(0.4)


@pytest.mark.parametrize(
    ("equation", "keys"), [("low.pickup", {}), ("low.pickup AND NOT fuse", {"blocks": []})]
)
def test_an_equation_waits_for_vt_supervision_to_decide(equation, keys):
    stages = {
        "low": {"function": "27", "pickup": "95 %", "delay": "5 s"},
        "fuse": {"function": "60FL", **keys},
    }
    settings = make_settings(s=logic("inner.pickup"), inner=logic(equation, action="alarm"), **stages)
    for angle in range(8):
        before = (0.2 + angle / 800, HEALTHY | LOAD, "")
        _, blown = play(settings, before, (0.1, HEALTHY | LOAD | {"VA": 0}, ""))
        assert times(blown, "pickup", "low")[0] < times(blown, "pickup", "fuse")[0]
        assert not times(blown, "trip")
        _, fault = play(settings, before, (0.1, HEALTHY | LOAD | {"VA": 0, "IA": 5000}, ""))
        assert times(fault, "trip") == near(before[0] + 0.01, within=0.01)


def test_one_reset_releases_what_only_a_latch_kept_on():
    stages = {"lockout": {"function": "86", "stages": "b"}, "b": logic("a"), "a": logic("first.trip")}
    settings = make_settings(**stages, first=logic("I13"), s=logic("FALL(first)", action="alarm"))
    relay, _ = play(settings, (0.1, {}, "I13"))
    relay.reset()
    assert all(firmware_of(relay).stages[name].outputs.trip for name in stages)
    play(relay, (0.1, {}, ""))
    relay.reset()
    assert not relay.tripped
    assert [event.stage for event in play(relay, (0.1, {}, ""))[1] if event.event in ("trip", "alarm")] == [
        "s"
    ]


def test_a_gate_carries_on_into_a_group_that_changes_only_its_time():
    in_b = {"equation": "I14 OR ON_DELAY(I13, 800 ms)"}
    relay, _ = play(
        make_settings(s=logic("ON_DELAY(I13, 400 ms)", group_b=in_b)), (0.1, {}, ""), (0.2, {}, "I13")
    )
    relay.group = "B"
    assert times(play(relay, (1, {}, "I13"))[1], "trip") == near(0.7, within=0.004)


def test_a_stage_that_comes_back_into_service_has_no_stale_edge_or_delay():
    stage = logic("RISE(I13) OR I11 AND OFF_DELAY(I14, 1 s)", group_b={"enabled": False})
    relay, _ = play(make_settings(s=stage), (0.1, {}, "I14"))
    for relay.group in "BA":
        play(relay, (0.1, {}, "I11 I13"))
    assert not relay.tripped


def test_a_loop_through_a_protection_stage():
    spent = logic("OFF_DELAY(s.trip, 300 ms)", action="alarm")
    settings = make_settings(s=OC | {"delay": "100 ms", "latch": False, "blocked_by": "spent"}, spent=spent)
    _, events = play(settings, (0.1, LOAD, ""), (1, FAULT, ""))
    assert np.diff(times(events, "trip")).tolist() == near(0.4, 0.4, within=0.003)


def test_loops_give_the_same_events_however_the_input_is_split():
    settings = make_settings(
        flash=logic("I13 AND NOT OFF_DELAY(ON_DELAY(flash, 30 ms), 20 ms)", action="alarm"),
        oc=OC | {"delay": "15 ms", "latch": False, "blocked_by": "held"},
        held=logic("LATCH(oc.trip OR shots.close, RISE(flash))", action="alarm"),
        slow=OC | {"blocked_by": "shots", "delay": "10 ms", "latch": False},
        shots={"function": "79", "stages": "oc", "dead_times": ["100 ms"] * 3},
    )
    states = [(0.1, LOAD, ""), (0.2, FAULT, "I13"), (0.2, LOAD, ""), (0.2, FAULT, "I13")]
    _, whole = play(settings, *states)
    assert len(times(whole, "trip", "oc")) > 4
    assert times(whole, "close", "shots")
    for seed in range(3):
        _, split = play(settings, *states, blocks=random.Random(seed))
        assert [event.as_dict() for event in split] == [event.as_dict() for event in whole]


@pytest.mark.parametrize("settings", {one.stages["s"].function: one for one in ORDINARY}.values(), ids=repr)
def test_the_copy_of_any_element_rehearses_without_disturbing_it(settings):
    """The loop never blocks, for I14 stays off. It must change nothing, and see each pickup a sample late."""
    stages = settings.document["stages"]
    looped = stages | {
        "s": stages["s"] | {"blocked_by": [*stages["s"].get("blocked_by", ()), "never"]},
        "never": logic("I14 AND LATCH(echo, I14)", action="alarm"),
        "echo": logic("LATCH(s.blocked OR I14, I14)", action="alarm"),
    }
    if settings.stages["s"].function not in ("66", "86"):
        looped["echo"] = logic("LATCH(s.pickup, NOT s.pickup)", action="alarm")
    ratings = settings.ratings.inputs.analog()

    def state(current, voltage):
        levels = {
            name: ratio.primary * (current if name[0] == "I" else voltage) for name, ratio in ratings.items()
        }
        turns = dict(zip("ABCN", (1, -0.5 - 0.866j, -0.5 + 0.866j, 1), strict=True))
        return {name: level * turns.get(name[1], 1) for name, level in levels.items()}

    healthy = 1 / math.sqrt(3)
    states = [
        (0.2, state(0.3, healthy), ""),
        (0.6, state(8, 0.1), "I13"),
        (0.3, state(-0.3, 1.4 * healthy), ""),
    ]
    _, plain = play(settings, *states)
    _, events = play(relaysim.Settings.from_dict(settings.document | {"stages": looped}), *states)
    assert [event for event in events if event.stage in stages] == plain
    if "s.pickup" in looped["echo"]["equation"]:
        for kind in ("pickup", "dropout"):
            pairs = itertools.zip_longest(times(events, kind, "echo"), times(plain, kind))
            assert all(0 < late - time < 0.001 for late, time in pairs)
