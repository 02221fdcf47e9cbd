"""Injected states as users type them.

    { duration = "2 s", I = "900 A @ -80 deg", V = "0.9 Un", IN = "5 A + 1 A h3", to = { I = "2 kA" } }

I, I2, I3 and V are balanced sets; V is a phase-to-phase value. IA, VB, IN and so on are single inputs.
"""

import cmath
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Quantity, choose
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS, Ratings, suffix
from firmware_models.settings.units import Bases, Kind, Ratio, to_si
from relaysim.injection.generator import Harmonic, State, with_wired_voltages
from relaysim.injection.phases import phase_turn, referred

LONGEST_STATE = "48 h"
STATE_KEYS = {
    "duration": f"How long the state lasts, from 1 ms to {LONGEST_STATE}. A shot and a scenario require it.",
    "frequency": "The frequency of every signal, from 10 Hz to 100 Hz. Left out, the relay's nominal one.",
    "to": "A table of the currents, voltages and frequency to which the state ramps over its duration.",
    "x_over_r": "Adds the offset that keeps the currents continuous with the state before, decaying by this X/R.",
    "through": "If true, and only one winding is given phase currents, they leave by winding 1 or 2. "
    "That keeps a differential stage quiet while another is tested.",
    "noise": "The RMS of white noise on every input, as a share of its CT's or VT's rating.",
}
"""The keys of a state that are not inputs, with their meanings for the reference."""
_TERM = re.compile(r"(.+?)(?:\s+(?:h(\d{1,2})|(dc)))?\s*(?:[@∠](.+))?", re.IGNORECASE)


def parse_state(table: object, ratings: Ratings, duration: str | None = None) -> State:
    """`duration` is used if the table gives none."""
    given = respelt(table, ratings, (*STATE_KEYS, *BINARY_INPUTS, *TEMPERATURE_INPUTS))
    end = respelt(given.get("to", {}), ratings, ("frequency",))
    if not given.setdefault("duration", duration):
        raise BadValueError('a state needs a duration, such as "200 ms"', "duration")

    def quantity(key: str, kind: Quantity, source: Mapping[str, Any] = given) -> float | None:
        try:
            return kind.convert(source[key], ratings.bases()) if key in source else None
        except BadValueError as error:
            raise BadValueError(str(error), key) from None

    frequency = Quantity(Kind.FREQUENCY, "10 Hz", "100 Hz")
    noise = quantity("noise", Quantity(Kind.FRACTION, "0 %", "100 %"))
    inputs = {
        name: quantity(name, Quantity(Kind.TEMPERATURE)) or 0.0
        for name in TEMPERATURE_INPUTS
        if name in given
    }
    for name in given.keys() & BINARY_INPUTS:
        if not isinstance(given[name], bool):
            raise BadValueError("a binary input is true or false", name)
        inputs[name] = float(given[name])
    x_over_r = given.get("x_over_r")
    if x_over_r is not None and not (isinstance(x_over_r, int | float) and 0 < x_over_r <= 1000):
        raise BadValueError("must be a number from 0 to 1000", "x_over_r")
    return State(
        quantity("duration", Quantity(Kind.TIME, "1 ms", LONGEST_STATE)) or 0.0,
        _phasors(given, ratings),
        quantity("frequency", frequency) or ratings.relay.frequency,
        _phasors(given | end, ratings) if end.keys() - {"frequency"} else {},
        quantity("frequency", frequency, end),
        x_over_r,
        {name: noise * ratio.primary for name, ratio in ratings.inputs.analog().items()} if noise else {},
        inputs,
    )


def signal_keys(ratings: Ratings) -> list[str]:
    """The sets first, so that a single input overrides its part of a set."""
    inputs = ratings.inputs
    sets = [f"I{suffix(winding)}" for winding in (1, 2, 3) if inputs.phase_ct(winding)] + ["V"] * bool(
        inputs.vt
    )
    phases = [f"{key[0]}{phase}{key[1:]}" for key in sets for phase in "ABC"]
    return list(dict.fromkeys([*sets, *phases, *inputs.analog()]))


def respelt(table: object, ratings: Ratings, others: Sequence[str]) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise BadValueError('a state is a table, such as { duration = "1 s", I = "900 A" }')
    return {
        choose(key, [*signal_keys(ratings), *others], "key or input"): value for key, value in table.items()
    }


def _phasors(given: Mapping[str, Any], ratings: Ratings) -> dict[Harmonic, complex]:
    phasors: dict[Harmonic, complex] = {}
    for key in signal_keys(ratings):
        if key not in given:
            continue
        try:
            terms = terms_of(key, str(given[key]), ratings)
        except BadValueError as error:
            raise BadValueError(str(error), key) from None
        if key.rstrip("23") in ("I", "V"):
            size, turn = 1 / math.sqrt(3) if key == "V" else 1.0, phase_turn(ratings)
            for n, phase in enumerate("ABC"):
                phasors |= {
                    (f"{key[0]}{phase}{key[1:]}", h): x * size * turn ** (n * h) for h, x in terms.items()
                }
        else:
            phasors = {known: x for known, x in phasors.items() if known[0] != key}
            phasors |= {(key, order): x for order, x in terms.items()}
    if not isinstance(given.get("through", False), bool):
        raise BadValueError("is true or false", "through")
    if given.get("through"):
        phasors |= _leaving(phasors, ratings)
    return with_wired_voltages(phasors, ratings, keep=given.keys())


def _leaving(phasors: Mapping[Harmonic, complex], ratings: Ratings) -> dict[Harmonic, complex]:
    """The currents in the other of windings 1 and 2, with no zero sequence if a transformer is between."""
    if ratings.inputs.ct2 is None:
        raise BadValueError("there is no ct2 for the current to leave by", "through")
    fed = {name[2:] for name, _ in phasors if name[:2] in ("IA", "IB", "IC")}
    leaving, plate = dict[Harmonic, complex](), ratings.transformer
    for end in fed if len(fed) == 1 else ():
        source = int(end or 1)
        other = 2 if source == 1 else 1
        for order in {order for name, order in phasors if name[0] == "I"}:
            three = [phasors.get((f"I{phase}{end}", order), 0j) for phase in "ABC"]
            if plate and source <= len(plate.windings):
                turned = referred(three, plate.windings[source - 1].clock - plate.windings[other - 1].clock)
                three = [x * plate.rated_current(other) / plate.rated_current(source) for x in turned]
            leaving |= {
                (f"I{phase}{suffix(other)}", order): -x for phase, x in zip("ABC", three, strict=True)
            }
    return leaving


def bases_of(key: str, ratings: Ratings) -> Bases:
    bases = ratings.bases(int(key[-1]) if key[-1] in "23" else 1, neutral=key.startswith("IN"))
    if key in ("VA", "VB", "VC") and bases.vt:  # 1 Un is a healthy phase
        bases = replace(bases, vt=Ratio(bases.vt.primary / math.sqrt(3), bases.vt.secondary / math.sqrt(3)))
    elif key == "VN":
        bases = replace(bases, vt=ratings.inputs.analog()["VN"])
    return bases


def terms_of(key: str, text: str, ratings: Ratings) -> dict[int, complex]:
    bases = bases_of(key, ratings)
    terms: dict[int, complex] = {}
    for term in re.split(r"(?<![@∠\s])\s+\+\s+", text.strip()[:400]):
        match = _TERM.fullmatch(term)
        if match is None:
            raise BadValueError('is empty; write it as "900 A @ -80 deg"')
        order = 0 if match[3] else int(match[2] or 1)
        size = to_si(match[1], Kind.VOLTAGE if key[0] == "V" else Kind.CURRENT, bases)
        if abs(size) > 1e8 or order > 13:
            limit = "harmonics go up to h13" if order > 13 else "no value may exceed 100 million"
            raise BadValueError(f'"{term}" is out of range; {limit}')
        angle = to_si(match[4], Kind.ANGLE) if match[4] else 0.0
        terms[order] = terms.get(order, 0j) + cmath.rect(size, math.radians(angle))
    return terms


def fundamental_size(text: str, kind: Kind, bases: Bases) -> float:
    """The size of a value's first term: 900 A for "900 A @ 30 deg + 90 A h5"."""
    return to_si(re.split(r"[@∠]|\s\+\s", text)[0], kind, bases)
