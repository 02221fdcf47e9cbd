import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

from firmware_models.elements import FUNCTIONS
from firmware_models.settings.fields import Table
from firmware_models.stage import StageSettings
from relaysim.settings.checking import SECTIONS
from relaysim.settings.keys import SECTION_MEANINGS, SECTION_TABLES, keys_of

ROOT = Path(__file__).parents[3]
PACKAGES = ("firmware_models", "relaysim", "testbench")


@pytest.fixture(scope="module")
def pages():
    return [page() for page in runpy.run_path(str(ROOT / "docs/reference/generate.py"))["PAGES"].values()]


def tables_but_stages():
    """From every module, so that a table in a new file cannot go unexplained."""
    for package in PACKAGES:
        for found in pkgutil.walk_packages([str(ROOT / package)], f"{package}."):
            if not found.name.endswith("__main__"):
                for _, member in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
                    if Table in member.__mro__ and StageSettings not in member.__mro__:
                        yield member


def row(function, name):
    return next(key.row()[1:] for key in keys_of(FUNCTIONS[function], function) if key.name == name)


def test_every_key_has_a_meaning_and_is_in_the_reference(pages):
    uses = [(family, function) for function, family in FUNCTIONS.items()]
    uses += [(table, None) for table in dict.fromkeys(tables_but_stages())]
    keys = [(function or table.__name__, key) for table, function in uses for key in keys_of(table, function)]
    assert [(owner, key.name) for owner, key in keys if not key.meaning.endswith(".")] == []
    text = "".join(pages)
    assert [(owner, key.name) for owner, key in keys if f"| `{key.name}` | {key.meaning} |" not in text] == []


def test_a_key_declared_again_does_not_inherit_its_meaning():
    class Redeclared(SECTION_TABLES["relay"]):
        name: str = "other"

    assert [key.name for key in keys_of(Redeclared) if not key.meaning] == ["name"]


def test_every_section_is_explained():
    assert tuple(SECTION_MEANINGS) == SECTIONS
    assert {*SECTION_TABLES, "stages"} == set(SECTIONS)


def test_a_shared_key_has_the_meaning_of_each_function():
    assert "neutral CT" in row("51G", "pickup")[0]
    assert "neutral" not in row("51", "pickup")[0]
    assert "below" in row("81U", "pickup")[0]
    assert "above" in row("81O", "pickup")[0]


@pytest.mark.parametrize(
    ("function", "key", "default", "allowed"),
    [
        ("51", "tms", "", "0.001 to 1000"),
        ("51", "dropout", '"93.5 %"', "50 % to 100 %"),
        ("79", "dead_times", "required", "a list of 1 to 4, each 100 ms to 300 s"),
        ("87T", "high_set", '"10 pu"', '2 pu to 50 pu, or "off"'),
        ("87T", "slope", '"30 %" (default, micom, sepam); "20 %" (ziv); "50 %" (abb)', "0 % to 200 %"),
    ],
)
def test_defaults_and_ranges(function, key, default, allowed):
    assert row(function, key)[1:] == (default, allowed)


def test_the_links_of_the_reference_lead_somewhere(pages):
    links = [link for page in pages for link in re.findall(r"\]\(([^)#]+)", page)]
    assert links
    assert [link for link in links if not (ROOT / "docs/reference" / link).exists()] == []
