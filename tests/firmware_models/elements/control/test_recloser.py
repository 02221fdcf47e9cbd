from itertools import permutations

import numpy as np
import pytest

import relaysim
from relaysim.injection.generator import State
from relaysim.sepam.profiles import PROFILES
from relaysim.server.assembly import assemble
from tests.machines import OC, amps, machine, shared_fault
from tests.waves import RATE, inject, needs_shared, times, wave

AR = {"function": "79", "dead_times": ["500 ms"]}
LOAD, OPEN, FAULT = amps(80), amps(0), amps(1000)
STUCK = [(0.1, LOAD), (0.3, FAULT), (1, OPEN)]
CLEARED = [(0.1, LOAD), (0.06, FAULT), (1, OPEN)]


def closes_and_reasons(events):
    alarms = [event for event in events if (event.stage, event.event) == ("s", "alarm")]
    return len(times(events, "close")), [event.reason for event in alarms]


def feed(relay, *states):
    return relay.feed(wave(relay.inputs, *states))


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("keys", [{}, {"latch": False}, {"action": "alarm"}])
def test_breaker_failure_locks_it_out_in_any_order(order, keys):
    stages = [("s", AR), ("oc", OC), ("bf", {"function": "50BF"} | keys)]
    settings = machine(**dict(stages[n] for n in order))
    assert closes_and_reasons(inject(settings, *STUCK)[1]) == (0, ["lockout by bf"])
    assert closes_and_reasons(inject(settings, *CLEARED)[1]) == (1, [])


@pytest.mark.parametrize(("group", "outcome"), [("A", (1, [])), ("B", (0, ["lockout by lock"]))])
def test_a_lockout_in_one_group_only(group, outcome):
    lock = {"function": "86", "enabled": False, "group_b": {"enabled": True}}
    assert (
        closes_and_reasons(inject(machine({"group": group}, s=AR, oc=OC, lock=lock), *CLEARED)[1]) == outcome
    )


def test_a_stage_that_latches_in_group_b_only():
    settings = machine({"group": "B"}, s=AR | {"stages": "oc"}, oc=OC | {"group_b": {"latch": True}})
    assert closes_and_reasons(inject(settings, *CLEARED)[1]) == (0, ["lockout by oc"])


def test_a_lockout_in_the_dead_time_cancels_the_shot_even_if_it_is_reset():
    relay, _ = inject(machine(s=AR, oc=OC, gas={"function": "63", "input": "I14"}), *CLEARED[:2], (0.1, OPEN))
    relay.set_input("I14", 1)
    events = feed(relay, (0.02, OPEN))
    relay.set_input("I14", 0)
    events += feed(relay, (0.02, OPEN))
    relay.reset()
    assert closes_and_reasons(events + feed(relay, (1, OPEN))) == (0, ["lockout by gas"])
    assert closes_and_reasons(feed(relay, *CLEARED)) == (1, [])


@pytest.mark.parametrize(
    ("other", "outcome"),
    [
        ({"function": "50", "pickup": "800 A"}, (0, ["lockout by other"])),
        ({"function": "66", "starts_per_hour": 1}, (0, ["closing inhibited by other"])),
        (
            {"function": "49", "heating": "5 s", "restart": "20 %", "latch": False},
            (0, ["closing inhibited by other"]),
        ),
        ({"function": "50", "pickup": "800 A", "latch": False}, (1, [])),
        ({"function": "50", "pickup": "800 A", "latch": True, "action": "alarm"}, (1, [])),
    ],
)
def test_no_close_while_closing_is_inhibited_nor_later(other, outcome):
    settings = machine(s=AR | {"stages": "oc"}, oc=OC, other=other)
    assert closes_and_reasons(inject(settings, (0.1, OPEN), *CLEARED, (12, OPEN), rate=1000)[1]) == outcome


def test_an_alarm_is_not_reclosed():
    settings = machine(s=AR | {"stages": "oc"}, oc=OC | {"action": "alarm"})
    assert [event for event in inject(settings, *CLEARED)[1] if event.stage == "s"] == []


def test_a_reset_while_the_stage_still_trips_orders_no_close():
    relay, _ = inject(machine(s=AR, oc=OC), *CLEARED, (0.1, FAULT))
    relay.reset()
    assert times(feed(relay, (0.1, FAULT), (1, OPEN)), "close") == []


@pytest.mark.parametrize("blocks", [1, 7, 500])
def test_it_locks_out_on_stages_that_wait_on_it(blocks):
    """50BF follows a stage that the recloser blocks, and so runs after the recloser."""
    earth = {"function": "50G", "pickup": "5 A", "delay": "50 ms", "blocked_by": "s"}
    for states, outcome in ((STUCK, (0, ["lockout by bf"])), (CLEARED, (1, []))):
        relay = relaysim.Relay(machine(s=AR, oc=OC, earth=earth, bf={"function": "50BF"}), RATE)
        block = wave(relay.inputs, states[0], (states[1][0], FAULT | {"IN": 50}), states[2])
        events = [event for part in np.array_split(block, blocks) for event in relay.feed(part)]
        assert closes_and_reasons(events) == outcome
        assert not relay.stages["earth"].tripped


@pytest.mark.parametrize("cause", [None, "lockout", "open order"])
def test_in_service_the_breaker_stays_open(cause):
    settings = machine(s=AR, oc=OC, gas={"function": "63", "input": "I14"})
    unit = assemble(settings, 2400, PROFILES["sepam40"], 1).unit

    def wait(seconds):
        due = unit.samples + round(seconds * 2400)
        while unit.samples < due:
            unit.advance(due)

    unit.run_sequence(
        [State(0.1, {}, 50), State(0.1, {("IA", 1): 1000}, 50), State(9, {}, 50)], from_cold=True
    )
    wait(0.3)
    assert not unit.breaker.closed
    if cause == "open order":
        unit.operate_breaker(close=False)
    for on in (1, 0) if cause == "lockout" else ():
        unit.set_inputs({"I14": on})
        wait(0.05)
        unit.reset()
    wait(1)
    assert unit.breaker.closed == (cause is None)


@needs_shared
def test_the_shared_lockout():
    events = [event for event in shared_fault("reclose-after-lockout").events if event.stage == "ar"]
    assert "close" not in [event.event for event in events]
    assert (events[-1].event, events[-1].reason) == ("alarm", "lockout by bf and lock")
    assert events[-1].time == pytest.approx(0.352, abs=1e-3)


@pytest.mark.parametrize(
    ("wait", "outcome"),
    [
        (0.05, (0, ["closed by hand onto a fault"])),
        (1.8, (0, ["closed by hand onto a fault"])),
        (2.1, (1, [])),
    ],
)
def test_a_trip_within_reclaim_of_a_manual_close_is_final(wait, outcome):
    relay, _ = inject(machine(s=AR | {"manual_close_input": "I12", "reclaim": "2 s"}, oc=OC), (0.1, OPEN))
    relay.set_input("I12", 1)
    feed(relay, (0.02, OPEN))
    relay.set_input("I12", 0)
    assert closes_and_reasons(feed(relay, (wait, LOAD), *CLEARED[1:])) == outcome


@pytest.mark.parametrize("was_open", [True, False])
def test_in_service_a_close_onto_a_fault_is_not_reclosed(was_open):
    unit = assemble(machine(s=AR, oc=OC), 2400, PROFILES["sepam40"], 1).unit

    def wait(seconds):
        due = unit.samples + round(seconds * 2400)
        while unit.samples < due:
            unit.advance(due)

    unit.run_sequence(
        [State(0.5, {}, 50), State(0.1, {("IA", 1): 1000}, 50), State(9, {}, 50)], from_cold=True
    )
    if was_open:
        unit.operate_breaker(close=False)
    wait(0.3)
    unit.operate_breaker(close=True)
    wait(1.5)
    assert unit.breaker.closed != was_open
