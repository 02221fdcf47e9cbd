import ast
import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

import relaysim
from firmware_models.kernels.compiler import source_hash
from relaysim.relay import firmware_of
from relaysim.templates import template_kinds, template_text
from tests.waves import make_record

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("firmware_models", {"relaysim", "testbench", "socket", "time"}), ("relaysim", {"testbench"})],
)
def test_imports_run_one_way(package, forbidden):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add((node.module or "").partition(".")[0])
    assert "numpy" in imported
    assert not imported & forbidden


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
