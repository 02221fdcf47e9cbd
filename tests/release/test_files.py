"""Files that a release wrote or took still open whole, and mean the same."""

import json
import os

import pytest

import relaysim
from tests.release import readings
from tests.release.pins import breaks, load
from tests.release.running import run, serving, wait_for

PLANT_TOLERANCE = 0.05
"""Plant models may be refined. A key that is dropped or misread changes a current by more than this."""


@pytest.mark.parametrize("file", readings.SETTINGS)
def test_settings_are_read_as_they_were(release, file):
    assert breaks(load(release, "settings")[file], readings.settings(release / file)) == []


def test_every_choice_and_the_ends_of_every_range_are_still_taken(release):
    document = readings.every_function(release)
    refusals = [
        readings.refusal(document, table, key, value)
        for table, keys in load(release, "accepted").items()
        for key, values in keys.items()
        for value in values
    ]
    assert set(refusals) == {None}


@pytest.mark.parametrize("file", readings.PLANS)
def test_plans_and_cases_pass_with_all_their_tests_and_limits(release, file):
    tests = readings.plan(release / file)
    assert {test["verdict"] for test in tests.values()} == {"pass"}
    assert breaks(load(release, "plan")[file], tests) == []


@pytest.mark.parametrize("file", readings.RECORDS)
def test_records_are_read_as_they_were(release, file):
    assert breaks(load(release, "record")[file], readings.record(release / file)) == []


@pytest.mark.parametrize("file", readings.SCENARIOS)
def test_scenarios_make_the_same_event(release, file):
    pinned, now = load(release, "scenario")[file], readings.scenario(release / file)
    assert breaks(pinned, now, PLANT_TOLERANCE) == []


@pytest.mark.parametrize("file", readings.SCHEMES)
def test_schemes_describe_the_same_network(release, file):
    assert breaks(load(release, "scheme")[file], readings.scheme(release / file), PLANT_TOLERANCE) == []


def test_a_state_folder_is_taken_up_whole(release, copy):
    saved = json.loads((copy / "state" / "unit-1" / "state.json").read_text("utf-8"))
    with serving(copy, "templates/feeder.toml", "--state", "state") as relay:
        assert relay.read(0x0164)[0] == pytest.approx(100 * saved["stages"]["thermal"]["heat"], abs=5)
        assert breaks(load(release, "state"), readings.state(copy, relay)) == []
        relay.inject(400)  # above the written 300 A, and below the file's 480 A
        wait_for(lambda: relay.read(0x0D00)[0] & 0b10)
        wait_for(lambda: relay.read(0x2209) == [2])  # a new record joins the old one
    (record,) = (copy / "downloaded").glob("*.cfg")
    assert (
        "instant"
        in relaysim.replay(relaysim.Settings.load(copy / "templates/feeder.toml"), record).tripped_by
    )


def test_stream_frames_are_taken(release, copy):
    with readings.streamed(copy, (release / "stream.bin").read_bytes()) as relay:
        assert relay.read(0x0E06, 2) == [0, 0], "lost frames"
        currents, voltages = relay.read_floats(0x0E20, 6), relay.read_floats(0x0E50, 6)
    # The frames repeat the case's first cycle: a balanced load, at 20 samples per cycle.
    sent = [readings.rms(one.values[:20]) for one in relaysim.read_record(release / "case/fault.cfg").analog]
    assert currents[::2] + voltages[::2] == pytest.approx(sent, rel=0.005)
    for angles in (currents[1::2], voltages[1::2]):
        assert [(angles[0] - angle) % 360 for angle in angles[1:]] == pytest.approx([120, 240], abs=1)


def test_a_journal_is_carried_on_or_started_afresh_but_never_refused(copy):
    for file in copy.rglob("*"):
        os.utime(file, (readings.JOURNAL_STAMP, readings.JOURNAL_STAMP))
    lines = run(copy, *readings.JOURNALLED, "--resume", "replay.journal").splitlines()
    assert [json.loads(line)["tripped_by"] for line in lines] == [["oc"], ["oc"]]
