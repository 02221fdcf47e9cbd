import json
import math
import shutil
from pathlib import Path

import pytest

import relaysim
import testbench
from tests.waves import balanced, outcome

EXAMPLES = Path(testbench.__file__).parent / "examples"


@pytest.fixture(scope="module")
def plant():
    return testbench.run_scheme(EXAMPLES / "plant" / "scheme.toml")


def edited(folder, example, file, old, new):
    shutil.copytree(EXAMPLES / example, folder, dirs_exist_ok=True)
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new))
    return folder / "scheme.toml"


def test_the_plants_published_fault_currents_and_times(plant):
    three_phase, earth = (one for one in plant.clearances if one.bus == "plant bus")
    assert (three_phase.current, three_phase.through_nearest, earth.current) == pytest.approx(
        (16679, 12392, 400), rel=0.02
    )

    def between(multiple, low, high):
        return low[1] * (high[1] / low[1]) ** (math.log(multiple / low[0]) / math.log(high[0] / low[0]))

    assert three_phase.cleared_by.time == pytest.approx(
        between(12392 / 1200, (10, 0.65), (20, 0.35)), rel=0.03
    )
    assert three_phase.backup.time == pytest.approx(between(12392 / 1592, (7, 2.6), (10, 2.08)), rel=0.03)
    assert earth.cleared_by.time == pytest.approx(0.3, rel=0.03)
    assert not [flag for flag in plant.flags if "start" in flag or "crosses" in flag]


@pytest.mark.parametrize(
    ("file", "pickup", "points"),
    [
        ("hv", 1592 * 4.16 / 13.8, {4: 4.79, 5: 3.60, 7: 2.60, 10: 2.08, 20: 1.58}),
        ("lv", 1200, {1.5: 40, 3: 5.9, 5: 2.0, 7: 1.1, 10: 0.65, 20: 0.35, 30: 0.26}),
        ("motor", 560, {1.5: 32, 2.2: 17, 3: 11.8, 5: 8.4, 7: 8.0}),
    ],
)
def test_the_plants_relays_follow_their_tables(file, pickup, points):
    settings = relaysim.Settings.load(EXAMPLES / "plant" / f"{file}.toml")
    for multiple, seconds in points.items():
        stage = outcome(
            settings, (0.1, {}), (1.1 * seconds, balanced("I", multiple * pickup)), stage="time", rate=1920
        )
        assert stage.trip_time - 0.1 == pytest.approx(seconds, rel=0.03)


@pytest.mark.parametrize(
    ("file", "old", "new", "flags"),
    [
        ("motor.toml", '"3 min"', '"1 min"', ["a normal start of 2250 hp motor trips", "crosses the start"]),
        ("motor.toml", '"3 min"', '"30 min"', ["crosses the damage curve"]),
        ("hv.toml", '"6400 A"', '"2000 A"', ["HV crosses the inrush", "over-trip of HV"]),
        ("lv.toml", '"0.3 s"', '"0.2 s"', ["margin from motor feeder to LV is only 20"]),
        (
            "scheme.toml",
            '"hv.toml"',
            '"hv.toml", ct = { plate = "C50", resistance = "0.2 ohm", burden = "1 ohm" }',
            ["CT of HV saturates"],
        ),
    ],
)
def test_poor_coordination_is_flagged(tmp_path, file, old, new, flags):
    found = "\n".join(testbench.run_scheme(edited(tmp_path, "plant", file, old, new)).flags)
    assert [flag for flag in flags if flag not in found] == []


def test_a_chain_is_selective_only_with_logic_selectivity(command):
    selective = json.loads(command("testbench", "scheme", "chain", "--json", "--report", "r.html").stdout)[
        "faults"
    ]
    assert {fault["nearest"] for fault in selective} == {"Q1", "Q2", "Q3", "Q4"}
    for fault in selective:
        assert [(trip["breaker"], trip["time"]) for trip in fault["trips"]] == [
            (fault["nearest"], pytest.approx(0.11, abs=0.01))
        ]
    assert (selective[-1]["backup"]["breaker"], selective[-1]["margin"]) == (
        "Q3",
        pytest.approx(0.3, abs=0.01),
    )
    cut = json.loads(
        command("testbench", "scheme", "chain", "--json", "--no-logic-selectivity", status=1).stdout
    )["faults"]
    assert len(cut[-1]["trips"]) == 4


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('end = "board 4"', 'end = "level 1"', 'no supply reaches bus "board 4"'),
        ('breaker = "Q4"', 'breaker = "Q9"', 'breaker "Q9" is unknown'),
        ('start = "board 3"', 'start = "bord 3"', 'no supply reaches bus "bord 3"'),
    ],
)
def test_a_wrong_network_is_refused_by_name(tmp_path, old, new, expected):
    with pytest.raises(relaysim.SettingsError, match=expected):
        testbench.run_scheme(edited(tmp_path, "chain", "scheme.toml", old, new))
