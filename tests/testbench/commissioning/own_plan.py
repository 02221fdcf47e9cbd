import tempfile
from pathlib import Path

from testbench.commissioning import write_plan
from testbench.plans import Plan


def plan_of(settings):
    """The generated plan, written to a file and read back."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plan.toml"
        path.write_text(write_plan(settings, "settings.toml"), "utf-8")
        return Plan.load(path, settings)


def not_passed(plan, device=None, tags=()):
    results = (plan.run(entry, device) for entry in plan.entries if entry.is_selected((), tags))
    return [result for result in results if result.verdict != "pass"]


def explained(results):
    return [f"{result.name}: {result.explanation()}" for result in results]


def unexpected(settings):
    """What does not pass, but for the error that a stage gets whose settings defeat it."""
    results = not_passed(plan_of(settings))
    return explained(result for result in results if ": mend the settings" not in result.name)
