"""78 and 81 act on what the system does, and not on how its voltage came."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import relaysim
from tests.supplies import Run, angle_of, clock, three_phase
from tests.waves import PHASE_VOLTS, SHARED, needs_shared

SHIFT = {"s": {"function": "78", "pickup": "2 deg"}}
FREQUENCY = {
    "under": {"function": "81U", "pickup": "49.8 Hz"},
    "over": {"function": "81O", "pickup": "50.2 Hz"},
    "rate": {"function": "81R", "pickup": "0.2 Hz/s"},
}
TIME = clock(1.3)
angles = st.floats(0, math.tau)
transients = st.tuples(st.sampled_from([0, 0, 170, 430, 900]), st.floats(0.005, 0.05), st.floats(0, 1))


def supply(frequency, start=0.0, jump=0.0):
    return three_phase(angle_of(TIME, frequency, start) + math.radians(jump) * (TIME >= 0.6), PHASE_VOLTS)


def energised(voltages, at, transient):
    """`transient` is the ringing frequency (0 for an offset), its time constant, and its share of the step."""
    ringing, decay, share = transient
    since = np.maximum(TIME - at, 0)
    step = share * voltages[np.argmax(at <= TIME)]
    return (voltages - step * np.exp(-since / decay) * np.cos(math.tau * ringing * since)) * (at <= TIME)


def pickups(stages, voltages):
    return [event for event in Run(stages, None, voltages).events if event.event == "pickup"]


@given(
    st.floats(10, 69), angles, st.sampled_from([0.012, 0.4]), transients, st.sampled_from(["10 %", "80 %"])
)
def test_78_ignores_energisation(frequency, start, at, transient, inhibit):
    stage = {"s": SHIFT["s"] | {"inhibit_voltage": inhibit}}
    assert pickups(stage, energised(supply(frequency, start), at, transient)) == []


@needs_shared
def test_78_ignores_the_shared_energisation_at_49_hz():
    folder = SHARED / "faults" / "protection" / "vector-shift-off-nominal"
    assert relaysim.replay(folder / "settings.toml", folder / "r.cfg").events == []


@given(angles, st.tuples(*[st.floats(-1, 1)] * 3), st.sampled_from([0.01, 0.05, 1e9]))
@example(1.625, (1.0, 0.0, -1.0), 0.01)
def test_78_ignores_an_offset(start, offsets, decay):
    offset = np.array(offsets) * PHASE_VOLTS * (TIME >= 0.6) * np.exp(-np.maximum(TIME - 0.6, 0) / decay)
    assert pickups(SHIFT, supply(50, start) + offset) == []


@pytest.mark.parametrize("slope", [-8, -2, 2, 8])
def test_78_ignores_a_ramp(slope):
    assert pickups(SHIFT, supply(50 + slope * np.maximum(TIME - 0.4, 0))) == []


@pytest.mark.parametrize("frequency", [46, 49, 50])
@pytest.mark.parametrize("lasting", [0.0005, 0.007, 0.05, 0.3])
def test_78_ignores_lost_samples(frequency, lasting):
    voltages = supply(frequency)
    voltages[2000 : 2000 + round(4000 * lasting)] = np.nan
    assert pickups(SHIFT, voltages) == []


@given(st.floats(42, 58), st.sampled_from([0, -2, 2]), angles, st.floats(3, 170), st.sampled_from([-1, 1]))
def test_78_measures_a_jump_at_any_frequency(frequency, slope, start, jump, sign):
    stage = Run(SHIFT, None, supply(frequency + slope * TIME, start, sign * jump)).stages["s"]
    assert 2 * stage.peak_multiple == pytest.approx(jump, abs=0.1)
    assert 0.6 < stage.trip_time < 0.6 + 1.25 / frequency


def test_78_works_again_after_energisation():
    voltages = supply(48, jump=9) * (TIME >= 0.35)
    assert (
        0.6 < Run({"s": {"function": "78", "pickup": "8 deg"}}, None, voltages).stages["s"].trip_time < 0.625
    )


@given(angles, transients)
def test_81_ignores_energisation(start, transient):
    assert pickups(FREQUENCY, energised(supply(50, start), 0.4, transient)) == []


@given(st.floats(15, 49.5), angles, st.sampled_from([0, 0.01, 0.2]))
def test_81_does_not_act_on_the_frequency_of_a_run_down(frequency, start, dead_time):
    size = np.interp(TIME, [0.2, 0.22, 0.8], [1, 0.3, 0.15]) * (0.8 - dead_time > TIME)
    run_down = supply(np.interp(TIME, [0.25, 0.8], [50, frequency])) * size
    assert pickups(FREQUENCY, np.where(TIME < 0.8, run_down, supply(50, start))) == []


def test_81u_trips_on_a_bus_that_is_energised_slow():
    stages = Run(FREQUENCY, None, supply(47) * (TIME >= 0.4)).stages
    assert [name for name, stage in stages.items() if stage.tripped] == ["under"]
    assert stages["under"].trip_time < 0.4 + 6 / 47


@pytest.mark.parametrize(("function", "sign"), [("81U", -1), ("81O", 1)])
@pytest.mark.parametrize(("deviation", "dropout"), [(0.04, 0.02), (0.15, 0.05), (0.2, 0.05), (0.5, 0.3)])
def test_81_drops_out_short_of_nominal_whatever_the_hysteresis(function, sign, deviation, dropout):
    stage = {"s": {"function": function, "pickup": f"{50 + sign * deviation} Hz", "delay": "5 s"}}
    away = np.select([TIME < 0.5, TIME < 0.9], [1, dropout + 0.005], dropout - 0.005)
    assert 0.9 < Run(stage, None, supply(50 + sign * away)).first("s", "dropout") < 1.0


@pytest.mark.parametrize("frequencies", [(47, 49.5), (41, 49.7), (49, 41), (45, 38)])
def test_81u_keeps_timing_through_a_step_that_stays_below_pickup(frequencies):
    stage = {"s": {"function": "81U", "pickup": "49.8 Hz", "delay": "1 s"}}
    result = Run(stage, None, supply(np.where(TIME < 0.5, *frequencies))).stages["s"]
    assert result.trip_time == pytest.approx(result.pickup_time + 1, abs=0.001)
