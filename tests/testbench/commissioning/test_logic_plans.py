"""The plan of a logic stage passes its own equation, and no miswritten one."""

import pytest

from testbench.commissioning import INJECTION, SETTINGS
from testbench.devices.driver import SimulatedDevice
from testbench.plans.coverage import gaps_of_plan
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of, unexpected
from tests.testbench.commissioning.random_settings import random_settings
from tests.waves import make_settings

OC = {"function": "50", "pickup": "1 kA", "delay": "400 ms"}
SOTF = "oc.pickup AND OFF_DELAY(breaker.open, 200 ms)"
COLD = "OFF_DELAY(ON_DELAY(breaker.open, 2 s), 1 s)"
MATRIX = "LATCH(I13 AND NOT I14, I21) OR I22"


def relay(equation, **oc):
    return make_settings(oc=OC | oc, s={"function": "logic", "equation": equation, "action": "alarm"})


@pytest.mark.parametrize(
    ("equation", "oc", "mistakes"),
    [
        (SOTF, {}, [("200", "220"), ("200", "180"), ("pickup", "trip"), ("AND", "OR"), ("open", "closed")]),
        (COLD, {"blocked_by": "s"}, [("2 s", "2.1 s"), ("1 s", "0.95 s"), ("breaker.open", "I12")]),
        (MATRIX, {}, [(" AND NOT I14", ""), ("I21", "I23"), (" OR I22", ""), ("I13", "I24")]),
    ],
)
def test_a_miswritten_equation_fails_an_injection(equation, oc, mistakes):
    plan = plan_of(relay(equation, **oc))
    assert explained(not_passed(plan)) == []
    assert list(gaps_of_plan(plan)) == []
    (entry,) = (entry for entry in plan.entries if entry.name == "s: equation")
    assert INJECTION in entry.tags
    for mistake in mistakes:
        wrong = SimulatedDevice(relay(equation.replace(*mistake), **oc))
        assert plan.run(entry, wrong).verdict == "fail", mistake


def test_a_permissive_scheme_with_vt_supervision_is_tested():
    line = {
        "impedance": ["2 ohm", "12 ohm"],
        "zero_sequence_impedance": ["6 ohm", "36 ohm"],
        "length": "30 km",
    }
    settings = make_settings(
        sections={"line": line},
        z2={"function": "21", "reach": "120 %", "delay": "300 ms"},
        fuse={"function": "60FL"},
        s={"function": "logic", "equation": "z2.pickup AND I13 AND NOT fuse"},
    )
    plan = plan_of(settings)
    assert explained(not_passed(plan, tags=["s"])) == []
    for wrong in ("z2.pickup AND NOT fuse", "z2 AND I13 AND NOT fuse", "I13 AND NOT fuse"):
        assert not_passed(plan, SimulatedDevice(settings.with_values({"s.equation": wrong})), ["s"])


def test_what_no_injection_shows_is_said():
    gaps = list(gaps_of_plan(plan_of(relay("I13 AND NOT ON_DELAY(s.pickup, 1 s)"))))
    assert gaps == ["no injection was found for these keys of s: equation"]


def test_equations_are_compared_by_their_meaning():
    retyped = SimulatedDevice(relay("(oc.PICKUP) and off_delay(breaker.open,10 cycles)"))
    assert not_passed(plan_of(relay(SOTF)), retyped, [SETTINGS]) == []


@pytest.mark.parametrize("follower", [{"function": "50BF"}, {"function": "79", "dead_times": ["300 ms"]}])
def test_a_stage_that_an_equation_starts_is_tested_through_it(follower):
    start = {"function": "logic", "equation": "oc.pickup AND I13", "latch": False}
    plan = plan_of(make_settings(oc=OC | {"action": "alarm"}, start=start, s=follower | {"stages": "start"}))
    assert explained(not_passed(plan)) == []
    assert list(gaps_of_plan(plan)) == []


def test_random_equations_pass_their_own_plan():
    assert unexpected(random_settings(1, ["63", "logic", "logic", "86"])) == []
