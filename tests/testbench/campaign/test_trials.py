"""What a campaign draws, and what it requires. No relay decides anything here."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from testbench.campaign.description import describe
from testbench.campaign.events import KINDS
from testbench.campaign.judging import judge
from testbench.campaign.requirement import requirement
from testbench.campaign.site import Site, load_site
from testbench.campaign.tally import tally
from testbench.campaign.trial import draw_trial
from testbench.plant.transformer import TransformerCase
from testbench.plant.transformer.unit import auto_pair
from tests.transformers import DIFF, HV, REF, transformer

BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "security.py"))
CTS = dict.fromkeys(("ct", "ct2", "ct3", "neutral_ct"), "150/1")
ENERGISATION = {"type": "energisation", "remanence": ["80 %", "-40 %", "-40 %"]}
EARTH_FAULT = {"type": "terminal fault", "winding": 1, "phases": "AG"}


def staged(group, *events, **plant):
    """The stages, and a trial of these events in place of random ones."""
    settings = transformer(group, None, CTS, voltages=("132 kV", "66 kV"), diff=DIFF, ref=REF)
    case = TransformerCase.model_validate({"plant": {"load": "0 %"} | plant, "event": events})
    station, trial = case.substation(settings.ratings), draw_trial(settings.ratings, load_site(None), 1, 0)
    waves = station.waveforms(trial.step, 2400)
    return settings.stages, replace(trial, case=case, true_values=waves, steady=station.steady_currents()[0])


def with_currents(trial, **per_unit):
    return replace(trial, steady={name: HV * current for name, current in per_unit.items()})


@pytest.mark.parametrize("group", BENCHMARK["GROUPS"])
def test_drawn_plant_is_steady_until_its_event_and_obeys_kirchhoff(group):
    ratings = BENCHMARK["settings_for"](group).ratings
    plate = ratings.transformer
    zones = [auto_pair(plate)] if auto_pair(plate) else [[n + 1] for n in range(len(plate.voltages))]
    for number in range(30):
        trial = draw_trial(ratings, load_site(None), 3, number)
        assert np.isfinite(trial.block).all()
        assert describe(trial).startswith(trial.kind)
        # Three successive samples of a sine: x[n-1] + x[n+1] = 2·cos(ω·step)·x[n]
        before = trial.true_values["IA"][: round(0.099 / trial.step)]
        twice_cosine = 2 * math.cos(math.tau * trial.frequency * trial.step)
        assert before[:-2] + before[2:] == pytest.approx(
            twice_cosine * before[1:-1], abs=1e-3 * plate.rated_current(1)
        )
        for zone in zones if trial.internal_fault is None else ():
            ends = [("", "2", "3")[winding - 1] for winding in zone]
            names = [f"I{phase}{end}" for end in ends for phase in "ABC"] + [f"IN{ends[0]}"]
            total = sum(trial.true_values.get(name, 0) for name in names)
            assert np.abs(total).max() < 1e-4 * plate.rated_current(zone[0])


def test_every_kind_is_drawn_and_a_seed_repeats():
    ratings, site = transformer(diff=DIFF).ratings, load_site(None)
    assert {draw_trial(ratings, site, 1, number).kind for number in range(150)} == set(KINDS)
    assert np.array_equal(draw_trial(ratings, site, 1, 5).block, draw_trial(ratings, site, 1, 5).block)


def test_what_a_site_fixes_is_kept():
    plate = {"plate": "C400", "resistance": "1 ohm", "burden": "2 ohm"}
    fixed = {"impedance": "12 %", "earthing_resistance": "0 ohm", "core": "bank"}
    cts = {"ct": plate, "ct2": plate | {"remanence": "0 %"}}
    site = Site.model_validate({"plant": fixed, "cts": cts, "frequency_range": "0 Hz"})
    for number in range(15):
        trial = draw_trial(transformer(diff=DIFF).ratings, site, 1, number)
        plant, first, second = trial.case.plant, trial.cts["IA"], trial.cts["IA2"]
        assert (plant.impedance, plant.core, trial.frequency) == (0.12, "bank", 50)
        assert plant.earthing_resistance == plant.earthing_reactance == 0
        assert (first.burden, second.burden, second.remanence) == (3, 3, 0)
        assert first.remanence != 0


@pytest.mark.parametrize(("current", "verdict"), [(0.25, "either"), (0.29, "trip")])
@pytest.mark.parametrize("switching", [[], [ENERGISATION]])
def test_inrush_neither_makes_nor_hides_a_requirement(switching, current, verdict):
    ohms = 132e3**2 / 25e6 / current
    stages, trial = staged("YNd1", *switching, EARTH_FAULT | {"phases": "ABC", "resistance": f"{ohms} ohm"})
    threshold = 0.2 + 0.3 * (current / 2 - 0.1)
    assert requirement(stages["diff"], trial) == (verdict, pytest.approx(current / threshold, rel=0.01))


@pytest.mark.parametrize(
    ("group", "currents", "multiple"),
    [
        ("YNd1", {"IA": 1.6, "IN": -0.2}, 2),  # against the neutral, and most of it not in the neutral
        ("YNd1", {"IA": 1.6, "IN": 0.05}, 0.5),
        ("YNa0", {"IA2": 1.6}, 16),
        ("YNa0", {"IA": 5, "IA2": -2, "IN": 1}, 4 / 2.1),
    ],
)
def test_what_ref_is_judged_on(group, currents, multiple):
    stages, trial = staged(group, EARTH_FAULT)
    assert requirement(stages["ref"], with_currents(trial, **currents)).multiple == pytest.approx(multiple)


def test_three_ends_are_judged_phase_by_phase():
    stages, trial = staged("YNa0", EARTH_FAULT | {"phases": "AB"})
    stage = stages["ref"].model_copy(update={"principle": "three-end"})
    trial = with_currents(trial, IA=5, IA2=-1, IA3=2, IB=-5, IB2=1, IB3=-2)
    assert requirement(stage, trial) == ("trip", pytest.approx(6 / 3.1))
    assert requirement(stage, staged("YNa0", {"type": "turn fault"})[1]).verdict == "no trip"


@pytest.mark.parametrize(
    ("group", "change", "verdict"),
    [
        ("YNyn0", {}, "trip"),
        ("YNyn0", {"phases": "AB"}, "either"),
        ("YNyn0", {"phases": "AB", "winding": 2}, "no trip"),
        ("YNyn0", {"winding": 2}, "no trip"),
        ("YNyn0", {"type": "turn fault"}, "no trip"),
        ("YNa0", {"winding": 2}, "trip"),
    ],
)
def test_ref_answers_only_for_earth_faults_in_its_zone(group, change, verdict):
    stages, trial = staged(group, EARTH_FAULT | change, source_impedance="30 %")
    assert requirement(stages["ref"], trial).verdict == verdict


def test_time_runs_from_the_pole_that_feeds_the_fault_in_real_cycles():
    late = ENERGISATION | {"pole_delays": ["10 ms", "0 ms", "0 ms"], "remanence": ["0 %"] * 3}
    stages, trial = staged("YNd1", late, EARTH_FAULT, frequency="48 Hz")
    assert trial.inception == pytest.approx(0.1)  # the delta brings the other phases' voltage
    stages, trial = staged("YNyn0", late, EARTH_FAULT, frequency="48 Hz", core="bank")
    assert judge(stages["diff"], trial, 0.135)["cycles"] == pytest.approx(0.025 * 48)
    outcomes = [judge(stages["diff"], trial, time)["outcome"] for time in (0.09, 0.135, None)]
    assert outcomes == ["false trip", "trip", "missed trip"]


def test_a_miss_counts_against_the_share_within_three_cycles():
    rows = [("turn fault", "trip", 1), ("turn fault", "trip", 4), ("terminal fault", "missed trip", None)]
    stage = {"configuration": "as set", "stage": "diff", "multiple": 2}
    events = [
        {
            "event": n,
            "kind": kind,
            "description": kind,
            "stages": [stage | {"outcome": outcome, "cycles": cycles}],
        }
        for n, (kind, outcome, cycles) in enumerate(rows)
    ]
    counts = tally(events)["as set", "diff"].as_dict()
    assert counts["within_3_cycles"] == pytest.approx(1 / 3)
    assert {row["kind"]: row["within_3_cycles"] for row in counts["kinds"] if row["must_trip"]} == {
        "turn fault": 0.5,
        "terminal fault": 0,
    }
    assert counts["wrong"] == ["event 2: missed trip at 2 × the characteristic on terminal fault"]
