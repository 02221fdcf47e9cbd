"""Schemes that must not be called selective, each beside its nearest neighbour that is."""

import json
import math

import pytest

import relaysim
import testbench
from tests.waves import SHARED, needs_shared

SOURCE = 'source = { bus = "grid", voltage = "11 kV", fault_level = "250 MVA" }'
SEND = {"function": "68", "hold": "100 ms"}
UNIT = {
    "name": "T",
    "start": "a",
    "end": "lv",
    "power": "1 MVA",
    "voltages": ["11 kV", "400 V"],
    "impedance": "5 %",
}


def oc(delay, pickup="1000 A", **keys):
    return {"function": "50", "pickup": pickup, "delay": f"{delay} ms", **keys}


def inline(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(inner)}" for key, inner in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def study(tmp_path):
    """Each breaker is (start, end, stages); without stages it has no relay."""

    def run(*breakers, group="A", **keys):
        links = [{"name": f"Q{n}", "start": a, "end": b} for n, (a, b, _) in enumerate(breakers, 1)]
        relays = []
        for link, (*_, stages) in zip(links, breakers, strict=True):
            if stages:
                head = f'relay = {{ frequency = "50 Hz", group = "{group}" }}\ninputs = {{ ct = "400/1", vt = "400/100" }}'
                (tmp_path / f"{link['name']}.toml").write_text(f"{head}\nstages = {inline(stages)}")
                relays.append({"breaker": link["name"], "settings": f"{link['name']}.toml"})
        tables = {"faults": ["ABC"], "longest": "2 s", "breaker": links, "relay": relays, **keys}
        lines = [SOURCE, *(f"{key} = {inline(value)}" for key, value in tables.items())]
        (tmp_path / "scheme.toml").write_text("\n".join(lines))
        return testbench.run_scheme(tmp_path / "scheme.toml")

    return run


WAITING = {"oc": oc(150, blocked_by="I13")}


def test_a_signal_that_holds_the_backup_excuses_its_margin(study):
    found = study(("grid", "a", WAITING), ("a", "b", {"oc": oc(100), "send": SEND}))
    assert (found.flags, found.clearances[-1].margin) == ([], pytest.approx(0.1 + 0.15, abs=0.015))


@pytest.mark.parametrize(
    ("below", "keys"),
    [
        ({"send": SEND | {"enabled": False}}, {}),
        ({"send": SEND | {"blocked_by": "oc"}}, {}),
        ({"send": SEND | {"stages": "high"}, "high": oc(0, "50 kA")}, {}),
        ({"send": SEND | {"stages": "earth"}, "earth": oc(0, function="50N")}, {}),
        ({"send": SEND | {"group_b": {"enabled": False}}}, {"group": "B"}),
        ({"send": SEND | {"hold": "0 ms"}}, {}),
        ({"send": SEND}, {"logic_selectivity": False}),
        ({"send": SEND}, {"blocking_input": "I14"}),
    ],
    ids=[
        "disabled",
        "blocked",
        "not picked up",
        "other stages",
        "other group",
        "lapses",
        "cut",
        "other input",
    ],
)
def test_a_signal_that_is_not_there_excuses_nothing(study, below, keys):
    found = study(
        ("grid", "a", {"oc": oc(200, blocked_by="I13")}), ("a", "b", {"oc": oc(100), **below}), **keys
    )
    assert ["the margin from Q2 to Q1 is only" in flag for flag in found.flags] == [True]


def test_a_held_stage_does_not_hide_one_that_is_not_held(study):
    above = {"held": oc(30, blocked_by="I13"), "slow": oc(350)}
    (flag,) = study(("grid", "a", above), ("a", "b", {"oc": oc(100), "send": SEND})).flags
    assert "the margin from Q2 to Q1 is only 25" in flag


def test_a_signal_from_another_feeder_excuses_nothing(study):
    motor = {"name": "M", "bus": "c", "current": "100 A", "reactance": 2}
    other = {"oc": oc(150), "send": SEND}
    breakers = ("grid", "a", {"oc": oc(100, blocked_by="I13")}), ("a", "b", {"oc": oc(20)}), ("a", "c", other)
    flags = study(*breakers, motor=[motor]).flags
    assert [flag for flag in flags if flag.startswith("ABC fault at b: the margin from Q2 to Q1")]


def test_the_backup_must_be_the_next_breaker(study):
    cable = {"name": "C", "start": "c", "end": "far", "impedance": ["2 ohm", "2 ohm"]}
    breakers = (
        ("grid", "a", {"oc": oc(900)}),
        ("a", "b", {"oc": oc(500, "5 kA")}),
        ("b", "c", {"oc": oc(100)}),
    )
    (flag,) = study(*breakers, cable=[cable]).flags
    assert flag == "ABC fault at far: if Q3 fails, over-trip of Q1; the next breaker is Q2"


def test_a_margin_is_timed_beyond_the_longest_wait(study):
    flags = study(("grid", "a", {"oc": oc(2100)}), ("a", "b", {"oc": oc(1900)})).flags
    assert [flag[:45] for flag in flags] == [
        "ABC fault at a: no relay clears it within 2 s",
        "ABC fault at b: the margin from Q2 to Q1 is o",
    ]


def test_a_breaker_beside_the_fault_does_not_clear_it(study):
    dip = {"function": "27", "pickup": "50 %", "delay": "50 ms"}
    found = study(("grid", "a", {"oc": oc(100, "50 kA")}), ("grid", "b", {"oc": oc(0), "dip": dip}))
    assert ([trip.breaker for trip in found.clearances[0].trips], found.clearances[0].cleared_by) == (
        ["Q2"],
        None,
    )
    assert "ABC fault at a: no relay clears it within 2 s" in found.flags


@pytest.mark.parametrize("delay", [0, 60_000])
def test_a_stage_that_acts_on_load_is_flagged(study, delay):
    stages = {"oc": oc(100), "low": oc(delay, "150 A")}
    flags = study(("grid", "a", stages), load=[{"bus": "a", "current": "200 A"}]).flags
    assert flags == ["Q1 (low) picks up or trips in normal running, with no fault"]


def test_a_bus_with_no_relay_above_it_is_flagged_unless_it_is_the_supplys(study):
    cables = [
        {"name": end, "start": start, "end": end, "impedance": ["0.1 ohm", "0.1 ohm"]}
        for start, end in (("grid", "intake"), ("intake", "spur"))
    ]
    breakers = ("intake", "a", {"oc": oc(100)}), ("intake", "b", None)
    found = study(*breakers, cable=cables)
    assert [flag.split(":")[0] for flag in found.flags] == ["any fault at spur", "any fault at b"]
    assert found.notes[0].endswith("grid, intake.")
    assert study(*breakers, cable=cables, outside=["spur", "b"]).flags == []
    for bus, message in (("a", 'behind the relay of "Q1"'), ("spurr", 'did you mean "spur"')):
        with pytest.raises(relaysim.SettingsError, match=message):
            study(*breakers, cable=cables, outside=[bus])


def earth_faults(study, low_voltage, **unit):
    breakers = ("grid", "a", {"oc": oc(800, "100 A")}), ("lv", "board", low_voltage)
    found = study(*breakers, transformer=[UNIT | unit], faults=["AG"])
    return found.clearances[-1], [flag for flag in found.flags if "at board" in flag]


def test_an_earth_fault_without_current_must_be_cleared_too(study):
    _, (flag,) = earth_faults(study, {"oc": oc(100)}, vector_group="Dy11")
    assert "no relay clears it within 2 s; it draws no current" in flag
    displaced = {"v0": {"function": "59N", "pickup": "20 %", "delay": "1 s"}}
    row, flags = earth_faults(study, displaced, vector_group="Dy11")
    assert (row.cleared_by.time, flags) == (pytest.approx(1, abs=0.03), [])
    assert "zero_sequence_impedance" in earth_faults(study, displaced, vector_group="Yyn0")[1][0]


def test_a_yyn_transformer_with_its_zero_sequence_impedance(study):
    row, flags = earth_faults(study, {"oc": oc(100)}, vector_group="Yyn0", zero_sequence_impedance="60 %")
    rated = 1e6 / math.sqrt(3) / 400
    assert (row.current, flags) == (pytest.approx(3 * rated / (2 * (0.05 + 1 / 250) + 0.6), rel=0.001), [])


@pytest.mark.parametrize(
    ("stages", "is_flagged"),
    [
        ({"s": oc(500, "100 A")}, False),
        ({"s": oc(500, "100 A", function="67", direction="reverse")}, True),
        ({"s": oc(500, "100 A", blocked_by="warn"), "warn": oc(0, "80 A", action="alarm")}, True),
    ],
)
def test_only_a_stage_that_would_trip_protects_a_damage_point(study, stages, is_flagged):
    unit = UNIT | {"vector_group": "Dyn11", "withstand": ["20 kA", "2 s"]}
    flags = study(("grid", "a", stages), transformer=[unit]).flags
    assert any("crosses the withstand" in flag for flag in flags) == is_flagged


def test_inrush_is_tried_on_the_relays_further_up(study):
    unit = UNIT | {"vector_group": "Dyn11", "inrush": ["16.5 kA", "0.2 s"]}  # 600 A at 11 kV
    breakers = (
        ("grid", "bus", {"oc": oc(50, "500 A", blocked_by="I13")}),
        ("bus", "a", {"oc": oc(50, "700 A"), "send": SEND}),
    )
    flags = study(*breakers, transformer=[unit]).flags
    assert [flag.split(" after")[0] for flag in flags if "inrush" in flag] == [
        "the inrush of T trips Q1 (oc)"
    ]


@needs_shared
@pytest.mark.parametrize(
    ("file", "flag"),
    [("margin", "the margin from Q2 to Q1 is only 90 ms"), ("yyn0", "AG fault at board: no relay clears it")],
)
def test_the_shared_schemes_are_findings(command, file, flag):
    path = SHARED / "faults" / "protection" / "scheme-selective" / f"{file}.toml"
    printed = command("testbench", "scheme", path, status=1).stdout
    assert (flag in printed, "is selective" in printed) == (True, False)
