"""One command for a fresh checkout. It needs only Python, and keeps what it installs in .venv.

python dev.py demo      install, then replay the bundled fault
python dev.py test      install, then run the tests (further arguments go to pytest)
python dev.py lint      install, then run ruff, mypy and import-linter
python dev.py lowest    run the tests on the lowest versions that pyproject.toml declares, in .venv-lowest
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent

JOBS = {
    "demo": (".", [["relaysim", "demo"]]),
    "test": (".[dev]", [["pytest", "-n", "auto"]]),
    "lowest": (".[test]", [["pytest", "-n", "auto"]]),
    "lint": (
        ".[dev]",
        [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]],
    ),
}


def _program(python: Path, command: list[str]) -> list[str | Path]:
    if command[0] == "lint-imports":  # it cannot be run as a module
        return [python.with_name(command[0]), *command[1:]]
    return [python, "-m", *command]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    return [one.partition(",")[0].replace(">=", "==") for one in declared]


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        print(__doc__, file=sys.stderr)
        return 2
    (requirement, commands), is_lowest = JOBS[sys.argv[1]], sys.argv[1] == "lowest"
    environment = ROOT / (".venv-lowest" if is_lowest else ".venv")
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(environment, with_pip=True)
    install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--editable", requirement]
    install += lowest_versions() if is_lowest else []
    for command in (install, *commands[:-1], commands[-1] + sys.argv[2:]):
        if status := subprocess.call(_program(python, command), cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
