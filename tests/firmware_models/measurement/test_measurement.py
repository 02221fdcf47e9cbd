import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relaysim
from tests.waves import HEALTHY, PHASE_VOLTS, balanced, inject, make_settings, outcome, polar, times, wave

OVERCURRENT = {"function": "50", "pickup": "1000 A"}
EVERYTHING = {
    "oc": {"function": "51", "pickup": "420 A", "curve": "IEC-EI", "tms": 0.05, "reset": "inverse"},
    "rms": {"function": "50", "pickup": "420 A", "measurement": "rms", "delay": "30 ms"},
    "peak": {"function": "50", "pickup": "420 A", "measurement": "peak", "blocked_by": "earth"},
    "inrush": {"function": "50", "pickup": "420 A", "second_harmonic": "20 %"},
    "earth": {"function": "50N", "pickup": "10 A"},
    "under": {"function": "27", "pickup": "97 %"},
    "over": {"function": "59", "pickup": "103 %"},
    "residual": {"function": "59N", "pickup": "2 %"},
    "slow": {"function": "81U", "pickup": "44.5 Hz"},
    "fast": {"function": "81O", "pickup": "55.5 Hz"},
    "rocof": {"function": "81R", "pickup": "0.2 Hz/s"},
    "heat": {"function": "49", "base_current": "420 A", "heating": "2 s"},
}


def distorted(phasors, *orders):
    return phasors | {
        (name, h): 0.1 * abs(x) * (x / abs(x)) ** h for name, x in phasors.items() for h in orders
    }


@pytest.mark.parametrize("rate", [600, 960, 1000, 2000, 4000, 7678.48, 30707])
@pytest.mark.parametrize(("nominal", "frequency"), [(50, 45), (50, 50), (50, 55), (60, 55), (60, 65)])
@pytest.mark.parametrize("per_cycle", [12, 32])
def test_pickup_is_within_0_2_percent_off_nominal_with_harmonics(rate, nominal, frequency, per_cycle):
    relay = {"frequency": f"{nominal} Hz", "samples_per_cycle": per_cycle}
    settings = make_settings(
        relay, s=OVERCURRENT | {"delay": "100 ms", "dropout": "100 %"}, quick=OVERCURRENT
    )
    orders = (2, 3, 5) if rate > 2000 else (3,)
    for current, picks_up in ((998, False), (1002, True)):
        load, test = (distorted(balanced("I", amps) | HEALTHY, *orders) for amps in (500, current))
        stages = inject(settings, (0.4, load), (0.2, test), rate=rate, frequency=frequency)[0].stages
        assert stages["s"].tripped == picks_up


@pytest.mark.parametrize("phasors", [{"IA": 800}, balanced("I", 800), balanced("I", 800, step=120)])
@pytest.mark.parametrize("frequency", [45, 55])
def test_frequency_is_tracked_on_current_alone(phasors, frequency):
    settings = make_settings(
        inputs={"ct": "400/5"}, s={"function": "50", "pickup": "1598 A", "dropout": "100 %"}
    )
    doubled = {name: 2 * x for name, x in phasors.items()}
    _, events = inject(settings, (0.1, phasors, 50), (1.0, phasors), (0.3, doubled), frequency=frequency)
    assert [event.event for event in events if event.time > 1.13] == []
    assert events[-1].event == "trip"


def test_a_megahertz_record_is_filtered_not_aliased():
    settings = make_settings(inputs={"ct": "400/5"}, s=OVERCURRENT)
    aliases = {("IA", order): 500 for order in (31, 33, 63, 3201)}
    assert outcome(settings, (0.1, {"IA": 900} | aliases), rate=1e6).peak_multiple == pytest.approx(
        0.9, rel=2e-3
    )


@pytest.mark.parametrize("x_over_r", [3, 5, 10, 20, 40, 120])
@pytest.mark.parametrize("per_cycle", [12, 32])
def test_transient_overreach_is_under_3_percent(x_over_r, per_cycle):
    settings = make_settings({"samples_per_cycle": per_cycle}, {"ct": "400/5"}, s=OVERCURRENT)
    for angle in np.radians(np.arange(0, 180, 15)):
        turn = math.tau * 50 * np.arange(2400) / 4000
        fault = 1000 * math.sqrt(2) * (np.cos(turn + angle) - np.cos(angle) * np.exp(-turn / x_over_r))
        relay = relaysim.Relay(settings, 4000)
        relay.feed(np.concatenate((np.zeros(400), fault))[:, None] * [1, 0, 0])
        assert 0.998 < relay.stages["s"].peak_multiple < 1.03


@pytest.mark.parametrize("angle", range(0, 180, 20))
def test_a_step_does_not_overshoot_and_twice_pickup_takes_under_a_cycle(angle):
    stage = outcome(make_settings(s=OVERCURRENT), (0.1, {}), (0.1, {"IA": polar(2000, angle)}), (0.1, {}))
    assert stage.peak_multiple == pytest.approx(2, rel=0.005)
    assert 0.1 < stage.pickup_time <= 0.12


def test_rms_and_peak_see_harmonics():
    stages = {how: OVERCURRENT | {"measurement": how} for how in ("fundamental", "rms", "peak")}
    relay, _ = inject(make_settings(**stages), (0.2, {"IA": 800, ("IA", 3): 240} | HEALTHY))
    assert relay.stages["fundamental"].peak_multiple == pytest.approx(0.8, rel=2e-3)
    assert relay.stages["rms"].peak_multiple == pytest.approx(math.hypot(0.8, 0.24), rel=2e-3)
    assert relay.stages["peak"].peak_multiple == pytest.approx(1.04, rel=5e-3)


def test_two_cts_and_phase_to_phase_vts_give_the_missing_phase():
    inputs = {"ct": "400/5", "ct_phases": "AC", "vt": "11000/110", "vt_connection": "phase-to-phase"}
    settings = make_settings(inputs=inputs, s=OVERCURRENT, v={"function": "59", "pickup": "110 %"})
    relay, _ = inject(settings, (0.1, {"IA": 700, "IC": 700, "VAB": 7000, "VBC": 7000}))
    assert (relay.stages["s"].phases, relay.stages["v"].phases) == ("B", "CA")


@given(st.lists(st.integers(0, 2800), max_size=25), st.sampled_from([600, 1000, 4000]), st.floats(46, 54))
def test_any_split_into_blocks_gives_identical_events(cuts, rate, frequency):
    whole, split = (relaysim.Relay(make_settings(**EVERYTHING), rate) for _ in range(2))
    fault = {"IA": polar(3000, -70), "IB": 200, "VA": 2000, "VB": HEALTHY["VB"] * 1.1, "VC": HEALTHY["VC"]}
    load = balanced("I", 300) | HEALTHY
    block = wave(whole.inputs, (0.15, load), (0.25, fault), (0.3, load, 43), rate=rate, frequency=frequency)
    block += np.random.default_rng(1).normal(0, 2, block.shape)
    block[len(block) // 3, 0] = np.nan
    expected = whole.feed(block)
    assert len(expected) > 15
    parts = np.split(block, sorted(cut * rate // 4000 for cut in cuts))
    assert [event for part in parts for event in split.feed(part)] == expected
    assert split.stages == whole.stages


@given(st.floats(0, 360), st.floats(45, 55), st.sampled_from([600, 1000, 2400, 4000, 12800]), st.booleans())
def test_no_start_up_transient_picks_anything_up(angle, frequency, rate, reverse):
    step = 120 if reverse else -120
    load = balanced("I", 400, angle - 30, step=step) | balanced("V", PHASE_VOLTS, angle, step=step)
    assert inject(make_settings(**EVERYTHING), (0.4, load), rate=rate, frequency=frequency)[1] == []


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_one_bad_sample_neither_trips_nor_poisons(bad):
    relay = relaysim.Relay(make_settings(**EVERYTHING), 4000)
    block = wave(relay.inputs, (0.5, balanced("I", 400) | HEALTHY), (0.1, balanced("I", 840) | HEALTHY))
    block[1001] = bad
    events = relay.feed(block)
    assert min(event.time for event in events) > 0.5
    assert relay.stages["rms"].peak_multiple == pytest.approx(2, rel=0.02)


def test_sums_recover_exactly_from_a_huge_value():
    relay = relaysim.Relay(make_settings(s={"function": "50", "pickup": "1 A", "measurement": "rms"}), 4000)
    events = relay.feed(wave(relay.inputs, (0.1, {"IA": 1e11}), (0.3, {"IA": 0.9})))
    assert len(times(events, "dropout")) == 1


def test_a_block_of_the_wrong_shape_names_the_inputs():
    with pytest.raises(relaysim.RelaysimError, match="IA, IB, IC, IN, VA, VB, VC"):
        relaysim.Relay(make_settings(s=OVERCURRENT), 4000).feed(np.zeros((10, 3)))
