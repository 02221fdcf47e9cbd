import math

import pytest

import relaysim
from tests.transformers import HV, transformer
from tests.waves import balanced, outcome

EXAMPLE = {
    "function": "49HS",
    "trip": "110 degC",
    "top_oil_rise": "36 K",
    "hot_spot_rise": "28.6 K",
    "loss_ratio": 4.87,
    "oil_time_constant": "3.5 h",
    "oil_exponent": 1,
    "winding_exponent": 1,
}


def profile(tmp_path, text, stage=EXAMPLE, encoding="utf-8"):
    (tmp_path / "load.csv").write_bytes(text.encode(encoding))
    return relaysim.replay_profile(transformer(s=stage), tmp_path / "load.csv").stages["s"]


@pytest.mark.parametrize(("load", "key", "expected"), [(1, "hot_spot", 94.6), (0.634, "top_oil", 30 + 18.14)])
def test_steady_examples_through_waveforms(load, key, expected):
    stage = outcome(transformer(s=EXAMPLE), (1, balanced("I", load * HV)))
    assert stage.details[key] == pytest.approx(expected, abs=0.01)


def test_an_hour_of_waveforms_at_a_lighter_load():
    settings = transformer(
        inputs={"ct": "150/1"}, relay={"samples_per_cycle": 12}, s=EXAMPLE | {"initial_load": "0.634 pu"}
    )
    details = outcome(settings, (3600, balanced("I", 0.52 * HV)), rate=600).details
    assert (details["top_oil"] - 30, details["hot_spot"] - details["top_oil"]) == pytest.approx(
        (17.16, 7.73), abs=0.01
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,load（pu）\nh,\n0,0.634\n1,0.52\n2,0.52\n", "utf-8"),
        ("time (h),load (pu)\n0,0.634\n1,0.52\n2,0.52\n", "utf-8"),
        (
            "Substation 4\r\n\r\nTime [min];LOAD [%];Ambient [°C]\r\n0;63,4;30\r\n60;52;30\r\n120;52;30\r\n",
            "cp1252",
        ),
        (
            "Date\tPower (MVA)\n31.07.2024 23:00\t15.85\n01.08.2024 00:00\t13\n01.08.2024 01:00\t13\n",
            "utf-16",
        ),
        (
            'date,time,current (A)\n7/1/2024,11:00 AM,"69.326"\n7/1/2024,12:00 PM,56.86\n7/1/2024,1:00 PM,0\n',
            "utf-8-sig",
        ),
    ],
)
def test_the_same_example_from_a_spreadsheet(tmp_path, text, encoding):
    details = profile(tmp_path, text, encoding=encoding).details
    assert (details["top_oil"] - 30, details["hot_spot"] - details["top_oil"]) == pytest.approx(
        (17.16, 7.73), abs=0.01
    )


@pytest.mark.parametrize(("paper", "reference"), [("65 K", 383), ("55 K", 368)])
def test_loss_of_life(tmp_path, paper, reference):
    stage = profile(tmp_path, "hours,load (pu),ambient\n0,1,40\n1000,1,40", EXAMPLE | {"paper": paper})
    assert stage.details["life_used_hours"] == pytest.approx(
        1000 * math.exp(15000 / reference - 15000 / 377.6), rel=1e-3
    )


def test_trip_times_on_top_oil_and_on_the_replica(tmp_path):
    text, final = "time (h),load (pu)\n0,1.5\n9,1.5", 36 * (2.25 * 4.87 + 1) / 5.87
    stage = profile(tmp_path, text, EXAMPLE | {"on": "top-oil", "trip": "90 degC"})
    assert stage.trip_time == pytest.approx(12600 * math.log((final - 36) / (final - 60)), rel=0.005)
    replica = profile(tmp_path, text, {"function": "49", "heating": "40 min"})
    assert replica.trip_time == pytest.approx(2400 * math.log(2.25 / 1.25), rel=0.005)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time (h),load\n0,1\n1,1", "needs a unit"),
        ("time,load (pu)\n0,1\n1,1", "needs a unit"),
        ("time (h),load (pu)\n0,1\n1,high", "load.csv:3"),
        ("time (h),load (pu)\n1,1\n1,1", "does not rise"),
        ("date,load (pu)\n01/02/2024,1\n01/03/2024,1", "day first or month first"),
    ],
)
def test_a_doubtful_profile_is_refused(tmp_path, text, expected):
    with pytest.raises(relaysim.RecordError, match=expected):
        profile(tmp_path, text)
