"""Cases: a folder with a record, settings, the expected outcome, and where that outcome comes from."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from firmware_models.settings.units import Kind, show
from relaysim.errors import RelaysimError
from relaysim.files.output import write_text
from relaysim.playback import replay
from relaysim.records.reading import read_record
from relaysim.records.writing import write_record
from relaysim.settings import Settings
from testbench.commissioning.text import plan_text
from testbench.discovery import CASE_FILE
from testbench.scenario import synthesise

_SNAPSHOT = (
    "What relaysim did when the case was made. Check it against the real relay or a study, and say so here."
)


def make_case(
    settings_file: Path,
    record_file: Path,
    folder: Path,
    options: Mapping[str, Any],
    encoding: str | None,
    origin: str,
) -> None:
    """Copy a record and its settings into a new folder, and expect what the relay does today."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RelaysimError(f"{folder} exists and is left as it is; name a new folder")
    record = read_record(record_file, encoding)
    result = replay(Settings.load(settings_file), record, **options)
    expect: dict[str, object] = {}
    for name, stage in result.stages.items():
        times = {"trip": stage.trip_time, "alarm": stage.alarm_time}
        seen = {output: show(time, Kind.TIME) for output, time in times.items() if time is not None}
        expect[name] = {"trip": False} | seen | {"tolerance": "5 ms"} if seen else "no trip"
    given = {key: value for key, value in {**options, "encoding": encoding}.items() if value}
    given |= {key: f"{given[key]:.10g} s" for key in ("extend", "extend_at") if key in given}
    test = {
        "kind": "replay",
        "record": record.files[0].name,
        "origin": origin or _SNAPSHOT,
        **given,
        "expect": expect,
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(settings_file, folder / "settings.toml")
        for file in record.files:
            shutil.copyfile(file, folder / file.name)
    except OSError as problem:
        raise RelaysimError(f"{folder}: cannot be written: {problem.strerror}") from None
    write_text(folder / CASE_FILE, plan_text({"settings": "settings.toml"}, [test]))


def remake_records(folder: Path) -> Iterator[Path]:
    """Make record.cfg afresh in every case under `folder` that has a scenario.toml."""
    scenarios = sorted(folder.rglob("scenario.toml"))
    if not scenarios:
        raise RelaysimError(f"{folder}: there is no case with a scenario.toml in this folder")
    for scenario in scenarios:
        write_record(synthesise(scenario), scenario.with_name("record.cfg"))
        yield scenario.parent
