"""Reading a plan and running its tests. One broken test does not stop the rest."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import choose, fold
from firmware_models.settings.ratings import Ratings, Transformer
from relaysim.errors import RelaysimError
from relaysim.files import toml
from relaysim.files.toml import Problem, Source
from relaysim.settings import Settings
from testbench.devices.driver import CannotRunError, Device, SimulatedDevice
from testbench.discovery import CASE_FILE, find_plans
from testbench.kinds import KINDS
from testbench.kinds.base import Bench, Test
from testbench.results import TestResult, Verdict

MOST_TESTS = 10_000
PLAN_KEYS = {
    "settings": "The settings file under test, relative to the plan. Required, unless `--settings` names one.",
    "transformer": "The real name plate, with the keys of [transformer]. Injections follow it in place of the settings'.",
    "test": "The tests, each under [[test]].",
}
"""The top level of a plan, with the meanings for the reference."""


@dataclass(frozen=True)
class Entry:
    """One test of a plan, or the reason why it cannot be run."""

    position: int
    name: str
    tags: Sequence[str]
    test: Test | None
    problem: str = ""

    def is_selected(self, names: Sequence[str], tags: Sequence[str]) -> bool:
        named = not names or any(part.casefold() in self.name.casefold() for part in names)
        return named and (not tags or bool(set(map(fold, tags)) & set(map(fold, self.tags))))


@dataclass(frozen=True)
class Plan:
    path: Path
    source: Source
    settings: Settings
    ratings: Ratings
    """The settings' ratings, with the plan's own [transformer] if it has one."""
    entries: list[Entry]

    @classmethod
    def load(cls, path: Path, settings: Settings | None = None) -> "Plan":
        document, source = toml.load(path)
        problems: list[Problem] = []
        found = toml.sections(document, PLAN_KEYS, problems)
        tables, transformer = found.get("test"), None
        if not isinstance(tables, list) or not 0 < len(tables) <= MOST_TESTS:
            problems.append(Problem((), f"a plan needs 1 to {MOST_TESTS:,} tests, each under [[test]]"))
        if settings is None and not isinstance(found.get("settings"), str):
            problems.append(
                Problem((), 'name the relay\'s settings on the first line: settings = "FILE.toml"')
            )
        if "transformer" in found:
            transformer = toml.validate(Transformer, found["transformer"], ("transformer",), problems)
        if problems:
            raise source.error(problems)
        settings = settings or Settings.load(path.parent / found["settings"].replace("\\", "/"))
        ratings = replace(settings.ratings, transformer=transformer or settings.ratings.transformer)
        stem = path.resolve().parent.name if path.name.lower() == CASE_FILE else "test"
        entries = [_entry(n, table, source, stem) for n, table in enumerate(found["test"])]
        return cls(path, source, settings, ratings, entries)

    def run(self, entry: Entry, device: Device | None = None) -> TestResult:
        test, started = entry.test, time.perf_counter()
        if test is None:
            return TestResult(str(self.path), entry.name, "", "error", message=entry.problem)
        bench = Bench(device or SimulatedDevice(self.settings), self.ratings, self.path.parent, test.group)
        measurements, message, timeline = [], "", ""
        try:
            for measurement in test.run(bench):
                measurements.append(measurement)
                timeline = timeline or ("" if measurement.passed else str(bench.timeline))
            verdict: Verdict = "pass" if measurements and all(m.passed for m in measurements) else "fail"
        except CannotRunError as reason:
            verdict, message = "fail" if timeline else "skipped", str(reason)
        except BadValueError as error:
            verdict, message = (
                "error",
                str(self.source.error([toml.problem_from(error, ("test", entry.position))])),
            )
        except RelaysimError as error:
            verdict, message = "error", str(error)
        stage, seconds = getattr(test, "stage", None), time.perf_counter() - started
        unit = {"V": "V", "F": "Hz"}.get(getattr(test, "vary", "I")[:1].upper(), "A")
        return TestResult(
            str(self.path),
            entry.name,
            test.kind,
            verdict,
            measurements,
            message,
            timeline,
            stage,
            seconds,
            unit,
        )


def _entry(position: int, table: object, source: Source, stem: str) -> Entry:
    given = {fold(key): value for key, value in table.items()} if isinstance(table, dict) else {}
    name = str(given.get("name") or (f"test {position + 1}" if stem == "test" else stem))
    problems: list[Problem] = []
    try:
        kind = choose(given.get("kind", ""), KINDS, "kind of test")
        if test := toml.validate(KINDS[kind], table, ("test", position), problems):
            return Entry(position, name, test.tags, test.model_copy(update={"kind": kind}))
    except BadValueError as error:
        problems.append(toml.problem_from(error, ("test", position, "kind")))
    tags = given.get("tags", [])
    return Entry(
        position, name, tags if isinstance(tags, list) else [tags], None, str(source.error(problems))
    )


def select(
    paths: Sequence[str | PathLike[str]], settings: Settings | None, names: Sequence[str], tags: Sequence[str]
) -> list[tuple[Plan, Entry] | TestResult]:
    """The tests to run. Among several plans, one that cannot be read is a result in error."""
    files = find_plans(paths)
    selected: list[tuple[Plan, Entry] | TestResult] = []
    for path in files:
        try:
            plan = Plan.load(path, settings)
        except RelaysimError as error:
            if len(files) == 1:
                raise
            selected.append(TestResult(str(path), path.name, "", "error", message=str(error)))
        else:
            selected += [(plan, entry) for entry in plan.entries if entry.is_selected(names, tags)]
    if not selected:
        raise RelaysimError("no test has that name or tag, so nothing was tested")
    return selected


def run_selected(
    selected: Sequence[tuple[Plan, Entry] | TestResult], device: Device | None = None
) -> Iterator[TestResult]:
    for item in selected:
        yield (item if isinstance(item, TestResult) else item[0].run(item[1], device))


def run_plans(
    *paths: str | PathLike[str],
    settings: Settings | None = None,
    names: Sequence[str] = (),
    tags: Sequence[str] = (),
) -> list[TestResult]:
    """Run plans and case folders in this process; against `settings`, if given, instead of their own."""
    return list(run_selected(select(paths, settings, names, tags)))
