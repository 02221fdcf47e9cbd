"""The keys that no injection can tell apart, each with the reason. The manual lists them from here."""

from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_models.elements.control.followers import OVERCURRENT
from firmware_models.stage import StageSettings


class Invisible(NamedTuple):
    functions: tuple[str, ...]
    keys: tuple[str, ...]
    reason: str
    applies: Callable[[Any], object] = lambda _: True


SHORTEST_TO_RESET = 0.045
"""Seconds of delay."""

OUTSIDE_STAGES = {
    ("relay.name", "relay.voltage"): "They only label reports and charts.",
    ("relay.samples_per_cycle",): "It moves no time, and no steady threshold, by as much as a tolerance.",
    ("relay.frequency",): "The relay tracks the injected frequency, so it shows only in 24 and 81.",
    ("relay.rotation",): "It shows only in stages that measure a sequence or a direction.",
    ("relay.group", "relay.group_b_input"): "They show only if the groups differ.",
    (
        "inputs.vt_connection",
        "inputs.residual_voltage",
        "inputs.ct_phases",
    ): "Left out, they mean the usual choice.",
    ("machine", "transformer", "line"): "They show only through the stages and units that use them.",
    ("channels", "recorded"): "They apply only to records.",
    ("breaker", "modbus"): "They apply only in service; a plan holds the breaker still.",
}

_SYNONYMS = (
    ("50", "51"),
    ("50N", "51N"),
    ("50G", "51G"),
    ("32Q", "40"),
    ("87M", "87G"),
    ("38", "49T"),
    ("63", "26", "71"),
)

INVISIBLE = (
    *(Invisible(names, ("function",), "They are one function under several names.") for names in _SYNONYMS),
    Invisible(("68", "79", "86"), ("latch",), "These functions hold or drop their output whatever it says."),
    Invisible(
        (*OVERCURRENT, "46"),
        ("reset", "reset_time"),
        f"With a definite delay under {1000 * SHORTEST_TO_RESET:g} ms, a fault too short to trip is too short to measure.",
        lambda stage: stage.timing().curve is None and stage.timing().delay < SHORTEST_TO_RESET,
    ),
    Invisible(
        ("50BF",),
        ("earth_pickup", "earth_current"),
        "It follows no earth-fault stage.",
        lambda stage: not stage.earth_stages,
    ),
    Invisible(
        ("21",),
        ("least_earth_current",),
        "With no earth loops, it only chooses between two pairs of phases.",
        lambda stage: stage.loops == "phase",
    ),
    Invisible(("49HS",), ("paper",), "It changes only the loss of life, which drives no output."),
    Invisible(
        ("49HS",),
        ("hot_spot_rise", "winding_time_constant", "winding_exponent"),
        "A stage on the top oil does not use the hot spot.",
        lambda stage: stage.on == "top-oil",
    ),
    Invisible(
        ("87T",), ("second_harmonic_mode",), "The harmonic is off.", lambda stage: not stage.second_harmonic
    ),
    Invisible(
        ("87T",), ("fifth_harmonic_mode",), "The harmonic is off.", lambda stage: not stage.fifth_harmonic
    ),
    Invisible(
        ("46",),
        ("base_current",),
        "Without `i2t` it is only a unit for `pickup`.",
        lambda stage: not stage.i2t,
    ),
)


def why_invisible(stage: StageSettings, key: str) -> str | None:
    matches = (one for one in INVISIBLE if stage.function in one.functions and key in one.keys)
    return next((one.reason for one in matches if one.applies(stage)), None)
