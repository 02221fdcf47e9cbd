"""Reading a plan and running its tests. One broken test does not stop the rest."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Names, Table, choose, fold
from firmware_models.settings.ratings import General, Inputs, Ratings, Transformer
from firmware_models.settings.units import Kind, show
from relaysim.errors import RelaysimError
from relaysim.files import toml
from relaysim.files.toml import Problem, Source
from relaysim.settings import Settings
from testbench.devices.driver import CannotRunError, Device, SimulatedDevice
from testbench.discovery import CASE_FILE
from testbench.kinds import KINDS
from testbench.kinds.base import Bench, StageTest, Test
from testbench.kinds.issued import AsIssued
from testbench.kinds.whole_relay import named_in
from testbench.plans.heading import Heading
from testbench.results import Measurement, TestResult, Verdict

MOST_TESTS = 10_000
PLAN_KEYS = {
    "settings": "The settings file under test, relative to the plan. Required, unless `--settings` names one.",
    "relay": "The real system's `frequency`, `rotation` and `group_b_input`, with the keys of [relay].",
    "inputs": "The real CTs and VTs, with the keys of [inputs]. The relay then gets their secondary values. "
    "Left out, it gets primary values whatever its ratios.",
    "transformer": "The real name plate, with the keys of [transformer]. Injections follow it in place of the settings'.",
    "stages": "The stages that the relay should have in service. A test fails if any other operates in it.",
    "commissioning": "What heads the report: the site, the bay, the tester and so on.",
    "test": "The tests, each under [[test]].",
}
"""The top level of a plan, with the meanings for the reference."""
_TABLES: dict[str, type[Table]] = {
    "relay": General,
    "inputs": Inputs,
    "transformer": Transformer,
    "commissioning": Heading,
}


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
    """The settings' ratings, with the plan's own tables in their place."""
    entries: list[Entry]
    own_tables: Mapping[str, Table] = field(default_factory=dict)
    stages: Names | None = None

    @classmethod
    def load(cls, path: Path, settings: Settings | None = None) -> "Plan":
        document, source = toml.load(path)
        problems: list[Problem] = []
        found = toml.sections(document, PLAN_KEYS, problems)
        tables, stages = found.get("test"), found.get("stages")
        if not isinstance(tables, list) or not 0 < len(tables) <= MOST_TESTS:
            problems.append(Problem((), f"a plan needs 1 to {MOST_TESTS:,} tests, each under [[test]]"))
        if settings is None and not isinstance(found.get("settings"), str):
            problems.append(
                Problem((), 'name the relay\'s settings on the first line: settings = "FILE.toml"')
            )
        if stages is not None and not (isinstance(stages, list) and all(isinstance(n, str) for n in stages)):
            problems.append(Problem(("stages",), 'must be a list of names, such as ["oc", "earth"]'))
        own: dict[str, Any] = {
            key: toml.validate(table, found[key], (key,), problems)
            for key, table in _TABLES.items()
            if key in found
        }
        if problems:
            raise source.error(problems)
        settings = settings or Settings.load(path.parent / found["settings"].replace("\\", "/"))
        ratings = replace(settings.ratings, **{key: own[key] for key in vars(settings.ratings) if key in own})
        stem = path.resolve().parent.name if path.name.lower() == CASE_FILE else "test"
        entries = [_entry(n, table, source, stem) for n, table in enumerate(found["test"])]
        return cls(path, source, settings, ratings, entries, own, None if stages is None else tuple(stages))

    @property
    def heading(self) -> Heading:
        return own if isinstance(own := self.own_tables.get("commissioning"), Heading) else Heading()

    @cached_property
    def issued(self) -> Settings | None:
        """The settings as issued, if a test holds them."""
        for entry in self.entries:
            if isinstance(entry.test, AsIssued):
                with suppress(BadValueError):  # that test reports it
                    return entry.test.settings()
        return None

    def run(self, entry: Entry, device: Device | None = None) -> TestResult:
        test, started = entry.test, time.perf_counter()
        result = TestResult(str(self.path), entry.name, "", "error", message=entry.problem, tags=entry.tags)
        if test is None:
            return result
        bench = Bench(device or SimulatedDevice(self.settings), self.ratings, self.path.parent, test.group)
        bench.is_secondary = "inputs" in self.own_tables
        bench.group_input = self.ratings.relay.group_b_input if "relay" in self.own_tables else None
        result = self._outcome(test, bench, entry, result)
        return replace(
            result,
            kind=test.kind,
            stage=getattr(test, "stage", None),
            seconds=time.perf_counter() - started,
            unit={"V": "V", "F": "Hz"}.get(getattr(test, "vary", "I")[:1].upper(), "A"),
            group=test.group,
            keys=test.keys,
        )

    def _outcome(self, test: Test, bench: Bench, entry: Entry, blank: TestResult) -> TestResult:
        measurements, message, timeline, throughout = [], "", "", ""
        try:
            for measurement in self._measure(test, bench):
                measurements.append(measurement)
                timeline = timeline or (
                    "" if measurement.passed or not bench.timeline else str(bench.timeline)
                )
            throughout = _throughout(test, bench)
            verdict: Verdict = "pass" if measurements and all(m.passed for m in measurements) else "fail"
        except CannotRunError as reason:
            verdict, message = "skipped" if all(m.passed for m in measurements) else "fail", str(reason)
        except BadValueError as error:
            problem = toml.problem_from(error, ("test", entry.position))
            verdict, message = "error", str(self.source.error([problem]))
        except RelaysimError as error:
            verdict, message = "error", str(error)
        return replace(
            blank,
            verdict=verdict,
            measurements=measurements,
            message=message,
            timeline=timeline,
            throughout=throughout,
        )

    def _measure(self, test: Test, bench: Bench) -> Iterator[Measurement]:
        yield from test.measure(bench)
        if self.stages is not None and (others := bench.operated - named_in(self.stages, bench)):
            yield Measurement(
                "stages outside the plan that operate", "no stage", ", ".join(map(repr, sorted(others)))
            )


def _throughout(test: Test, bench: Bench) -> str:
    if not isinstance(test, StageTest):
        return ""
    parts = [bench.in_words(test.base)]
    if bench.lead_in and test.lead_in:
        lasts = show(bench.lead_in.duration, Kind.TIME)
        parts.append(f"before each point, {lasts} of {bench.in_words(test.lead_in) or 'that alone'}")
    return "; ".join(filter(None, parts))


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
        position,
        name,
        list(map(str, tags if isinstance(tags, list) else [tags])),
        None,
        str(source.error(problems)),
    )
