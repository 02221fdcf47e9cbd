"""The figures in the commissioning report, against values worked out by hand."""

import html
import re
from dataclasses import replace

import pytest

from testbench.plans.coverage import coverage_of
from testbench.plans.heading import Heading
from testbench.plans.running import Selection, run_selected
from testbench.reports.commissioning import write_commissioning_report
from testbench.reports.commissioning.figures import figure_of
from tests.testbench.commissioning.own_plan import plan_of
from tests.transformers import DIFF, transformer
from tests.waves import make_settings

OC = {"function": "51", "pickup": "480 A", "delay": "500 ms"}


def report_text(folder, plan, *names):
    selection = Selection([(plan, entry) for entry in plan.entries if entry.is_selected(names, ())], [plan])
    results = list(run_selected(selection))
    write_commissioning_report(
        folder / "r.html", results, coverage_of(selection, results), "in simulated time"
    )
    body = (folder / "r.html").read_text("utf-8").rpartition("<header>")[2]
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", body, flags=re.DOTALL)).split())


def test_the_heading_the_signatures_and_secondary_values(tmp_path):
    plan = plan_of(make_settings(oc=OC))
    heading = Heading(site="<b>North</b>", bay="Bay 3", tester="Team A", date="2026-03-01", time="09:30")
    text = report_text(tmp_path, replace(plan, own_tables={**plan.own_tables, "commissioning": heading}))
    assert text.startswith("Commissioning passed")
    assert "Site <b>North</b> Date 2026-03-01 Bay Bay 3 Time 09:30" in text
    assert "Signature Date Tested by Team A Witnessed by" in text
    assert "480 A 6 A sec" in text  # through 400/5


def test_the_summary_has_the_worst_deviation(tmp_path):
    plan = replace(plan_of(make_settings(oc=OC)), settings=make_settings(oc=OC | {"delay": "520 ms"}))
    text = report_text(tmp_path, plan, "oc: delay", "oc: pickup")
    assert text.startswith("PARTIAL commissioning FAILED")
    assert "The worst deviation measured is +20 ms (+4.00 %), or 400 % of its tolerance" in text


def test_a_trip_that_never_came_is_counted_and_drawn(tmp_path):
    curve = {"function": "51", "pickup": "480 A", "curve": "IEC-SI", "tms": 0.1}
    plan = replace(plan_of(make_settings(oc=curve)), settings=make_settings(oc=curve | {"tms": 3}))
    entry = next(entry for entry in plan.entries if entry.test.kind == "curve")
    count = len(entry.test.points)
    assert f"{count} points failed with no deviation" in report_text(tmp_path, plan, entry.name)
    assert len(figure_of(plan.run(entry), plan).data[-1].x) == count


def test_87t_is_drawn_against_its_own_restraint_and_lists_every_phasor():
    plan = plan_of(transformer("YNd11", s=DIFF | {"style": "micom"}))
    entry = next(entry for entry in plan.entries if entry.test.kind == "characteristic")
    result = plan.run(entry)
    figure = figure_of(result, plan)
    # The mean of the two windings' currents.
    assert list(figure.data[-1].x) == pytest.approx(
        [one.at + one.measured / 2 for one in result.measurements]
    )
    # The low side leads by 30°, and its current leaves.
    assert re.fullmatch(r"I [\d.]+ A \(.*\), I2 [\d.]+ A @ -150 deg \(.*\)", result.measurements[-1].injected)
