"""Events of the benchmark that each need one rule of 87T or REF. The campaign's judge gives the right answer."""

import runpy
from pathlib import Path

import pytest

from testbench.campaign.judging import Campaign
from testbench.campaign.site import load_site

BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "security.py"))
EVENTS = {
    "zero sequence saturates the CTs": ("YNd11", 1491, "diff", "stable"),
    "a heavy inrush rests only briefly": ("YNyn0", 1267, "diff", "stable"),
    "a stuck CT loses the load": ("YNa0d1", 2498, "diff", "stable"),
    "a stuck CT loses a clean sine": ("YNyn0", 2106, "ref", "stable"),
    "the same, with no neutral to ask": ("YNa0", 72, "ref", "stable"),
    "another winding's fault passes saturated CTs": ("YNyn0", 3906, "ref", "stable"),
    "a sine in one CT's tail": ("Dyn1", 2873, "diff", "trip"),
    "the same, with load": ("Yd11", 847, "diff", "trip"),
    "one limb is over-fluxed": ("Yzn5", 1631, "diff", "trip"),
    "a heavy fault moves into the zone": ("YNa0d1", 97, "ref", "trip"),
}


@pytest.mark.parametrize(("group", "number", "stage", "outcome"), EVENTS.values(), ids=EVENTS)
def test_a_hard_event(group, number, stage, outcome):
    seed = 101 + list(BENCHMARK["GROUPS"]).index(group)
    campaign = Campaign({"as set": BENCHMARK["settings_for"](group)}, load_site(None), seed)
    assert {row["stage"]: row["outcome"] for row in campaign(number)["stages"]}[stage] == outcome
