"""One command for a fresh checkout. It needs only Python, and keeps what it installs in .venv.

python dev.py demo      install, then replay the bundled fault
python dev.py test      install, then run the tests (further arguments go to pytest)
python dev.py lint      install, then run ruff, mypy and import-linter
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

JOBS = {
    "demo": (".", [["relaysim", "demo"]]),
    "test": (".[test]", [["pytest", "-n", "auto"]]),
    "lint": (
        ".[dev]",
        [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]],
    ),
}


def _program(command: list[str]) -> list[str | Path]:
    if command[0] == "lint-imports":  # it cannot be run as a module
        return [PYTHON.with_name(command[0]), *command[1:]]
    return [PYTHON, "-m", *command]


def main() -> int:
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        print(__doc__, file=sys.stderr)
        return 2
    requirement, commands = JOBS[sys.argv[1]]
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--editable", requirement]
    for command in (install, *commands[:-1], commands[-1] + sys.argv[2:]):
        if status := subprocess.call(_program(command), cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
