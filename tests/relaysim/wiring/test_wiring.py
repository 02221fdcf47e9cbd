import math
from dataclasses import replace

import numpy as np
import pytest

import relaysim
from tests.waves import balanced, make_record, make_settings, polar

OC = {"function": "50", "pickup": "500 A", "delay": "50 ms"}
EARTH = {"function": "50N", "pickup": "5 A"}
CURRENTS = ["IA", "IB", "IC"]
LOAD = balanced("I", 200)
FAULT = ((0.1, LOAD), (0.2, LOAD | {"IB": polar(1000, -170)}))


def replay(record, stage=OC, **how):
    return relaysim.replay(make_settings(s=stage), record, **how)


@pytest.mark.parametrize(
    "labels",
    [
        ["IL1", "IL2", "IL3"],
        ["I1", "I2", "I3"],
        ["Ir", "Is", "It"],
        ["Iа", "Iв", "Iс"],
        ["F1-IA", "F2-IB", "F3-IC"],
        ["Bay 2 current A", "Bay 2 current B", "Bay 2 current C"],
        ["CT1 I1", "CT1 I2", "CT1 I3"],
    ],
)
def test_naming_conventions_in_any_order(labels):
    record = make_record(CURRENTS, *FAULT, labels=labels)
    result = replay(replace(record, analog=record.analog[::-1]))
    assert (result.channels, result.stages["s"].phases) == (dict(zip(CURRENTS, labels, strict=True)), "B")


def test_equal_choices_stop_with_the_lines_to_choose_from():
    record = make_record(CURRENTS * 2, *FAULT, labels=[f"I{phase}{end}" for end in "WX" for phase in "ABC"])
    with pytest.raises(relaysim.MappingError, match='--map "IA=IAX" --map "IB=IBX" --map "IC=ICX"'):
        replay(record)
    assert replay(record, channels={"IA": "iaw"}).channels == {"IA": "IAW", "IB": "IBW", "IC": "ICW"}


def test_hv_and_lv_go_to_their_windings():
    record = make_record(
        CURRENTS * 2, *FAULT, labels=[f"{side} I{p}" for side in ("LV", "HV") for p in "ABC"]
    )
    result = relaysim.replay(make_settings(inputs={"ct": "100/1", "ct2": "900/1"}, s=OC), record)
    assert (result.channels["IA"], result.channels["IC2"]) == ("HV IA", "LV IC")


def test_position_polarity_and_scale():
    record = make_record(CURRENTS, (0.1, LOAD))
    assert replay(record, EARTH, channels={"IA": "-#1"}).stages["s"].peak_multiple == pytest.approx(
        80, rel=1e-3
    )
    assert replay(record, channels={"IA": "2*IA"}).stages["s"].peak_multiple == pytest.approx(0.8, rel=1e-3)


@pytest.mark.parametrize(
    ("channel", "values", "warning"),
    [
        ({"scale": 1e-3, "unit": "kA"}, None, None),
        ({"scale": 1 / 80, "side": "secondary"}, None, None),
        (
            {"scale": 1 / 200, "side": "secondary", "primary": 200, "secondary": 1},
            None,
            "200/1 but the settings'",
        ),
        ({"scale": 1 / 80}, "secondary", None),
        ({"side": None}, None, "the values are primary"),
        ({"unit": ""}, None, "no unit"),
    ],
)
def test_values_become_primary(channel, values, warning):
    result = replay(make_record(CURRENTS, (0.1, LOAD), **channel), values=values)
    assert result.stages["s"].peak_multiple == pytest.approx(0.4, rel=1e-3)
    assert warning in result.warnings[0] if warning else result.warnings == []


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        (make_record(CURRENTS, *FAULT, side=None, scale=1 / 80), "--values"),
        (make_record(CURRENTS, *FAULT, unit="furlong"), 'is in "furlong"'),
        (make_record(["VA", "VB", "VC"], *FAULT), 'needed by stage "s"'),
        (make_record(CURRENTS, (0.015, LOAD)), "two cycles"),
        (make_record(CURRENTS, *FAULT, rate=200), "200 samples/s"),
    ],
)
def test_doubt_stops_the_replay(record, expected):
    with pytest.raises(relaysim.RecordError, match=expected):
        replay(record)


def test_numbered_channels_are_not_taken_for_phases():
    with pytest.raises(relaysim.MappingError, match="no channel for IA, IB, IC"):
        replay(make_record(CURRENTS, *FAULT, labels=["ch1", "ch2", "ch3"]))


def test_two_cts_are_assumed_only_where_the_record_has_no_phase_b():
    assert replay(make_record(["IA", "IC"], (0.1, LOAD))).channels.keys() == {"IA", "IC"}
    with pytest.raises(relaysim.MappingError, match="no channel for IB"):
        replay(make_record(CURRENTS, *FAULT), channels={"IC": "IB"})
    assert "IB is empty" in replay(make_record(CURRENTS, (0.1, LOAD | {"IB": 0.1}))).warnings[0]
    assert (
        "feeds both IA and IB"
        in replay(make_record(CURRENTS, *FAULT), channels={"IA": "IB", "IB": "IB"}).warnings[0]
    )


def test_another_frequency_is_a_warning():
    assert "60 Hz but the settings' is 50" in replay(make_record(CURRENTS, *FAULT, frequency=60)).warnings[0]


def test_a_short_gap_is_bridged_and_a_long_one_refused():
    record = make_record(CURRENTS, (0.3, LOAD))
    record.analog[0].raw[500:530] = np.nan
    result = replay(record, EARTH)
    assert (result.events, "30 missing samples" in result.warnings[0]) == ([], True)
    record.analog[0].raw[500:600] = np.nan
    with pytest.raises(relaysim.RecordError, match=r"100 samples from 0\.1250 s"):
        replay(record, EARTH)


def test_uneven_times_and_skew_are_corrected():
    time = np.concatenate((np.arange(0, 0.1, 1 / 4000), np.arange(0.1, 0.3, 1 / 1000)))
    analog = [
        relaysim.AnalogChannel(
            name, "A", 200 * math.sqrt(2) * np.cos(math.tau * (50 * (time + n * 1e-4) - n / 3)), skew=n * 1e-4
        )
        for n, name in enumerate(CURRENTS)
    ]
    record = relaysim.Record(analog, [], len(time), None, 50, time)
    assert replay(record).stages["s"].peak_multiple == pytest.approx(0.4, rel=2e-3)
    assert replay(record, EARTH).stages["s"].peak_multiple < 0.1


def test_a_digital_channel_drives_a_binary_input():
    block = relaysim.DigitalChannel("BLOCK", np.arange(1200) < 800)
    record = make_record(CURRENTS, *FAULT, digital=[block])
    result = replay(record, OC | {"blocked_by": "I13"}, channels={"I13": "block"})
    assert result.trip_time == pytest.approx(0.25, abs=1e-3)
