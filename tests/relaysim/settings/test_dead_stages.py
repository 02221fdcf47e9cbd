"""`relaysim check` warns of a stage that can never operate, and of no other."""

import pytest

from relaysim import Settings
from relaysim.settings.dead_stages import dead_stage_warnings, dead_stages
from relaysim.templates import template_kinds, template_text
from tests.waves import make_settings

MOTOR = {"machine": {"base_current": "200 A"}}
LOW = {"function": "51", "pickup": "100 A", "delay": "1 s"}
HIGH = LOW | {"pickup": "900 A"}
GAS = {"function": "63", "input": "I11"}
DIP = {"function": "27", "pickup": "40 %", "phases": "all"}
RATE = {"function": "81R", "pickup": "1 Hz/s"}
LOOSE = {"latch": False}


def blocked(stage, blocker):
    return {"b": blocker, "s": stage | {"blocked_by": "b"}}


DEAD = {
    "its own input": {"s": GAS | {"blocked_by": "I11"}},
    "37 below a standstill": {"s": {"function": "37", "pickup": "2 A"}},
    "27 below its dead bus": {"s": DIP | {"dead_bus": "50 %"}},
    "a lower pickup": blocked(HIGH, LOW),
    "the RMS is at least the fundamental": blocked(HIGH, LOW | {"measurement": "rms"}),
    "a phase has a third of the sum": blocked(HIGH | {"function": "51N"}, LOW | {"pickup": "290 A"}),
    "49 picks up on any overload": blocked(HIGH, {"function": "49", "heating": "10 min"}),
    "a start that never ends": blocked(HIGH, {"function": "48", "pickup": "5 A", "delay": "9 s"}),
    "power needs current": blocked({"function": "32P", "pickup": "5 MW"}, LOW),
    "81R needs voltage": blocked(RATE | {"inhibit_voltage": "90 %"}, {"function": "59", "pickup": "80 %"}),
    "either way includes one": blocked(RATE | {"direction": "rising"}, RATE),
    "one phase is low if all are": blocked(DIP, DIP | {"phases": "any"}),
    "both blocked by one input": {"b": LOW | {"blocked_by": "I12"}, "s": HIGH | {"blocked_by": ["b", "I12"]}},
    "79 blocked by its cause": blocked({"function": "79", "dead_times": ["1 s"]}, LOW | LOOSE),
    "86 blocked by its cause": blocked({"function": "86"}, LOW | LOOSE),
    "68 blocked by its cause": blocked({"function": "68"}, LOW),
    "68 with no hold": {"b": LOW | {"delay": "0 s"}, "s": {"function": "68", "hold": "0 s"}},
    "68 after 66": {"b": {"function": "66", "starts_per_hour": 3}, "s": {"function": "68", "stages": "b"}},
    "86 after a dead stage": {"b": GAS | {"blocked_by": "I11"}, "s": {"function": "86"}},
}
ALIVE = {
    "a higher pickup": blocked(LOW, HIGH),
    "a harmonic passes the fundamental by": blocked(HIGH | {"measurement": "rms"}, LOW),
    "inrush holds the blocker": blocked(HIGH, LOW | {"second_harmonic": "20 %"}),
    "an input holds the blocker": blocked(HIGH, LOW | {"blocked_by": "I12"}),
    "the blocker is off": blocked(HIGH, LOW | {"enabled": False}),
    "the blocker drops out first": blocked(LOW | {"pickup": "110 A", "dropout": "60 %"}, LOW),
    "three phases share the sum": blocked(HIGH | {"function": "51N"}, LOW | {"pickup": "400 A"}),
    "it outruns 51V": blocked(HIGH | {"delay": "0 s"}, {"function": "51V", "pickup": "100 A"}),
    "27 holds on above its dead bus": {"s": DIP | {"dead_bus": "50 %", "dropout": "140 %"}},
    "37 holds on above a standstill": {"s": {"function": "37", "pickup": "2.8 A", "dropout": "140 %"}},
    "49 stays hot": blocked({"function": "49", "heating": "1 min"}, LOW),
    "86 after a latch": blocked({"function": "86"}, LOW),
    "50BF remembers the trip": blocked({"function": "50BF"}, GAS),
    "68 passes a block on": blocked({"function": "68"}, LOW | {"blocked_by": "I12"}),
}


@pytest.mark.parametrize("case", DEAD)
def test_a_stage_that_defeats_itself_is_found(case):
    assert not dead_stages(make_settings(sections=MOTOR, **DEAD[case]), None)["s"].is_idle


@pytest.mark.parametrize("case", ALIVE)
def test_a_stage_that_has_a_way_to_operate_is_not_called_dead(case):
    """The tests of generated plans operate each of these."""
    assert dead_stage_warnings(make_settings(sections=MOTOR, **ALIVE[case])) == []


@pytest.mark.parametrize("kind", template_kinds())
def test_no_template_has_a_dead_stage(kind):
    assert dead_stage_warnings(Settings.parse(template_text(kind))) == []


def test_check_warns_with_the_place_and_the_cure_and_still_accepts_the_file(command, tmp_path):
    lines = ['relay.frequency = "50 Hz"', "[stages.gas]", 'function = "63"', 'input = "I11"']
    (tmp_path / "tr.toml").write_text("\n".join([*lines, "[stages.gas.group_b]", 'blocked_by = "I11"']))
    done = command("relaysim", "check", "tr.toml")
    assert " ".join(done.stderr.split()) == (
        "warning: tr.toml:6: stages.gas.group_b.blocked_by: gas never operates in group B, "
        "as its own input I11 blocks it; remove I11 from blocked_by"
    )
    assert "The settings are valid, but not every stage can operate." in done.stdout
