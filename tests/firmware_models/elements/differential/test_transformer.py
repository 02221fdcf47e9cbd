import json
import math
import statistics

import numpy as np
import pytest

import relaysim
from tests.transformers import DIFF, HV, LV, REF, transformer
from tests.waves import (
    SHARED,
    balanced,
    field_record,
    inject,
    make_record,
    needs_shared,
    outcome,
    polar,
)

NAMES = ["IA", "IB", "IC", "IA2", "IB2", "IC2"]


def through(first, second, lag=0, step=-120):
    return balanced("I", first * HV, step=step) | balanced("I", second * LV, 180 - lag, "2", step)


def multiple(stage, phasors, **plate):
    return outcome(transformer(s=DIFF | stage, **plate), (0.1, phasors)).peak_multiple


def with_harmonic(phasors, order, share, only=""):
    return phasors | {(name, order): x * share for name, x in phasors.items() if only in name}


@pytest.mark.parametrize("clock", range(12))
@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_stable_under_load_and_through_faults_for_every_clock_number(clock, rotation):
    settings = transformer(f"{'Dyn' if clock % 2 else 'YNyn'}{clock}", {"rotation": rotation}, s=DIFF)

    def flow(forward, backward, earth):
        ahead, behind = (
            through(forward, forward, 30 * clock),
            through(backward, backward, -30 * clock, step=120),
        )
        return {name: ahead[name] + behind[name] + earth * LV * name.endswith("2") for name in ahead}

    load = flow(1, 0, 0) if rotation == "ABC" else flow(0, 1, 0)
    stage = outcome(settings, (0.1, load), (0.1, flow(4, 4, 4)), (0.1, flow(5, -5, 0)), (0.1, load))
    assert stage.peak_multiple < 0.01
    assert outcome(settings, (0.1, through(1, 1, 30 * clock + 30))).tripped


@pytest.mark.parametrize(("tap", "differential"), [(0.1, 0.091), (-0.1, 0.111)])
def test_tap_changer_example(tap, differential):
    load = 1 / (1 + tap)
    threshold = 0.3 * (1 + load) / 2 + 0.2 * (1 - 0.15)
    assert multiple({}, through(load, 1, 330), group="YNd11") * threshold == pytest.approx(
        differential, abs=5e-4
    )


@pytest.mark.parametrize(
    ("stage", "second", "threshold"),
    [
        ({"style": "micom"}, 0, 0.2),
        ({"style": "micom"}, 2, (0.3 * 2 + 0.17) / 0.85),
        ({}, 6, (0.7 * (6 - 4) + 0.3 * 4 + 0.17) / 0.65),
        *(
            ({"style": "ziv", "pickup": "0.5 pu"}, i2, i_d)
            for i2, i_d in ((0.3, 0.5), (5, 1.4), (12, 12 - 7.6))
        ),
        ({"style": "abb"}, 0.1, 0.2),
        ({"style": "abb"}, 1, 0.125 + math.sqrt(0.125**2 + 0.25)),
        ({"style": "sepam", "slope": "25 %"}, 3, 1.0),
        ({"high_set": "3 pu"}, 12, 3.0),
    ],
)
def test_each_style_operates_at_its_threshold(stage, second, threshold):
    for share, trips in ((0.998, False), (1.002, True)):
        phasors = through(second + share * threshold, second)
        assert outcome(transformer(s=DIFF | stage), (0.1, phasors)).tripped == trips


def test_abb_style_is_blind_to_large_through_currents_but_not_to_a_double_infeed():
    assert multiple({"style": "abb"}, through(8, 2)) == 0
    assert multiple({"style": "abb"}, through(3, -2)) == pytest.approx(25, rel=1e-3)


def test_three_windings():
    inputs = {"ct": "400/1", "ct2": "1000/5", "ct3": "1500/1"}
    settings = transformer("YNyn0d11", None, inputs, "66 MVA", ("105 kV", "33 kV", "10.5 kV"), s=DIFF)
    rated = [66e6 / math.sqrt(3) / volts for volts in (105e3, 33e3, 10.5e3)]
    flows = balanced("I", rated[0]) | balanced("I", 0.7 * rated[1], 180, "2")
    assert outcome(settings, (0.1, flows | balanced("I", 0.3 * rated[2], 210, "3"))).peak_multiple < 0.005
    assert outcome(settings, (0.1, flows)).peak_multiple == pytest.approx(0.3 / (0.3 * 0.85 + 0.17), rel=1e-3)


def test_zero_sequence_is_removed_unless_kept():
    earth_infeed = balanced("I", 0.4 * HV, step=0)
    assert multiple({}, earth_infeed) < 1e-3
    assert multiple({"keep_zero_sequence": [1]}, earth_infeed) == pytest.approx(0.4 / 0.23, rel=1e-3)


@pytest.mark.parametrize("mode", ["pooled", "blocking", "cross-blocking"])
@pytest.mark.parametrize(("order", "limit", "reason"), [(2, 0.15, "2nd harmonic"), (5, 0.25, "5th harmonic")])
@pytest.mark.parametrize("rate", [2400, 4000])
def test_harmonic_blocking_thresholds(mode, order, limit, reason, rate):
    settings = transformer(s=DIFF | {"second_harmonic_mode": mode, "fifth_harmonic_mode": mode})
    assert outcome(settings, (0.2, with_harmonic(through(1, 0), order, 0.99 * limit)), rate=rate).tripped
    relay, events = inject(settings, (0.2, with_harmonic(through(1, 0), order, 1.01 * limit)), rate=rate)
    assert not relay.tripped
    assert (events[-1].reason, events[-1].value) == (reason, pytest.approx(1.01 * limit, rel=3e-3))


@pytest.mark.parametrize(("mode", "trips"), [("blocking", True), ("pooled", True), ("cross-blocking", False)])
def test_cross_blocking(mode, trips):
    stage = DIFF | {"second_harmonic_mode": mode, "keep_zero_sequence": [1]}
    assert outcome(transformer(s=stage), (0.2, with_harmonic(through(1, 0), 2, 0.2, "IA"))).tripped == trips


@pytest.mark.parametrize(("share", "trips"), [(0.99, True), (1.01, False)])
def test_harmonic_restraint_adds_to_the_threshold(share, trips):
    margin = 1 - (0.3 * 0.5 + 0.17)
    phasors = with_harmonic(through(1, 0), 2, share * 0.15 * margin)
    assert (
        outcome(transformer(s=DIFF | {"second_harmonic_mode": "restraint"}), (0.2, phasors)).tripped == trips
    )


@pytest.mark.parametrize(("share", "trips"), [(0.97, True), (1.03, False)])
def test_harmonic_restraint_has_the_stages_dropout(share, trips):
    stage = DIFF | {"second_harmonic_mode": "restraint", "dropout": "50 %", "delay": "500 ms"}
    threshold = 0.3 * 0.5 + 0.17
    picks_up, later = 0.97 * 0.15 * (1 - threshold), share * 0.15 * (1 - 0.5 * threshold)
    states = [(time, with_harmonic(through(1, 0), 2, x)) for time, x in ((0.2, picks_up), (0.4, later))]
    assert outcome(transformer(s=stage), *states).tripped == trips


@pytest.mark.parametrize(("pickup", "size"), [(0.2, 0.23), (0.06, 0.1), (2.2, 2.5)])
def test_a_small_fault_with_the_systems_harmonics_trips_once_the_block_ends(pickup, size):
    settings, fault = transformer(s=DIFF | {"pickup": f"{pickup} pu", "knee": "20 pu"}), through(size, 0)
    states = (
        (0.3, with_harmonic(fault, 2, 0.4)),
        (0.2, with_harmonic(fault, 5, 0.06j) | with_harmonic(fault, 7, 0.03)),
    )
    assert 0.3 < (outcome(settings, *states).trip_time or 0) < 0.4


@pytest.mark.parametrize(("size", "trips"), [(9.97, False), (10.03, True)])
def test_the_high_set_ignores_harmonics(size, trips):
    assert outcome(transformer(s=DIFF), (0.2, with_harmonic(through(size, 0), 2, 0.3))).tripped == trips


@pytest.mark.parametrize(
    ("base", "gap_detection", "trips"), [(240, False, False), (270, False, True), (270, True, False)]
)
def test_a_clipped_cosine_needs_gap_detection_at_270_degrees(base, gap_detection, trips):
    relay = relaysim.Relay(transformer(s=DIFF | {"gap_detection": gap_detection}), 4000)
    inrush = np.maximum(-np.cos(np.arange(1600) * math.tau / 80) - math.cos(math.radians(base / 2)), 0)
    block = np.zeros((2000, len(relay.inputs)))
    block[400:, 0] = 4 * HV * inrush
    relay.feed(block)
    assert relay.tripped == trips


def test_an_external_fault_that_evolves_still_trips():
    stage = outcome(transformer(s=DIFF), (0.1, through(1, 1)), (0.1, through(6, 6)), (0.2, through(7, 2)))
    assert 0.2 < stage.trip_time < 0.24


@pytest.mark.parametrize(
    ("lag", "channels", "cause"),
    [
        (330, {"IB2": "-IB2"}, "the CT of IB2 is reversed"),
        (330, {"IB": "IC", "IC": "IB"}, "IB and IC are swapped"),
        (30, {}, "the clock number of winding 2 is 1, not 11"),
        (150, {}, "all three CTs of winding 2 are reversed"),
    ],
)
def test_standing_differential_current_names_its_cause(lag, channels, cause):
    record = make_record(NAMES, (0.1, through(0.5, 0.5, lag)))
    assert cause in relaysim.replay(transformer("YNd11", s=DIFF), record, channels=channels).warnings[0]


def test_a_low_rate_is_a_warning_for_the_fifth_harmonic():
    record = make_record(NAMES, (0.1, through(0.5, 0.5)), rate=600)
    assert "5th harmonic" in "".join(relaysim.replay(transformer(s=DIFF), record).warnings)


@pytest.mark.parametrize(
    ("plate", "expected"),
    [
        ({"group": "Dyn0"}, "impossible"),
        ({"group": "Yy13"}, "impossible"),
        ({"group": "YNyn0d1"}, "3 windings"),
        ({"inputs": {"ct": "150/1"}}, "needs ct2"),
    ],
)
def test_an_impossible_transformer_is_refused(plate, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        transformer(s=DIFF, **plate)


def test_check_shows_matching_factors(command, tmp_path):
    for plate, cts, factors in (
        (
            '"25 MVA"\nvoltages = ["132 kV", "13.2 kV"]\nvector_group = "YNd11"',
            'ct = "150/1"',
            ("1.37", "0.915"),
        ),
        (
            '"66 MVA"\nvoltages = ["105 kV", "33 kV", "10.5 kV"]\nvector_group = "Yy0d1"',
            'ct = "400/1"\nct3 = "1500/1"',
            ("1.10", "0.866", "0.413"),
        ),
    ):
        (tmp_path / "t.toml").write_text(
            f'[relay]\nfrequency = "50 Hz"\n[inputs]\n{cts}\nct2 = "1000/5"\n[transformer]\npower = {plate}\n'
            '[stages.d]\nfunction = "87T"\npickup = "0.2 pu"'
        )
        shown = command("relaysim", "check", "t.toml").stdout.split()
        assert set(factors) <= set(shown)  # 1000 / 1093.47 = 0.9145, published as 0.914


@pytest.mark.parametrize(
    ("stage", "phasors", "expected"),
    [
        ({}, {"IN": 0.2}, 2.0),
        ({}, balanced("I", 3) | {"IN": 1}, 1 / (0.1 * 2 + 0.9 * (2 - 1))),
        ({"principle": "residual"}, {"IA": -1, "IN": 3}, 2 / (0.1 + 1.005)),
    ],
)
def test_ref_characteristics(stage, phasors, expected):
    result = outcome(transformer(s=REF | stage), (0.1, {name: x * HV for name, x in phasors.items()}))
    assert (result.peak_multiple, result.tripped) == (pytest.approx(expected, rel=2e-3), expected > 1)


@pytest.mark.parametrize(
    ("phasors", "reason"),
    [({"IA": 0.9}, "no neutral current"), ({"IA": polar(0.3, 120), "IN": 1}, "direction")],
)
def test_ref_supervision(phasors, reason):
    stage = REF | {"external_fault_detector": False}
    _, events = inject(transformer(s=stage), (0.1, {name: x * HV for name, x in phasors.items()}))
    assert [(event.event, event.reason) for event in events] == [("blocked", reason)]


@pytest.mark.parametrize(("percent", "frequency"), [(132, 50), (110, 110 / 132 * 50)])
def test_overfluxing_curve(percent, frequency):
    settings = transformer(s={"function": "24", "pickup": "110 %", "k": 2})
    volts = 132e3 / math.sqrt(3)
    states = (0.5, balanced("V", volts * frequency / 50)), (11, balanced("V", volts * percent / 100))
    assert outcome(settings, *states, frequency=frequency).trip_time - 0.5 == pytest.approx(9.8, rel=0.01)


@needs_shared
@pytest.mark.parametrize("folder", ["dyn1", "ynd11"])
def test_circuit_simulator_records(folder):
    path = SHARED / "records" / "transformer" / folder
    settings, cycles = relaysim.Settings.load(path / "settings.toml"), []
    for name, expected in json.loads((path / "expected.json").read_text()).items():
        result = relaysim.replay(settings, path / f"{name}.cfg")
        for stage in ("diff", "ref"):
            assert expected[stage] in ("either", "trip" if result.stages[stage].tripped else "no trip"), name
        if expected["diff"] == "trip":
            cycles.append((result.stages["diff"].trip_time - expected["inception"]) * settings.frequency)
    assert min(cycles) > 0 and statistics.median(cycles) <= 1 and max(cycles) <= 2


@needs_shared
def test_real_through_fault_and_inrush():
    settings = transformer(
        "Yd11", None, {"ct": "500/5", "ct2": "1500/5"}, "16 MVA", ("115 kV", "11 kV"), s=DIFF
    )
    external, inrush = (
        relaysim.replay(settings, field_record(f"kit-87t-{name}")) for name in ("external", "inrush")
    )
    assert (external.tripped, inrush.tripped) == (False, False)
    assert inrush.restraints("s")[0].reason == "2nd harmonic"


@needs_shared
def test_matching_reproduces_a_ret670s_own_differential_currents():
    inputs = {"ct": "600/1", "ct2": "2000/1", "neutral_ct": "600/1"}
    stages = {"s": DIFF | {"pickup": "0.3 pu"}, "ref": REF | {"pickup": "0.3 pu"}}
    settings = transformer("YNd1", {"frequency": "60 Hz"}, inputs, "200 MVA", ("220 kV", "66 kV"), **stages)
    record = relaysim.read_record(field_record("ret670-deenergise"))
    result = relaysim.replay(settings, record)
    assert (result.tripped, result.channels["IN"]) == (False, "HV NCT IN")
    values = {channel.name: channel.values for channel in record.analog}
    high, low = settings.stages["s"].matched_windings(settings.ratings)
    for phase, terms in enumerate((high + low).columns, 1):
        ours = (
            sum(weight * values[result.channels[name]] for name, weight in terms)
            * 200e6
            / math.sqrt(3)
            / 220e3
        )
        assert ours == pytest.approx(values[f"IDL{phase}"], abs=0.01)
