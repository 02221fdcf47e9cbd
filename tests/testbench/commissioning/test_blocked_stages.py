"""A plan operates a stage that has any way past what blocks it, and shows that a dead one stays quiet."""

import pytest

from relaysim import Settings
from relaysim.settings.changing import with_value
from testbench.devices.driver import SimulatedDevice
from tests.relaysim.settings.test_dead_stages import ALIVE, DEAD, GAS, HIGH, LOOSE, LOW, MOTOR, blocked
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of
from tests.transformers import DIFF, transformer
from tests.waves import make_settings

RECLOSER = {"function": "79", "stages": "b", "dead_times": ["1 s"]}
HOT = {"function": "49", "heating": "20 s", "initial": "150 %"}
START = {"function": "48", "pickup": "100 A", "delay": "5 s"}
AWKWARD = ALIVE | {
    "49 begins hot": blocked({"function": "59N", "pickup": "20 %"}, HOT),
    "48 sees a start": blocked({"function": "46", "pickup": "150 A", "delay": "1 s"}, START),
    "66 outlasts its start": blocked({"function": "66", "starts_per_hour": 2}, LOW | {"pickup": "5 A"}),
    "27R without 27D": blocked({"function": "27R", "pickup": "30 %"}, {"function": "27D", "pickup": "70 %"}),
    "24 at a low frequency": blocked(
        {"function": "24", "pickup": "110 %", "delay": "1 s"}, {"function": "59", "pickup": "100 %"}
    ),
    "48 above 37": blocked(START | {"longest_step": "0 s"}, {"function": "37", "pickup": "600 A"}),
    "50BF blocked by the input of its cause": {"b": GAS, "s": {"function": "50BF", "blocked_by": "I11"}},
    "a step of frequency picks up 27D": {"f": {"function": "81U", "pickup": "42 Hz"}}
    | blocked({"function": "32Q", "pickup": "1 MVA"}, {"function": "27D", "pickup": "97.5 %"}),
    "79 after 78": {"b": {"function": "78", "pickup": "10 deg"} | LOOSE, "s": RECLOSER},
    "79 after 48": {"b": START | LOOSE, "s": RECLOSER},
    "79 after 50BF": {"a": GAS | LOOSE, "b": {"function": "50BF"} | LOOSE, "s": RECLOSER},
    "a current too small to be a start": blocked(
        {"function": "32P", "pickup": "50 kW"}, {"function": "51LR", "pickup": "4 A", "delay": "9 s"}
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_the_plan_finds_a_way_to_operate_it_and_notices_if_it_is_gone(case):
    settings = make_settings(sections=MOTOR, **AWKWARD[case])
    plan = plan_of(settings)
    assert explained(not_passed(plan, tags=["s"])) == []
    switched_off = Settings.from_dict(with_value(settings.document, ("stages", "s", "enabled"), False))
    assert not_passed(plan, SimulatedDevice(switched_off), ["s"])


@pytest.mark.parametrize("case", DEAD)
def test_a_dead_stage_indeed_stays_quiet_and_its_plan_is_in_error(case):
    results = not_passed(plan_of(make_settings(sections=MOTOR, **DEAD[case])), tags=["s"])
    assert [(result.name, result.verdict) for result in results] == [("s: mend the settings", "error")]


def test_the_test_of_a_dead_stage_fails_a_relay_in_which_it_operates():
    plan, free = plan_of(make_settings(**blocked(HIGH, LOW))), make_settings(b=LOW, s=HIGH)
    assert "s: never operates" in [result.name for result in not_passed(plan, SimulatedDevice(free), ["s"])]


OIL = {
    "function": "49HS",
    "trip": "140 degC",
    "top_oil_rise": "50 K",
    "hot_spot_rise": "25 K",
    "loss_ratio": 5,
    "oil_time_constant": "60 s",
}
STEEP_REF = {"function": "64REF", "pickup": "2.4 pu", "knee": "1 pu", "slope2": "177 %"}
RARE = {
    "49HS by its sensor": transformer(**blocked(OIL | {"top_oil_input": "T1"}, LOW)),
    "49HS as it cools": transformer(**blocked(OIL, LOW)),
    "48 past 87G": transformer(**blocked(START, {"function": "87G", "pickup": "10 %"})),
    "the shape pools the 5th": transformer(
        s=DIFF | {"pickup": "0.06 pu", "slope": "1 %", "fifth_harmonic_mode": "restraint"}
    ),
    "the detector begins armed": transformer(
        s=DIFF | {"pickup": "1.3 pu", "high_set": "3 pu", "second_harmonic": "off", "fifth_harmonic": "73 %"}
    ),
    "direction holds REF only for a time": Settings.from_dict(
        with_value(
            transformer("YNd11", s={"function": "64REF", "pickup": "0.1 pu"}).document,
            ("relay", "frequency"),
            "60 Hz",
        )
    ),
    "a ramp's harmonics restrain": transformer(
        s=DIFF | {"pickup": "1.6 pu", "dropout": "67 %", "second_harmonic_mode": "restraint"}
    ),
    "a small residual voltage": make_settings(
        inputs={"ct": "300/1", "vt": "230000/115"},
        s={"function": "67N", "pickup": "90 A", "angle": "0 deg", "least_voltage": "1.1912 kV"},
    ),
    "49HS begins hot": transformer(**blocked(GAS, OIL | {"initial_load": "2 pu"})),
    "the neutral's share": transformer("YNd11", s=STEEP_REF | {"external_fault_detector": False}),
    "it follows a stage with no CT": make_settings(
        b={"function": "87B", "winding": 3, "voltage": "50 V", "resistor": "500 ohm", "enabled": False},
        s={"function": "86"},
    ),
}


@pytest.mark.parametrize("case", RARE)
def test_rare_settings_pass_their_own_plan(case):
    assert explained(not_passed(plan_of(RARE[case]), tags=["s"])) == []
