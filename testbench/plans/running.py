"""Choosing tests from plans and cases, and running them."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import NamedTuple

from relaysim.errors import RelaysimError
from relaysim.settings import Settings
from testbench.devices.driver import Device
from testbench.discovery import find_plans
from testbench.plans.plan import Entry, Plan
from testbench.results import TestResult


class Selection(NamedTuple):
    tests: list[tuple[Plan, Entry] | TestResult]
    """Among several plans, one that cannot be read is a result in error."""
    plans: list[Plan]
    """All that could be read, even if none of their tests is selected."""

    @property
    def left_out(self) -> list[Entry]:
        chosen = {id(item[1]) for item in self.tests if isinstance(item, tuple)}
        return [entry for plan in self.plans for entry in plan.entries if id(entry) not in chosen]

    def unmatched(self, names: Sequence[str], tags: Sequence[str]) -> Iterator[str]:
        """The options that no test answers to, as after a slip in typing."""
        entries = [entry for plan in self.plans for entry in plan.entries]
        yield from (f'-k "{name}"' for name in names if not any(e.is_selected([name], ()) for e in entries))
        yield from (f'--tag "{tag}"' for tag in tags if not any(e.is_selected((), [tag]) for e in entries))


def select(
    paths: Sequence[str | PathLike[str]], settings: Settings | None, names: Sequence[str], tags: Sequence[str]
) -> Selection:
    files, selection = find_plans(paths), Selection([], [])
    for path in files:
        try:
            plan = Plan.load(path, settings)
        except RelaysimError as error:
            if len(files) == 1:
                raise
            selection.tests.append(TestResult(str(path), path.name, "", "error", message=str(error)))
        else:
            selection.plans.append(plan)
            selection.tests.extend((plan, entry) for entry in plan.entries if entry.is_selected(names, tags))
    if not selection.tests:
        raise RelaysimError("no test has that name or tag, so nothing was tested")
    return selection


def run_selected(selection: Selection, device: Device | None = None) -> Iterator[TestResult]:
    for item in selection.tests:
        yield (item if isinstance(item, TestResult) else item[0].run(item[1], device))


def run_plans(
    *paths: str | PathLike[str],
    settings: Settings | None = None,
    names: Sequence[str] = (),
    tags: Sequence[str] = (),
) -> list[TestResult]:
    """Run plans and case folders in this process; against `settings`, if given, instead of their own."""
    return list(run_selected(select(paths, settings, names, tags)))
