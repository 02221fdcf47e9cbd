"""Events of the benchmark that each need one rule of 87T or REF. The campaign's judge gives the right answer."""

import runpy
from pathlib import Path

import pytest

from testbench.campaign.judging import Campaign
from testbench.campaign.site import load_site

BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "security.py"))
EVENTS = {
    "zero sequence saturates the CTs": ("YNd11", 101, 1491, "diff", "stable"),
    "a heavy inrush rests only briefly": ("YNyn0", 103, 1267, "diff", "stable"),
    "a stuck CT loses the load": ("YNa0d1", 110, 2498, "diff", "stable"),
    "a stuck CT loses a clean sine": ("YNyn0", 103, 2106, "ref", "stable"),
    "the same, with no neutral to ask": ("YNa0", 109, 72, "ref", "stable"),
    "another winding's fault passes saturated CTs": ("YNyn0", 103, 3906, "ref", "stable"),
    "a sine in one CT's tail": ("Dyn1", 102, 2873, "diff", "trip"),
    "the same, with load": ("Yd11", 108, 847, "diff", "trip"),
    "one limb is over-fluxed": ("Yzn5", 105, 1631, "diff", "trip"),
    "a heavy fault moves into the zone": ("YNa0d1", 110, 97, "ref", "trip"),
    "two CTs' errors swing both ways": ("YNd11", 801, 1044, "diff", "stable"),
    "a sine shows for ten cycles of plain inrush": ("YNyn0", 803, 2261, "diff", "stable"),
    "a fault over-fluxes one limb a little": ("Yzn11", 906, 45, "diff", "trip"),
    "the same, with fading corners": ("Yzn5", 705, 3263, "diff", "trip"),
    "pulses dwarf a fault's sine": ("Yzn11", 906, 4096, "diff", "trip"),
    "a small fault joins a lasting through fault": ("YNa0d1", 710, 2768, "diff", "trip"),
    "a stuck neutral CT loses a clean sine": ("YNyn0d1", 804, 2552, "ref", "stable"),
    "it loses an even wave": ("YNyn0", 803, 2946, "ref", "stable"),
    "a recovering CT loses a shrinking sine": ("Dzn0", 807, 2694, "ref", "stable"),
    "a heavy through fault swings Id both ways": ("YNyn0d1", 804, 1622, "ref", "stable"),
    "a current grows while a CT is at its knee": ("YNa0d1", 810, 3720, "ref", "stable"),
    "a stuck CT gives nothing of the inrush": ("YNd11", 701, 3350, "ref", "stable"),
    "the same, with a larger loss": ("YNyn0d1", 1104, 2624, "ref", "stable"),
    "an over-fluxed limb feeds the neutral": ("YNyn0d1", 1104, 2943, "ref", "stable"),
    "no rest, against a steady neutral": ("Dyn1", 702, 2441, "ref", "trip"),
    "settled, beside a CT that may be stuck": ("YNyn0d1", 804, 3859, "ref2", "trip"),
    "in step with a steady neutral": ("YNyn0d1", 804, 1735, "ref2", "trip"),
}


@pytest.mark.parametrize(("group", "seed", "number", "stage", "outcome"), EVENTS.values(), ids=EVENTS)
def test_a_hard_event(group, seed, number, stage, outcome):
    campaign = Campaign({"as set": BENCHMARK["settings_for"](group)}, load_site(None), seed)
    assert {row["stage"]: row["outcome"] for row in campaign(number)["stages"]}[stage] == outcome
