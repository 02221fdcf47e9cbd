"""Makes pytest collect plans and case folders, and gives the `relay_bench` fixture.

pytest loads this in every project, so it imports nothing heavy until it meets a plan.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from relaysim.errors import RelaysimError
from testbench.discovery import is_plan

if TYPE_CHECKING:
    from testbench.assertions import RelayBench
    from testbench.plans.plan import Entry, Plan


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    return PlanFile.from_parent(parent, path=file_path) if is_plan(file_path) else None


@pytest.fixture
def relay_bench() -> "type[RelayBench]":
    """`relay_bench("feeder.toml").shot({...}, {...}).assert_trip("oc", "428 ms")`"""
    from testbench.assertions import RelayBench

    return RelayBench


class PlanFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from testbench.plans import Plan

        try:
            plan = Plan.load(self.path)
        except RelaysimError as error:
            raise self.CollectError(str(error)) from None
        for entry in plan.entries:
            item = PlanItem.from_parent(self, name=entry.name, plan=plan, entry=entry)
            item.extra_keyword_matches.update(map(str, entry.tags))
            yield item


class PlanItem(pytest.Item):
    def __init__(self, *, plan: "Plan", entry: "Entry", **node: Any) -> None:
        super().__init__(**node)
        self._plan, self._entry = plan, entry

    def runtest(self) -> None:
        result = self._plan.run(self._entry)
        if result.verdict != "pass":
            pytest.fail(result.explanation(), pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name
