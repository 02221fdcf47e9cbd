"""Trouble with the compiler's cache costs a compile, and nothing else."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from firmware_models.kernels import compiler
from firmware_models.trip_logic import _next_change
compiler.compile_listeners.append(lambda: print("compiled"))
print(_next_change(np.array([0, 0, 5], np.uint16), 0, 0))
"""


def zero_the_middle(path):
    data = path.read_bytes()
    path.write_bytes(data[:2000] + bytes(1000) + data[3000:])


def put_a_folder_in_its_place(path):
    path.unlink()
    path.mkdir()


@pytest.mark.parametrize(
    ("damage", "is_mended"),
    [(lambda path: path.write_bytes(b""), True), (zero_the_middle, True), (put_a_folder_in_its_place, False)],
)
def test_a_damaged_or_unwritable_cache_is_compiled_again(tmp_path, damage, is_mended):
    def run():
        environment = os.environ | {"RELAYSIM_CACHE": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
        )
        assert (done.stdout.split()[-1:], done.stderr) == (["2"], "")
        return "compiled" in done.stdout

    assert run()
    for path in [path for path in tmp_path.rglob("*") if path.is_file()]:
        damage(path)
    assert (run(), run()) == (True, not is_mended)
