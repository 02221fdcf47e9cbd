"""What the tracker remembers, and its notes of where the frequency was out of reach."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firmware_models.kernels.arrays import Fields, Floats, State
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.kernels.lanes import WIDTH
from firmware_models.settings.units import Ratio

VOLTAGE, CURRENT, NO_SOURCE = 0, 1, 2
LOWEST = 8.0
"""The bottom of the tracking range in Hz, so that a run-up is locked by 10 Hz."""
HIGHEST = 1.4
"""The top of the tracking range, as a multiple of the nominal frequency."""
SLOW = 0.8
"""Below this multiple of the nominal frequency, a machine is running up or down."""
LIVE_VOLTAGE, LIVE_CURRENT = 0.08, 0.01
"""The least signal that is followed, as a multiple of the VT or CT rating."""
IN_STEP = 0.05
"""Sampling that is further than this from the frequency makes a phasor ripple by over 2.5 %, and is reported."""

QUARTERS = 6  # one cycle, and the half cycle before it
ESTIMATES = 15  # a phase jump or a dip disturbs at most 7, which cannot move their median
RATE_SPAN = 16  # quarter cycles between the two frequencies that give df/dt
DOUBTING = (
    24  # quarter cycles for which a doubt keeps the scout awake; a slow wave may look harmless for less
)
HISTORY = 2048  # the scout's samples: two cycles of 2 Hz; a power of two, so that a mask wraps the ring


class Trouble(IntEnum):
    OUT_OF_RANGE = 0
    NOT_LOCKED = 1
    NO_FREQUENCY = 2
    FAR_FROM_NOMINAL = 3


NOTE = np.dtype([("input", "i8"), ("start", "f8"), ("end", "f8"), ("lowest", "f8"), ("highest", "f8")])
"""One kind of trouble: the input that showed it first, its first and last time, and the frequencies seen."""

TRACKER = np.dtype(
    [
        ("nominal", "f8"),
        ("tracked", "f8"),
        ("measured", "f8"),
        ("rate", "f8"),
        ("source", "i8"),
        ("currents_lead", "?"),  # the voltages run down while the currents are at the nominal frequency
        ("shapeless", "?"),  # the scout sees no wave worth following
        ("energised", "?"),  # the source came after the start of the record
        ("rate_ready", "?"),
        ("strongest", "i8", (2,)),  # the input, among the voltages and among the currents
        ("doubt", "i8"),  # quarter cycles for which the scout is to look at what is not being followed
        ("lost_samples", "i8"),
        ("clean_quarters", "i8"),
        ("open_quarter", "i8"),
        ("open_time", "f8"),
        ("quarter_times", "f8", (QUARTERS,)),
        ("estimate_count", "i8"),
        ("drift", "f8"),  # Hz per quarter cycle
        ("drift_age", "i8"),
        # Each of these counts the latest estimates in a row that were so.
        ("steady_estimates", "i8"),
        ("smooth_estimates", "i8"),
        ("calm_estimates", "i8"),
        ("still_estimates", "i8"),
        ("locked_estimates", "i8"),
        ("slipping_estimates", "i8"),
        ("estimates", "f8", (ESTIMATES,)),
        ("ranked", "f8", (ESTIMATES,)),
        ("past_estimates", "f8", (RATE_SPAN,)),
        ("changes", "f8", (ESTIMATES,)),  # of each estimate, from the one RATE_SPAN before it
        ("ranked_changes", "f8", (ESTIMATES,)),
        ("past_frequency", "f8", (RATE_SPAN,)),
        ("past_time", "f8", (RATE_SPAN,)),
    ]
)


class Memory(NamedTuple):
    tracker: State
    notes: State
    """[Trouble, VOLTAGE or CURRENT]"""
    quarters: Floats
    """A ring of Fourier sums: [quarter cycle, real or imaginary, input]."""
    weights: Floats
    """[VOLTAGE or CURRENT, input]: scales a square so that 1 is the least that is live; 0 if not followed."""


def new_tracker(nominal: float) -> State:
    tracker = np.zeros(1, TRACKER)
    tracker["nominal"] = tracker["tracked"] = nominal
    tracker["measured"] = tracker["rate"] = tracker["past_frequency"] = math.nan
    tracker["source"], tracker["doubt"] = NO_SOURCE, DOUBTING
    return tracker


def new_notes() -> State:
    return np.array([[(-1, math.inf, 0.0, math.inf, 0.0)] * 2] * len(Trouble), NOTE)


def new_memory(tracker: State, notes: State, ratios: Mapping[str, Ratio], used: Sequence[str]) -> Memory:
    width = -(-len(ratios) // WIDTH) * WIDTH
    weights = np.zeros((2, width))
    for column, (name, ratio) in enumerate(ratios.items()):
        if name in used and (name != "VN" or len(used) == 1):
            source, live = (VOLTAGE, LIVE_VOLTAGE) if name[0] == "V" else (CURRENT, LIVE_CURRENT)
            weights[source, column] = (live * ratio.primary) ** -2
    return Memory(tracker, notes, np.zeros((QUARTERS, 2, width)), weights)


@inlined
def in_range(tracker: Fields, frequency: float) -> bool:
    return bool(LOWEST <= frequency <= HIGHEST * tracker["nominal"])


@inlined
def within_range(tracker: Fields, frequency: float) -> float:
    return float(min(max(frequency, LOWEST), HIGHEST * tracker["nominal"]))


@kernel
def forget_estimates(trackers: State) -> None:
    """The frequency is unknown until it has been measured afresh."""
    tracker = trackers[0]
    tracker["estimate_count"] = tracker["steady_estimates"] = tracker["locked_estimates"] = 0
    tracker["calm_estimates"] = tracker["still_estimates"] = tracker["slipping_estimates"] = 0
    tracker["smooth_estimates"] = 0
    tracker["measured"] = tracker["rate"] = math.nan
    tracker["rate_ready"] = False
    for slot in range(RATE_SPAN):
        tracker["past_frequency"][slot] = math.nan


@kernel
def retune(trackers: State, frequency: float) -> None:
    """Sample for `frequency` from now on. No estimate is made until the old samples have left the ring."""
    tracker = trackers[0]
    tracker["tracked"], tracker["clean_quarters"], tracker["energised"] = frequency, -1, True
    tracker["drift"], tracker["drift_age"] = 0.0, 0
    forget_estimates(trackers)


@kernel
def note(memory: Memory, trouble: int, source: int, start: float, end: float, frequency: float) -> None:
    """Widen the one note of its kind, so that memory does not grow with the record."""
    own = memory.notes[trouble, source]
    if own["input"] < 0:
        own["input"] = memory.tracker[0]["strongest"][source]
    own["start"], own["end"] = min(own["start"], max(start, 0.0)), end
    own["lowest"], own["highest"] = min(own["lowest"], frequency), max(own["highest"], frequency)
