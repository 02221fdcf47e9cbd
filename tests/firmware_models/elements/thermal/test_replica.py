import math

import pytest

import relaysim
from relaysim.relay import firmware_of
from tests.waves import balanced, inject, make_settings, outcome, times, wave

THERMAL = {"function": "49", "base_current": "5 A", "trip": "100 %", "heating": "30 s"}


def test_published_example_from_cold():
    assert outcome(make_settings(s=THERMAL), (37, balanced("I", 6))).trip_time == pytest.approx(
        35.57, rel=0.005
    )


def test_from_hot_with_an_alarm_first():
    settings = make_settings(s=THERMAL | {"trip": "130 %", "alarm": "115 %", "initial": "100 %"})
    stage = outcome(settings, (20, {"IC": 7}))
    assert stage.alarm_time == pytest.approx(30 * math.log(0.96 / 0.81), rel=0.005)
    assert stage.trip_time == pytest.approx(30 * math.log(0.96 / 0.66), rel=0.005)


@pytest.mark.parametrize(("rotation", "load"), [("ABC", 1.44 * 5.5), ("ACB", 1.44)])
def test_negative_sequence_heats_by_its_factor(rotation, load):
    settings = make_settings(
        {"rotation": rotation}, s=THERMAL | {"negative_sequence_factor": 4.5, "heating": "60 s"}
    )
    expected = 60 * math.log(load / (load - 1))
    assert outcome(settings, (expected + 1, balanced("I", 6, step=120))).trip_time == pytest.approx(
        expected, rel=0.005
    )


def test_a_stopped_machine_cools_with_the_cooling_constant():
    settings = make_settings(s=THERMAL | {"initial": "90 %", "cooling": "90 s"})
    left = 0.9 * math.exp(-20 / 90)
    _, events = inject(settings, (20, {}), (25, balanced("I", 6)))
    assert times(events, "trip")[0] - 20 == pytest.approx(30 * math.log((1.44 - left) / 0.44), rel=0.005)


def test_a_restart_of_the_relay_does_not_free_a_machine_that_is_still_too_hot():
    settings = make_settings(
        s={"function": "49", "base_current": "100 A", "heating": "10 s", "restart": "50 %"}
    )
    before, _ = inject(settings, (3.2, {"IA": 200}), (2, {}))  # 110 %, and then 90 %
    after = relaysim.Relay(settings, 4000)
    firmware_of(after).stages["s"].element.restore(firmware_of(before).stages["s"].element.memory())
    after.feed(wave(after.inputs, (0.1, {})))
    assert after.tripped
