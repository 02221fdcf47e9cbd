"""Whatever is varied, and in whatever order, a sweep gives what separate replays give."""

import json
import os
import random
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import relaysim
from firmware_models.elements import FUNCTIONS
from firmware_models.settings.units import split_quantity
from relaysim.settings.keys import keys_of
from testbench.devices.driver import edges_of
from testbench.sweep import job
from testbench.sweep.axes import parse_axes
from testbench.sweep.variants import families
from tests.waves import SHARED, balanced, make_record, make_settings, needs_shared, polar

EVERY = tomllib.loads((Path(__file__).parents[2] / "release/e89eb10/typed/every-function.toml").read_text())
STAGES = {name: {k: v for k, v in table.items() if k != "group_b"} for name, table in EVERY["stages"].items()}
STAGES["logic"] = {
    "function": "logic",
    "equation": "f50.pickup AND I13 OR OFF_DELAY(f51.pickup AND NOT logic, 30 ms)",
    "delay": "10 ms",
}
STAGES |= {
    "f21": {"function": "21", "reach": "200 %", "delay": "50 ms"},
    "f21B": {"function": "21B", "reach": "30 ohm", "delay": "100 ms"},
    "f21PSB": {"function": "21PSB", "reach": "50 ohm", "inner": "10 ohm", "outer": "200 ohm"},
    "f78PS": {"function": "78PS", "reach": "50 ohm", "reverse_reach": "20 ohm", "resistance": "30 ohm"},
    "f60FL": {"function": "60FL"},
    "f60": {"function": "60"},
    "f67NI": {"function": "67NI", "pickup": "20 A", "delay": "200 ms"},
}
LINE = {"impedance": ["6 ohm", "40 ohm"], "zero_sequence_impedance": ["25 ohm", "125 ohm"]}
FOLLOWERS = ["f50BF", "f86", "f68", "f79"]
ROUNDS = int(os.environ.get("RELAYSIM_SWEEP_ROUNDS", "2"))
OUTER = {
    "inputs.ct": ["150/1", "100/1"],
    "relay.group": ["A", "B"],
    "relay.group_b_input": ["I26", '""'],
    "relay.samples_per_cycle": ["32", "16"],
    "relay.rotation": ["ABC", "ACB"],
    "machine.base_current": ["110 A", "70 A"],
    "channels.IN": ["IN", "-IN", "IN2"],
    "inputs.residual_voltage": ["sum", "VN"],
}


def record_of(chance):
    """Load, an earth fault, a pause, a heavier fault and a dead bus, off the nominal frequency."""
    volts = balanced("V", 76_000)
    load = balanced("I", 90, -20) | balanced("I", 900, 160, "2") | volts
    earth = load | {"IA": polar(500, -60), "IN": polar(420, -60), "IN2": 90, "VA": 30_000, "VN": -40_000}
    heavy = balanced("I", 2500, -75) | {"IC": 0, "IN": 300, ("IA", 2): 200} | balanced("V", 35_000, 20)
    lines = {"VAB": polar(132_000, 30), "VBC": polar(132_000, -90)}
    states = (
        (0.2, load | lines, 49.2),
        (0.5, earth | lines, 48),
        (0.3, volts, 52),
        (0.45, heavy, 51),
        (0.15, {}),
    )
    names = [f"I{phase}{end}" for end in ("", "2", "3") for phase in "ABCN"]
    names += chance.choice([["VA", "VB", "VC", "VN"]] * 4 + [["VAB", "VBC", "VN"], []])
    names = [name for name in names if not name.startswith("IB")] if chance.random() < 0.15 else names
    rows = np.arange(1920)
    digital = [
        relaysim.DigitalChannel(name, (rows + chance.randrange(900)) // chance.randrange(200, 900) % 2 == 1)
        for name in ("I13", "I14", "I21", "I22", "I26")
    ]
    record = make_record(names, *states, rate=1200, digital=digital)
    record.analog.extend(relaysim.AnalogChannel(name, "degC", 60 + rows / 20) for name in ("T1", "T2"))
    return record


def scaled(value, factor):
    number, unit = split_quantity(str(value))
    return f"{number * (factor if unit != 'Hz' else factor**0.02):.6g} {unit}".strip()


def choices_for(name, stages, chance):
    """For each key of a stage that can be varied, some values."""
    table, others = stages[name], [other for other in stages if other != name]
    found = {
        "blocked_by": ['""', "I14", *others],
        "function": [
            table["function"],
            *(f for f in FUNCTIONS if FUNCTIONS[f] is FUNCTIONS[table["function"]]),
        ],
    }
    for key in keys_of(FUNCTIONS[table["function"]], table["function"]):
        value = table.get(key.name, key.default)
        if key.value.type is bool:
            found[key.name] = ["true", "false"]
        elif key.name == "stages":
            found[key.name] = ['""', *others]
        elif key.name == "winding":
            found[key.name] = ["1", "2"]
        elif key.value.choices:
            found[key.name] = [str(choice) for choice in key.value.choices]
        elif (key.value.quantity or key.value.type is float) and value not in (None, "off"):
            found[key.name] = [scaled(value, factor) for factor in (0.3, 0.8, 1, 1.3)]
    numbers = [key for key in ("pickup", "delay", "tms", "hold") if key in found]
    key = chance.choice(numbers if numbers and chance.random() < 0.5 else sorted(found))
    values = list(dict.fromkeys(found[key]))
    group = chance.choice(["", "", "", "", "group_a.", "group_b."])
    return f"{name}.{group}{key}", chance.sample(values, min(len(values), chance.choice([2, 3])))


def study_of(name, chance):
    names = {name, "f50", "f51", *chance.sample(sorted(STAGES), 2), *chance.sample(FOLLOWERS, 2)}
    names = sorted(names | ({"f49"} if "f66" in names else set()))
    stages = {one: dict(STAGES[one]) for one in chance.sample(names, len(names))}
    stages["f50"] |= {"pickup": "2 In", "group_b": {"delay": "120 ms"}}
    stages["f51"] |= {"delay": "80 ms", "group_b": {"pickup": "300 A"}}
    if chance.random() < 0.4:
        stages["f51"]["blocked_by"] = chance.choice([one for one in names if one in ("f79", "f50", "f50N")])
    relay = {"frequency": "50 Hz", **chance.choice([{}, {"group": "B"}, {"group_b_input": "I26"}])}
    sections = {key: EVERY[key] for key in ("transformer", "machine")} | {"line": LINE}
    inputs = {key: x for key, x in EVERY["inputs"].items() if chance.random() < 0.8 or key != "neutral_vt"}
    axes = dict(choices_for(one, stages, chance) for one in (name, *chance.choices(names, k=2)))
    axes |= dict(chance.sample(sorted(OUTER.items()), chance.random() < 0.3))
    changes = chance.choice([{}, {}, {"f51.pickup": "250 A"}, {"relay.group": "B"}, {"f50.latch": "false"}])
    options = chance.choice(
        [
            {},
            {"extend": 1.5},
            {"extend": 1, "extend_at": 0.6},
            {"channels": {"IA": "-IA", "I14": "I13"}},
            {"values": "secondary"},
        ]
    )
    axes = dict(chance.sample(sorted(axes.items()), len(axes)))
    return make_settings(relay, inputs, sections, **stages), axes, changes, options


def replayed(settings, record, options):
    try:
        return relaysim.replay(settings, record, **options)
    except relaysim.RecordError:
        return "unusable record"


def compare(settings, axes, changes, options, record, monkeypatch):
    """Returns whether the variants ran. Every stage's every output is compared, and not only the first trip."""
    variants = [changes | dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    parsed = parse_axes(settings, [f"{key}={';'.join(values)}" for key, values in axes.items()])
    try:
        changed = [settings.with_values(values) for values in variants]
    except relaysim.SettingsError:
        with pytest.raises(relaysim.SettingsError):
            families(settings, parsed, changes)
        return False
    results = [replayed(one, record, options) for one in changed]
    monkeypatch.setattr(job, "read_record", lambda *_: record)
    sweep = job.SweepJob(families(settings, parsed, changes), options)
    line = sweep("r.cfg")
    assert ("error" in line) == ("unusable record" in results), line
    if "error" in line:
        return False
    assert line["trip_time"] == [result.as_dict()["trip_time"] for result in results]
    for result, first in zip(results, line["first_stage"], strict=True):
        assert result.tripped_by[:1] in ([], [list(settings.stages)[first]])
    assert set(line["warnings"]) == {warning for result in results for warning in result.warnings}
    for family, playback in sweep._playbacks(record, options):
        relays, _ = job.replay_parts(playback, family.parts, keep_changes=True)
        for n, number in enumerate(family.variants):
            own = [instances[part.chosen[n]] for part, instances in zip(family.parts, relays, strict=True)]
            edges = [edge for relay in own for edge in edges_of(relay.changes)]
            assert sorted(edges) == sorted(edges_of(results[number].changes)), variants[number]
    return True


def test_every_function_is_drawn():
    assert {table["function"] for table in STAGES.values()} == set(FUNCTIONS)


@pytest.mark.parametrize("name", STAGES)
def test_random_sweeps_equal_their_replays(name, monkeypatch):
    chance, ran = random.Random(name), 0
    for _ in range(30 * ROUNDS):
        ran += compare(*study_of(name, chance), record_of(chance), monkeypatch)
        if ran == ROUNDS:
            return
    pytest.fail("too few of the sweeps were valid")


def test_a_stage_that_changes_what_is_tracked_changes_no_other_variant(monkeypatch):
    """The neutral current is at another frequency, which is tracked only while a stage reads it."""
    record = make_record(["IA", "IB", "IC"], (0.2, {}), (1, balanced("I", 500)), frequency=48)
    record.analog.extend(make_record(["IN"], (1.2, {"IN": 900}), frequency=53).analog)
    oc = {"function": "51", "pickup": "300 A", "curve": "IEC-VI", "tms": 0.02}
    settings = make_settings(oc=oc, n={"function": "50G", "pickup": "5 kA"})
    for values in (["true", "false"], ["false", "true"]):
        assert compare(
            settings, {"n.enabled": values, "oc.tms": ["0.02", "0.03"]}, {}, {}, record, monkeypatch
        )


def test_a_large_family_is_run_in_batches(monkeypatch):
    monkeypatch.setattr("testbench.sweep.variants._LARGEST_FAMILY", 4)
    stages = {"oc": STAGES["f51"], "earth": STAGES["f50N"], "bf": STAGES["f50BF"]}
    axes = {
        "earth.delay": ["50 ms", "300 ms", "90 ms"],
        "oc.delay": ["10 ms", "40 ms", "1 s", "20 ms", "2 s"],
    }
    assert compare(make_settings(**stages), axes, {}, {}, record_of(random.Random(1)), monkeypatch)


def test_set_and_vary_meet_in_each_variant_and_name_their_group(command, tmp_path):
    stage = '{ function = "51", pickup = "480 A", group_b = { pickup = "600 A" } }'
    (tmp_path / "s.toml").write_text(f'relay.frequency = "50 Hz"\ninputs.ct = "400/5"\nstages.oc = {stage}')
    record = make_record(["IA", "IB", "IC"], (0.1, {}), (0.5, balanced("I", 1000)))
    relaysim.write_record(record, tmp_path / "r.cfg")
    run = ("testbench", "sweep", "s.toml", "r.cfg", "--vary", "relay.group=A,B", "--vary", "oc.tms=0.01")
    done = command(*run, "--set", "oc.pickup=2 kA", "--set", "oc.curve=IEC-SI", "--report", "r.html")
    assert done.stdout.count("0 of 1") == 2
    assert "2 variants on 1 record." in done.stdout
    assert "oc.pickup acts on group A; group A is in force" in done.stderr
    assert "oc.tms acts on group B; group B is in force" in done.stderr


@needs_shared
def test_the_shared_sweep_that_extends(command):
    folder = SHARED / "faults" / "protection" / "sweep-extend"
    files, pickups = (folder / "settings.toml", folder / "r.cfg"), ["1000 A", "500 A", "600 A"]
    run = (
        "testbench",
        "sweep",
        *files,
        "--extend",
        "5s",
        "--json",
        "--vary",
        f"oc.pickup={','.join(pickups)}",
    )
    swept = [variant["fastest"] for variant in json.loads(command(*run).stdout)["variants"]]
    settings = relaysim.Settings.load(files[0])
    alone = [relaysim.replay(settings.with_values({"oc.pickup": x}), files[1], extend=5) for x in pickups]
    assert swept == [result.as_dict()["trip_time"] for result in alone]
    assert [time is not None for time in swept] == [False, True, True]
