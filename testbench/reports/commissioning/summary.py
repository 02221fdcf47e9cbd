"""The report's first page: what did not pass, and each stage's worst deviation."""

from collections.abc import Iterator, Sequence

from firmware_models.settings.fields import fold
from relaysim.files.text import counted
from relaysim.report.page import Block, Cell
from testbench.plans.coverage import Coverage, StageCoverage
from testbench.reports.commissioning.points import STYLES, deviation_of, unbroken
from testbench.results import Measurement, TestResult, Verdict

Numbered = Sequence[tuple[int, TestResult]]
_WORST_FIRST: tuple[Verdict, ...] = ("fail", "error", "skipped", "pass")
_HEADINGS = ("Stage", "Function", "Passed", "Worst point", "Deviation", "Tolerance", "Verdict")


def not_passed(results: Sequence[TestResult]) -> Iterator[Block]:
    rows = [
        (
            Cell(f"{n}. {result.name}", link=f"#test-{n}"),
            _gist(result),
            Cell(result.verdict, STYLES[result.verdict]),
        )
        for n, result in enumerate(results, 1)
        if result.verdict != "pass"
    ]
    if rows:
        yield Block(
            "Tests that did not pass", headings=("Test", "Why", "Verdict"), rows=rows, style="summary"
        )


def _gist(result: TestResult) -> str:
    failed = [str(one) for one in result.measurements if not one.passed]
    more = f"; and {len(failed) - 1} more" * (len(failed) > 1)
    return failed[0] + more if failed else result.message.partition("\n")[0]


def by_stage(results: Sequence[TestResult], coverage: Coverage) -> Iterator[Block]:
    for relay in coverage.relays:
        paths, in_force = {str(plan.path) for plan in relay.plans}, relay.settings.ratings.relay.group
        left = [(n, result) for n, result in enumerate(results, 1) if result.plan in paths]
        rows = []
        for stage in relay.stages:
            own = [(n, result) for n, result in left if _belongs(result, stage, in_force)]
            left = [(n, result) for n, result in left if not _belongs(result, stage, in_force)]
            rows.append(
                _row(stage.label, f"{stage.settings.function} {stage.settings.title}", own, stage.is_tested)
            )
        absent = dict.fromkeys(result.stage for _, result in left if result.stage)
        rows += [
            _row(name, "not in service", [one for one in left if one[1].stage == name]) for name in absent
        ]
        if whole := [(n, result) for n, result in left if not result.stage]:
            rows.insert(0, _row("", "The relay as a whole", whole))
        title = "Summary" + f": {relay.settings.path or relay.settings.name}" * (len(coverage.relays) > 1)
        yield Block(title, list(_worst_of_all(results, paths)), _HEADINGS, rows, style="summary")


def _belongs(result: TestResult, stage: StageCoverage, in_force: str) -> bool:
    is_named = result.stage is not None and fold(result.stage) == fold(stage.name)
    return is_named and stage.group in (None, result.group or in_force)


def _worst(tests: Numbered) -> tuple[int, TestResult, Measurement] | None:
    """A point that fails comes before any that passes; of those, one that gave no value; then the share of tolerance."""
    points = [(n, result, one) for n, result in tests for one in result.measurements]
    ranked = [point for point in points if point[2].tolerance_used is not None or not point[2].passed]
    return max(ranked, key=lambda point: _badness(point[2]), default=None)


def _badness(point: Measurement) -> tuple[bool, bool, float]:
    return not point.passed, point.measured is None, point.tolerance_used or 0.0


def _worst_of_all(results: Sequence[TestResult], paths: set[str]) -> Iterator[str]:
    points = [
        (n, result, one)
        for n, result in enumerate(results, 1)
        if result.plan in paths
        for one in result.measurements
    ]
    if unmeasured := sum(not one.passed and one.tolerance_used is None for _, _, one in points):
        yield f"{counted(unmeasured, 'point')} failed with no deviation to measure, as when a stage does not operate."
    if measured := [point for point in points if point[2].tolerance_used is not None]:
        number, result, point = max(measured, key=lambda point: point[2].tolerance_used or 0.0)
        share = f"{100 * (point.tolerance_used or 0):.0f} % of its tolerance"
        yield f"The worst deviation measured is {deviation_of(point, ' ')}, or {share}, in test {number} ({result.name})."


def _row(name: str, function: str, tests: Numbered, is_tested: bool = True) -> tuple[object, ...]:
    verdicts = [result.verdict for _, result in tests]
    point: tuple[object, ...] = ("", "", "")
    if worst := _worst(tests):
        number, _, measurement = worst
        _, tolerance, measured = measurement.cells()
        where = Cell(f"{number}. {measurement.name}", link=f"#test-{number}")
        point = (
            where,
            *map(
                unbroken,
                (deviation_of(measurement, " ") or f"found: {measured}", tolerance and f"±{tolerance}"),
            ),
        )
    passed = f"{verdicts.count('pass')}/{len(verdicts)}" * bool(verdicts)
    return name, function, passed, *point, _verdict(verdicts, is_tested)


def _verdict(verdicts: Sequence[Verdict], is_tested: bool) -> Cell:
    if not verdicts:
        return Cell("see the whole") if is_tested else Cell("untested", "bad")
    worst = next(one for one in _WORST_FIRST if one in verdicts)
    return Cell("partial") if worst == "skipped" and "pass" in verdicts else Cell(worst, STYLES[worst])
