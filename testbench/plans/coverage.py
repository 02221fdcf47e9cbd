"""What a run left out: tests that were not selected or were skipped, and stages and keys that no test reached."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from firmware_models.settings.fields import fold
from firmware_models.stage import StageSettings
from relaysim.files.text import counted
from relaysim.settings import Settings
from relaysim.settings.dead_stages import dead_stages, groups_in_use
from testbench.devices.driver import CannotRunError, Device
from testbench.kinds.base import Test
from testbench.kinds.issued import AsIssued
from testbench.kinds.whole_relay import Metering, Quiet, Unwritten
from testbench.plans.invisible_keys import why_invisible
from testbench.plans.plan import Plan
from testbench.plans.running import Selection
from testbench.results import TestResult

_WHOLE_RELAY = {
    Metering: "No test checked the CT and VT ratios",
    Quiet: "No test checked that the relay stays quiet",
    AsIssued: "No test compared the settings with those issued",
}


class StageCoverage(NamedTuple):
    name: str
    group: str | None
    """None if the relay's groups do not differ."""
    settings: StageSettings
    is_tested: bool
    untested: list[str]
    invisible: list[str]
    why_idle: str | None

    @property
    def label(self) -> str:
        return self.name + f" (group {self.group})" * bool(self.group)


class RelayCoverage(NamedTuple):
    settings: Settings
    """Those of the relay that was tested."""
    plans: list[Plan]
    stages: list[StageCoverage]
    counts_keys: bool
    """Whether any test names the keys that it tests."""
    ran: list[Test]

    def doubts(self) -> Iterator[str]:
        """What the stages' own tests leave open."""
        for kind, doubt in _WHOLE_RELAY.items():
            has_subject = kind is not Metering or self.settings.ratings.inputs.analog()
            if self.counts_keys and has_subject and not any(isinstance(test, kind) for test in self.ran):
                yield doubt
        if not any(isinstance(test, AsIssued) for test in self.ran):
            yield from (f'"{test.name}" does not try {test.untried}' for test in self.ran if test.untried)


@dataclass(frozen=True)
class Coverage:
    relays: list[RelayCoverage]
    left_out: int
    skipped: int
    total: int

    @property
    def partial(self) -> str:
        """The heading of a run in which not every test ran; else empty."""
        causes = [f"{self.left_out} left out by -k or --tag"] * bool(self.left_out)
        causes += [f"{self.skipped} skipped"] * bool(self.skipped)
        return f"PARTIAL RUN: of {counted(self.total, 'test')}, {' and '.join(causes)}." if causes else ""

    @property
    def untested_stages(self) -> list[StageCoverage]:
        return [stage for stage in self._stages if not stage.is_tested]

    @property
    def _stages(self) -> list[StageCoverage]:
        return [stage for relay in self.relays for stage in relay.stages]

    def gaps(self, most_lines: int | None = 30) -> list[str]:
        lines = []
        for relay in self.relays:
            where = f" in {relay.plans[0].settings.path or relay.settings.name}" * (len(self.relays) > 1)
            if names := [stage.label for stage in relay.stages if not stage.is_tested]:
                lines.append(f"Untested stages{where}: {', '.join(names)}")
            tested = [stage for stage in relay.stages if stage.is_tested and relay.counts_keys]
            lines += [
                f"Untested keys of {s.label}{where}: {', '.join(s.untested)}" for s in tested if s.untested
            ]
            lines += [f"{s.label}{where} never operates, as {s.why_idle}" for s in relay.stages if s.why_idle]
            if keys := dict.fromkeys(f"{stage.name}.{key}" for stage in tested for key in stage.invisible):
                lines.append(f"Keys{where} that no injection can tell apart: {', '.join(keys)}")
            lines += [f"{doubt}{where}" for doubt in relay.doubts()]
        if most_lines and len(lines) > most_lines:
            lines[most_lines:] = [f"and {len(lines) - most_lines} more lines; --report has them all"]
        if uncounted := sum(len(relay.plans) for relay in self.relays if not relay.counts_keys):
            lines.append(
                f"Keys are not counted for {counted(uncounted, 'plan')} in which no test names its keys."
            )
        elif self.relays and not any(stage.untested or not stage.is_tested for stage in self._stages):
            has_exceptions = any(stage.invisible or stage.why_idle for stage in self._stages)
            lines.insert(0, f"Every stage was tested, and every key{' that can be' * has_exceptions}.")
        return lines

    def notes(self) -> list[str]:
        return [*filter(None, [self.partial]), *self.gaps()]


def coverage_of(
    selection: Selection, results: Sequence[TestResult], device: Device | None = None
) -> Coverage:
    """Plans of the same settings count together."""
    plans: dict[str, list[Plan]] = {}
    for plan in selection.plans:
        plans.setdefault("" if device else str(plan.settings.document), []).append(plan)
    ran: dict[int, list[Test]] = {id(plan): [] for plan in selection.plans}
    for item, result in zip(selection.tests, results, strict=True):
        if isinstance(item, tuple) and item[1].test and result.verdict in ("pass", "fail"):
            ran[id(item[0])].append(item[1].test)
    relays = []
    for own in plans.values():
        settings = own[0].settings
        with suppress(CannotRunError):
            settings = device.settings if device else settings
        tests = [test for plan in own for test in ran[id(plan)]]
        counts_keys = any(entry.test and entry.test.keys for plan in own for entry in plan.entries)
        relays.append(RelayCoverage(settings, own, list(stage_coverage(settings, tests)), counts_keys, tests))
    skipped, left_out = sum(result.verdict == "skipped" for result in results), len(selection.left_out)
    return Coverage(relays, left_out, skipped, len(results) + left_out)


def gaps_of_plan(plan: Plan) -> Iterator[str]:
    """What even a whole run of it would leave untested, or finds amiss in the settings themselves."""
    tests = [entry.test for entry in plan.entries if entry.test]
    for test in tests:
        if isinstance(test, Unwritten):
            yield f'"{test.name}" is in error until you do: {"; ".join(filter(None, (test.reason, test.cure)))}'
        elif isinstance(test, Quiet) and len(test.states) == 1 and test.allowed:
            yield f'with these settings, {", ".join(test.allowed)} may pick up on a healthy system; see "{test.name}"'
    for stage in stage_coverage(plan.settings, [test for test in tests if not isinstance(test, Unwritten)]):
        if stage.why_idle and stage.is_tested:
            yield f"{stage.label} never operates, as {stage.why_idle}; the plan tests only that"
        elif stage.is_tested and stage.untested:
            yield f"no injection was found for these keys of {stage.label}: {', '.join(stage.untested)}"


def stage_coverage(settings: Settings, tests: Sequence[Test]) -> Iterator[StageCoverage]:
    tested: dict[tuple[str, str], set[str]] = {}
    by_spelling = {fold(name): name for name in settings.stages}
    for test in tests:
        for typed in test.stages():
            name = typed if typed in settings.stages else by_spelling.get(fold(typed), typed)
            tested.setdefault((name, test.group or settings.ratings.relay.group), set()).update(
                map(fold, test.keys)
            )
    for group, stages in groups_in_use(settings).items():
        dead = dead_stages(settings, group)
        for name, stage in stages.items():
            if stage.enabled:
                found = [tested[name, one] for one in group or "AB" if (name, one) in tested]
                idle = dead[name].reason if name in dead else None
                in_force = [] if idle else _keys_in_force(stage)
                if guarded := getattr(
                    stage, "blocks", None
                ):  # it shows in the tests of the stages that it blocks
                    live = (one for one in guarded if stages[one].enabled and one not in dead)
                    shown = (
                        any(fold("blocked_by") in tested.get((one, g), ()) for g in group or "AB")
                        for one in live
                    )
                    in_force = [key for key in in_force if key != "blocks" or not all(shown)]
                missing = [key for key in in_force if not any(fold(key) in keys for keys in found)]
                invisible = [key for key in missing if why_invisible(stage, key)]
                untested = [key for key in missing if key not in invisible]
                # To show that a stage defeats itself is no test of the protection that it was meant to give.
                is_tested = bool(found) and (name not in dead or dead[name].is_idle)
                yield StageCoverage(name, group, stage, is_tested, untested, invisible, idle)


def _keys_in_force(stage: StageSettings) -> list[str]:
    """Those with a value. Any test of a stage shows that it is in service, and `latch` always has a meaning."""
    keys = (
        key for key in type(stage).model_fields if key not in {"function", "enabled", *stage.unused_keys()}
    )
    return [key for key in keys if getattr(stage, key) not in (None, ()) or key == "latch"]
