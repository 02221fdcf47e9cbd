import json
import re
from dataclasses import replace

import numpy as np
import pytest

import relaysim
from tests.supplies import LAG, RATE, Run, angle_of, clock, fault_current, saturated, three_phase
from tests.waves import CASES, PHASE_VOLTS, SHARED, make_settings, needs_shared

STAGE = {"function": "50", "pickup": "8000 A"}
SETTINGS = make_settings(inputs={"ct": "400/1"}, s=STAGE)
SETTINGS_TEXT = '[relay]\nfrequency="50 Hz"\n[inputs]\nct="400/1"\n[stages.s]\nfunction="50"\npickup="8 kA"\n'
TIME = clock(0.6)
ANGLE = angle_of(TIME, 50, 0.3)
OF_RANGE = re.compile("clipped|lock|tracking range|settings' frequency|no stage has run")


def record_of(currents, rate=RATE, **channel):
    analog = [relaysim.AnalogChannel(f"IL{n + 1}", "A", currents[:, n], **channel) for n in range(3)]
    return relaysim.Record(analog, [], len(currents), rate, 50)


def warnings_of(currents, rate=RATE, **channel):
    return relaysim.replay(SETTINGS, record_of(currents, rate, **channel)).warnings


def times_in(warning):
    return [float(time) for time in re.search(r"between (\S+) and (\S+) s", warning).groups()]


def fault(time, frequency=50):
    angle = angle_of(time, frequency, 0.3)
    return three_phase(angle, 200) + fault_current(time, angle, 0.2, 15000, "A") * (time < 0.4)


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("rate", [1000, 4000, 100_000])
@pytest.mark.parametrize("level", [8000, 18000])
def test_a_clipped_channel_is_named_with_its_time(tmp_path, file_type, rate, level):
    relaysim.write_record(
        record_of(fault(clock(0.6, rate)).clip(-level, level), rate), tmp_path / "r.cfg", file_type
    )
    (warning,) = relaysim.replay(SETTINGS, tmp_path / "r.cfg").warnings
    assert f'"IL1" (IA) is clipped at {level:,} A, the end of its range' in warning
    assert times_in(warning) == pytest.approx([0.2, 0.4], abs=0.011)


@pytest.mark.parametrize("noise", [0, 15])
@pytest.mark.parametrize(
    ("amperes", "decay"), [(15000, None), (5000, 0.3)], ids=["both ways", "by its offset"]
)
def test_a_flat_top_below_the_declared_range_is_clipping(noise, amperes, decay):
    currents = fault_current(TIME, ANGLE + 1, 0.2, amperes, "A", decay).clip(-8000, 8000)
    currents = currents + np.random.default_rng(0).normal(0, noise, currents.shape)
    (warning,) = warnings_of(currents, limits=(-99999, 99999))
    assert "(IA) is clipped at 8," in warning
    assert "end of its range" not in warning


def test_clipping_is_found_across_a_long_record_and_beside_missing_samples():
    time = clock(40)
    currents = three_phase(angle_of(time, 50), np.where(abs(time - 16.384) < 0.004, 9000, 200)).clip(
        -8000, 8000
    )
    currents[1000:1005] = np.nan
    clipped = [warning for warning in warnings_of(currents) if "clipped" in warning]
    assert clipped
    assert all(times_in(warning) == pytest.approx([16.384, 16.384], abs=0.005) for warning in clipped)


def test_a_clipped_channel_that_no_stage_reads_is_left_alone():
    record = record_of(three_phase(ANGLE, 200))
    voltages = three_phase(ANGLE, PHASE_VOLTS).clip(-5000, 5000)
    analog = [relaysim.AnalogChannel(f"V{phase}", "V", voltages[:, n]) for n, phase in enumerate("ABC")]
    assert (
        relaysim.replay(make_settings(s=STAGE), replace(record, analog=record.analog + analog)).warnings == []
    )


NOT_CLIPPED = {
    "a fault": fault(TIME),
    "crests between two samples": three_phase(angle_of(TIME, 50, np.pi / 80), 900),
    "dead": 0 * fault(TIME),
    "constant": 0 * fault(TIME) + 500,
    "a count of noise": np.random.default_rng(0).integers(-1, 2, (len(TIME), 3)) * 0.2,
    "inrush": 3000 * np.maximum(np.cos(ANGLE - LAG) - 0.3, 0) * [1, -1, 1],
    "a saturated CT": saturated(fault(TIME), 20),
    "a coarse converter": np.round(three_phase(ANGLE, 900) / 20) * 20,
    "repeated samples": np.repeat(three_phase(ANGLE, 900)[::4], 4, axis=0),
    "a crest flattened by harmonics": three_phase(ANGLE, 900) - 190 * np.cos(3 * (ANGLE - LAG)),
}


@pytest.mark.parametrize("file_type", ["ASCII", "BINARY", "FLOAT32"])
@pytest.mark.parametrize("kind", NOT_CLIPPED)
def test_a_file_scaled_to_its_peak_is_not_clipped(tmp_path, kind, file_type):
    relaysim.write_record(record_of(NOT_CLIPPED[kind]), tmp_path / "r.cfg", file_type)
    assert relaysim.replay(SETTINGS, tmp_path / "r.cfg").warnings == []


@needs_shared
def test_the_shared_clipped_record():
    folder = SHARED / "faults" / "protection" / "clipped"
    warnings = relaysim.replay(folder / "settings.toml", folder / "r.cfg").warnings
    assert [warning.split(" is clipped")[0] for warning in warnings] == [f'channel "I{p}"' for p in "ABC"]
    assert times_in(warnings[0]) == pytest.approx([0.1, 0.5], abs=0.005)


@pytest.mark.parametrize("seconds", [0.05, 1])
def test_waveforms_at_another_frequency_are_named_whatever_the_header_says(seconds):
    (warning,) = warnings_of(three_phase(angle_of(clock(seconds), 60), 200))
    assert re.match(r'channel "IL." \(I.\) is at 60 Hz .* frequency is 50 Hz', warning)


@pytest.mark.parametrize("frequency", [3, 7, 72, 100, 400])
def test_a_frequency_outside_the_tracking_range_is_named_with_its_time(frequency):
    time = clock(3)
    warnings = warnings_of(three_phase(angle_of(time, np.where(time < 1, 50, frequency)), 200))
    (warning,) = [warning for warning in warnings if "outside the tracking range of 8 to 70 Hz" in warning]
    assert float(re.search(r"is at (\S+)", warning)[1]) == pytest.approx(frequency, rel=0.03)
    assert times_in(warning) == pytest.approx([1, 3], abs=0.15)


@pytest.mark.parametrize("frequency", [45, 50, 55])
def test_a_fault_within_the_stated_range_gives_no_warning(frequency):
    assert warnings_of(fault(TIME, frequency)) == []


def test_currents_at_another_frequency_than_the_voltages_are_named():
    time = clock(1.5)
    currents = fault_current(time, angle_of(time, 20), 0.5, 2000, "A")
    (warning,) = Run({"s": STAGE}, currents, three_phase(angle_of(time, 50), PHASE_VOLTS)).warnings
    assert re.match("IA is at 20 Hz .* not locked", warning)


def test_a_large_signal_without_a_frequency_is_named():
    (warning,) = warnings_of(np.random.default_rng(0).normal(0, 300, (RATE, 3)))
    assert "has no frequency" in warning


def test_a_third_harmonic_alone_in_the_neutral_is_no_other_frequency():
    relay = relaysim.Relay(make_settings(inputs={"neutral_ct": "100/1"}, s=STAGE | {"function": "50G"}), RATE)
    relay.feed(30 * np.cos(3 * ANGLE))
    assert relay.warnings == []


def test_a_rate_too_low_for_the_frequency_present_is_named():
    warnings = warnings_of(three_phase(angle_of(clock(1, 400), 60), 200), 400)
    assert any(re.match(r'channel "IL.".* 6\.\d samples per cycle between', warning) for warning in warnings)


def test_a_slow_part_of_a_record_is_named():
    time = np.concatenate((np.arange(800) / 4000, 0.2 + np.arange(151) / 500))
    record = record_of(three_phase(2 * np.pi * 50 * time[:, None], 200))
    (warning,) = relaysim.replay(SETTINGS, replace(record, sample_rate=None, uneven_time=time)).warnings
    assert (times_in(warning), "500 samples/s" in warning) == ([0.2, 0.5], True)


def test_a_record_shorter_than_its_own_cycle_is_no_silent_verdict():
    assert "no stage has run" in warnings_of(three_phase(angle_of(clock(0.06), 10), 20000))[0]


def test_every_way_to_a_verdict_gives_the_warnings(command, tmp_path):
    (tmp_path / "records").mkdir()
    (tmp_path / "s.toml").write_text(SETTINGS_TEXT)
    for name in "ab":
        relaysim.write_record(
            record_of(fault(TIME, 60).clip(-8000, 8000)), tmp_path / "records" / f"{name}.cfg"
        )
    one = command("relaysim", "replay", "s.toml", "records/a.cfg", "--json", "--report", "r.html")
    texts = (
        " ".join(json.loads(one.stdout)["warnings"]),
        one.stderr,
        (tmp_path / "r.html").read_text("utf-8"),
        command("relaysim", "replay", "s.toml", "records").stderr,
        command("testbench", "sweep", "s.toml", "records", "--vary", "s.pickup=1 kA,2 kA").stderr,
    )
    assert [("is clipped" in text, "is at 60 Hz" in text) for text in texts] == [(True, True)] * len(texts)


@pytest.mark.parametrize(
    "root", [CASES, pytest.param(SHARED / "records", marks=needs_shared)], ids=["cases", "shared"]
)
def test_reference_records_give_no_false_alarm(root):
    paths = [path for path in root.rglob("*.cfg") if path.with_name("settings.toml").is_file()]
    warnings = {path: relaysim.replay(path.with_name("settings.toml"), path).warnings for path in paths}
    assert len(paths) > 40
    assert {path: own for path, own in warnings.items() if OF_RANGE.search(" ".join(own))} == {}


@pytest.mark.parametrize("rate", [1200, 1600, 2400])
def test_a_noisy_flat_is_seen_at_a_relays_own_rate(rate):
    currents = fault(clock(0.6, rate)).clip(-12000, 12000)
    (warning,) = warnings_of(currents + np.random.default_rng(0).normal(0, 10, currents.shape), rate)
    assert "(IA) is clipped at 12," in warning


@pytest.mark.parametrize("rate", [1000, 4000, 100_000])
def test_a_channel_that_wraps_round_is_named(rate):
    warnings = warnings_of((fault(clock(0.6, rate)) + 16384) % 32768 - 16384, rate)
    (warning,) = [warning for warning in warnings if "wraps round" in warning]
    assert "(IA)" in warning
    assert times_in(warning) == pytest.approx([0.2, 0.4], abs=0.011)


def test_a_channel_that_is_stuck_is_named():
    currents = three_phase(ANGLE, 900)
    currents[810:1200, 1] = currents[810, 1]
    (warning,) = warnings_of(currents)
    assert "(IB) is stuck" in warning
    assert times_in(warning) == pytest.approx([810 / RATE, 0.3], abs=0.001)


@pytest.mark.parametrize("frequency", [48, 51.5, 52.4])
def test_an_offset_fault_off_nominal_on_a_dead_feeder_is_named(frequency):
    (warning,) = warnings_of(fault_current(TIME, angle_of(TIME, frequency), 0.2, 4000, "ABC", 0.05))
    assert "not locked" in warning
    assert 0.16 < times_in(warning)[0] < 0.22 < times_in(warning)[1]  # it covers the fault's first full cycle


@pytest.mark.parametrize("frequency", [47, 60])
def test_a_stage_on_the_neutral_follows_the_phase_currents(frequency):
    """The neutral has only a 3rd harmonic until the fault, and then less fundamental than that."""
    angle = angle_of(TIME, frequency)
    neutral = np.sqrt(2) * (3 * np.cos(3 * angle) + 2.1 * np.cos(angle) * (TIME > 0.3))
    stage = {"function": "50G", "pickup": "2 A", "delay": "100 ms"}
    relay = relaysim.Relay(make_settings(inputs={"ct": "400/1", "neutral_ct": "50/1"}, s=stage), RATE)
    relay.feed(np.hstack((three_phase(angle, 200), neutral)))
    assert relay.stages["s"].trip_time == pytest.approx(0.4 + 1 / frequency, abs=0.005)
    assert ["is at 60 Hz" in warning for warning in relay.warnings] == [True] * (frequency == 60)
