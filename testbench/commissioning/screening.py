"""Drops the drafted tests that a blocking stage would spoil, or that a test set could not inject."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from pydantic import ValidationError

from firmware_models.errors import BadValueError
from relaysim.injection.generator import State
from testbench.commissioning.drafting import Subject
from testbench.commissioning.values import Draft
from testbench.devices.driver import Device, Timeline
from testbench.kinds import KINDS
from testbench.kinds.base import Bench


class _Listener:
    """Stands in for a relay, to learn what a test injects."""

    def __init__(self, stages: Mapping[str, Any]) -> None:
        self.stages, self.injections = list(stages), list[Sequence[State]]()

    def inject(self, states: Sequence[State], _group: str | None, _until: object) -> Timeline:
        self.injections.append(states)
        return Timeline([])


def injections_of(subject: Subject, draft: Draft) -> list[Sequence[State]] | None:
    """None if it has nothing to inject, or a value is beyond the test set's range."""
    if any(draft.get(key) == [] for key in ("steps", "points")):
        return None
    listener = _Listener(subject.stages)
    try:
        list(
            KINDS[draft["kind"]].model_validate(draft).measure(Bench(cast(Device, listener), subject.ratings))
        )
    except BadValueError:
        return None
    except ValidationError as error:
        if all(isinstance(one.get("ctx", {}).get("error"), BadValueError) for one in error.errors()):
            return None
        raise
    return listener.injections


def screened(subject: Subject, drafts: Iterable[Draft]) -> list[Draft]:
    """For each title, the first draft during which nothing can block the stage."""
    prediction, kept = subject.prediction, dict[str, Draft]()
    for draft in drafts:
        injections = None if draft["name"] in kept else injections_of(subject, draft)
        if injections and all(
            prediction.is_free(subject.name, prediction.course_of(one)) for one in injections
        ):
            kept[draft["name"]] = draft
    return list(kept.values())
