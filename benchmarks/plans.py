"""How good generated plans are: python -m benchmarks.plans [--seed FIRST] [speed] [random] [changes]"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from multiprocessing import Pool

from benchmarks import common
from relaysim import Settings
from relaysim.settings.dead_stages import dead_stage_warnings
from relaysim.templates import template_kinds, template_text
from tests.testbench.commissioning.ordinary_settings import ORDINARY
from tests.testbench.commissioning.own_plan import explained, not_passed, plan_of
from tests.testbench.commissioning.random_settings import random_settings
from tests.testbench.commissioning.single_changes import listed_reason, score

FILES = 300
SEEDS = {"random": 20000, "changes": 6000}
"""No mend of the plan writer has seen the random files from this seed on. After one that has, take a new seed."""


def speed(_):
    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments):
            subprocess.run([sys.executable, "-m", *arguments], cwd=folder, capture_output=True, check=True)

        for kind in template_kinds():
            run("relaysim", "init", kind)
            run("testbench", "plan", f"{kind}.toml", "-o", f"{kind}-plan.toml")
            jobs = partial(run, "testbench", "run", f"{kind}-plan.toml"), partial(run, "relaysim", "demo")
            plan, demo = common.side_by_side(*jobs, rounds=3)
            common.report(f"The {kind} template's plan, over the demo", plan / demo, "<= 8")


def _draw(first):
    """Seeds from `first` on, until enough files have no stage that provably never operates. No plan decides that."""
    sound, dead = [], []
    while len(sound) < FILES:
        seed = first + len(sound) + len(dead)
        (dead if dead_stage_warnings(random_settings(seed)) else sound).append(seed)
    return sound, dead


def _own_plan(seed):
    try:
        plan = plan_of(random_settings(seed))
        results = not_passed(plan)
    except Exception as error:
        print(f"  seed {seed}: no plan: {error!r}", flush=True)
        return {"failed"}
    with_cure = {entry.name for entry in plan.entries if getattr(entry.test, "cure", "")}
    others = [result for result in results if result.name not in with_cure]
    for line in explained(others):
        print(f"  seed {seed}: {line.partition('Timeline')[0].strip()}", flush=True)
    kinds = {"untestable" if result.kind == "unwritten" else "failed" for result in others}
    return kinds | ({"defeated"} if with_cure else set())


def random(first):
    sound, dead = _draw(first)
    with Pool() as pool:
        outcomes = pool.map(_own_plan, sound + dead, chunksize=1)
    of_sound, of_dead = outcomes[:FILES], outcomes[FILES:]
    failed, untestable = (sum(kind in one for one in of_sound) for kind in ("failed", "untestable"))
    common.report(
        f"Of {FILES} random settings, those that pass their own plan",
        sum(not one for one in of_sound),
        f">= {FILES}",
        f"seeds {first} to {sound[-1]}; {failed} fail a test, {untestable} have a stage that it cannot operate",
    )
    defeated = sum("defeated" in one for one in of_dead)
    common.report(
        f"Of {len(dead)} more with a dead stage, those with another failure",
        sum(bool(one - {"defeated"}) for one in of_dead),
        "<= 0",
        f"{defeated} defeat a stage, and so end in an error; {len(dead) - defeated} only leave one idle",
    )


def _counts(settings, seed, places):
    changes, unseen, unseen_by_settings = score(settings, seed, not places, places)
    listed = sum(bool(listed_reason(settings, change)) for change in unseen)
    return len(changes), len(unseen), listed, len(unseen_by_settings)


def changes(first):
    sets = {
        "Every function": [(settings, first + n, ("s", "added")) for n, settings in enumerate(ORDINARY)],
        "The templates": [(Settings.parse(template_text(kind)), first, None) for kind in template_kinds()],
    }
    for title, jobs in sets.items():
        with Pool() as pool:
            total, unseen, listed, by_settings = map(sum, zip(*pool.starmap(_counts, jobs, 1), strict=True))
        detail = f"{unseen} of {total} unseen, {listed} of them in listed keys"
        common.report(
            f"{title}: % of changes that injection notices", 100 - 100 * unseen / total, ">= 95", detail
        )
        common.report(f"{title}: % that the settings test notices", 100 - 100 * by_settings / total, ">= 100")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, random, changes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seed", type=int)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](SEEDS.get(name) if arguments.seed is None else arguments.seed)
