"""Scripts, masters and programs that were written for a release still work."""

import importlib
import re

import pytest
from typer.testing import CliRunner

import relaysim
import relaysim.cli
import testbench
from tests.release import interfaces, outputs, readings
from tests.release.pins import breaks, load


def test_commands_keep_their_arguments_flags_and_choices(release):
    assert breaks(load(release, "commands"), interfaces.commands()) == []


@pytest.mark.parametrize("kind", readings.TEMPLATES)
def test_templates_keep_their_names(kind, tmp_path):
    assert CliRunner().invoke(relaysim.cli.app, ["init", kind, str(tmp_path / "new.toml")]).exit_code == 0
    assert relaysim.Settings.load(tmp_path / "new.toml").stages


def test_built_in_scenarios_keep_their_names(release):
    names = load(release, "built-in")["scenarios"]
    assert [testbench.synthesise(name).name for name in names] == names


def test_public_names_keep_their_signatures(release):
    assert breaks(load(release, "signatures"), interfaces.signatures(release)) == []


def test_public_names_stay_in_the_modules_that_defined_them(release):
    public = interfaces.public_names()
    for name, homes in load(release, "homes").items():
        for home in homes:
            assert getattr(importlib.import_module(home), name.rpartition(".")[2]) is public[name]


@pytest.mark.parametrize("name", outputs.JSON_COMMANDS)
def test_json_keeps_its_keys_and_types(release, copy, name):
    assert outputs.shape_breaks(load(release, "json")[name], outputs.json_shape(copy, name)) == []


def test_the_masters_json_keeps_its_keys_and_types(release, copy):
    now = outputs.master_shapes(copy)
    for name, pinned in load(release, "master").items():
        assert outputs.shape_breaks(pinned, now[name]) == [], name


@pytest.mark.parametrize("profile", outputs.PROFILES)
def test_registers_keep_their_addresses_and_formats(release, profile):
    pinned = (release / "pins" / f"{profile}.csv").read_text("utf-8")
    if (
        profile == "sepam20"
    ):  # these were listed as a third and a fourth stage; on the real one they are group B's
        pinned = "".join(line for line in pinned.splitlines(True) if not re.search(",TS[3478] ", line))
    assert outputs.register_breaks(pinned, outputs.register_list(release, profile)) == []
