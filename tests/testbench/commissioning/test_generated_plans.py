"""A generated plan passes the right relay, and no wrong one."""

from functools import cache

import pytest

from firmware_models.elements import FUNCTIONS
from relaysim import Settings
from relaysim.settings.changing import with_value
from relaysim.settings.keys import SECTION_TABLES, keys_of
from testbench.commissioning import INJECTION, SETTINGS
from testbench.devices.driver import SimulatedDevice
from tests.testbench.commissioning.ordinary_settings import ORDINARY
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of, unexpected
from tests.testbench.commissioning.random_settings import random_settings, stage_keys
from tests.testbench.commissioning.single_changes import listed_reason, score
from tests.transformers import DIFF, transformer
from tests.waves import make_settings

EVERY_CASE = pytest.mark.parametrize(
    "number", range(len(ORDINARY)), ids=[f"{n}-{one.stages['s'].function}" for n, one in enumerate(ORDINARY)]
)


@cache
def score_of(number):
    return score(ORDINARY[number], number, sections=False, places=("s", "added"))


@EVERY_CASE
def test_ordinary_settings_pass_their_own_plan(number):
    assert explained(not_passed(plan_of(ORDINARY[number]))) == []


def is_in_use(stage, key):
    value = getattr(stage, key)
    return key not in stage.unused_keys() and (bool(value) or value is False)


def test_every_key_of_every_function_is_in_use_in_some_ordinary_settings():
    """A new key fails here until ordinary_settings.py sets it, and then below until a plan tests it."""
    stages = [settings.stages["s"] for settings in ORDINARY]
    assert {stage.function for stage in stages} == set(FUNCTIONS)
    owners = {
        (
            key.name,
            next(
                c
                for c in reversed(FUNCTIONS[function].mro())
                if key.name in vars(c).get("__annotations__", ())
            ),
        )
        for function in FUNCTIONS
        for key in stage_keys(function)
    }
    unused = [
        f"{owner.__name__}.{key}"
        for key, owner in owners
        if not any(isinstance(stage, owner) and is_in_use(stage, key) for stage in stages)
    ]
    assert unused == []


def test_injection_notices_single_changes_of_every_key_and_the_settings_test_all():
    """One test, as the share is over all the functions."""
    scores = [score_of(number) for number in range(len(ORDINARY))]
    assert [str(change) for one in scores for change in one.unseen_by_settings] == []
    unexplained = [
        f"{settings.stages['s'].function}: {change}"
        for settings, one in zip(ORDINARY, scores, strict=True)
        for change in one.unseen_by_injection
        if change.place == "s"
        and (change.key == "(removed)" or is_in_use(settings.stages["s"], change.key))
        and not listed_reason(settings, change)
    ]
    assert unexplained == []
    assert sum(len(one.unseen_by_injection) for one in scores) <= 0.05 * sum(
        len(one.changes) for one in scores
    )


PLANT = {
    "relay": {"frequency": "50 Hz"},
    "inputs": {"ct": "150/1", "ct2": "1200/5", "neutral_ct": "100/1", "vt": "132000/110"},
    "transformer": {"power": "25 MVA", "voltages": ["132 kV", "13.2 kV"], "vector_group": "YNyn0"},
    "stages": {
        "oc": {"function": "51", "pickup": "220 A", "curve": "IEC-VI", "tms": 0.15},
        "fast": {"function": "50", "pickup": "700 A", "delay": "80 ms", "blocked_by": "I12"},
        "earth": {"function": "51N", "pickup": "25 A", "delay": "400 ms"},
        "low": {"function": "27", "pickup": "75 %", "delay": "1 s"},
        "diff": {"function": "87T", "pickup": "0.25 pu"},
        "rate": {"function": "81R", "pickup": "1.5 Hz/s", "delay": "250 ms"},
    },
}


@cache
def plants_plan():
    return plan_of(Settings.from_dict(PLANT))


@pytest.mark.parametrize(
    ("path", "value", "fails"),
    [
        ("stages.oc.function", "67", "oc"),
        ("stages.fast.blocked_by", None, "fast: blocking"),
        ("stages.earth.function", "51", "earth"),
        ("stages.low.phases", "all", "low"),
        ("stages.diff.keep_zero_sequence", [1], "diff"),
        ("stages.rate.direction", "falling", "rate"),
        ("stages.extra", {"function": "51", "pickup": "50 A", "delay": "1 s"}, "quiet on healthy load"),
        ("stages.extra", {"function": "59N", "pickup": "30 %", "delay": "60 s"}, "no other stage"),
        ("inputs.ct", "75/1", "CT and VT ratios"),
        ("inputs.ct2", "1200/1", "CT and VT ratios"),
        ("inputs.neutral_ct", "110/1", "CT and VT ratios"),
        ("inputs.vt", "132000/100", "CT and VT ratios"),
    ],
)
def test_a_wrong_relay_fails_an_injection_and_the_settings_test_names_the_place(path, value, fails):
    plan, wrong = plants_plan(), Settings.from_dict(with_value(PLANT, tuple(path.split(".")), value))
    entries = [entry for entry in plan.entries if INJECTION in entry.tags and entry.name.startswith(fails)]
    assert any(plan.run(entry, SimulatedDevice(wrong)).verdict == "fail" for entry in entries)
    (compared,) = not_passed(plan, SimulatedDevice(wrong), [SETTINGS])
    assert path.removeprefix("stages.") in compared.explanation()


def test_the_settings_test_compares_values_and_not_how_they_are_typed():
    issued = make_settings({"name": "Bay \u00e9"}, s={"function": "51", "pickup": "480 A", "delay": "0.2 s"})
    retyped = make_settings(
        {"name": "Bay e\u0301"}, s={"function": "51", "pickup": "1.2 In", "delay": "200 ms"}
    )
    assert not_passed(plan_of(issued), SimulatedDevice(retyped), [SETTINGS]) == []


def test_the_settings_test_notices_every_change_outside_the_stages():
    settings = Settings.from_dict(PLANT | {"stages": {"diff": PLANT["stages"]["diff"]}})
    changes, unseen, unseen_by_settings = score(settings, 0, places=SECTION_TABLES)
    assert {change.key for change in changes} >= {key.name for key in keys_of(SECTION_TABLES["transformer"])}
    assert unseen_by_settings == []
    assert [str(change) for change in unseen if not listed_reason(settings, change)] == []


@pytest.mark.parametrize(
    "keys",
    [
        {"delay": "100 ms", "dropout": "60 %"},
        {"curve": "IEEE-VI", "tms": 0.33, "reset": "inverse", "reset_time": "1 s", "measurement": "rms"},
    ],
)
def test_a_low_dropout_and_an_inverse_reset_on_rms_pass(keys):
    assert explained(not_passed(plan_of(make_settings(s={"function": "51", "pickup": "400 A"} | keys)))) == []


MOTOR = {"machine": {"base_current": "200 A"}}
HEAT = {"function": "49", "heating": "10 min", "alarm": "70 %"}
STARTS = {
    "function": "66",
    "starts_per_hour": 5,
    "cold_starts": 3,
    "hot_starts": 2,
    "thermal": "heat",
    "wait": "2 min",
}
HIGH_SET = {"function": "50", "pickup": "4 Ib", "delay": "60 ms", "blocked_by": "start"}
START = {"function": "48", "pickup": "2 Ib", "delay": "20 s", "settling": "2 s"}
RATE = {"function": "81R", "pickup": "1 Hz/s", "delay": "200 ms"}
OIL = next(one for one in ORDINARY if getattr(one.stages["s"], "ambient_input", None))


@pytest.mark.parametrize(
    ("right", "key", "values"),
    [
        (make_settings(sections=MOTOR, heat=HEAT, s=STARTS), "hot_starts", (1, 3)),
        (make_settings(sections=MOTOR, start=START, s=HIGH_SET), "blocked_by", (None,)),
        (make_settings(sections=MOTOR, start=START, s=HIGH_SET), "pickup", ("4.1 Ib",)),
        (
            make_settings(earth={"function": "51G", "pickup": "9 A", "delay": "9 s"}, s=RATE),
            "blocked_by",
            ("earth",),
        ),
        (
            make_settings(
                {"samples_per_cycle": 12}, s={"function": "50", "pickup": "3 kA", "measurement": "peak"}
            ),
            "function",
            ("51N",),
        ),
        (OIL, "initial_load", ("0 pu",)),
    ],
)
def test_a_key_is_tested_where_another_setting_could_hide_it(right, key, values):
    plan = plan_of(right)
    assert explained(not_passed(plan)) == []
    for value in values:
        wrong = Settings.from_dict(with_value(right.document, ("stages", "s", key), value))
        assert not_passed(plan, SimulatedDevice(wrong), ["s"]), value


@pytest.mark.parametrize(
    "settings",
    [
        transformer("YNyn0", s=DIFF | {"pickup": "0.055 pu"}),
        transformer(s=DIFF | {"pickup": "2 pu", "knee": "0.5 pu", "second_harmonic": "53 %"}),
        make_settings(
            inputs={"ct": "400/5"},
            off={"function": "51V", "pickup": "1 kA", "enabled": False},
            s={"function": "86"},
        ),
        transformer(
            s=DIFF | {"second_harmonic": "off", "fifth_harmonic": "off", "external_fault_detector": False}
        ),
        make_settings(sections=MOTOR, s=HEAT | {"heating": "1 min", "group_b": {"initial": "50 %"}}),
        make_settings(
            s={
                "function": "50N",
                "pickup": "588 A",
                "curve": "table",
                "points": [[1.3, "54 s"], [1.5, "3 s"], [5, "1 s"]],
            }
        ),
        make_settings(
            sections=MOTOR,
            s={"function": "51LR", "pickup": "6 Ib", "delay": "110 ms", "longest_step": "344 ms"},
        ),
        make_settings(
            sections=MOTOR,
            s={"function": "66", "starts_per_hour": 4, "wait": "1 min"},
            low=START | {"pickup": "11 A"},
        ),
        make_settings(
            earth={"function": "50G", "pickup": "5 A", "latch": False},
            recloser={"function": "79", "stages": "earth", "dead_times": ["1 s"]},
            slow={"function": "51", "pickup": "200 A", "delay": "5 s"},
            fast={"function": "50", "pickup": "40 A", "measurement": "peak"},
        ),
        make_settings(
            {"group_b_input": "I25"},
            oil={
                "function": "38",
                "input": "T3",
                "alarm": "90 degC",
                "trip": "110 degC",
                "blocked_by": "I25",
            },
            level={"function": "71", "input": "I25", "delay": "1 s", "group_b": {"action": "alarm"}},
        ),
        make_settings(
            shift={"function": "78", "pickup": "20 deg"},
            flux={"function": "24", "pickup": "120 %", "k": 2, "blocked_by": "shift"},
        ),
    ],
    ids=repr,
)
def test_awkward_settings_pass_their_own_plan(settings):
    assert explained(not_passed(plan_of(settings))) == []


@pytest.mark.parametrize("seed", range(30))
def test_random_legal_settings_fail_no_test_of_their_own_plan(seed):
    """`python -m benchmarks.plans` runs 300. A stage that provably never operates has its error, and no other."""
    assert unexpected(random_settings(seed)) == []
