"""Which group a changed key reaches."""

from itertools import permutations

import numpy as np
import pytest

import relaysim
from relaysim.sepam.profiles import SEPAM_40
from relaysim.server.assembly import assemble
from tests.waves import SHARED, balanced, make_record, make_settings, needs_shared

OC = {"function": "51", "pickup": "480 A", "delay": "100 ms", "group_b": {"pickup": "600 A"}}
A, B, EITHER = {}, {"group": "B"}, {"group_b_input": "I14"}
FILE = """
relay = { frequency = "50 Hz", group = "B" }
inputs.ct = "400/1"
stages.oc = { function = "51", pickup = "480 A", delay = "100 ms", group_b = { pickup = "600 A" } }
"""


def both(settings, key):
    return tuple(getattr(settings.groups[group]["oc"], key) for group in "AB")


@pytest.mark.parametrize(
    ("relay", "values", "key", "expected"),
    [
        (A, {"oc.pickup": "2 kA"}, "pickup", (2000, 600)),
        (B, {"oc.pickup": "2 kA"}, "pickup", (480, 2000)),
        (B, {"Stages.OC.Pickup": "2 kA"}, "pickup", (480, 2000)),
        (EITHER, {"oc.pickup": "2 kA"}, "pickup", (2000, 2000)),
        (A, {"oc.delay": "1 s"}, "delay", (1, 1)),
        (B, {"oc.delay": "1 s"}, "delay", (0.1, 1)),
        (EITHER, {"oc.delay": "1 s"}, "delay", (1, 1)),
        (B, {"oc.delay": ""}, "delay", (0.1, None)),
        (A, {"oc.Group-B.delay": None}, "delay", (0.1, None)),
        (B, {"oc.group_a.pickup": "2 kA"}, "pickup", (2000, 600)),
        (A, {"oc.group_a.delay": "1 s"}, "delay", (1, 0.1)),
        (A, {"oc.group_a.delay": ""}, "delay", (None, 0.1)),
        (A, {"oc.group_a.enabled": "false"}, "enabled", (False, True)),
        (A, {"oc.group_b.pickup": "2 kA"}, "pickup", (480, 2000)),
        (A, {"oc.pickup": "1 kA", "oc.group_b.pickup": "2 kA"}, "pickup", (1000, 2000)),
        (B, {"oc.pickup": "1 kA", "oc.group_a.pickup": "2 kA"}, "pickup", (2000, 1000)),
        (A, {"oc.pickup": "2 kA", "relay.group": "b"}, "pickup", (480, 2000)),
        (B, {"oc.pickup": "2 kA", "relay.group": ""}, "pickup", (2000, 600)),
        (EITHER, {"oc.pickup": "2 kA", "relay.group_b_input": ""}, "pickup", (2000, 600)),
        (B, {"oc.pickup": "2 kA", "oc.group_b": ""}, "pickup", (2000, 2000)),
        (B, {"oc.function": "51N"}, "function", ("51N", "51N")),
        (B, {"oc.curve": "IEC-SI", "oc.tms": 0.2, "oc.delay": ""}, "curve", ("definite", "IEC-SI")),
    ],
)
def test_a_key_reaches_the_group_in_force_or_the_one_named_in_any_order(relay, values, key, expected):
    for order in permutations(values.items()):
        assert both(make_settings(relay, oc=OC).with_values(dict(order)), key) == expected


def test_a_stage_without_a_group_b_table_stays_the_same_in_both_groups():
    settings = make_settings(B, oc={"function": "50", "pickup": "480 A"})
    assert both(settings.with_values({"oc.enabled": False}), "enabled") == (False, False)


def test_two_values_for_one_group_are_refused_and_zero_is_not_a_removal():
    with pytest.raises(relaysim.SettingsError, match="both change group B"):
        make_settings(B, oc=OC).with_values({"oc.pickup": "1 kA", "oc.group_b.pickup": "2 kA"})
    with pytest.raises(relaysim.SettingsError, match="winding"):
        make_settings(A, oc=OC).with_values({"oc.group_b.winding": 0})


@pytest.mark.parametrize("relay", [B, EITHER])
def test_a_setting_written_for_group_a_stays_there(relay):
    unit = assemble(make_settings(relay, oc=OC), 1600, SEPAM_40).unit
    unit.write_settings({"stages.oc.pickup": "300 A"})
    assert both(unit.settings, "pickup") == (300, 600)


def test_the_input_that_chooses_the_group_is_found_by_name_or_missed_aloud():
    settings, states = make_settings(EITHER, oc=OC), ((0.1, {}), (0.3, balanced("I", 550)))
    on = relaysim.DigitalChannel("I14", np.ones(1600, np.bool_))
    assert not relaysim.replay(settings, make_record(["IA", "IB", "IC"], *states, digital=[on])).tripped
    without = relaysim.replay(settings, make_record(["IA", "IB", "IC"], *states))
    assert without.tripped
    assert "I14, which has no channel" in "".join(without.warnings)


def test_set_says_which_group_it_acted_on(command, tmp_path):
    (tmp_path / "s.toml").write_text(FILE)
    check = ("relaysim", "check", "s.toml", "--set")
    assert "oc.pickup acts on group B; group B is in force" in command(*check, "oc.pickup=2 kA").stderr
    idle = command(*check, "oc.group_a.pickup=2 kA").stderr
    assert "warning: oc.group_a.pickup acts on group A, but group B is in force" in idle


@needs_shared
def test_the_shared_file_with_group_b_in_force():
    folder = SHARED / "faults" / "protection" / "set-group-b"
    settings = relaysim.Settings.load(folder / "settings.toml")
    assert relaysim.replay(settings, folder / "r.cfg").tripped
    assert not relaysim.replay(settings.with_values({"oc.pickup": "2000 A"}), folder / "r.cfg").tripped
