"""What programs read from the commands: the shape of every --json output, and the register lists."""

import csv
import io
import json

from tests.release.pins import breaks, growing
from tests.release.running import run, serving, wait_for

PROFILES = ("sepam40", "sepam20")
_FEEDER, _TRANSFORMER = "templates/feeder.toml", "templates/transformer.toml"
_PAIR = ["--pair", "oc=oc pickup"]
# The inputs fill every list, and give every optional key a value. They run in a copy of a release's folder.
JSON_COMMANDS = {
    "relaysim demo": [],
    "relaysim info": ["demo.cfg", "broken.cfg"],
    "relaysim replay": [_FEEDER, "demo.cfg", *_PAIR],
    "relaysim replay (folder)": [_FEEDER, "case", "broken.cfg", "-j", "1"],
    "relaysim replay (blocked)": [_TRANSFORMER, "inrush.cfg"],
    "relaysim replay (load profile)": [_TRANSFORMER, "typed/load.csv"],
    "relaysim replay (motor start)": ["templates/motor.toml", "start.cfg"],
    "relaysim compare": [_FEEDER, "typed/chain/relay.toml", "case", "broken.cfg"],
    "testbench run": ["case", "templates/capacitor-plan.toml", "--settings", _FEEDER],
    "testbench campaign": [_TRANSFORMER, "-n", "16", "--textbook", "--save", "wrong", "-j", "1"],
    "testbench sweep": [_FEEDER, "case", "--vary", "oc.tms=0.1,0.5", "-j", "1"],
    "testbench scheme": ["typed/chain/scheme.toml", "--no-logic-selectivity"],
}
_TYPES = {type(None): "null", bool: "boolean", int: "integer", float: "number", str: "string"}
_TYPES |= {list: "list", dict: "object"}


def json_shape(folder, name):
    """Status 1 is allowed: some inputs are bad on purpose, and the verdicts are not pinned."""
    return shape(run(folder, *name.split()[:2], *JSON_COMMANDS[name], "--json", statuses=(0, 1)))


def master_shapes(folder):
    shapes = {}
    for profile in PROFILES:
        with serving(folder, _FEEDER, "--profile", profile) as relay:
            relay.inject(8000)
            wait_for(lambda: relay.read(0x0101) != [0])
            for name, options in {"read": [], "events": ["--table", "1"]}.items():
                words = ["relaysim", "master", name, relay.url, "--profile", profile, *options, "--json"]
                shapes[f"relaysim master {name} ({profile})"] = shape(run(folder, *words))
    return shapes


def shape(lines):
    """The types that are seen at each path, such as ".events[].time"."""
    types = {}

    def visit(value, path):
        types.setdefault(path, set()).add(_TYPES[type(value)])
        for key, inner in value.items() if isinstance(value, dict) else ():
            visit(inner, f"{path}.{key}")
        for inner in value if isinstance(value, list) else ():
            visit(inner, f"{path}[]")

    for line in lines.splitlines():
        visit(json.loads(line), "")
    return {path: " ".join(sorted(names)) for path, names in types.items()}


def shape_breaks(pinned, now):
    """Whether a value is null, or a list of words is empty, is a result and not a part of the format."""
    found = []
    for path, names in pinned.items():
        known = set(names.split()) - {"null"}
        known |= {"integer"} if "number" in known else set()
        if path not in now:
            if not path.endswith("[]"):
                found.append(f"{path} is gone")
        elif known and not set(now[path].split()) <= known | {"null"}:
            found.append(f"{path} was {names}, and is {now[path]}")
    return found


def register_list(folder, profile):
    return run(folder, "relaysim", "registers", "typed/every-function.toml", "--profile", profile, "--csv")


def register_breaks(pinned, now):
    return breaks(_points(pinned), _points(now))


def _points(text):
    """A point's source is left out: an assumed address may be confirmed."""
    headings, *rows = csv.reader(io.StringIO(text.removeprefix("\ufeff")))
    points = {"columns": dict(enumerate(headings))}
    for row in (dict(zip(headings, cells, strict=True)) for cells in rows):
        points[f"{row['Word']}.{row['Bit']} {row['Point']}"] = {
            "addresses": [row[heading] for heading in headings[:4]],
            "access": growing(row["Access"]),
            "format": dict(enumerate(row["Format"].split(", "))),
        }
    return points
