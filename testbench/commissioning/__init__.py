"""Writes the tests that settings call for. Expected values come from the equations; no relay is run.

A new function is a writer in a file here, and an entry in `WRITERS`.
"""

from collections.abc import Callable, Iterator
from typing import Any

from firmware_models.errors import BadValueError
from firmware_models.settings.units import Kind, show
from firmware_models.stage import StageSettings
from relaysim.settings import Settings
from testbench.commissioning import (
    control,
    differential,
    directional,
    machines,
    overcurrent,
    thermal,
    voltage,
)
from testbench.commissioning.drafting import Draft, Subject
from testbench.commissioning.text import plan_text

WRITERS: dict[str, Callable[[Subject, Any], Iterator[Draft]]] = {
    **dict.fromkeys(("50", "51", "50N", "51N", "50G", "51G"), overcurrent.overcurrent),
    **dict.fromkeys(("27", "59"), voltage.phase_voltage),
    "59N": voltage.residual_voltage,
    **dict.fromkeys(("81U", "81O"), voltage.frequency),
    "81R": voltage.frequency_rate,
    "24": voltage.overfluxing,
    "49": thermal.replica,
    "49HS": thermal.hot_spot,
    "87T": differential.transformer,
    "64REF": differential.restricted_earth_fault,
    "87B": differential.high_impedance,
    **dict.fromkeys(("87M", "87G"), machines.differential),
    **dict.fromkeys(("67", "67N"), directional.directional),
    "46": machines.unbalance,
    "37": machines.undercurrent,
    **dict.fromkeys(("48", "51LR"), machines.start_supervision),
    "66": machines.start_limit,
    "51V": machines.voltage_restrained,
    **dict.fromkeys(("32P", "32Q", "40"), machines.power),
    **dict.fromkeys(("27D", "27R"), machines.supply_undervoltage),
    "47": machines.rotation,
    "78": machines.vector_shift,
    **dict.fromkeys(("38", "49T"), control.temperature),
    **dict.fromkeys(("63", "26", "71"), control.contact),
    "50BF": control.breaker_failure,
    "86": control.lockout,
    "68": control.logic_selectivity,
    "79": control.recloser,
}

LEFT_TO_THE_USER = "write this test"
_COMMENT = """Commissioning tests. The expected values are plain numbers, worked out from the published equations,
so this plan fails when the settings or the firmware change. Edit it freely; run it with: testbench run FILE"""


def _drafts(subject: Subject, stage: StageSettings) -> list[Draft]:
    """A stage that cannot be tested gets a test that is in error until the user writes it, not silence."""
    try:
        return list(WRITERS[stage.function](subject, stage))
    except BadValueError as reason:
        return [{"name": f"{subject.name}: {LEFT_TO_THE_USER}, as {reason}", "kind": "shot"}]


def write_plan(settings: Settings, settings_file: str) -> str:
    """The plan's text. `settings_file` is the path to the settings, as seen from the plan."""
    head: dict[str, Any] = {"settings": settings_file}
    if plate := settings.ratings.transformer:  # frozen too, so that a wrong vector group is caught
        voltages = [show(volts, Kind.VOLTAGE) for volts in plate.voltages]
        head["transformer"] = {
            "power": show(plate.power, Kind.POWER),
            "voltages": voltages,
            "vector_group": plate.vector_group,
        }
    tests = []
    for group, stages in settings.groups.items():
        for name, stage in stages.items():
            has_groups = settings.groups["A"][name] is not settings.groups["B"][name]
            if stage.enabled and (group == "A" or has_groups):
                for draft in _drafts(Subject(name, stage.action, settings.ratings, stages), stage):
                    label = {"name": f"{draft['name']} (group {group})", "group": group} if has_groups else {}
                    tests.append({"name": "", "kind": "", "tags": [name, stage.function]} | draft | label)
    return plan_text(head, tests, _COMMENT)
