"""Stages that are in service and yet have nothing to do in a setting group. Their only test is that they stay quiet."""

from collections.abc import Mapping

from firmware_models.elements.control.followers import FollowerSettings
from firmware_models.stage import StageSettings


def needs_a_trip(follower: StageSettings) -> bool:
    """An alarm does not start it."""
    return follower.function in ("50BF", "79")


def why_idle(
    name: str, stages: Mapping[str, StageSettings], standing_inputs: Mapping[str, float]
) -> str | None:
    """`standing_inputs` hold the input that selects the group, if one does."""
    stage = stages[name]
    for source, level in standing_inputs.items():
        if level and source in stage.blocked_by:
            return f"{source}, which selects this group, blocks it"
        if not level and source == getattr(stage, "input", None):
            return f"its input {source} selects the other group"
    if isinstance(stage, FollowerSettings):
        followed = (one for one in stage.stages if stages[one].action == "trip" or not needs_a_trip(stage))
        if all(not stages[one].enabled or why_idle(one, stages, standing_inputs) for one in followed):
            return f"it follows no stage that {'trips' if needs_a_trip(stage) else 'is in service'}"
    return None
