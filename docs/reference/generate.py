"""Writes the reference pages from the code: python docs/reference/generate.py"""

import ast
import importlib
import itertools
import re
from pathlib import Path

from firmware_models.elements import FUNCTIONS
from firmware_models.stage import StageSettings
from relaysim.injection.typed import STATE_KEYS
from relaysim.sepam.point_list import OURS, points
from relaysim.sepam.profiles import PROFILES, SEPAM_40
from relaysim.settings.keys import GROUP_B, SECTION_MEANINGS, SECTION_TABLES, grouped, keys_of, stage_keys
from testbench import scenario
from testbench.campaign.site import Site
from testbench.kinds import KINDS, differential, sequences, shots, times
from testbench.kinds.base import Test
from testbench.plans.heading import Heading
from testbench.plans.invisible_keys import INVISIBLE, OUTSIDE_STAGES
from testbench.plans.plan import PLAN_KEYS
from testbench.plant import transformer
from testbench.scheme import description

_NOTE = "Made from the code by `python docs/reference/generate.py`."
_HOW_TO_READ = (
    "Defaults and choices are written as you would type them. A key that is not required may be left out."
)
_INPUTS_OF_A_STATE = {
    "`I`, `I2`, `I3`, `V`": 'A balanced set, such as "900 A @ -80 deg". `V` is a phase-to-phase value.',
    "`IA`, `VB`, `IN`, ...": 'One input, such as "900 A + 90 A h2 + 5 A dc". An input that is not named is zero, '
    "but VAB, VBC and VN follow from the phase voltages.",
    "`I11` to `I26`": "A binary input, true or false. It stays so until another state changes it.",
    "`T1` to `T8`": 'A temperature, such as "90 degC". It stays so until another state changes it.',
}
_POINTS = {
    times.Curve: times.Point,
    differential.Characteristic: differential.BiasPoint,
    differential.DifferentialTime: differential.TripPoint,
}


def _table(headings, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (headings, ["---"] * len(headings), *rows))


def _rows(*tables):
    return [key.row() for table in tables for key in keys_of(table)]


def _key_table(rows):
    cells = ((f"`{key}`", *others) for key, *others in rows)
    return _table(("Key", "Meaning", "Default", "Range or choices"), cells)


def _meaning_table(meanings, inputs=()):
    return _table(("Key", "Meaning"), [*inputs, *((f"`{key}`", text) for key, text in meanings.items())])


def _link(heading, text, taken):
    """GitHub numbers the anchors of headings that differ only in punctuation: [motor] and [[motor]]."""
    anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
    repeat = f"-{taken.count(anchor)}" if anchor in taken else ""
    taken.append(anchor)
    return f"[{text or heading}](#{anchor}{repeat})"


def _page(title, introduction, chapters):
    """`chapters` has, under each heading, the opening text and the sections as (heading, short name, text)."""
    contents, body, anchors = [], [], []
    for chapter, (opening, sections) in chapters.items():
        first = _link(chapter, None, anchors)
        links = " · ".join(_link(heading, short, anchors) for heading, short, _ in sections)
        contents.append(f"- {first}" + (f": {links}" if links else ""))
        body += [f"## {chapter}", opening, *(f"### {heading}\n\n{text}" for heading, _, text in sections)]
    parts = [f"# {title}", introduction, f"{_HOW_TO_READ} {_NOTE}", "\n".join(contents), *body]
    return "\n\n".join(filter(None, parts)) + "\n"


def _section(heading, table, opening=""):
    return f"`{heading}`", None, f"{opening}\n\n{_key_table(_rows(table))}".lstrip()


def _function_section(functions, keys, common):
    titles = grouped((FUNCTIONS[function].functions[function], function) for function in functions)
    heading = "; ".join(f"{', '.join(numbers)} {title}" for title, numbers in titles.items())
    rows = [key.row() for key in keys if key.row() not in common]
    # What must be typed comes first, and what only qualifies a common key comes last.
    rows.sort(key=lambda row: (row[0] in StageSettings.model_fields, row[2] != "required"))
    return heading, ", ".join(functions), _key_table(rows)


def keys_page():
    common = _rows(StageSettings)
    sections = [
        _section(f"[{name}]", table, SECTION_MEANINGS[name]) for name, table in SECTION_TABLES.items()
    ]
    functions = [_function_section(functions, keys, common) for functions, keys in stage_keys().items()]
    every_stage = _key_table([*common, ("group_b", GROUP_B, "", "a table")])
    return _page(
        "Keys of a settings file",
        "[The settings file](../settings.md) explains the units. A quantity may be typed in any unit of its "
        "kind, whichever one its range is given in. Plans, scenarios and schemes are in "
        "[Keys of the test bench](bench-keys.md). `relaysim schema` gives an editor the same explanations.",
        {
            "Sections": ("", sections),
            "Every stage": (f"{SECTION_MEANINGS['stages']} All have these keys.\n\n{every_stage}", []),
            "Functions": ("A key of every stage is repeated only where the function changes it.", functions),
        },
    )


def _kind_section(kind, test):
    rows = [row for row in _rows(test) if row not in _rows(Test)]
    parts = [test.__doc__, _key_table(rows)]
    for owner, point in _POINTS.items():
        if issubclass(test, owner):
            parts += ["Each of `points` is a table:", _key_table(_rows(point))]
    if test is sequences.Steps:
        parts += [f"Each of `steps` is a table. {sequences.Step.__doc__}", _key_table(_rows(sequences.Step))]
    return f"`{kind}`", None, "\n\n".join(parts)


def bench_keys_page():
    expectation = f"{shots.Expectation.__doc__}\n\n{_key_table(_rows(shots.Expectation))}"
    plans = [
        _section(
            "[commissioning]", Heading, "It heads the report. What is left out is a blank to fill in by hand."
        ),
        _section("[[test]]", Test, "Every kind of test has these keys."),
        ("States", None, _meaning_table(STATE_KEYS, _INPUTS_OF_A_STATE.items())),
        ("Expectations", None, expectation),
    ]
    scenarios = (
        "A scenario has exactly one of: `states`, a list of [states](#states); `[feeder]`; `[motor]`; "
        "`[two_source]`; or `[plant]` and `[[event]]` for a transformer. "
        "It may have its own `[relay]`, `[inputs]`, `[transformer]`, `[line]` and "
        "`[machine]`, each of which replaces that whole section of `settings` or `template`.\n\n"
    )
    plant = [
        _section(
            "[feeder]", scenario.FeederFault, "A fault on a feeder, with the relay at the source's bus."
        ),
        _section(
            "[motor]",
            scenario.MotorEvent,
            "An induction motor; `ct` is at its line end and `ct2` at its neutral end.",
        ),
        _section(
            "[two_source]",
            scenario.TwoSourceLine,
            "A fault or a swing on the line of `[line]`, which has a source at each end.",
        ),
        _section("[plant]", transformer.TransformerPlant),
        _section("[[event]]", transformer.Event),
        _section("[cts.NAME]", scenario.CtPlate, "A scheme's relay has the same keys under `ct`."),
        _section("[high_impedance]", scenario.Parallel),
    ]
    network = {
        "[source]": description.Source,
        "[[transformer]]": description.TransformerLink,
        "[[cable]]": description.Cable,
        "[[breaker]]": description.BreakerLink,
        "[[fuse]]": description.FuseLink,
        "[[contactor]]": description.ContactorLink,
        "[[load]]": description.Load,
        "[[motor]]": description.Motor,
        "[[relay]]": description.RelayAt,
        "[[blocking]]": description.Wire,
    }
    return _page(
        "Keys of the test bench",
        "[Test bench](../test-bench.md) has examples. The relay's own keys are in [Keys of a settings file](keys.md).",
        {
            "Plans": (_meaning_table(PLAN_KEYS), plans),
            "Kinds of test": ("", [_kind_section(kind, test) for kind, test in KINDS.items()]),
            "Scenarios": (
                scenarios + _key_table(_rows(scenario.Scenario, transformer.TransformerCase)),
                plant,
            ),
            "Campaigns": (f"{Site.__doc__}\n\n{_key_table(_rows(Site))}", []),
            "Schemes": (
                _key_table(_rows(description.Description)),
                [_section(heading, table) for heading, table in network.items()],
            ),
        },
    )


def registers_page():
    def table(title, chosen):
        rows = [point.cells() for point in chosen]
        return f"## {title}\n\n" + _table(
            ("Word", "Bit", "Access", "Point", "Format", "Source"), ((r[0], r[2], *r[4:]) for r in rows)
        )

    parts = [
        f"# Register map\n\nWords are hexadecimal. `relaysim registers SETTINGS` gives it for your stages. {_NOTE}"
    ]
    parts += [
        table(name, (point for point in points(profile) if point.source != OURS))
        for name, profile in PROFILES.items()
    ]
    parts.append(
        table(
            "Our extension, in both profiles", (point for point in points(SEPAM_40) if point.source == OURS)
        )
    )
    return "\n\n".join(parts) + "\n"


_RULES = {
    "Arming the detector, in 87T, 87M, 87G and three-end 64REF": "differential.biased",
    "The external-fault detector": "differential.security.external_fault",
    "A fault that moves into the zone": "differential.security.evolving",
    "High set and standing current": "differential.security.hold_back",
    "The leading phase": "differential.security.block",
    "Harmonics": "differential.security.harmonics",
    "Inrush and over-excitation": "differential.security.saturation",
    "The shape of the wave": "differential.security.wave_shape",
    "Rests": "differential.security.rest",
    "A small fault under inrush and saturated CTs": "differential.security.live_winding",
    "Styles of 87T": "differential.transformer",
    "Principles of 64REF": "restricted_earth_fault.settings",
    "Arming the detector, in 64REF": "restricted_earth_fault.element",
    "Supervision of 64REF": "restricted_earth_fault.supervision",
    "Signs of a fault, in 64REF": "restricted_earth_fault.fault_signs",
}
_CODES = {"SECOND", "SETTLED", "ONE_SIDED", "INSIDE"}  # they label a result, and decide none


def _fixed_numbers(module):
    """The values, the meaning and the names of each assignment of numbers that has a docstring."""
    body = ast.parse(Path(module.__file__).read_text("utf-8")).body
    for statement, following in itertools.pairwise(body):
        if isinstance(statement, ast.Assign) and isinstance(following, ast.Expr):
            names = [node.id for node in ast.walk(statement.targets[0]) if isinstance(node, ast.Name)]
            if names[0] not in _CODES:
                values = ", ".join(f"{getattr(module, name):g}" for name in names)
                yield (
                    values,
                    " ".join(following.value.value.split()),
                    ", ".join(f"`{name}`" for name in names),
                )


_EXPLAINED = (
    *("external_fault", "evolving", "rest", "live_winding", "wave_shape", "supervision", "fault_signs"),
    *("loops", "reach", "pickup", "trajectory"),
)
_DISTANCE_RULES = {
    "The faulted loop": "distance.loops",
    "The shape of a zone": "distance.reach",
    "Picking up": "distance.pickup",
    "Movement": "distance.trajectory",
    "Power-swing block": "distance.swing",
    "Pole slip": "distance.pole_slip",
}


def _rules_page(title, functions, manual, rules):
    parts = [
        f"# {title}",
        f"These are the numbers in {functions} that can decide a trip and are not settings. "
        f"{manual} explains the rules. {_NOTE}",
    ]
    for heading, name in rules.items():
        module = importlib.import_module(f"firmware_models.elements.{name}")
        table = _table(("Value", "Meaning", f"Name in `{name}`"), _fixed_numbers(module))
        parts += [f"## {heading}", *[module.__doc__.strip()] * (name.rpartition(".")[2] in _EXPLAINED), table]
    return "\n\n".join(parts) + "\n"


def differential_rules_page():
    manual = "[Transformer protection](../transformers.md)"
    return _rules_page("Differential rules", "87T, 87M, 87G and 64REF", manual, _RULES)


def distance_rules_page():
    return _rules_page(
        "Distance rules", "21, 21PSB and 78PS", "[Distance protection](../distance.md)", _DISTANCE_RULES
    )


def invisible_page():
    def quoted(keys):
        return ", ".join(f"`{key}`" for key in keys)

    rows = [(", ".join(one.functions), quoted(one.keys), one.reason) for one in INVISIBLE]
    parts = [
        "# Keys that no injection can tell apart",
        "A wrong value of these keys changes no output, so only the `settings` test of a "
        f"[generated plan](../commissioning.md) finds it. {_NOTE}",
        _table(("Keys", "Reason"), ((quoted(keys), reason) for keys, reason in OUTSIDE_STAGES.items())),
        _table(("Functions", "Keys", "When, and why"), rows),
    ]
    return "\n\n".join(parts) + "\n"


PAGES = {
    "invisible-keys.md": invisible_page,
    "keys.md": keys_page,
    "bench-keys.md": bench_keys_page,
    "registers.md": registers_page,
    "differential-rules.md": differential_rules_page,
    "distance-rules.md": distance_rules_page,
}

if __name__ == "__main__":
    for name, page in PAGES.items():
        Path(__file__).with_name(name).write_text(page(), "utf-8", newline="\n")
