"""Injected states in a report's words, through the real CTs and VTs, and streamed in blocks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import BINARY_INPUTS, TEMPERATURE_INPUTS, Ratings
from firmware_models.settings.units import Kind, Ratio, show
from relaysim.injection.generator import Generator, Harmonic, State
from relaysim.injection.typed import STATE_KEYS, bases_of, respelt, signal_keys, terms_of

_BLOCK = 8192


def in_words(table: Mapping[str, Any], ratings: Ratings) -> str:
    """A state as typed, with the secondary value of each current and voltage, for a report."""
    parts, signals = [], signal_keys(ratings)
    for key, value in respelt(table, ratings, (*STATE_KEYS, *BINARY_INPUTS, *TEMPERATURE_INPUTS)).items():
        if key in signals:
            bases, kind = bases_of(key, ratings), Kind.VOLTAGE if key[0] == "V" else Kind.CURRENT
            ratio, size = (
                bases.vt if key[0] == "V" else bases.ct,
                abs(terms_of(key, str(value), ratings).get(1, 0)),
            )
            parts.append(
                f"{key} {value}" + (f" ({show(size / ratio.turns, kind)} sec)" if ratio and size else "")
            )
        elif key == "through":
            parts += ["passing through"] * bool(value)
        elif isinstance(value, bool):
            parts.append(f"{key} {'on' if value else 'off'}")
        elif key not in ("duration", "to"):
            parts.append(f"{key} {value}")
    ramp = f", ramped to {in_words(table['to'], ratings)}" if "to" in table else ""
    return (", ".join(parts) + ramp).removeprefix(", ")


def through_ratios(state: State, wired: Mapping[str, Ratio], set_in_relay: Mapping[str, Ratio]) -> State:
    """What a relay makes of a state whose secondary values come from the CTs and VTs that are really `wired`."""
    gains = {
        name: set_in_relay[name].turns / ratio.turns for name, ratio in wired.items() if name in set_in_relay
    }

    def seen(phasors: Mapping[Harmonic, complex]) -> dict[Harmonic, complex]:
        return {(name, order): x * gains[name] for (name, order), x in phasors.items() if name in gains}

    noise = {name: size * gains[name] for name, size in state.noise.items() if name in gains}
    return replace(state, phasors=seen(state.phasors), ramp_to=seen(state.ramp_to), noise=noise)


def stream(
    states: Iterable[State], inputs: Sequence[str], sample_rate: float, block: int = _BLOCK, seed: int = 0
) -> Iterator[tuple[State, Floats]]:
    """The samples of a sequence, at most `block` at a time, each with its state."""
    generator = None
    for state in states:
        if generator is None:
            generator = Generator(inputs, sample_rate, state, seed)
        else:
            generator.start(state)
        while generator.remaining > 0:
            yield state, generator.read(min(generator.remaining, block))
