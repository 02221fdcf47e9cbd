import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import relaysim
import testbench
from firmware_models.elements import FUNCTIONS
from relaysim.templates import template_kinds, template_text
from testbench.commissioning import write_plan
from testbench.commissioning.functions import WRITERS
from testbench.plans import Plan
from tests.transformers import DIFF, REF, transformer
from tests.waves import CASES, make_settings

SHOT = """
[[test]]
name = "phase fault clears on the curve"
kind = "shot"
tags = ["quick"]
states = [
  { duration = "200 ms", I = "100 A", V = "1 Un" },
  { duration = "2 s", I = "2400 A @ -80 deg", V = "0.9 Un" },
]
expect.oc = { trip = "428 ms", tolerance = "25 ms" }
expect.instant = "no trip"
"""
PICKUP_KEYS = ("pickup", "base_current", "voltage", "trip")
TIME_KEYS = ("tms", "delay", "heating", "k", "oil_time_constant", "start_time", "i2t", "wait", "hold")


def write(folder, tests):
    (folder / "feeder.toml").write_text(template_text("feeder"))
    (folder / "plan.toml").write_text('settings = "feeder.toml"\n' + tests, "utf-8")
    return folder / "plan.toml"


def commission(folder, settings):
    (folder / "plan.toml").write_text(write_plan(settings, "settings.toml"), "utf-8")
    return folder / "plan.toml"


def failures(path, settings, tags=()):
    plan = Plan.load(path, settings)
    results = (plan.run(entry) for entry in plan.entries if entry.is_selected((), tags))
    return (f"{result.name}: {result.explanation()}" for result in results if result.verdict != "pass")


def scaled(value, factor=1.0, plus=0.0):
    if not isinstance(value, str):
        return value * factor
    number, unit = value.split(" ", 1)
    return f"{float(number) * factor + plus} {unit}"


def mutations(settings, name):
    table = settings.document["stages"][name]
    for key in [key for key in PICKUP_KEYS if key in table]:
        for factor in (0.95, 1.05):
            yield {f"{name}.{key}": scaled(table[key], factor)}
    for key in [key for key in TIME_KEYS if key in table and table[key] != "0 ms"]:
        for factor in (0.8, 1.2):
            yield {f"{name}.{key}": scaled(table[key], factor)}
    for key in ("slope", "slope2"):
        if value := getattr(settings.stages[name], key, None):
            for points in (-10, 10):
                yield {f"{name}.{key}": f"{100 * value + points} %"}
    yield {f"stages.{name}.enabled": False}


@pytest.mark.parametrize("kind", template_kinds())
def test_a_templates_plan_passes_and_catches_every_change(tmp_path, kind):
    settings = relaysim.Settings.parse(template_text(kind))
    plan = commission(tmp_path, settings)
    assert list(failures(plan, settings)) == []
    for name in settings.stages:
        others = {key: table for key, table in settings.document["stages"].items() if key != name}
        changes = [*mutations(settings, name), {"stages": others}]
        for change in changes:
            try:
                document = settings.document | change
                changed = (
                    relaysim.Settings.from_dict(document)
                    if "stages" in change
                    else settings.with_values(change)
                )
            except relaysim.SettingsError:
                continue  # refused outright, such as 81U above the nominal frequency
            assert next(failures(plan, changed, [name]), None), change


def test_a_wrong_vector_group_fails_the_frozen_plan(tmp_path):
    plan = commission(tmp_path, transformer("YNd11", s=DIFF))
    assert any("through faults" in failure for failure in failures(plan, transformer("YNd1", s=DIFF)))


OC = {"function": "51", "pickup": "300 A"}
UNUSUAL = [
    make_settings(
        {"frequency": "60 Hz"},
        {"ct": "400/5", "vt": "11000/110", "vt_connection": "phase-to-phase"},
        warm={"function": "49", "base_current": "40 A", "heating": "30 s", "initial": "90 %"},
        hot={"function": "49", "base_current": "40 A", "heating": "30 s", "initial": "100 %"},
        slow={"function": "81R", "pickup": "0.1 Hz/s", "direction": "rising"},
        oc=OC | {"delay": "100 ms"},
        failure={"function": "50BF", "stages": "oc"},
        lockout={"function": "86", "stages": "failure"},
    ),
    make_settings(
        sections={"machine": {"base_current": "100 A"}},
        oc=OC | {"delay": "100 ms", "latch": False},
        recloser={"function": "79", "dead_times": ["300 ms", "1 s"]},
        earth={
            "function": "67N",
            "pickup": "5 A",
            "angle": "0 deg",
            "measurement": "projection",
            "delay": "1 s",
        },
        isolated={
            "function": "67N",
            "pickup": "5 A",
            "angle": "90 deg",
            "current": "neutral",
            "curve": "VIT",
            "tms": 0.1,
        },
        starts={"function": "66", "starts_per_hour": 4, "wait": "5 s"},
        level={"function": "71", "input": "I21", "delay": "1 s", "action": "alarm"},
    ),
    make_settings(
        {"frequency": "60 Hz", "rotation": "ACB"},
        curve=OC | {"curve": "SIT", "delay": "300 ms", "blocked_by": "high", "group_b": {"pickup": "200 A"}},
        high={"function": "50", "pickup": "1000 A", "measurement": "peak"},
        disc=OC | {"curve": "IEEE-VI", "tms": 0.5, "reset": "inverse", "measurement": "rms"},
        hold=OC | {"delay": "1 s", "reset": "definite", "reset_time": "1 s", "action": "alarm"},
        inrush=OC | {"second_harmonic": "20 %", "delay": "100 ms"},
        earth={"function": "50G", "pickup": "5 A"},
        rate={"function": "81R", "pickup": "1 Hz/s", "delay": "200 ms"},
        fast={"function": "81O", "pickup": "61 Hz"},
        residual={"function": "59N", "pickup": "20 %", "delay": "1 s"},
        low={"function": "27", "pickup": "70 %", "measurement": "phase-to-neutral", "phases": "all"},
    ),
    make_settings(
        inputs={"ct": "400/5", "ct_phases": "AC", "vt": "11000/110", "vt_connection": "phase-to-phase"},
        **{
            'a "quoted" name.': OC,
            "v": {"function": "59", "pickup": "110 %"},
            "n": {"function": "59N", "pickup": "9 %"},
        },
    ),
    *(
        make_settings(
            oc=OC | {"delay": "100 ms", "latch": False},
            recloser={"function": "79", "dead_times": ["300 ms", "1 s"]},
            failure={"function": "50BF", "earth_current": "neutral"},
            **others,
        )
        for others in (
            {"high": {"function": "50", "pickup": "700 A"}},
            {"lockout": {"function": "86"}},
            {"earth": {"function": "50G", "pickup": "5 A"}},
        )
    ),
    make_settings(
        sections={"machine": {"base_current": "100 A", "power": "2 MVA"}},
        long={
            "function": "48",
            "pickup": "2 Ib",
            "delay": "1 s",
            "settling": "2 s",
            "base_current": "0.8 Ib",
        },
        locked={"function": "51LR", "pickup": "1.2 Ib", "delay": "0 s", "transition": "1 s"},
        starts={"function": "66", "starts_per_hour": 3, "transition": "1 s", "running_current": "0.3 Ib"},
        unbalance={"function": "46", "pickup": "20 %"},
        idle={"function": "37", "pickup": "40 %", "delay": "0 s"},
        restrained={"function": "51V", "pickup": "200 A", "delay": "10 ms"},
        reverse={"function": "32P", "pickup": "5 %", "delay": "0 s"},
        forward={"function": "67", "pickup": "200 A"},
    ),
    make_settings(
        inputs={"neutral_ct": "50/1", "neutral_vt": "6350/110"},
        s={"function": "67N", "pickup": "5 A", "angle": "0 deg", "current": "neutral", "delay": "100 ms"},
    ),
    *(transformer("Dyn5", s=DIFF | {"style": style}) for style in ("micom", "ziv", "abb", "sepam")),
    transformer(
        "YNd1",
        {"rotation": "ACB"},
        s=DIFF | {"second_harmonic_mode": "restraint"},
        r=REF | {"principle": "residual"},
    ),
    transformer(
        "YNyn0d11",
        None,
        {"ct": "150/1", "ct2": "600/1", "ct3": "1500/1"},
        "25 MVA",
        ("132 kV", "33 kV", "11 kV"),
        s=DIFF,
    ),
]


@pytest.mark.parametrize("settings", UNUSUAL, ids=repr)
def test_plans_cope_with_unusual_settings(tmp_path, settings):
    assert list(failures(commission(tmp_path, settings), settings)) == []


def test_every_function_has_commissioning_tests_and_cases_both_ways():
    assert WRITERS.keys() == FUNCTIONS.keys()
    outcomes = {}
    for path in CASES.glob("*/case.toml"):
        plan = Plan.load(path)
        assert plan.entries[0].test.origin
        for name, expectation in plan.entries[0].test.expect.items():
            outputs = ("trip", "alarm", "close", "inhibit_closing", "dropout")
            acts = any(getattr(expectation, output) for output in outputs)
            outcomes.setdefault(type(plan.settings.stages[name]), set()).add(acts)
    assert outcomes == {family: {True, False} for family in FUNCTIONS.values()}


def test_the_cases_records_are_what_their_scenarios_make():
    for scenario in CASES.glob("*/scenario.toml"):
        stored, fresh = relaysim.read_record(scenario.with_name("record.cfg")), testbench.synthesise(scenario)
        for old, new in zip(stored.analog, fresh.analog, strict=True):
            assert old.values == pytest.approx(new.values, abs=abs(new.values).max() / 1e4 + 1e-3), scenario


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (SHOT.replace("expect.oc", "expect.occ"), 'unknown stage "occ"'),
        (SHOT.partition("expect")[0], "expects nothing"),
        (SHOT.replace('{ trip = "428 ms", tolerance', "{ tolerance"), "expects nothing"),
        (SHOT.replace('"shot"', '"shoot"'), 'did you mean "shot"'),
        (SHOT.replace('"100 A"', '"100"'), "needs a unit"),
        ('[[test]]\nkind = "replay"\nrecord = "none.cfg"\nexpect.oc = "trip"', "no such file"),
        ('[[test]]\nkind = "ramp"\nstage = "oc"\nvary = "I"\nstart = "1 A"\nend = "2 A"', "expects nothing"),
    ],
)
def test_a_broken_test_is_an_error_and_the_rest_still_run(tmp_path, broken, message):
    first, second = testbench.run_plans(write(tmp_path, broken + SHOT))
    assert (first.verdict, second.verdict) == ("error", "pass")
    assert message in first.message


def test_no_tests_is_never_a_pass(command, tmp_path):
    write(tmp_path, "")
    assert "a plan needs" in command("testbench", "run", ".", status=2).stderr
    write(tmp_path, SHOT)
    assert "nothing was tested" in command("testbench", "run", ".", "--tag", "slow", status=2).stderr


def test_json_and_junit_keep_users_text_as_text(command, tmp_path):
    write(tmp_path, SHOT + SHOT.replace("428", "300").replace("phase fault", "<b>&[red]\\u0007Ток"))
    done = command("testbench", "run", "plan.toml", "--json", "--junit", "junit.xml", status=1)
    good, bad = map(json.loads, done.stdout.splitlines())
    assert (good["verdict"], bad["verdict"]) == ("pass", "fail")
    assert (good["measurements"][0]["expected"], good["measurements"][0]["tolerance"]) == (0.428, 0.025)
    case = ElementTree.parse(tmp_path / "junit.xml").findall(".//testcase")[1]
    assert case.get("name").startswith("<b>&[red]?Ток")
    assert "oc trip on" in case.find("failure").text


def test_a_users_record_becomes_a_case_and_compare_sees_a_change(command, tmp_path):
    shutil.copytree(CASES / "phase-fault-on-the-curve", tmp_path, dirs_exist_ok=True)
    (tmp_path / "new.toml").write_text((tmp_path / "settings.toml").read_text().replace("0.1", "0.08"))
    command("testbench", "case", "settings.toml", "record.cfg", "-o", "mine")
    command("testbench", "run", "mine")
    command("testbench", "run", "mine", "--settings", "new.toml", status=1)
    assert re.search(
        r"7\d\.\d ms sooner", command("relaysim", "compare", "settings.toml", "new.toml", "mine").stdout
    )


def run_pytest(folder):
    run = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", "-q"]
    return subprocess.run(run, cwd=folder, capture_output=True, text=True).stdout


def test_pytest_collects_plans_and_shows_the_timeline(tmp_path):
    write(tmp_path, SHOT)
    (tmp_path / "test_mine.py").write_text(
        "def test_it(relay_bench):\n"
        "    shot = relay_bench('feeder.toml').shot({'duration': '1 s', 'I': '2400 A', 'V': '1 Un'})\n"
        "    shot.assert_trip('oc')\n    shot.assert_no_trip()\n"
    )
    output = run_pytest(tmp_path)
    assert "1 failed, 1 passed" in output
    assert "oc pickup on" in output


def test_the_plugin_leaves_unrelated_runs_alone(tmp_path):
    (tmp_path / "plan.toml").write_text('[[test]]\nname = "not ours"')
    (tmp_path / "test_other.py").write_text(
        "import sys\ndef test_it():\n    assert 'testbench' in sys.modules\n"
        "    assert not {'numba', 'numpy'} & set(sys.modules)"
    )
    assert re.search(r"^1 passed", run_pytest(tmp_path), re.MULTILINE)
