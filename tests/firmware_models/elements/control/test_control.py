import pytest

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
