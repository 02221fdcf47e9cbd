"""What is known of a site, and the random plant and CTs that stand in for the rest."""

import cmath
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from firmware_models.elements.bases import transformer_of
from firmware_models.settings.fields import Number, Quantity, Table, default
from firmware_models.settings.ratings import Ratings, Transformer
from firmware_models.settings.units import Kind
from relaysim.files import toml
from testbench.plant.current_transformer import CtPlate, CurrentTransformer
from testbench.plant.instruments import ct_key
from testbench.plant.transformer import TransformerPlant, share
from testbench.plant.transformer.unit import auto_pair, deltas_with_neutral_ct, level
from testbench.scenario import plates_by_input

_SWITCHGEAR_AMPERES = 40e3  # no source gives more
_HIGHEST_STANDING_FLUX = 1.1
_LOW_VOLTAGE, _MEDIUM_VOLTAGE = 1e3, 72e3


class Site(Table):
    """A campaign's --plant file. Whatever it does not fix is drawn at random."""

    plant: TransformerPlant = Field(default_factory=lambda: TransformerPlant.model_validate({}))
    """The keys of [plant] to fix. The others are drawn at random for each event."""
    cts: dict[str, CtPlate] = Field(default_factory=dict)
    """The real CTs, each under the name of a set (ct2) or of one input (IA2). They are used as given; only a
    `remanence` that is left out is drawn.
    """
    tap_range: Annotated[float, share("0 %", "20 %")] = default("10 %")
    """The tap is drawn within this much either side of nominal."""
    frequency_range: Annotated[float, Quantity(Kind.FREQUENCY, "0 Hz", "10 Hz")] = default("2.5 Hz")
    """Three events in ten run off the nominal frequency, by up to this much either way."""
    ct_remanence: Annotated[float, share("0 %", "85 %")] = default("60 %")
    """Each CT's remanence is drawn within this share of its saturation flux, of either sign."""
    ct_sizing: Annotated[Number, Field(ge=0.2, le=100)] = 2.0
    """For a CT with no plate: its saturation voltage over the voltage of the largest symmetrical through fault,
    at full burden. Each event draws 40 to 100 % of that burden.
    """
    ct_error: Annotated[float, share("0 %", "10 %")] = default("1 %")
    """Each CT's ratio error is drawn within this much, of either sign."""
    noise: Annotated[float, share("0 %", "5 %")] = default("0.2 %")
    """The RMS noise on every input is drawn up to this share of its CT's or VT's rating."""


def load_site(path: Path | None) -> Site:
    document, source = toml.load(path) if path else ({}, toml.Source("plant"))
    problems: list[toml.Problem] = []
    if site := toml.validate(Site, document, (), problems):
        return site
    raise source.error(problems)


def spread(random: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return low * math.pow(high / low, random.random())


def draw_plant(ratings: Ratings, site: Site, fed_from: int, random: Generator) -> TransformerPlant:
    """`fed_from` is the winding that must have a source."""
    plate, nominal = transformer_of(ratings), ratings.relay.frequency
    fixed = {key: getattr(site.plant, key) for key in site.plant.model_fields_set}
    off_nominal = random.uniform(-1, 1) * site.frequency_range * (random.random() < 0.3)
    frequency = fixed.get("frequency", nominal + off_nominal)
    drawn = _draw_unit(plate, site, random) | {
        "frequency": frequency,
        "voltage": min(random.uniform(0.95, 1.1), _HIGHEST_STANDING_FLUX * frequency / nominal),
        "load": random.uniform(0, 1),
    }
    drawn |= _draw_earthing(ratings, fixed, random)
    drawn |= _draw_sources(plate, drawn | fixed, fed_from, random)
    return site.plant.model_copy(update=drawn | fixed)


def _draw_unit(plate: Transformer, site: Site, random: Generator) -> dict[str, Any]:
    """Impedance and X/R are about 4 % and 4 at 630 kVA, 9 % and 21 at 25 MVA, and 16 % and 65 at 300 MVA."""
    megavoltamperes, pair, windings = plate.power / 1e6, auto_pair(plate), plate.windings
    no_delta = all(winding.shape != "D" for winding in windings)
    buried = no_delta and windings[1].shape == "Y" and random.random() < (0.6 if pair else 0.2)
    # Nobody builds a floating star on separate cores with nothing to hold its zero-sequence flux.
    needs_three_limbs = no_delta and not buried and not all(winding.earthed for winding in windings)
    # The series winding keeps at least half of its turns.
    most_tap = (1 - level(plate, pair[-1]) / level(plate, pair[0])) / 2 if pair else math.inf
    impedance = float(np.clip(0.045 * megavoltamperes**0.22 * spread(random, 0.7, 1.6), 0.035, 0.22))
    return {
        "impedance": impedance,
        "x_over_r": float(np.clip(5 * megavoltamperes**0.45 * spread(random, 0.45, 2.3), 1.5, 100)),
        "tap": random.uniform(-1, 1) * min(site.tap_range, most_tap),
        "knee": random.uniform(1.15, 1.3),
        "saturated_reactance": spread(random, min(0.08, impedance), 0.3),
        "core": "three-limb" if random.random() < 0.6 or needs_three_limbs else "bank",
        "tank_reactance": spread(random, 0.5, 2),
        "buried_delta": buried,
    }


def _draw_earthing(ratings: Ratings, fixed: dict[str, Any], random: Generator) -> dict[str, Any]:
    plate, deltas = transformer_of(ratings), deltas_with_neutral_ct(ratings)
    earthed = [n for n, w in enumerate(plate.windings, 1) if n > 1 and w.earthed and not w.auto] + deltas
    drawn: dict[str, Any] = {"earthing_transformer": spread(random, 0.2, 3)} if deltas else {}
    key = (None, None, "earthing_resistance", "earthing_resistance", "earthing_reactance")[random.integers(5)]
    if earthed and key and not fixed.keys() & {"earthing_resistance", "earthing_reactance"}:
        drawn[key] = spread(random, 0.3, 4) * plate.voltages[earthed[0] - 1] ** 2 / plate.power
    if plate.voltages[1] > _LOW_VOLTAGE and random.random() < 0.5:
        drawn["charging"] = spread(random, 0.01, 0.3)
    return drawn


def _draw_sources(
    plate: Transformer, plant: dict[str, Any], fed_from: int, random: Generator
) -> dict[str, Any]:
    def impedance(winding: int, low: float, high: float) -> float:
        return max(spread(random, low, high), plate.rated_current(winding) / _SWITCHGEAR_AMPERES)

    first, second = plate.windings[:2]
    drawn = {
        "source_impedance": impedance(1, 0.005, 0.3),
        "source_x_over_r": random.uniform(5, 40),
        "source_zero_sequence": spread(random, 0.6, 4) if random.random() < 0.85 else spread(random, 4, 30),
    }
    if not first.earthed and _LOW_VOLTAGE < plate.voltages[0] < _MEDIUM_VOLTAGE and random.random() < 0.5:
        drawn["source_earthing_resistance"] = plate.voltages[0] / math.sqrt(3) / spread(random, 150, 2000)
    if fed_from == 2 or random.random() < (0.6 if second.auto else 0.3):
        drawn["second_source_impedance"] = impedance(2, 0.03, 1)
        # A network that runs without the transformer has an earth of its own.
        if fed_from == 2 or second.auto or random.random() < 0.6:
            drawn["second_source_zero_sequence"] = spread(random, 0.6, 4)
            like_ours = plant.get("earthing_resistance", 0.0) + plant.get("earthing_reactance", 0.0)
            drawn["second_source_earthing_resistance"] = like_ours * (random.random() < 0.7)
    return drawn


def draw_cts(
    ratings: Ratings, site: Site, plant: TransformerPlant, random: Generator
) -> dict[str, CurrentTransformer]:
    plates, cts = plates_by_input(site.cts, ratings), {}
    sets: dict[str, tuple[complex, float]] = {}
    for name, ratio in ratings.inputs.analog().items():
        if not name.startswith("I"):
            continue
        angle = random.uniform(0, math.acos(0.8)) * (random.random() < 0.4)
        drawn = cmath.rect(random.uniform(0.4, 1.0), angle), random.uniform(18, 35)
        burden, exponent = sets.setdefault(ct_key(name), drawn)
        remanence, error = random.uniform(-1, 1) * site.ct_remanence, random.uniform(-1, 1) * site.ct_error
        if plate := plates.get(name):
            ct = plate.model(ratio)
            remanence = ct.remanence if "remanence" in plate.model_fields_set else remanence
        else:
            through_fault = (_rated_current(ratings, name) or ratio.primary) / plant.impedance
            ct = CurrentTransformer(
                ratio.turns, site.ct_sizing * through_fault / ratio.turns, burden, 0, exponent
            )
        cts[name] = replace(ct, remanence=remanence, ratio_error=error)
    return cts


def _rated_current(ratings: Ratings, name: str) -> float | None:
    """That of the CT's winding. At an auto-transformer's star point, it is that of the lower voltage."""
    plate, winding = transformer_of(ratings), int(name[2:] or 1)
    pair, exists = auto_pair(plate), winding <= len(plate.voltages)
    if pair and (not exists or (name[1] == "N" and winding in pair)):
        return plate.rated_current(pair[-1])
    return plate.rated_current(winding) if exists else None
