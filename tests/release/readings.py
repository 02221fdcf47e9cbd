"""What is read from each kind of file, as plain data."""

import contextlib
import hashlib
import socket
import tomllib

import numpy as np

import relaysim
import testbench
from tests.release.running import ANY_PORT, run, serving, wait_for

TEMPLATES = ("busbar", "capacitor", "feeder", "generator", "motor", "transformer")
EVERY_FUNCTION = "typed/every-function.toml"
SETTINGS = (*(f"templates/{kind}.toml" for kind in TEMPLATES), "case/settings.toml", EVERY_FUNCTION)
PLANS = (*(f"templates/{kind}-plan.toml" for kind in TEMPLATES), "case/case.toml")
RECORDS = ("case/fault.cfg", "demo.cfg")
SCENARIOS = ("typed/voltage-dip.toml", "typed/feeder-fault.toml", "typed/through-fault.toml")
SCHEMES = ("typed/chain/scheme.toml", "typed/plant/scheme.toml")
JOURNALLED = ("relaysim", "replay", "templates/feeder.toml", "case", "demo.cfg", "--json", "-j", "1")
JOURNAL_STAMP = 1_700_000_000
"""A journal knows its records by their times of change, which git does not keep."""
STREAM_RATE, STREAM_SECONDS = 1000, 0.4


def _plain(value):
    if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        return [_plain(inner) for inner in value]
    return value if isinstance(value, bool | int | float | str | None) else str(value)


def tables_of(settings):
    """Each checked table, under the name that `with_values` knows it by."""
    tables = {name: getattr(settings.ratings, name) for name in ("relay", "inputs", "transformer", "machine")}
    tables |= {"breaker": settings.breaker, "modbus": settings.modbus}
    for section in ("channels", "recorded", "stages"):
        tables |= {f"{section}.{name}": table for name, table in getattr(settings, section).items()}
    for name, stage in settings.groups["B"].items():
        if stage != settings.stages[name]:
            tables[f"stages.{name}.group_b"] = stage
    return {name: table for name, table in tables.items() if table is not None}


def settings(path):
    """Every key of every table, defaults included, in SI primary values."""
    loaded = relaysim.Settings.load(path)
    tables = tables_of(loaded)
    read = {name: {key: _plain(value) for key, value in table} for name, table in tables.items()}
    return read | {"order of the stages": list(loaded.stages)}  # which gives them their Modbus bits


def refusal(document, table, key, value):
    """Why every-function.toml is refused with one more value; None if it is taken."""
    stages = {"f50", "f49", table.removeprefix("stages.")}  # others follow the first two; the rest is slow
    few = {name: stage for name, stage in document["stages"].items() if name in stages}
    few_stages = document | {"stages": few, "recorded": {"f50": "TRIP"}}
    try:
        relaysim.Settings.from_dict(few_stages).with_values({f"{table}.{key}": value})
    except relaysim.SettingsError as error:
        return str(error)
    return None


def every_function(release):
    return tomllib.loads((release / EVERY_FUNCTION).read_text("utf-8"))


def plan(path):
    """Each test with its verdict and its limits, but not with what was measured."""
    tests = {}
    for result in (one.as_dict() for one in testbench.run_plans(path)):
        limits = [
            [one[key] for key in ("expected", "tolerance", "bound", "verdict")]
            for one in result["measurements"]
        ]
        assert result["name"] not in tests
        tests[result["name"]] = {"kind": result["kind"], "verdict": result["verdict"], "limits": limits}
    return tests


def _outline(record):
    keys = ("samples", "sample_rate", "frequency")
    return {key: getattr(record, key) for key in keys}


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def record(path):
    read = relaysim.read_record(path)
    facts = _outline(read) | {"station": read.station, "device": read.device, "revision": read.revision}
    facts |= {"start": str(read.start), "trigger_time": read.trigger_time}
    for channel in read.analog:
        keys = ("unit", "phase", "primary", "secondary", "side")
        facts[channel.name] = {key: getattr(channel, key) for key in keys} | {"rms": rms(channel.values)}
    return facts | {channel.name: channel.edges.tolist() for channel in read.digital}


def scenario(path):
    """Each channel's RMS value in each quarter, which shows the size and the time of what happens."""
    made = testbench.synthesise(path)
    sizes = {one.name: [rms(part) for part in np.array_split(one.values, 4)] for one in made.analog}
    # What is small beside the event, such as a decaying tail, is the plant model's to refine.
    least = {kind: max(max(sizes[name]) for name in sizes if name[0] == kind) / 50 for kind in "IV"}
    return _outline(made) | {name: [max(x, least[name[0]]) for x in parts] for name, parts in sizes.items()}


def scheme(path):
    """The network as it was understood: which faults there are, their size, and whose they are."""
    faults = testbench.run_scheme(path).as_dict()["faults"]
    return {
        f"{one['fault']} at {one['bus']}": {"current": max(one["current"], 1.0), "nearest": one["nearest"]}
        for one in faults
    }


def state(folder, relay):
    """What a master finds on a relay that has started from the folder `state`."""
    relay.write(0x2080, [0x0101])
    run(folder, "relaysim", "master", "download", relay.url, "-o", "downloaded")
    files = sorted((folder / "downloaded").iterdir())
    return {
        "settings of oc": relay.read(0x2000, 9),
        "group B and group A": relay.read(0x0100)[0] >> 6 & 3,
        "trip currents": relay.read(0x015A, 3),
        "operations": relay.read(0x015F),
        "tripping context": relay.read(0x0250, 0x26),
        "records": {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
    }


@contextlib.contextmanager
def streamed(folder, frames):
    """A relay that has been sent `frames`."""
    options = ("--stream", f"tcp://{ANY_PORT}", "--stream-rate", str(STREAM_RATE))
    with serving(folder, "templates/feeder.toml", *options) as relay:
        host, port = relay.places["stream"].split(":")
        with socket.create_connection((host, int(port)), timeout=20) as line:
            line.sendall(frames)
            wait_for(lambda: relay.read(0x0E08, 2)[1] >= 1000 * STREAM_SECONDS - 1)
            yield relay
