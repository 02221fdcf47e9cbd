"""The manual's table of fixed numbers is the code's, both ways."""

import ast
import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = (
    "timing",
    *(f"elements/{family}" for family in ("current", "machine", "thermal", "control", "supervision")),
)
FILES = {
    path.stem: path for folder in FOLDERS for path in (ROOT / "firmware_models" / folder).glob("[a-z]*.py")
}
ROW = re.compile(r"^\|[^|]*\| (-?[\d.]+) ?([^|]*?) ?\|.*\| `(\w+)\.([A-Z\d_]+)` \|$", re.MULTILINE)
STATED = [row for row in ROW.findall((ROOT / "docs" / "functions.md").read_text("utf-8")) if row[2] in FILES]
DECIDE_NO_TRIP = {"RATE_POINTS", "LARGEST_MULTIPLE", "NORMAL_LIFE", "HOUR", "DIRECTION", "NO_VOLTAGE"}


def module(stem):
    return importlib.import_module(".".join(FILES[stem].relative_to(ROOT).with_suffix("").parts))


@pytest.mark.parametrize(("number", "unit", "stem", "name"), STATED)
def test_a_stated_number_is_the_codes(number, unit, stem, name):
    value = getattr(module(stem), name) * {"%": 100, "ms": 1000}.get(unit, 1)
    assert round(value, len(number.partition(".")[2])) == float(number)


@pytest.mark.parametrize("family", ["differential", "restricted_earth_fault", "distance"])
def test_every_named_number_of_the_differential_and_distance_stages_is_stated(family):
    kind = "distance" if family == "distance" else "differential"
    page = (ROOT / "docs" / "reference" / f"{kind}-rules.md").read_text("utf-8")
    named = {
        name
        for path in (ROOT / "firmware_models" / "elements" / family).rglob("*.py")
        for names in re.findall(r"^([A-Z_][A-Z_, ]*) = [\d(]", path.read_text("utf-8"), re.MULTILINE)
        for name in names.split(", ")
    }
    reasons = (
        "SECOND FIFTH GAP EXTERNAL ODD REST FILLING SETTLED NO_NEUTRAL DIRECTION ONE_SIDED LOAD NO_VOLTAGE"
    )
    signs = "ARMED INSIDE AFTER_DC AFTER_FAULT _QUIET _QUIET_JUMP _DC _GROWN _GROWN_QUIETLY _HEAVY"
    decide_no_trip = {
        *reasons.split(),
        *signs.split(),
        "_END_COUNTS",
        "_SIGNS",
        "_SETTLING_CYCLES",
        "_JUST_OVER",
        *("_JUST_INSIDE", "_TIMES", "_KEYS", "ALL_PHASES", "LARGEST_MULTIPLE"),
        "_HIGHEST_ORDER",
    }
    assert {name for name in named if f"`{name}`" not in page} <= decide_no_trip
    assert named - decide_no_trip


def test_every_named_number_is_stated():
    named = {
        (stem, node.id)
        for stem, path in FILES.items()
        for statement in ast.parse(path.read_text("utf-8")).body
        if isinstance(statement, ast.Assign)
        for node in ast.walk(statement.targets[0])
        if isinstance(node, ast.Name) and isinstance(value := getattr(module(stem), node.id), int | float)
        if node.id not in DECIDE_NO_TRIP and (isinstance(value, float) or not node.id.startswith("_"))
    }
    assert named == {(stem, name) for _, _, stem, name in STATED}
