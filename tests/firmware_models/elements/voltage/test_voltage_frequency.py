import math

import numpy as np
import pytest

import relaysim
from tests.supplies import Run, angle_of, clock, three_phase
from tests.waves import HEALTHY, PHASE_VOLTS, balanced, inject, make_settings, outcome, times


def volts(percent, degrees=0):
    return balanced("V", PHASE_VOLTS * percent / 100, degrees)


@pytest.mark.parametrize(
    ("function", "pickup", "steps"),
    [("27", "80 %", (80.16, 79.84, 82.2, 82.6)), ("59", "110 %", (109.78, 110.22, 106.9, 106.5))],
)
def test_pickup_and_dropout(function, pickup, steps):
    settings = make_settings(s={"function": function, "pickup": pickup})
    _, events = inject(settings, *((0.2, volts(percent)) for percent in steps))
    assert [(event.event, int(event.time / 0.2)) for event in events] == [
        ("pickup", 1),
        ("trip", 1),
        ("dropout", 3),
    ]


@pytest.mark.parametrize(
    ("options", "phasors", "phases"),
    [
        ({}, HEALTHY | {"VA": 0}, "ABC"),
        ({}, HEALTHY | {"VA": 0.7 * PHASE_VOLTS}, ""),
        ({"measurement": "phase-to-neutral"}, HEALTHY | {"VA": 0.7 * PHASE_VOLTS}, "A"),
        ({"phases": "all"}, HEALTHY | {"VA": 0}, ""),
        ({"phases": "all"}, volts(70), "ABC"),
        ({"dead_bus": "10 %"}, volts(5), ""),
        ({"dead_bus": "10 %"}, volts(15), "ABC"),
    ],
)
def test_undervoltage_options(options, phasors, phases):
    assert (
        outcome(make_settings(s={"function": "27", "pickup": "80 %", **options}), (0.1, phasors)).phases
        == phases
    )


def test_residual_voltage_from_the_sum_or_from_vn():
    stage = {"function": "59N", "pickup": "20 %"}
    summed = outcome(make_settings(s=stage), (0.1, HEALTHY | {"VA": 0}))
    measured = outcome(
        make_settings(inputs={"vt": "11000/110", "residual_voltage": "VN"}, s=stage), (0.1, {"VN": 1100})
    )
    assert (summed.peak_multiple, measured.peak_multiple) == pytest.approx(
        (PHASE_VOLTS / 2200, 0.5), rel=1e-3
    )


@pytest.mark.parametrize("rate", [600, 1000, 4000, 4800])
@pytest.mark.parametrize(("function", "pickup"), [("81U", 45.0), ("81U", 49.5), ("81O", 50.3), ("81O", 55.0)])
def test_steady_frequency_is_within_a_millihertz(rate, function, pickup):
    settings = make_settings(s={"function": function, "pickup": f"{pickup} Hz", "hysteresis": "0 Hz"})
    beyond = math.copysign(0.001, pickup - 50)
    _, events = inject(settings, (1, HEALTHY, pickup - beyond), (1, HEALTHY, pickup + beyond), rate=rate)
    assert [event.event for event in events if event.time > 0.4] == ["pickup", "trip"]
    assert 1 < times(events, "pickup")[-1] < 1.1


@pytest.mark.parametrize("per_cycle", [12, 32])
@pytest.mark.parametrize(
    ("function", "pickup", "step"), [("81U", 49, 48.9), ("81U", 48, 45), ("81O", 51, 51.1)]
)
def test_81_picks_up_within_80_ms(function, pickup, step, per_cycle):
    settings = make_settings(
        {"samples_per_cycle": per_cycle}, s={"function": function, "pickup": f"{pickup} Hz"}
    )
    for start in np.arange(0.3, 0.31, 0.00125):
        assert start < outcome(settings, (start, HEALTHY), (0.2, HEALTHY, step)).pickup_time < start + 0.08


@pytest.mark.parametrize("per_cycle", [12, 32])
@pytest.mark.parametrize("lasting", [0.02, 0.04, 0.06, 0.3])
@pytest.mark.parametrize(
    "disturbed", [volts(100, 30), volts(100, -30), volts(55), volts(0), HEALTHY | {"VA": 900}]
)
def test_no_frequency_pickup_on_a_phase_jump_or_a_dip(disturbed, lasting, per_cycle):
    settings = make_settings(
        {"samples_per_cycle": per_cycle},
        under={"function": "81U", "pickup": "49.8 Hz"},
        over={"function": "81O", "pickup": "50.2 Hz"},
        rate={"function": "81R", "pickup": "0.5 Hz/s"},
    )
    for start in np.arange(0.3, 0.31, 0.00075):
        _, events = inject(settings, (start, HEALTHY), (lasting, disturbed), (0.3, HEALTHY))
        assert [event for event in events if event.event == "pickup"] == []


@pytest.mark.parametrize(("percent", "trips"), [(34, False), (36, True)])
def test_underfrequency_is_inhibited_below_35_percent(percent, trips):
    stage = outcome(make_settings(s={"function": "81U", "pickup": "49 Hz"}), (0.5, volts(percent), 48))
    assert stage.tripped == trips


@pytest.mark.parametrize(
    ("slope", "direction", "trips"),
    [(-1.05, "both", True), (-0.95, "both", False), (1.05, "rising", True), (1.05, "falling", False)],
)
def test_rate_of_change_of_frequency(slope, direction, trips):
    relay = relaysim.Relay(
        make_settings(
            inputs={"vt": "11000/110"}, s={"function": "81R", "pickup": "1 Hz/s", "direction": direction}
        ),
        4000,
    )
    time = np.arange(6000)[:, None] / 4000
    turns = 50 * time + slope / 2 * np.maximum(time - 0.5, 0) ** 2
    relay.feed(PHASE_VOLTS * math.sqrt(2) * np.cos(math.tau * (turns - np.arange(3) / 3)))
    assert relay.tripped == trips


def ramp_with_jumps(slope, *jumps):
    """The frequency ramps from 0.3 s on. Each jump is a time and an angle in degrees."""
    time = clock(1.6)
    angle = angle_of(time, 50 + slope * np.maximum(time - 0.3, 0))
    return three_phase(angle + sum(math.radians(turn) * (time >= at) for at, turn in jumps), PHASE_VOLTS)


@pytest.mark.parametrize("slope", [-2, -0.8, 0.8])
@pytest.mark.parametrize("degrees", [-20, -6, -1, 1, 6, 20])
def test_a_phase_jump_does_not_add_to_a_ramp(slope, degrees):
    for at in (0.3, 0.36, 1.0):
        run = Run(
            {"s": {"function": "81R", "pickup": "1 Hz/s"}}, voltages=ramp_with_jumps(slope, (at, degrees))
        )
        assert run.stages["s"].peak_multiple == pytest.approx(abs(slope), rel=0.02)


@pytest.mark.parametrize("degrees", [-6, 6])
@pytest.mark.parametrize("at", [0.45, 0.5, 0.6])
def test_a_phase_jump_does_not_reset_the_timer_of_81r(degrees, at):
    stages = {"s": {"function": "81R", "pickup": "1 Hz/s", "delay": "400 ms"}}
    smooth, jumping = (Run(stages, voltages=ramp_with_jumps(-1.3, *jumps)) for jumps in ((), [(at, degrees)]))
    assert jumping.stages["s"].trip_time == pytest.approx(smooth.stages["s"].trip_time, abs=0.001)
