"""Writes the tests that settings call for. Expected values come from the equations; no relay is run."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from firmware_models.settings.units import Kind, show
from relaysim.settings import Settings
from relaysim.settings.dead_stages import dead_stages, groups_in_use, standing_inputs
from relaysim.settings.dead_stages.rules import Dead
from testbench.commissioning import every_stage, whole_relay
from testbench.commissioning.blocking import blocking
from testbench.commissioning.detours import Detours
from testbench.commissioning.drafting import Subject
from testbench.commissioning.functions import WRITERS
from testbench.commissioning.prediction.course import Prediction
from testbench.commissioning.screening import injections_of, screened
from testbench.commissioning.text import plan_text
from testbench.commissioning.values import Draft, hertz

INJECTION, SETTINGS = "injection", "settings"
"""The tags of the two sorts of test."""
_MOST_STIMULI = 24
_COMMENT = """Commissioning tests. The expected values are plain numbers, worked out from the published equations,
so this plan fails when the settings or the firmware change. Edit it freely; run it with: testbench run FILE
Values are primary. The relay gets them as secondary values, through the ratios under `inputs`."""
_BLANK_HEADING = dict.fromkeys(("site", "bay", "relay", "tester", "witness", "date", "time"), "")


def write_plan(settings: Settings, settings_file: str, heading: Mapping[str, Any] | None = None) -> str:
    """The plan's text. `settings_file` is the path to the settings, as seen from the plan."""
    tests = [_labelled(draft, None, None) for draft in whole_relay.metering(settings.ratings)]
    for group, stages in groups_in_use(settings).items():
        in_force = settings.ratings.relay.group
        prediction = Prediction(settings.ratings, stages, standing_inputs(settings, group))
        drafts = [whole_relay.healthy_load(prediction), whole_relay.no_other_stage(prediction)]
        dead = dead_stages(settings, group)
        detours = Detours(dead)
        for name in (name for name, stage in stages.items() if stage.enabled):
            tags = [name] * (name.casefold() not in (INJECTION, SETTINGS)) + [stages[name].function]
            subject = Subject(name, prediction, WRITERS, detours)
            own = _dead_stage_tests(subject, dead[name]) if name in dead else _stage_tests(subject)
            drafts += [{"tags": tags} | draft for draft in own]
        # The tests of the group in force select none, so that they fail if the relay is in the other.
        tests += [_labelled(draft, group, None if group == in_force else group) for draft in drafts]
    tests.append(
        {"name": "settings as issued", "kind": "settings", "tags": [SETTINGS], "issued": settings.document}
    )
    head = {
        "settings": settings_file,
        **_real_plant(settings),
        "commissioning": _BLANK_HEADING | dict(heading or {}),
    }
    return plan_text(head, tests, _COMMENT)


def _labelled(draft: Draft, group: str | None, selected: str | None) -> Draft:
    name, tags = draft["name"] + f" (group {group})" * bool(group), [INJECTION, *draft.get("tags", ())]
    return {"name": name, "kind": "", "tags": tags, "group": selected} | draft | {"name": name, "tags": tags}


def _real_plant(settings: Settings) -> Draft:
    """Frozen in the plan, so that a relay that is told otherwise fails."""
    relay, inputs = settings.ratings.relay, vars(settings.ratings.inputs)
    system = {
        "frequency": hertz(relay.frequency),
        "rotation": relay.rotation,
        "group_b_input": relay.group_b_input,
    }
    plant: Draft = {
        "stages": list(dict(settings.enabled_stages())),
        "relay": system,
        "inputs": {
            key: value if isinstance(value, str) else f"{value.primary:.10g}/{value.secondary:.10g}"
            for key, value in inputs.items()
            if value
        },
    }
    if plate := settings.ratings.transformer:
        voltages = [show(volts, Kind.VOLTAGE) for volts in plate.voltages]
        plant["transformer"] = {
            "power": show(plate.power, Kind.POWER),
            "voltages": voltages,
            "vector_group": plate.vector_group,
        }
    return plant


def _dead_stage_tests(subject: Subject, dead: Dead) -> Iterator[Draft]:
    """Settings that defeat a stage leave the plant without that protection, so the plan must not pass."""
    if dead.is_idle:
        yield every_stage.stays_idle(subject)
        return
    if injections_of(subject, draft := every_stage.never_operates(subject)):
        yield draft
    yield subject.test("mend the settings", "unwritten", "", reason=dead.reason, cure=dead.cure)


def _stage_tests(subject: Subject) -> Iterator[Draft]:
    """A stage that cannot be tested gets a test that is in error until the user writes it, not silence."""
    stage, stimuli = subject.stage, list(islice(subject.stimuli(), _MOST_STIMULI))
    own = (draft for variant in subject.variants() for draft in WRITERS[stage.function].tests(variant, stage))
    tests = screened(subject, own)
    if stimuli and stimuli[0].is_detour:  # it has been shown to get past the blocking stages in its own way
        titles = {draft["name"] for draft in tests}
        found = every_stage.by_detour(subject, stimuli[0])
        tests += [draft for draft in found if draft["name"] not in titles and injections_of(subject, draft)]
    else:
        tests += screened(subject, (draft for one in stimuli for draft in every_stage.outputs(subject, one)))[
            :1
        ]
    tests += [draft for draft in blocking(subject, stimuli) if injections_of(subject, draft)]
    yield from tests
    if not (stimuli and tests):
        yield subject.test("write this test", "unwritten", "", reason=_why_untestable(subject))


def _why_untestable(subject: Subject) -> str:
    stage = subject.stage
    unblocked = list(islice(WRITERS[stage.function].stimuli(subject, stage), _MOST_STIMULI))
    if not (unblocked and stage.blocked_by):
        return "no state was found that operates it"
    courses = (subject.prediction.course(one.until(one.shows_in)) for one in unblocked)
    blockers = [name for course in courses for name in subject.prediction.blockers(subject.name, course)]
    names = dict.fromkeys(blockers or stage.blocked_by)
    return f"{' or '.join(names)} would block it in every state tried"
