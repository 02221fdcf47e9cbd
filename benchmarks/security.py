"""The transformer campaign behind the manual's figures: a Markdown table, then every wrong case."""

import argparse
from typing import NamedTuple

from relaysim import Settings
from relaysim.jobs.workers import run_tasks
from testbench.campaign.judging import Campaign, textbook
from testbench.campaign.site import load_site
from testbench.campaign.tally import FIGURES, KIND_HEADINGS, Tally

TOTAL_EVENTS = 50_000


class Plate(NamedTuple):
    hertz: int
    megavoltamperes: float
    kilovolts: tuple[float, ...]
    phase_cts: tuple[str, ...]
    neutral_cts: dict[int, str]
    """By winding. Each has a REF stage."""


GROUPS = {
    "YNd11": Plate(50, 40, (132, 33), ("200/1", "800/1"), {1: "200/1"}),
    "Dyn1": Plate(60, 10, (34.5, 4.16), ("200/5", "1600/5"), {2: "800/5"}),
    "YNyn0": Plate(50, 25, (110, 21), ("150/1", "800/1"), {1: "150/1", 2: "400/1"}),
    "YNyn0d1": Plate(60, 60, (138, 34.5, 13.8), ("300/5", "1200/5", "3000/5"), {1: "300/5", 2: "1200/5"}),
    "Yzn5": Plate(50, 0.25, (10, 0.4), ("20/1", "400/1"), {2: "400/1"}),
    "Yzn11": Plate(50, 1, (20, 0.4), ("40/5", "1500/5"), {2: "1500/5"}),
    "Dzn0": Plate(60, 2.5, (13.8, 0.48), ("150/5", "4000/5"), {2: "4000/5"}),
    "Yd11": Plate(50, 31.5, (132, 33), ("150/1", "600/1"), {2: "600/1"}),  # with an earthing transformer
    "YNa0": Plate(60, 200, (230, 138), ("600/1", "1000/1", "600/1"), {1: "600/1"}),
    "YNa0d1": Plate(50, 300, (400, 132, 33), ("500/1", "1500/1", "6000/1"), {1: "1000/1"}),
}


def settings_for(group):
    """87T at 0.2 pu, and 64REF at 0.1 pu on each neutral CT. All else is at its default."""
    plate, suffixes = GROUPS[group], ("", "2", "3")
    inputs = {f"ct{suffix}": ct for suffix, ct in zip(suffixes, plate.phase_cts, strict=False)}
    inputs["vt"] = f"{1000 * plate.kilovolts[0]:g}/110" if plate.megavoltamperes > 20 else None
    ref = {"function": "64REF", "pickup": "0.1 pu"}
    stages = {"diff": {"function": "87T", "pickup": "0.2 pu"}}
    for winding, ct in plate.neutral_cts.items():
        inputs[f"neutral_ct{suffixes[winding - 1]}"] = ct
        stages["ref2" if "ref" in stages else "ref"] = ref | {"winding": winding}
    if len(plate.phase_cts) > len(plate.kilovolts):  # ct3 is at the star point
        stages["ends"] = ref | {"principle": "three-end"}
    transformer = {
        "power": f"{plate.megavoltamperes} MVA",
        "voltages": [f"{kilovolts} kV" for kilovolts in plate.kilovolts],
        "vector_group": group,
    }
    return Settings.from_dict(
        {
            "relay": {"name": group, "frequency": f"{plate.hertz} Hz"},
            "inputs": {key: ratio for key, ratio in inputs.items() if ratio},
            "transformer": transformer,
            "stages": stages,
        }
    )


def outcomes(options):
    """The group, its seed, the function, the event and the row of each stage in each event."""
    for seed, group in enumerate(GROUPS, options.seed):
        if group in options.groups:
            settings = settings_for(group)
            configurations = {"as set": settings} | (
                {"textbook": textbook(settings)} if options.textbook else {}
            )
            campaign = Campaign(configurations, load_site(None), seed)
            for event in run_tasks(campaign, range(options.events), options.jobs):
                for row in event["stages"]:
                    yield group, seed, settings.stages[row["stage"]].function, event, row


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", nargs="?", type=int, default=TOTAL_EVENTS // len(GROUPS), help="per group")
    parser.add_argument(
        "--seed", type=int, default=1201, help="of the first group; the others count on from it"
    )
    parser.add_argument("--textbook", action="store_true", help="also run with the detectors off")
    parser.add_argument("--kinds", action="store_true", help="also print the totals by kind of event")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()

    tallies, totals, wrong = {}, {}, []
    for group, seed, function, event, row in outcomes(options):
        for table, key in ((tallies, (group, function)), (totals, ("All", function))):
            if key not in table:
                table[key] = {"as set": Tally(), "textbook": Tally()}
            table[key][row["configuration"]].add(event, row)
        found = tallies[group, function]["as set"].wrong
        if found:
            wrong.append(f"- {group}, seed {seed}, {row['stage']}, {found.pop()}")

    compared = [f"Textbook: {heading.lower()}" for heading in FIGURES[:2]] * options.textbook
    rows = [
        (*key, *both["as set"].cells(), *both["textbook"].cells()[: len(compared)])
        for key, both in (tallies | totals).items()
    ]
    print_table(("Group", "Function", *FIGURES, *compared), rows)
    for (_, function), both in totals.items() if options.kinds else ():
        print(f"\n{function}\n")
        print_table(KIND_HEADINGS, both["as set"].kind_rows())
    print("", *wrong or ["No wrong case."], sep="\n")


if __name__ == "__main__":
    main()
