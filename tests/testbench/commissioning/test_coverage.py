"""A run says what it did not test."""

from xml.etree import ElementTree

import pytest

from relaysim.templates import template_text
from testbench.commissioning import write_plan
from testbench.plans.coverage import coverage_of, gaps_of_plan
from testbench.plans.running import Selection, run_selected
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of
from tests.transformers import DIFF, transformer
from tests.waves import make_settings

OC = {"function": "51", "pickup": "500 A", "delay": "200 ms"}
VOLTAGES = {"low": {"function": "27", "pickup": "80 %"}, "high": {"function": "59", "pickup": "120 %"}}


def notes_of(plan, keep=lambda entry: True):
    selection = Selection([(plan, entry) for entry in plan.entries if keep(entry)], [plan])
    return coverage_of(selection, list(run_selected(selection))).notes()


def test_a_whole_run_claims_every_key():
    assert notes_of(plan_of(make_settings(oc=OC))) == ["Every stage was tested, and every key."]


def test_a_narrowed_run_is_partial_and_names_what_is_left():
    plan = plan_of(make_settings(oc=OC, **VOLTAGES))
    heading, stages, keys, *rest = notes_of(plan, lambda entry: entry.name == "oc: pickup and dropout")
    assert (
        heading
        == f"PARTIAL RUN: of {len(plan.entries)} tests, {len(plan.entries) - 1} left out by -k or --tag."
    )
    assert stages == "Untested stages: low, high"
    assert "delay" in keys and "pickup" not in keys
    assert [line.split()[2] for line in rest] == ["checked", "checked", "compared"]


def test_what_injection_could_not_try_is_named_unless_the_settings_are_compared():
    plan, doubt = plan_of(make_settings(**VOLTAGES)), '"low: blocking" does not try whether high blocks it'
    assert doubt in notes_of(plan, lambda entry: "injection" in entry.tags)
    assert doubt not in notes_of(plan)


def test_a_stage_that_cannot_operate_is_an_error_and_never_a_pass():
    plan = plan_of(make_settings(first=OC | {"pickup": "100 A"}, second=OC | {"blocked_by": "first"}))
    (result,) = not_passed(plan)
    assert (result.name, result.verdict) == ("second: mend the settings", "error")
    assert "remove first from blocked_by" in result.message
    assert "second: never operates" in [entry.name for entry in plan.entries]
    assert notes_of(plan)[:2] == [
        "Untested stages: second",
        "second never operates, as first, which blocks it, picks up whenever it does",
    ]
    assert any("second: mend the settings" in gap for gap in gaps_of_plan(plan))


def test_a_stage_for_which_no_injection_is_found_is_an_error_too():
    """No rule proves it dead: a spike could pass the peak stage's pickup, and stay below the other's."""
    first, second = OC | {"pickup": "100 A", "measurement": "rms"}, OC | {"measurement": "peak"}
    plan = plan_of(make_settings(first=first, second=second | {"blocked_by": "first"}))
    (result,) = not_passed(plan)
    assert (result.name, result.verdict) == ("second: write this test", "error")
    assert "first would block it" in result.message
    assert "Untested stages: second" in notes_of(plan)


def test_a_stage_with_nothing_to_do_in_a_group_is_tested_to_stay_idle():
    plan = plan_of(make_settings(oc=OC | {"group_b": {"enabled": False}}, failure={"function": "50BF"}))
    assert explained(not_passed(plan)) == []
    assert "failure: stays idle (group B)" in [entry.name for entry in plan.entries]
    assert "failure (group B) never operates, as it follows no stage that trips" in notes_of(plan)


def test_a_stage_that_a_differential_blocks_is_tested_with_through_current():
    plan = plan_of(transformer("YNd11", diff=DIFF, backup=OC | {"blocked_by": "diff"}))
    assert explained(not_passed(plan)) == []
    assert not [note for note in notes_of(plan) if note.startswith("Untested")]


@pytest.fixture
def feeder_plan(command, tmp_path):
    (tmp_path / "feeder.toml").write_text(template_text("feeder"))
    command("testbench", "plan", "feeder.toml")


def test_a_mistyped_tag_is_named_and_junit_says_partial(command, tmp_path, feeder_plan):
    done = command("testbench", "run", "plan.toml", "--tag", "settings", "--tag", "eath", "--junit", "r.xml")
    assert '--tag "eath" selects no test' in done.stderr
    assert done.stdout.startswith("PARTIAL RUN")
    root = ElementTree.parse(tmp_path / "r.xml").getroot()
    assert "skipped" not in root.attrib and root[0].get("skipped") == "0"
    assert "PARTIAL RUN" in root[0].find("system-out").text


def test_a_run_that_cannot_start_leaves_no_earlier_pass_behind(command, tmp_path, feeder_plan):
    run = ("testbench", "run", "plan.toml", "--tag", "settings", "--junit", "r.xml", "--report", "r.html")
    command(*run)
    (tmp_path / "feeder.toml").write_text(broken := template_text("feeder").replace("pickup", "pikup"))
    command(*run, status=2)
    assert "pikup" in ElementTree.parse(tmp_path / "r.xml").find(".//error").text
    assert "Commissioning FAILED" in (tmp_path / "r.html").read_text("utf-8")
    command("testbench", "run", "plan.toml", "--junit", "feeder.toml", status=2)
    assert (tmp_path / "feeder.toml").read_text() == broken


def test_a_new_plan_keeps_the_heading(command, tmp_path, feeder_plan):
    (tmp_path / "plan.toml").write_text(
        write_plan(make_settings(oc=OC), "feeder.toml", {"site": "Øst"}), "utf-8"
    )
    command("testbench", "plan", "feeder.toml", "--force")
    text = (tmp_path / "plan.toml").read_text("utf-8")
    assert 'site = "Øst"' in text and "undervoltage" in text
