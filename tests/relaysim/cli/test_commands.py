import json

import comtrade
import pytest

import relaysim
from tests.waves import HEALTHY, balanced, make_record

NAMES = ["IA", "IB", "IC", "VA", "VB", "VC"]
CURVE_TIME = 0.1 * 0.14 / (5**0.02 - 1)


@pytest.fixture
def feeder(command, tmp_path):
    command("relaysim", "init", "feeder")
    record = make_record(
        NAMES, (0.1, balanced("I", 100) | HEALTHY), (0.6, balanced("I", 2400, -70) | HEALTHY)
    )
    relaysim.write_record(record, tmp_path / "records" / "fault.cfg")
    return "relaysim", "replay", "feeder.toml"


def test_demo(command):
    assert "Trip at 0.5" in command("relaysim", "demo").stdout


def test_init_check_and_no_overwriting(command, feeder):
    assert "6 A sec" in command("relaysim", "check", "feeder.toml").stdout
    assert "exists" in command("relaysim", "init", "feeder", status=2).stderr
    assert "is an input" in command(*feeder, "records", "--out", "records/fault.cfg", status=2).stderr


def test_replay_json_and_out(command, feeder, tmp_path):
    line = json.loads(command(*feeder, "records/fault.cfg", "--json", "--out", "out.cfg").stdout)
    assert (line["tripped_by"], line["trip_time"]) == (["oc"], pytest.approx(0.1 + CURVE_TIME, abs=0.025))
    assert line["stages"]["instant"]["peak_multiple"] == pytest.approx(0.6, rel=0.01)
    written = comtrade.load(str(tmp_path / "out.cfg"))
    trip = list(written.status[written.status_channel_ids.index("oc trip")])
    assert written.time[trip.index(1)] == pytest.approx(line["trip_time"], abs=1 / 4000)


def test_one_bad_record_does_not_stop_a_folder(command, feeder, tmp_path):
    (tmp_path / "records" / "BAD.CFG").write_text("\x1b[31m[bold]\nnonsense")
    done = command(*feeder, "records", "--json", "--set", "oc.pickup=3 kA", status=1)
    bad, good = map(json.loads, done.stdout.splitlines())
    assert ("BAD.CFG:2" in bad["error"], good["tripped"]) == (True, False)


def test_names_stay_text(command, tmp_path):
    record = make_record(["IA"], (0.1, {}), labels=["[/bold]:x:Ток\x9b"])
    relaysim.write_record(record, tmp_path / "r.cfg")
    assert "[/bold]:x:Ток?" in command("relaysim", "info", "r.cfg").stdout
