import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relaysim
from tests.supplies import (
    FAULTS,
    LAG,
    Run,
    angle_of,
    clock,
    fault_current,
    fault_voltage,
    saturated,
    three_phase,
)
from tests.waves import PHASE_VOLTS, SHARED, needs_shared

INSTANT = {"s": {"function": "50", "pickup": "1000 A"}}
FAULT_STAGES = {
    "definite": {"function": "50", "pickup": "1000 A", "delay": "50 ms"},
    "rms": {"function": "50", "pickup": "1000 A", "delay": "50 ms", "measurement": "rms"},
    "inverse": {"function": "51", "pickup": "480 A", "curve": "IEC-SI", "tms": 0.05},
    "earth": {"function": "50N", "pickup": "1000 A", "delay": "100 ms"},
    "unbalance": {"function": "46", "base_current": "400 A", "pickup": "400 A", "delay": "100 ms"},
}
VOLTAGE_STAGES = {
    "under": {"function": "27", "pickup": "80 %", "delay": "50 ms", "latch": False},
    "residual": {"function": "59N", "pickup": "15 %", "delay": "100 ms", "latch": False},
    "positive": {"function": "27D", "pickup": "60 %", "delay": "100 ms", "latch": False},
}
HISTORIES = ("dead", "run-down", "lost", "off nominal")
phases_of_a_fault = st.sampled_from(sorted(FAULTS))


def history(kind, time, frequency):
    """Currents and voltages that have reached `frequency` by 1 s."""
    falling = np.interp(time, [0.1, 1.0], [50, frequency])
    angle = angle_of(time, falling)
    currents, voltages = (
        three_phase(angle, 200),
        three_phase(angle, PHASE_VOLTS * np.minimum(falling / 50, 1)),
    )
    if kind == "run-down":
        return currents * (time < 0.1), voltages * np.exp(-time)
    gone = {"dead": 0.0, "lost": np.nan, "off nominal": 1.0}[kind]
    return currents * np.where(time < 0.85, 1, gone), voltages * np.where(time < 0.85, 1, gone)


def assert_alike(used, fresh, stages, start, within):
    for stage in stages:
        expected = fresh.first(stage, "trip", start)
        assert used.first(stage, "trip", start) == (expected and pytest.approx(expected, abs=within))


@given(
    st.sampled_from(HISTORIES), st.floats(12, 68), phases_of_a_fault, st.floats(0, math.tau), st.booleans()
)
def test_any_history_and_then_a_healthy_spell_leave_no_trace(kind, frequency, phases, start, has_vt):
    time = clock(1.9)
    angle = angle_of(time, 50, start)
    currents = three_phase(angle, 200) + fault_current(time, angle, 1.3, 3000, phases, 0.04)
    voltages = np.where(time < 1.3, three_phase(angle, PHASE_VOLTS), fault_voltage(angle, phases, 0.4))
    before = history(kind, time, frequency)
    stages = FAULT_STAGES | (VOLTAGE_STAGES if has_vt else {})
    waves = [np.where(time < 1.1, old, new) for old, new in zip(before, (currents, voltages), strict=True)]
    used, fresh = Run(stages, *waves[: 1 + has_vt]), Run(stages, *(currents, voltages)[: 1 + has_vt])
    assert fresh.stages["definite"].tripped
    assert_alike(used, fresh, stages, 1.3, within=0.002)


@given(
    st.sampled_from(["dead", "run-down", "off nominal"]),
    st.floats(20, 68),
    phases_of_a_fault,
    st.floats(0, math.tau),
    st.sampled_from([None, 0.04]),
)
def test_closing_onto_a_fault_with_no_dead_time_is_timed_within_half_a_cycle(
    kind, frequency, phases, start, decay
):
    time = clock(1.6)
    angle = angle_of(time, 50, start)
    fault = (
        fault_current(time, angle, 1, 3000, phases, decay),
        fault_voltage(angle, phases, 0.4) * (time >= 1),
    )
    waves = [
        np.where(time < 1, old, new) for old, new in zip(history(kind, time, frequency), fault, strict=True)
    ]
    assert_alike(Run(FAULT_STAGES, *waves), Run(FAULT_STAGES, *fault), FAULT_STAGES, 1, within=0.01)


@needs_shared
def test_the_shared_run_down_and_reclosure():
    folder = SHARED / "faults" / "protection" / "tracker-stuck"
    stages = relaysim.replay(folder / "settings.toml", folder / "r.cfg").stages
    assert stages["inst"].trip_time == pytest.approx(3.064, abs=0.002)
    assert stages["oc"].trip_time == pytest.approx(3.39, abs=0.01)


@pytest.mark.parametrize("frequency", [10, 16.7, 25, 33, 41, 58, 66])
@pytest.mark.parametrize("phases", sorted(FAULTS))
@pytest.mark.parametrize("left", [None, 0.0, 0.5])
def test_it_locks_during_any_fault_from_a_dead_bus(frequency, phases, left):
    time = clock(0.2 + 10 / frequency)
    angle = angle_of(time, frequency)
    voltages = None if left is None else fault_voltage(angle, phases, left) * (time >= 0.2) * frequency / 50
    run = Run(INSTANT, fault_current(time, angle, 0.2, 2000, phases, 0.03), voltages)
    assert run.tracked[-64:] == pytest.approx(frequency, rel=0.005)
    assert "not locked" in " ".join(run.warnings)


@pytest.mark.parametrize("rate", [600, 4000])
@pytest.mark.parametrize("per_cycle", [12, 32])
@pytest.mark.parametrize("frequency", [10, 15, 25, 40])
def test_a_record_that_starts_slow_is_right_from_its_first_cycle(frequency, per_cycle, rate):
    time = clock(1, rate)
    angle = angle_of(time, frequency, 1.0)
    stages = {
        "s": {"function": "50", "pickup": "1000 A", "delay": "500 ms"},
        "over": {"function": "59", "pickup": "50 %"},
        "flux": {"function": "24", "pickup": "110 %", "delay": "500 ms"},
    }
    waves = three_phase(angle, 1100), three_phase(angle, 1.2 * PHASE_VOLTS * frequency / 50)
    run = Run(stages, *waves, rate, {"samples_per_cycle": per_cycle})
    multiples = [run.stages[name].peak_multiple for name in stages]
    assert multiples == pytest.approx([1.1, 1.2 * frequency / 25, 1.2 / 1.1], rel=0.003)
    for stage in (run.stages["s"], run.stages["flux"]):
        assert stage.pickup_time < 1.25 / frequency + 0.01
        assert stage.trip_time - stage.pickup_time == pytest.approx(0.5, abs=1.001 / (frequency * per_cycle))


@pytest.mark.parametrize("slope", [1, 3, 5])
@pytest.mark.parametrize("steady_for", [0, 1])
def test_a_run_up_at_rated_flux_picks_nothing_up(slope, steady_for):
    time = clock(8, 1000)
    frequency = np.minimum(10 + slope * np.maximum(time - steady_for, 0), 50)
    angle = angle_of(time, frequency)
    stages = INSTANT | {
        "flux": {"function": "24", "pickup": "106 %", "delay": "0 ms"},
        "over": {"function": "59", "pickup": "102 %"},
    }
    assert (
        Run(stages, three_phase(angle, 975), three_phase(angle, PHASE_VOLTS * frequency / 50), 1000).events
        == []
    )
    assert Run(INSTANT, three_phase(angle, 975) * [1, 0, 0], rate=1000).events == []


@pytest.mark.parametrize("phases", sorted(FAULTS))
@pytest.mark.parametrize("has_vt", [False, True])
@pytest.mark.parametrize(("amperes", "trips"), [(950, False), (1050, True)])
def test_a_fault_during_a_run_up_is_measured_and_timed(phases, has_vt, amperes, trips):
    time = clock(2.2)
    frequency = 10 + 3 * time
    angle = angle_of(time, frequency)
    currents = np.where(time < 1.5, three_phase(angle, 100), fault_current(time, angle, 1.5, amperes, phases))
    voltages = np.where(time < 1.5, three_phase(angle, PHASE_VOLTS), fault_voltage(angle, phases, 0.3))
    stage = {"s": {"function": "50", "pickup": "1000 A", "delay": "300 ms"}}
    result = Run(stage, currents, voltages * frequency / 50 if has_vt else None).stages["s"]
    assert result.trip_time == (pytest.approx(1.8 + 0.75 / 14.5, abs=0.5 / 14.5) if trips else None)


def test_a_run_up_from_standstill_is_locked_by_10_hz():
    time = clock(5, 1000)
    voltages = three_phase(angle_of(time, 3 * time), 1.2 * PHASE_VOLTS * 3 * time / 50)
    run = Run({"s": {"function": "24", "pickup": "110 %", "delay": "0 ms"}}, None, voltages, 1000)
    assert run.stages["s"].trip_time < 10 / 3
    assert run.stages["s"].peak_multiple == pytest.approx(1.2 / 1.1, rel=0.02)


def test_currents_at_nominal_overrule_a_voltage_that_runs_down():
    time = clock(2)
    frequency = np.interp(time, [0.2, 2], [50, 20])
    currents = fault_current(time, angle_of(time, 50), 1.5, 2000, "A")
    run = Run(INSTANT, currents, three_phase(angle_of(time, frequency), PHASE_VOLTS * frequency / 50))
    assert 1.5 < run.stages["s"].trip_time < 1.525
    assert run.tracked[-600:] == pytest.approx(50, abs=0.1)


def disturbance(kind, time, angle, generator):
    on = time >= generator.choice([0, 0.008, 0.2])
    if kind == "inrush":
        knee = 1 - generator.uniform(0.3, 1.7, 3) * np.exp(-time / generator.uniform(0.05, 1))
        return 3000 * np.maximum(np.cos(angle - LAG) * [1, -1, 1] - knee, 0) * [1, -1, 1] * on
    if kind == "saturation":
        fault = fault_current(time, angle, 0.2, 8000, generator.choice(sorted(FAULTS)), 0.1)
        return saturated(fault + three_phase(angle, 200), generator.uniform(8, 100))
    if kind == "harmonics":
        return (
            300 * on * sum(generator.uniform(0.7, 1.4) * np.cos(order * (angle - LAG)) for order in (1, 2, 5))
        )
    if kind == "DC":
        return generator.normal(0, 800, 3) * on * np.exp(-time / generator.choice([0.05, 0.3, 1e9]))
    return generator.normal(0, generator.uniform(3, 30), (len(time), 3))


@pytest.mark.parametrize("kind", ["inrush", "saturation", "harmonics", "DC", "noise"])
@pytest.mark.parametrize("seed", range(8))
def test_it_neither_walks_away_nor_warns(kind, seed):
    generator, time = np.random.default_rng(seed), clock(1)
    run = Run(INSTANT, disturbance(kind, time, angle_of(time, 50, generator.uniform(0, 7)), generator))
    assert run.tracked == pytest.approx(50, rel=0.02)
    assert run.warnings == []


@given(st.floats(10, 48), phases_of_a_fault, st.floats(0, math.tau), st.floats(0.5, 4))
def test_a_saturating_fault_off_nominal_is_no_return_of_the_supply(frequency, phases, start, knee):
    time = clock(1.2, 1000)
    angle = angle_of(time, frequency, start)
    currents = three_phase(angle, 200) + fault_current(time, angle, 0.6, 3000, phases, 0.1)
    run = Run(INSTANT, saturated(currents, knee * 4243 / (math.tau * frequency), 1000), rate=1000)
    assert run.tracked == pytest.approx(frequency, rel=0.03)


@given(st.lists(st.integers(0, 2500), max_size=25), st.floats(10, 45), st.sampled_from([12, 32]))
def test_any_split_gives_identical_events_and_warnings_while_it_searches(cuts, frequency, per_cycle):
    time = clock(2.5, 1000)
    angle = angle_of(time, np.select([time < 0.5, time < 1, time < 1.8], [frequency, 50, 20], 90))
    live = np.select([abs(time - 1.1) < 0.1, abs(time - 1.7) < 0.02], [0, np.nan], 1)
    waves = three_phase(angle, 1000 + 500 * np.sign(np.sin(9 * time))) * live, three_phase(angle, 3000) * live
    how = (FAULT_STAGES | VOLTAGE_STAGES, *waves, 1000, {"samples_per_cycle": per_cycle})
    whole, split = Run(*how), Run(*how, cuts=cuts)
    assert (split.events, split.warnings) == (whole.events, whole.warnings)
    assert np.array_equal(split.tracked, whole.tracked)


def test_a_decaying_dc_at_the_start_does_not_keep_the_stages_waiting():
    time = clock(0.3)
    trapped = PHASE_VOLTS * np.exp(-time / 0.2) * [1, -0.3, -0.7]
    assert (
        Run(INSTANT, fault_current(time, angle_of(time, 50), 0.05, 2000, "A"), trapped).stages["s"].trip_time
        < 0.07
    )
