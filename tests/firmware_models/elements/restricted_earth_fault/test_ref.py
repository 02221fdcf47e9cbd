import math

import numpy as np
import pytest

import relaysim
from tests.machines import shared_fault
from tests.saturation import cycles_after, radians, stage_after, switched_on, through_ct
from tests.transformers import HV, REF, transformer
from tests.waves import balanced, make_record, needs_shared, outcome, polar

ANGLES = pytest.mark.parametrize("degrees", range(0, 360, 45))
AUTO_AMPERES = 200e6 / math.sqrt(3) / 230e3


def auto(inputs=None, **stage):
    cts = {"ct": "600/1", "ct2": "1000/1", "ct3": "600/1", "neutral_ct": "600/1"}
    return transformer("YNa0", None, inputs or cts, "200 MVA", ("230 kV", "138 kV"), s=REF | stage)


def after_load(settings, base, fault):
    load = balanced("I", 0.5 * base) | balanced("I", -0.5 * base, end="2") | balanced("I", 0, end="3")
    during = {name: load.get(name, 0) + base * fault.get(name, 0) for name in load | fault}
    return outcome(settings, (0.1, load), (0.4, during))


@pytest.mark.parametrize("share", [0.002, 0.01, 0.07, 0.5, 1])
def test_any_share_of_the_fault_in_the_neutral(share):
    fault = {"IA": 100 * (1 - share), "IN": 100 * share}
    assert 0 < cycles_after(0.1, after_load(transformer(s=REF), HV, fault)) < 1


@pytest.mark.parametrize("lead", range(0, 181, 15))
def test_any_angle_of_the_cables_current(lead):
    fault = {"IN": 0.6} | {name: polar(0.08, lead) for name in ("IA", "IB", "IC")}
    assert 0 < cycles_after(0.1, after_load(transformer(s=REF), HV, fault)) < 2


@needs_shared
@pytest.mark.parametrize(("folder", "cycles"), [("ref-cable-charging", 2), ("ref-strong-grid", 1)])
def test_the_faults_that_the_first_release_missed(folder, cycles):
    assert 0 < cycles_after(0.1, shared_fault(folder).stages["ref"]) < cycles


@ANGLES
@pytest.mark.parametrize("weak", ["IA", "IN"])
def test_an_external_earth_fault_with_a_saturated_ct_is_held(degrees, weak):
    fault = switched_on(radians(1.5), 0.1, 8, degrees, x_over_r=25)
    waves = {"IA": -fault, "IN": fault}
    assert not stage_after(transformer(s=REF), waves | {weak: through_ct(waves[weak], 10, 0.5)}, HV).tripped


@ANGLES
@pytest.mark.parametrize("before", ["four-wire load", "load step"])
def test_ordinary_load_does_not_hold_a_fault_that_saturates_the_neutral_ct(degrees, before):
    angles = radians(0.6)
    load = 0.2 * np.cos(angles) if before == "four-wire load" else switched_on(angles, 0.1, 0.4, 0, 1)
    other = {"IN": load} if before == "four-wire load" else {"IN": 0 * load, "IB": load}
    neutral = through_ct(other["IN"] + switched_on(angles, 0.2, 15, degrees, x_over_r=10), 4)
    stage = stage_after(transformer(s=REF), other | {"IA": -load, "IN": neutral}, HV)
    assert 0 < cycles_after(0.2, stage) < 2


def test_a_restriking_arc_after_a_load_step():
    angles = radians(0.6)
    load, burning = switched_on(angles, 0.1, 0.4, 0, 1), angles % math.pi > math.radians(65)
    arc = 0.5 * np.sin(angles) * burning * (angles > math.tau * 10)
    assert (
        0 < cycles_after(0.2, stage_after(transformer(s=REF), {"IA": load, "IB": -load, "IN": arc}, HV)) < 2
    )


@pytest.mark.parametrize("neutral", [-2, 0, 2])
@pytest.mark.parametrize("winding", [1, 2])
def test_an_auto_transformers_zone_is_both_ends_whatever_the_neutral_carries(neutral, winding):
    inside, outside = {"IA": 3, "IA2": 7, "IN": neutral}, {"IA": 4, "IA2": -4 - neutral, "IN": neutral}
    assert 0 < cycles_after(0.1, after_load(auto(winding=winding), AUTO_AMPERES, inside)) < 1
    assert after_load(auto(winding=winding), AUTO_AMPERES, outside).peak_multiple < 0.01


@pytest.mark.parametrize(("star", "multiple"), [(-1, 0), (0, 1 / (0.1 * 2.5 + 0.9 * 1.5)), (5, 6 / 4.1)])
def test_three_ends_sum_in_amperes(star, multiple):
    currents = {"IA": 3, "IA2": -2, "IA3": star}
    stage = outcome(
        auto(principle="three-end"), (0.2, {name: x * AUTO_AMPERES for name, x in currents.items()})
    )
    assert (stage.peak_multiple, stage.tripped) == (pytest.approx(multiple, abs=3e-3), multiple > 1)


def test_three_ends_need_an_auto_transformer():
    with pytest.raises(relaysim.SettingsError, match="three-end needs an auto-transformer"):
        transformer(s=REF | {"principle": "three-end"})


def warnings_of(settings, fault):
    record = make_record(["IA", "IB", "IC", "IN"], (0.1, {}), (0.2, fault))
    return "".join(relaysim.replay(settings, record).warnings)


@pytest.mark.parametrize(("neutral", "warns"), [(900, True), (-900, False), (300, False)])
def test_a_reversed_neutral_ct_is_named(neutral, warns):
    assert ('--map "IN=-IN"' in warnings_of(transformer(s=REF), {"IA": 900, "IN": neutral})) == warns


def test_an_auto_transformer_with_one_end_unmeasured_is_a_warning():
    assert "add ct2" in warnings_of(auto({"ct": "600/1", "neutral_ct": "600/1"}), {"IA": 100, "IN": -100})
