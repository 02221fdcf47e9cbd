import pytest

import relaysim
from relaysim.relay import firmware_of
from tests.machines import OC, amps, machine
from tests.waves import (
    inject,
    times,
    wave,
)


@pytest.mark.parametrize(("lasting", "fails"), [(0.17, False), (0.22, True)])
def test_breaker_failure_locks_out_until_reset(lasting, fails):
    settings = machine(
        oc=OC, s={"function": "50BF", "latch": False}, lockout={"function": "86", "stages": "s"}
    )
    relay, _ = inject(settings, (0.1, {}), (lasting, amps(1000)), (0.2, {}))
    assert (relay.stages["s"].tripped, relay.tripped) == (fails, fails)
    relay.reset()
    assert (relay.feed(wave(relay.inputs, (0.1, {}))), relay.tripped) == ([], False)


@pytest.mark.parametrize(("pause", "closes", "final"), [(1.0, 2, True), (3.0, 3, False)])
def test_the_recloser_counts_shots_within_its_reclaim_time(pause, closes, final):
    settings = machine(oc=OC, s={"function": "79", "dead_times": ["0.3 s", "0.8 s"], "reclaim": "2 s"})
    _, events = inject(settings, (0.1, {}), *[(0.1, amps(1000)), (pause, {})] * 3)
    assert (len(times(events, "close")), bool(times(events, "alarm"))) == (closes, final)
    assert times(events, "close")[1] - times(events, "dropout", "oc")[1] == pytest.approx(
        0.8 if final else 0.3, abs=2e-3
    )


def test_the_lockout_takes_a_latched_trip_that_came_while_it_was_blocked():
    relay = relaysim.Relay(machine(oc=OC | {"latch": True}, s={"function": "86", "blocked_by": "I13"}), 4000)
    relay.set_input("I13", 1)
    relay.feed(wave(relay.inputs, (0.1, amps(1000)), (0.1, {})))
    relay.set_input("I13", 0)
    assert times(relay.feed(wave(relay.inputs, (0.1, {}))), "trip") == [pytest.approx(0.2, abs=1e-3)]
    relay.reset()
    assert not relay.tripped


@pytest.mark.parametrize("after", [0, 1000])
def test_one_reset_releases_a_chain_of_lockouts_unless_the_fault_is_still_there(after):
    chain = {"first": {"function": "86"}, "s": {"function": "86", "stages": "first"}}
    relay = relaysim.Relay(machine(oc=OC, **chain), 4000)
    relay.feed(wave(relay.inputs, (0.2, amps(1000)), (0.1, amps(after))))
    relay.reset()
    relay.feed(wave(relay.inputs, (0.02, amps(after))))
    assert firmware_of(relay).stages["s"].outputs.inhibit_closing == bool(after)


def test_the_block_lapses_after_a_short_trip_and_is_sent_for_the_next_fault():
    slow = {"function": "51", "pickup": "200 A", "delay": "5 s"}
    settings = machine(fast={"function": "50", "pickup": "800 A"}, slow=slow, s={"function": "68"})
    _, events = inject(settings, (0.1, {}), (0.05, amps(1000)), (0.5, amps(400)), (0.2, {}), (0.5, amps(400)))
    assert times(events, "dropout") == [pytest.approx(times(events, "trip", "fast")[0] + 0.2, abs=1e-3)]
    assert times(events, "pickup") == times(events, "pickup", "slow")


@pytest.mark.parametrize(("degrees", "sends"), [(-45, True), (135, False)])
def test_a_blocked_directional_stage_passes_the_block_on_only_for_its_own_direction(degrees, sends):
    stage = {"function": "67", "pickup": "200 A", "delay": "1 s", "blocked_by": "I13"}
    relay = relaysim.Relay(machine(oc=stage, s={"function": "68"}), 4000)
    relay.set_input("I13", 1)
    assert (
        bool(times(relay.feed(wave(relay.inputs, (0.1, amps(0)), (0.2, amps(900, degrees)))), "pickup"))
        == sends
    )
