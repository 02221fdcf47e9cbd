import configparser
import gc
import os
import re
import subprocess
import sys
import weakref
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import numpy as np
import pytest

import relaysim
from firmware_models.kernels.compiler import source_hash
from relaysim.relay import firmware_of
from relaysim.templates import template_kinds, template_text
from tests.waves import make_record

ROOT = Path(__file__).parents[1]


PACKAGES = ("firmware_models", "relaysim", "testbench")


def test_no_file_is_in_an_import_circle():
    """import-linter keeps folders apart, but does not see a file that imports its own package."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("relaysim.replays.findings") < order.index("relaysim.report.timeline")


def test_the_diagram_shows_the_layers_that_are_enforced():
    contracts = configparser.ConfigParser()
    contracts.read(ROOT / ".importlinter")
    enforced = {
        contract["containers"]: [line.split(" | ") for line in contract["layers"].strip().splitlines()]
        for contract in contracts.values()
        if "containers" in contract
    }
    diagram = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```")[1]
    drawn = {
        package: [re.split(" {3,}", line.strip())[0].split() for line in lines.splitlines()]
        for package, lines in re.findall(r"^(\w+)\n((?: .*\n)+)", diagram, re.MULTILINE)
    }
    assert drawn == enforced


def test_no_folder_has_more_than_ten_modules():
    folders = Counter(path.parent for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    assert {folder: count for folder, count in folders.items() if count > 10} == {}


@pytest.mark.parametrize("arguments", [["--help"], ["info", "r.cfg"]])
def test_quick_commands_do_not_import_numba(tmp_path, arguments):
    relaysim.write_record(make_record(["IA"], (0.1, {})), tmp_path / "r.cfg")
    run = [sys.executable, "-X", "importtime", "-m", "relaysim", *arguments]
    imports = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert "numba" not in imports


def test_kernels_run_without_the_compiler():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = [sys.executable, "-m", "relaysim", "demo"]
    assert "Trip at 0.5" in subprocess.run(run, env=environment, capture_output=True, text=True).stdout


def test_the_cache_key_follows_any_firmware_file(tmp_path):
    package = tmp_path / "firmware_models"
    package.mkdir()
    (package / "constants.py").write_text("LIMIT = 1")
    before = source_hash(package)
    (package / "constants.py").write_text("LIMIT = 2")
    assert source_hash(package) != before


@pytest.mark.parametrize("kind", template_kinds())
def test_a_finished_relay_is_freed_without_the_garbage_collector(kind):
    for _ in range(2):  # the compiler holds on to the first relay
        relay = relaysim.Relay(relaysim.Settings.parse(template_text(kind)), 4000)
        relay.feed(np.zeros((400, len(relay.inputs))))
    firmware = firmware_of(relay)
    parts = [
        weakref.ref(part) for part in (firmware.meter, *(stage.element for stage in firmware.stages.values()))
    ]
    gc.disable()
    try:
        del relay, firmware
        assert [part() for part in parts if part()] == []
    finally:
        gc.enable()


def test_every_public_name_exists():
    assert all(getattr(relaysim, name).__name__ == name for name in relaysim.__all__)
