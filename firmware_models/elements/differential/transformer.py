"""87T transformer differential: its settings, and the matching of the windings.

Each winding is divided by its reference current S / (√3·U), turned back by its clock number, and loses its
zero sequence. The matching undoes the windings' wiring, so it is the same for either phase rotation.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from firmware_models.elements.bases import PerUnitSettings, transformer_of
from firmware_models.elements.differential.biased import Bias, BiasedDifferential, Characteristic, Core
from firmware_models.elements.differential.security.block import Harmonics, Security
from firmware_models.errors import BadValueError
from firmware_models.measurement import signals
from firmware_models.measurement.meter import Meter
from firmware_models.settings.fields import Delay, Off, Quantity, default, fold
from firmware_models.settings.ratings import Ratings, Winding
from firmware_models.settings.units import Kind
from firmware_models.stage import Element, OverDropout
from firmware_models.timing.timer import Timer, Timing

Slope = Annotated[float, Quantity(Kind.FRACTION, "0 %", "200 %")]
HarmonicLimit = Annotated[Annotated[float, Quantity(Kind.FRACTION, "5 %", "100 %")] | None, Off]
HarmonicMode = Literal["pooled", "blocking", "cross-blocking", "restraint"]

_MODES = {
    "pooled": Harmonics.POOLED,
    "blocking": Harmonics.PER_PHASE,
    "cross-blocking": Harmonics.ACROSS_PHASES,
    "restraint": Harmonics.RESTRAINT,
}
_STYLES: dict[str, tuple[Bias, dict[str, str]]] = {
    "default": (Bias.HALF_SUM, {"slope": "30 %", "knee": "4 pu", "slope2": "70 %"}),
    "micom": (Bias.HALF_DIFFERENCE, {"slope": "30 %", "knee": "4 pu", "slope2": "70 %"}),
    "ziv": (Bias.THROUGH, {"slope": "20 %", "knee": "10 pu", "slope2": "100 %"}),
    "abb": (Bias.PRODUCT, {"slope": "50 %", "knee": "1.5 pu"}),
    "sepam": (Bias.LARGEST, {"slope": "30 %"}),
}
ZIV_FLAT_UP_TO = 0.5
"""The through current, in pu, at which the slope of the ziv style begins."""


def matching_matrix(clock: int, keep_zero_sequence: bool = False) -> list[list[float]]:
    """Advances the positive sequence by `clock` × 30°, and retards the negative sequence as much."""
    zero = (1 if clock % 4 == 0 else -1) / 3 if keep_zero_sequence else 0.0
    return [
        [2 / 3 * math.cos(math.radians(30 * clock + 120 * (column - row))) + zero for column in range(3)]
        for row in range(3)
    ]


def _matched(ratings: Ratings, winding: int, keep_zero_sequence: bool) -> signals.Signal:
    transformer = transformer_of(ratings)
    base, clock = transformer.rated_current(winding), transformer.windings[winding - 1].clock
    matrix = [[weight / base for weight in row] for row in matching_matrix(clock, keep_zero_sequence)]
    return signals.phase_currents(ratings.inputs, winding).mixed(matrix)


def _limb_currents(ratings: Ratings) -> signals.Signal | None:
    """What each limb draws, if all windings are stars and one is earthed: then the limbs can saturate apart."""
    transformer = transformer_of(ratings)
    if any(w.shape != "Y" for w in transformer.windings) or not any(w.earthed for w in transformer.windings):
        return None
    first, *others = (
        _matched(ratings, winding, keep_zero_sequence=True)
        for winding in range(1, len(transformer.windings) + 1)
    )
    return sum(others, first)


class TransformerDifferentialSettings(PerUnitSettings):
    """Currents given in amperes are those of winding 1."""

    functions: ClassVar = {"87T": "Transformer differential"}

    pickup: Annotated[float, Quantity(Kind.CURRENT, "0.05 pu", "2.5 pu")]
    """The least differential current Id at which it picks up. % is of pu; amperes are those of winding 1."""
    style: Literal["default", "micom", "ziv", "abb", "sepam"] = "default"
    """Whose restraint current Ir and characteristic it uses. Ir is half the sum of the magnitudes (default), half the
    difference (micom, with two windings), the through current (ziv),
    √(I1·I2·cos α) (abb), or the largest current (sepam).
    """
    slope: Slope = 0.0
    """How steeply the threshold rises with the restraint current Ir, up to `knee` if the style has a `slope2`."""
    knee: Annotated[float, Quantity(Kind.CURRENT, "0.5 pu", "30 pu")] | None = None
    """The Ir at which `slope2` begins. With abb, only the high set operates once Ir and both currents exceed it.
    The sepam style has none.
    """
    slope2: Slope | None = None
    """How steeply the threshold rises beyond `knee`; not less than `slope`. The abb and sepam styles have none."""
    high_set: Annotated[Annotated[float, Quantity(Kind.CURRENT, "2 pu", "50 pu")] | None, Off] = default(
        "10 pu"
    )
    """The Id above which it picks up whatever the bias and harmonics. The external-fault detector can still hold it."""
    second_harmonic: HarmonicLimit = default("15 %")
    """The 2nd harmonic of Id, as a share of its fundamental, above which the stage is held for inrush."""
    second_harmonic_mode: HarmonicMode = "pooled"
    """A phase is held by its own ratio (blocking), by that of any phase (cross-blocking), or by its own or that of
    all three together (pooled). With restraint, the harmonic divided by its setting adds to the threshold.
    """
    fifth_harmonic: HarmonicLimit = default("25 %")
    """The 5th harmonic of Id, as a share of its fundamental, above which the stage is held for over-excitation."""
    fifth_harmonic_mode: HarmonicMode = "pooled"
    """As `second_harmonic_mode`, for the 5th harmonic. Except as restraint, it holds nothing above an Id of 4 pu."""
    external_fault_detector: bool = True
    """Holds the stage when the current jumps with no Id, so that a CT may saturate on an external fault."""
    gap_detection: bool = True
    """Lets the wave's shape overrule harmonic blocking. It holds a wave with the flat gaps of inrush or the odd
    harmonics of over-excitation, and releases a clean sine, a wave that never rests, and a rise too fast for inrush.
    """
    keep_zero_sequence: tuple[Winding, ...] = ()
    """The windings whose zero-sequence current stays in Id; the others lose theirs. Each needs an even clock number."""
    dropout: OverDropout = default("80 %")
    """It drops out when Id falls below this share of the threshold."""
    delay: Delay = default("0 ms")
    """The time from pickup to operation, for the high set too."""

    @classmethod
    def varying_defaults(cls, key: str) -> Mapping[str, str]:
        return {style: defaults[key] for style, (_, defaults) in _STYLES.items() if key in defaults}

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_style(cls, table: Any) -> Any:
        given = {fold(key): value for key, value in table.items()}
        defaults = _STYLES.get(fold(given.get("style")), _STYLES["default"])[1]
        for key in {"knee", "slope2"} & given.keys() - defaults.keys():
            raise BadValueError(f"the {given['style']} style has no {key}; remove it", key)
        return {key: value for key, value in defaults.items() if key not in given} | table

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.slope2 is not None and self.slope2 < self.slope:
            raise BadValueError("must not be less than slope", "slope2")
        return self

    def characteristic(self, ratings: Ratings) -> Characteristic:
        base = transformer_of(ratings).rated_current(1)
        pickup, slope = self.pickup / base, self.slope
        flat_up_to = {"default": pickup / 2, "micom": pickup / 2, "ziv": ZIV_FLAT_UP_TO}.get(self.style)
        return Characteristic(
            _STYLES[self.style][0],
            pickup,
            offset=0.0 if flat_up_to is None else pickup - slope * flat_up_to,
            slope=slope,
            knee=self.knee / base if self.knee else 0.0,
            slope2=slope if self.slope2 is None else self.slope2,
            high_set=self.high_set / base if self.high_set else math.inf,
        )

    def matched_windings(self, ratings: Ratings) -> list[signals.Signal]:
        transformer = transformer_of(ratings, max(self.keep_zero_sequence, default=1))
        matched = []
        for winding, connection in enumerate(transformer.windings, 1):
            keep = winding in self.keep_zero_sequence
            if keep and connection.clock % 2:
                raise BadValueError("zero sequence cannot pass an odd clock number", "keep_zero_sequence")
            matched.append(_matched(ratings, winding, keep))
        return matched

    def build(self, meter: Meter) -> Element:
        security = Security(
            self.dropout,
            self.second_harmonic or math.inf,
            self.fifth_harmonic or math.inf,
            _MODES[self.second_harmonic_mode],
            _MODES[self.fifth_harmonic_mode],
            gaps=self.gap_detection,
            external_faults=self.external_fault_detector,
            seal_in=self.delay == 0,
        )
        ends, timer = self.matched_windings(meter.ratings), Timer(1.0, self.dropout, Timing(self.delay))
        plate = transformer_of(meter.ratings)
        bases = [plate.rated_current(n + 1) for n in range(len(ends))]
        core = Core(
            [matching_matrix(winding.clock) for winding in plate.windings],
            [winding.shape != "D" and not winding.earthed and not winding.auto for winding in plate.windings],
            _limb_currents(meter.ratings),
        )
        return BiasedDifferential(
            meter, ends, bases, self.characteristic(meter.ratings), security, timer, core
        )
