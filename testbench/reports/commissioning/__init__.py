"""The commissioning report: what an engineer signs, then the settings, then every point."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

from relaysim.report.page import Block, Cell, write_page
from testbench.plans.coverage import Coverage, RelayCoverage
from testbench.plans.heading import Heading
from testbench.reports.commissioning.figures import figure_of
from testbench.reports.commissioning.points import points_block
from testbench.reports.commissioning.settings_table import settings_tables
from testbench.reports.commissioning.summary import by_stage, not_passed
from testbench.results import TestResult, all_passed, summary

_SIGNATORIES = {"Tested by": "tester", "Witnessed by": "witness"}


def write_commissioning_report(
    path: Path, results: Sequence[TestResult], coverage: Coverage, device: str
) -> None:
    plans = {str(plan.path): plan for relay in coverage.relays for plan in relay.plans}
    headings = list(dict.fromkeys(plan.heading for plan in plans.values())) or [Heading()]
    names = ", ".join(dict.fromkeys(relay.settings.name for relay in coverage.relays))
    blocks = [
        *(_particulars(heading, coverage.relays, device) for heading in headings),
        *not_passed(results),
        *by_stage(results, coverage),
        Block("What the run covered", coverage.gaps(most_lines=None), style="whole"),
        Block(
            "Signatures",
            (),
            ("", "Name", "Signature", "Date"),
            _signatures(headings),
            style="whole signatures",
        ),
        *(block for relay in coverage.relays for block in settings_tables(relay.settings)),
    ]
    for number, result in enumerate(results, 1):
        blocks.append(points_block(number, result)._replace(figure=figure_of(result, plans.get(result.plan))))
    write_page(path, f"Commissioning: {names}", _headline(results, coverage), coverage.partial, blocks)


def _headline(results: Sequence[TestResult], coverage: Coverage) -> Cell:
    subject = "PARTIAL commissioning" if coverage.partial else "Commissioning"
    if not all_passed(results):
        return Cell(f"{subject} FAILED: {summary(results)}.", "bad")
    if coverage.untested_stages:
        return Cell(f"{subject} left stages UNTESTED: {summary(results)}.")
    return (
        Cell(f"{subject}: {summary(results)}.")
        if coverage.partial
        else Cell(f"{subject} passed: {summary(results)}.", "good")
    )


def _particulars(heading: Heading, relays: Sequence[RelayCoverage], device: str) -> Block:
    own = [(relay.settings, plan) for relay in relays for plan in relay.plans if plan.heading == heading]
    now = datetime.now().astimezone()
    names = ", ".join(dict.fromkeys(settings.name for settings, _ in own))
    files = own[0][1].path.name if len(own) == 1 else f"{len(own)} plans"
    if len(sources := {settings.path for settings, _ in own}) == 1 and (source := sources.pop()):
        files += f", on the settings in {source.name}"
    rows = [
        ("Site", heading.site, "Date", heading.date or now.date().isoformat()),
        ("Bay", heading.bay, "Time", heading.time or ("" if heading.date else f"{now:%H:%M %Z}")),
        ("Relay", heading.relay or names, "Tester", heading.tester),
        ("Plan", files, "Run", device),
    ]
    return Block(
        "", rows=[(Cell(a, "label"), b, Cell(c, "label"), d) for a, b, c, d in rows], style="particulars"
    )


def _signatures(headings: Sequence[Heading]) -> Iterator[tuple[str, ...]]:
    for role, key in _SIGNATORIES.items():
        for name in dict.fromkeys(filter(None, (getattr(heading, key) for heading in headings))) or [""]:
            yield role, name, "", ""
