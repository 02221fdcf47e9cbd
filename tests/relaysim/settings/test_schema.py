import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from firmware_models.elements import FUNCTIONS
from relaysim.errors import SettingsError
from relaysim.settings import Settings
from relaysim.settings.schema import settings_schema

ROOT = Path(__file__).parents[3]
FILES = [
    *sorted(ROOT.glob("relaysim/templates/*.toml")),
    *sorted(ROOT.glob("comtrade_cases/*/settings.toml")),
    *(path for path in sorted(ROOT.glob("testbench/examples/*/*.toml")) if path.name != "scheme.toml"),
    ROOT / "docs/accuracy/settings.toml",
]
BASE = """
relay = { frequency = "50 Hz" }
inputs = { ct = "150/1", ct2 = "1200/1", vt = "132 kV/110 V" }
transformer = { power = "25 MVA", voltages = ["132 kV", "13.2 kV"], vector_group = "YNd11" }
stages.first = { function = "50", pickup = "9 In" }
"""
OC = '[stages.oc]\nfunction = "51"\npickup = "1.2 In"\n'
DIFF = '[stages.diff]\nfunction = "87T"\npickup = "0.2 pu"\n'


@pytest.fixture(scope="module")
def schema():
    return json.loads(json.dumps(settings_schema()))


def errors(schema, text):
    return [error.message for error in Draft7Validator(schema).iter_errors(tomllib.loads(text))]


def test_the_schema_is_valid(schema):
    Draft7Validator.check_schema(schema)


def test_every_bundled_settings_file_fits(schema):
    assert len(FILES) > 30
    assert {path: found for path in FILES if (found := errors(schema, path.read_text("utf-8")))} == {}


@pytest.mark.parametrize(
    "text",
    [
        '[stages.oc]\nfunction = 51\npickup = "600A"\ndelay = "0,5 s"',
        OC + 'curve = "IEC-NI"\ntms = "0,1"',
        OC + 'curve = "table"\npoints = [[2, "10 s"], [10, "1 s"]]',
        OC + 'blocked_by = "I13"',
        OC + 'blocked_by = ["I13", "first"]',
        OC + 'delay = "1 s"\ngroup_b = { curve = "IEC-SI", tms = 0.1, delay = "" }',
        OC + 'enabled = false\ngroup_b = { enabled = "" }',
        DIFF + 'high_set = "off"\nfifth_harmonic = false\nkeep_zero_sequence = [1]',
        '[channels]\nIA = "-IL1"\nIB = { channel = "#2", scale = 1.414, unit = "kA" }\nI13 = "BLOCK"',
        '[recorded]\nfirst = "TRIP"',
        '[recorded]\nfirst = { pickup = "START", tolerance = "10 ms" }',
    ],
)
def test_what_the_relay_takes_fits(schema, text):
    Settings.parse(BASE + text)
    assert errors(schema, BASE + text) == []


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        (OC + 'dealy = "1 s"', "dealy"),
        (OC + 'slope = "30 %"', "slope"),
        ('[stages.oc]\nfunction = "51"', "pickup"),
        ("[stages.oc]\nfunction = 51", "pickup"),
        ('[stages.oc]\npickup = "1 In"', "function"),
        ('[stages.oc]\nfunction = "52"', "52"),
        (OC + "delay = 300", "300"),
        (OC + 'delay = "300"', "300"),
        (OC + 'curve = "IEC-XI"\ntms = 0.1', "IEC-XI"),
        (OC + 'measurement = "projection"', "projection"),
        (OC + "winding = 4", "4"),
        (OC + 'second_harmonic = "off"', "off"),
        (OC + 'curve = "table"\npoints = [[2, 10], [10, "1 s"]]', "10"),
        (OC + 'group_b = { function = "50" }', "function"),
        (OC + 'group_b = { slope = "30 %" }', "slope"),
        (OC + "group_b = { pickup = 600 }", "600"),
        (DIFF + "high_set = true", "True"),
        ('[channels]\nIX = "IL1"', "IX"),
        ("[channels]\nIA = { scale = 2 }", "channel"),
        ('[recorded]\nfirst = { trips = "TRIP" }', "trips"),
        ('[breaker]\nopening = "50 ms"', "opening"),
        ("[relays]", "relays"),
    ],
)
def test_what_the_relay_refuses_does_not_fit(schema, text, culprit):
    with pytest.raises(SettingsError):
        Settings.parse(BASE + text)
    found = errors(schema, BASE + text)
    assert found
    assert all(culprit in message for message in found)


def test_an_editor_finds_every_key_explained_without_evaluating_conditions(schema):
    hints = schema["properties"]["stages"]["additionalProperties"]["properties"]
    assert hints.keys() == {"group_b", *(key for family in FUNCTIONS.values() for key in family.model_fields)}
    assert all(hint["description"] for hint in hints.values())
    assert "**50G, 51G**: The current in the neutral CT" in hints["pickup"]["description"]
    assert "IEC-SI" in hints["curve"]["enum"]
    assert hints["high_set"]["default"] == "10 pu"


def test_every_default_fits_its_own_key(schema):
    for table in (*schema["properties"].values(), *schema["definitions"].values()):
        for key in table.get("properties", {}).values():
            if "default" in key:
                Draft7Validator(key).validate(key["default"])


def test_the_command_prints_or_writes_it(schema, command, tmp_path):
    assert json.loads(command("relaysim", "schema").stdout) == schema
    assert (
        "#:schema ./relaysim.schema.json"
        in command("relaysim", "schema", "-o", "relaysim.schema.json").stdout
    )
    assert json.loads((tmp_path / "relaysim.schema.json").read_text("utf-8")) == schema


def test_the_command_does_not_overwrite_settings(command, tmp_path):
    (tmp_path / "feeder.toml").write_text(BASE)
    assert "JSON" in command("relaysim", "schema", "-o", "feeder.toml", status=2).stderr
    assert (tmp_path / "feeder.toml").read_text() == BASE
