import csv
import json
import re
import shutil
import subprocess
import sys
from itertools import product

import pytest

import relaysim
from relaysim.templates import template_text
from tests.serving import wait_for
from tests.waves import HEALTHY, balanced, make_record

NAMES = ["IA", "IB", "IC", "VA", "VB", "VC"]
SETTINGS = """
relay.frequency = "50 Hz"
inputs.ct = "400/5"
stages.oc = { function = "51", pickup = "480 A", curve = "IEC-VI", tms = 0.02, blocked_by = "high" }
stages.high = { function = "50", pickup = "3 kA", delay = "200 ms" }
"""


def fault(path, amps, seconds=0.4):
    relaysim.write_record(
        make_record(NAMES, (0.1, HEALTHY), (seconds, balanced("I", amps) | HEALTHY), rate=1000), path
    )


@pytest.fixture
def archive(tmp_path):
    (tmp_path / "s.toml").write_text(SETTINGS)
    for n in range(24):
        fault(tmp_path / "records" / f"{n:02}.cfg", 300 + 150 * n)
    (tmp_path / "records" / "=bad.cfg").write_text("nonsense")
    return tmp_path


def test_every_variant_equals_its_own_replay(command, tmp_path):
    (tmp_path / "s.toml").write_text(SETTINGS)
    fault(tmp_path / "=r.cfg", 1500, seconds=2.5)
    axes = {
        "oc.pickup": ["1 In", "3 In", "5 In"],
        "high.pickup": ["1 kA", "2 kA"],
        "oc.curve": ["IEC-SI", "IEC-LTI"],
        "inputs.ct": ["400/5", "200/1"],
    }
    vary = [
        part for key, values in list(axes.items())[1:] for part in ("--vary", f"{key}={','.join(values)}")
    ]
    command(
        "testbench",
        "sweep",
        "s.toml",
        "=r.cfg",
        "--vary",
        "oc.pickup=1 In..5 In:3",
        *vary,
        "--csv",
        "out.csv",
    )
    with (tmp_path / "out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    settings = relaysim.Settings.parse(SETTINGS)
    for row, values in zip(rows, product(*axes.values()), strict=True):
        expected = relaysim.replay(
            settings.with_values(dict(zip(axes, values, strict=True))), tmp_path / "=r.cfg"
        ).as_dict()
        assert [row[key] for key in ("record", *axes)] == ["'=r.cfg", *values]
        assert (row["trip_time"], [row["tripped_by"]]) == (
            str(expected["trip_time"] or ""),
            expected["tripped_by"][:1] or [""],
        )
    assert {row["tripped_by"] for row in rows} == {"oc", "high", ""}
    assert not list(tmp_path.glob("*.journal"))


def test_cases_give_the_region_and_its_middle(command, tmp_path):
    (tmp_path / "s.toml").write_text(SETTINGS.replace('curve = "IEC-VI", tms = 0.02', 'delay = "0 ms"'))
    for name, amps, seconds, outcome in (
        ("load", 510, 1, "no trip"),
        ("inrush", 2000, 0.12, "no trip"),
        ("fault", 910, 0.4, "trip"),
    ):
        fault(tmp_path / "cases" / name / "record.cfg", amps, seconds + 0.01)
        test = f'[[test]]\nkind = "replay"\nrecord = "record.cfg"\nexpect.oc = "{outcome}"'
        (tmp_path / "cases" / name / "case.toml").write_text(test)
    vary = ("--vary", "oc.pickup=400 A..1 kA:13", "--vary", "oc.delay=0 ms..600 ms:13")
    pickup, delay = json.loads(
        command("testbench", "sweep", "s.toml", "cases", *vary, "--json", "--report", "r.html").stdout
    )["region"]
    assert (pickup["from"], pickup["to"], delay["from"], delay["to"]) == (
        "550 A",
        "900 A",
        "150 ms",
        "350 ms",
    )
    assert (pickup["best"] in ("700 A", "750 A"), delay["best"]) == (True, "250 ms")


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("oc.pickup=1 A..2 A:999999999", "2 to 200,000"),
        ("oc.pickup=400..900:3", "needs a unit"),
        ("oc.tms=0.1,-1", "oc.tms=-1"),
        ("occ.tms=0.1", "names no setting"),
    ],
)
def test_a_wrong_variant_stops_the_sweep_before_it_starts(command, archive, vary, message):
    assert message in command("testbench", "sweep", "s.toml", "records", "--vary", vary, status=2).stderr


@pytest.mark.parametrize("program", ["replay", "sweep", "campaign"])
def test_any_number_of_jobs_gives_the_same_lines(command, archive, program):
    (archive / "t.toml").write_text(template_text("transformer"))
    run, status = {
        "replay": (("relaysim", "replay", "s.toml", "records"), 1),
        "sweep": (("testbench", "sweep", "s.toml", "records", "--vary", "oc.tms=0.01..0.1:5"), 1),
        "campaign": (("testbench", "campaign", "t.toml", "-n", 24), 0),
    }[program]
    one, three = (command(*run, "--json", "--jobs", jobs, status=status).stdout for jobs in (1, 3))
    assert one == three != ""


def test_an_interrupted_run_resumes_and_notices_what_changed(command, archive):
    run = ("relaysim", "replay", "s.toml", "records", "--json", "--resume", "journal")
    whole = command(*run, status=1).stdout
    lines = (archive / "journal").read_bytes().splitlines(keepends=True)
    (archive / "journal").write_bytes(b"".join(lines[:11]) + lines[11][:40])
    resumed = command(*run, status=1)
    assert (resumed.stdout, "Resumed after 10 of 25" in resumed.stderr) == (whole, True)
    fault(archive / "records" / "05.cfg", 100)
    assert "Resumed after 5 of 25" in command(*run, status=1).stderr
    assert "starting afresh" in command(*run, "--set", "oc.tms=1", status=1).stderr
    (archive / "notes.txt").write_text("mine")
    assert "not a journal" in command(*run[:-1], "notes.txt", status=2).stderr


def test_a_cluster_finishes_although_a_worker_is_killed(command, archive):
    dask = [sys.executable, "-m", "dask"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": archive}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "dask.json",
    ]
    processes = [
        subprocess.Popen([*dask, "scheduler", "--port", "0", "--idle-timeout", "120s", *common], **quiet)
    ]
    try:
        worker = [
            *dask,
            "worker",
            "--no-nanny",
            "--nthreads",
            "1",
            "--death-timeout",
            "60",
            "--lifetime",
            "200s",
            *common,
        ]
        processes += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        file = archive / "dask.json"
        address = wait_for(lambda: file.exists() and re.search(r'"(tcp://127[^"]+)"', file.read_text()), 60)[
            1
        ]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        for copy in range(7):
            shutil.copytree(archive / "records", archive / "more" / str(copy))
        run = ["testbench", "sweep", "s.toml", "more", "--vary", "oc.tms=0.01..0.1:200"]
        with subprocess.Popen(
            [sys.executable, "-m", *run, "--csv", "far.csv", "--cluster", address], **quiet
        ) as sweep:
            journal = archive / "far.csv.journal"
            wait_for(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 5, 90)
            processes[1].kill()
            assert journal.read_bytes().count(b"\n") < 200
            assert sweep.wait(120) == 1
    finally:
        for process in processes:
            process.kill()
            process.wait()
    command(*run, "--csv", "near.csv", status=1)
    assert (archive / "far.csv").read_text() == (archive / "near.csv").read_text()
