"""Pins the commit that is checked out: python -m tests.release.pin

It writes tests/release/COMMIT. Files that users type come from COMMIT/typed, which starts as a copy of an
earlier release's: add new functions and sections to its every-function.toml, and run this again.
"""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import typing
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import relaysim
from tests.release import interfaces, outputs, pins, readings
from tests.release.running import run, serving, wait_for

HERE = Path(__file__).parent
FEEDER = "templates/feeder.toml"
_SMALL_RECORDS = {
    "inrush.cfg": 'template = "transformer"\nsample_rate = "800 Hz"\nduration = "200 ms"\n'
    '[[event]]\ntype = "energisation"\nstart = "50 ms"\nremanence = ["60 %", "-30 %", "-30 %"]',
    "start.cfg": 'template = "motor"\nsample_rate = "600 Hz"\nduration = "800 ms"\n[motor]\nstart_time = "400 ms"',
    "fault.cfg": 'template = "feeder"\nsample_rate = "1000 Hz"\nduration = "700 ms"\n[feeder]\nfault = "AB"',
}


def write_files(release):
    for kind in readings.TEMPLATES:
        run(release, "relaysim", "init", kind, f"templates/{kind}.toml")
        run(release, "testbench", "plan", f"templates/{kind}.toml", "-o", f"templates/{kind}-plan.toml")
    for name, text in _SMALL_RECORDS.items():
        scenario = (release / name).with_suffix(".toml")
        scenario.write_text(text, "utf-8")
        run(release, "testbench", "synth", scenario.name, "-o", name)
        scenario.unlink()
    run(release, "testbench", "case", FEEDER, "fault.cfg", "-o", "case", "--origin", "Pinned at a release")
    run(release, "relaysim", "replay", FEEDER, "fault.cfg", "--out", "demo.cfg")
    for file in release.glob("fault.*"):
        file.unlink()
    (release / "broken.cfg").write_text("no record\n", "utf-8")
    for file in release.rglob("*"):
        os.utime(file, (readings.JOURNAL_STAMP, readings.JOURNAL_STAMP))
    run(release, *readings.JOURNALLED, "--resume", "replay.journal")


def write_state(release):
    with serving(release, FEEDER, "--state", "state") as relay:
        relay.write(0x2100, [0x0101, 0, 1, 0, 0, 0, 3000, 0, 20])  # oc: definite time, 300 A, 200 ms
        wait_for(lambda: relay.read(0x0E08, 2)[1] > 600)  # a record starts before its fault
        relay.inject(20_000)
        wait_for(lambda: relay.read(0x2209) == [1])


def write_frames(release):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        server.settimeout(60)
        target = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        words = ["stream", FEEDER, "case/fault.cfg", "--to", target, "--rate", str(readings.STREAM_RATE)]
        sender = pool.submit(run, release, "testbench", *words)
        with server.accept()[0] as line, line.makefile("rb") as received:
            sent = received.read()
        sender.result()
    inputs, samples = sent[4:6]
    count = round(readings.STREAM_SECONDS * readings.STREAM_RATE / samples)
    (release / "stream.bin").write_bytes(sent[: count * (8 + 4 * inputs * samples)])


def _range_ends(hints):
    for hint in hints:
        if isinstance(getattr(hint, "low", None), str):
            yield from (hint.low, hint.high)
        yield from _range_ends(typing.get_args(hint))


def accepted_values(release):
    """For each key: its choices, and the ends of its range, as far as the release takes them."""
    document, accepted = readings.every_function(release), {}
    for name, table in readings.tables_of(relaysim.Settings.from_dict(document)).items():
        if name.startswith(("channels.", "recorded.")) or name.endswith(".group_b"):
            continue
        for key, field in type(table).model_fields.items():
            tried = [
                *interfaces.choices_of(field.annotation),
                *_range_ends([*field.metadata, field.annotation]),
            ]
            listed = re.search("choose from (.+)", readings.refusal(document, name, key, "?") or "")
            tried += listed[1].split(", ") if listed and key == "curve" else []
            if taken := [x for x in tried if readings.refusal(document, name, key, x) is None]:
                accepted.setdefault(name, {})[key] = taken
    return accepted


def built_in_scenarios(release):
    text = re.sub(r"-\n\s*", "-", run(release, "testbench", "synth", "--help"))
    return re.findall(r"[a-z-]+", re.search(r"one of:(.+?)\.", text, re.DOTALL)[1])


def write_pins(release, copy):
    pins.save(release, "commands", interfaces.commands())
    pins.save(release, "signatures", interfaces.signatures(release))
    pins.save(release, "homes", interfaces.homes())
    pins.save(release, "accepted", accepted_values(release))
    pins.save(release, "built-in", {"scenarios": built_in_scenarios(release)})
    for reading, files in (
        (readings.settings, readings.SETTINGS),
        (readings.plan, readings.PLANS),
        (readings.record, readings.RECORDS),
        (readings.scenario, readings.SCENARIOS),
        (readings.scheme, readings.SCHEMES),
    ):
        pins.save(release, reading.__name__, {file: reading(release / file) for file in files})
    pins.save(release, "json", {name: outputs.json_shape(copy, name) for name in outputs.JSON_COMMANDS})
    pins.save(release, "master", outputs.master_shapes(copy))
    for profile in outputs.PROFILES:
        points = outputs.register_list(copy, profile)
        (release / "pins" / f"{profile}.csv").write_text(points, "utf-8", newline="\n")
    with serving(copy, FEEDER, "--state", "state") as relay:
        pins.save(release, "state", readings.state(copy, relay))


def main():
    def git(*words):
        return subprocess.check_output(["git", *words], cwd=HERE.parents[1], text=True).strip()

    if Path(relaysim.__file__).parents[1] != HERE.parents[1] or git("status", "--porcelain", ":!tests"):
        raise SystemExit("Run this at the top of a clean checkout of the release.")
    release = HERE / git("rev-parse", "--short=7", "HEAD")
    if not (release / "typed").exists():
        shutil.copytree(pins.RELEASES[-1] / "typed", release / "typed")
    with tempfile.TemporaryDirectory() as scratch:
        fresh, copy = Path(scratch, "fresh"), Path(scratch, "copy")
        shutil.copytree(release / "typed", fresh / "typed")
        write_files(fresh)
        write_state(fresh)
        write_frames(fresh)
        write_pins(fresh, shutil.copytree(fresh, copy))
        shutil.rmtree(release)
        shutil.copytree(fresh, release)
    print(f"Wrote {release}")


if __name__ == "__main__":
    main()
