import csv
import math

import pytest

import relaysim
from tests.waves import SHARED, balanced, inject, make_settings, needs_shared, outcome, polar, times, wave

RELAY_SAMPLE = 1 / 1600


def power_law(a, p, b=0.0):
    return lambda m: a / (m**p - 1) + b


def iac(a, b, c, d, e):
    return lambda m: a + b / (m - c) + d / (m - c) ** 2 + e / (m - c) ** 3


EQUATIONS = {
    "IEC-SI": power_law(0.14, 0.02),
    "IEC-VI": power_law(13.5, 1),
    "IEC-EI": power_law(80, 2),
    "IEC-LTI": power_law(120, 1),
    "UIT": power_law(315.2, 2.5),
    "RECTIFIER": power_law(45900, 5.6),
    "IEEE-MI": power_law(0.0515, 0.02, 0.114),
    "IEEE-VI": power_law(19.61, 2, 0.491),
    "IEEE-EI": power_law(28.2, 2, 0.1217),
    "US-CO8": power_law(5.95, 2, 0.18),
    "US-STI": power_law(0.16758, 0.02, 0.11858),
    "RI": lambda m: 1 / (0.339 - 0.236 / m),
    "IAC-I": iac(0.2078, 0.8630, 0.80, -0.4180, 0.1947),
    "IAC-VI": iac(0.0900, 0.7955, 0.10, -1.2885, 7.9586),
    "IAC-EI": iac(0.0040, 0.6379, 0.62, 1.7872, 0.2461),
    "U1": power_law(0.0104, 0.02, 0.0226),
    "U2": power_law(5.95, 2, 0.18),
    "U3": power_law(3.88, 2, 0.0963),
    "U4": power_law(5.67, 2, 0.0352),
    "U4-400": power_law(5.64, 2, 0.02434),
    "U5": power_law(0.00342, 0.02, 0.00262),
    "C1": power_law(0.14, 0.02),
    "C2": power_law(13.5, 1),
    "C3": power_law(80, 2),
    "C4": power_law(120, 1),
    "C5": power_law(0.05, 0.04),
}


def trip_time(amps, longest, **stage):
    relay = relaysim.Relay(make_settings(inputs={"ct": "100/1"}, s={"function": "51", **stage}), 1600)
    relay.feed(wave(relay.inputs, (0.1, {}), rate=1600))
    second = wave(relay.inputs, (1.0, {"IA": amps}), rate=1600)
    while not relay.tripped and relay.time < 1.1 * longest + 1:
        relay.feed(second)
    return relay.stages["s"].trip_time and relay.stages["s"].trip_time - 0.1


def on_time(seconds):
    return pytest.approx(seconds, rel=0.01, abs=0.025)


@pytest.mark.parametrize("curve", EQUATIONS)
@pytest.mark.parametrize("multiple", [1.2, 2, 5, 10, 20, 35])
def test_every_curve_follows_its_equation(curve, multiple):
    tms = 0.01 if curve == "RECTIFIER" else 0.3
    expected = tms * EQUATIONS[curve](min(multiple, 20))
    assert trip_time(100 * multiple, expected, pickup="100 A", curve=curve, tms=tms) == on_time(expected)


@needs_shared
@pytest.mark.parametrize("curve", ["sit", "vit", "eit"])
def test_schneiders_published_table(curve):
    with (SHARED / "reference" / "sepam-idmt-table.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    assert len(rows) == 109
    for row in rows:
        expected = float(row[curve])
        measured = trip_time(100 * float(row["multiple"]), expected, pickup="100 A", curve=curve, delay="1 s")
        assert measured == on_time(expected), row


@pytest.mark.parametrize(
    ("amps", "stage", "expected"),
    [
        (30, {"pickup": "20 A", "curve": "IEC-SI", "delay": "345 ms"}, 2.0),
        (80, {"pickup": "50 A", "curve": "IEC-SI", "delay": "500 ms"}, 2.495),
        *(
            (10 * multiple, {"pickup": "10 A", "curve": "IAC-VI", "tms": 1}, seconds)
            for multiple, seconds in ((1.5, 2.901), (2, 1.312), (3, 0.537), (5, 0.266), (10, 0.165))
        ),
        (50, {"pickup": "10 A", "curve": "RXIDG", "tms": 0.5}, 5.8 - 1.35 * math.log(10)),
        (40, {"pickup": "10 A", "curve": "table", "points": [[2, "8 s"], [8, "500 ms"]]}, 2.0),
    ],
)
def test_worked_examples(amps, stage, expected):
    assert trip_time(amps, expected, **stage) == on_time(expected)


def test_a_sepam_curve_starts_only_at_1_2_times_pickup():
    assert trip_time(118, 20, pickup="100 A", curve="VIT", delay="100 ms") is None
    assert trip_time(118, 20, pickup="100 A", curve="IEC-VI", delay="100 ms") == on_time(5.0)


@pytest.mark.parametrize("delay", [0, 0.0333, 0.5, 20])
def test_definite_time_is_within_one_relay_sample(delay):
    settings = make_settings(s={"function": "50", "pickup": "100 A", "delay": f"{delay} s"})
    stage = outcome(settings, (0.1, {}), (delay + 0.1, {"IB": 300}))
    assert (stage.trip_time - stage.pickup_time, stage.phases) == (
        pytest.approx(delay, abs=RELAY_SAMPLE),
        "B",
    )


@pytest.mark.parametrize(("amps", "drops_out"), [(94, False), (93, True)])
def test_dropout_is_at_93_5_percent(amps, drops_out):
    _, events = inject(
        make_settings(s={"function": "50", "pickup": "100 A"}), (0.1, {"IA": 102}), (0.1, {"IA": amps})
    )
    assert bool(times(events, "dropout")) == drops_out


@pytest.mark.parametrize(
    ("reset", "remaining"),
    [
        ({}, 1.0),
        ({"reset": "definite", "reset_time": "3 s"}, 0.5),
        ({"reset": "definite", "reset_time": "1 s"}, 1.0),
        ({"reset": "inverse"}, 0.5 + 2 / (21.6 / (1 - 0.5**2))),
        ({"reset": "inverse", "reset_time": "6 s"}, 0.5 + 2 / (6 / (1 - 0.5**2))),
    ],
)
def test_reset_after_a_fault_that_took_half_the_time(reset, remaining):
    full = EQUATIONS["IEEE-VI"](2)
    settings = make_settings(s={"function": "51", "pickup": "100 A", "curve": "IEEE-VI", "tms": 1, **reset})
    stage = outcome(settings, (0.1, {}), (full / 2, {"IA": 200}), (2, {"IA": 50}), (8, {"IA": 200}))
    assert stage.trip_time - (2.1 + full / 2) == on_time(remaining * full)


@pytest.mark.parametrize(
    ("curve", "tms", "reset_at_half_pickup"),
    [
        ("U1", 4, 1.08 / 0.75),
        ("U2", 1, 5.95 / 0.75),
        ("U3", 2, 3.88 / 0.75),
        ("U4", 1, 5.67 / 0.75),
        ("U4-400", 1, 5.64 / 0.75),
        ("U5", 10, 0.323 / 0.75),
        ("C1", 0.3, 13.5 / 0.75),
        ("C2", 0.2, 47.3 / 0.75),
        ("C3", 0.1, 80 / 0.75),
        ("C4", 0.02, 120 / 0.5),
        ("C5", 1, 4.85 / 0.75),
    ],
)
def test_sels_curves_reset_as_their_manuals_say(curve, tms, reset_at_half_pickup):
    full, pause = tms * EQUATIONS[curve](2), 0.4 * tms * reset_at_half_pickup
    stage = {"function": "51", "pickup": "100 A", "curve": curve, "tms": tms, "reset": "inverse"}
    states = (0.1, {}), (0.8 * full, {"IA": 200}), (pause, {"IA": 50}), (full, {"IA": 200})
    tripped = outcome(make_settings(s=stage), *states).trip_time
    assert tripped - (0.1 + 0.8 * full + pause) == on_time(0.6 * full)


def test_earth_stages_use_the_sum_or_the_neutral_ct():
    settings = make_settings(
        sum={"function": "50N", "pickup": "0.1 In"}, ct={"function": "50G", "pickup": "0.1 In"}
    )
    stages = inject(settings, (0.1, balanced("I", 900) | {"IA": 960, "IN": 8}))[0].stages
    assert (stages["sum"].peak_multiple, stages["ct"].peak_multiple) == pytest.approx((1.5, 0.8), rel=1e-3)


@pytest.mark.parametrize(("percent", "trips"), [(16, True), (18, False)])
def test_second_harmonic_block(percent, trips):
    settings = make_settings(s={"function": "50", "pickup": "100 A", "second_harmonic": "17 %"})
    relay, events = inject(settings, (0.2, {"IA": 500, ("IA", 2): 5 * percent}))
    assert relay.tripped == trips
    if not trips:
        assert (events[0].reason, events[0].value) == ("2nd harmonic", pytest.approx(0.18, abs=1e-3))


@pytest.mark.parametrize("degrees", range(0, 180, 15))
def test_a_current_that_steps_down_but_stays_above_pickup_keeps_its_timer(degrees):
    settings = make_settings(s={"function": "51", "pickup": "100 A", "delay": "300 ms"})
    stage = outcome(
        settings, (0.1, {}), (0.2, {"IA": polar(5000, degrees)}), (0.2, {"IA": polar(110, degrees)})
    )
    assert stage.trip_time == pytest.approx(stage.pickup_time + 0.3, abs=0.004)
