"""The saturating CT of the IEEE PSRC model.

    λs = √2·Vs/ω      ie = sign(λ)·(10/RP)·|λ/λs|^S      dλ/dt = R·i2 + Lb·di2/dt      i2 = ip/N − ie

Vs is the RMS voltage at 10 A of exciting current, and RP the RMS of sin^S.
"""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_models.errors import BadValueError
from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import kernel
from firmware_models.settings.fields import Number, Quantity, Table, default
from firmware_models.settings.units import Kind, Ratio, parse_number

Ohms = Annotated[float, Quantity(Kind.RESISTANCE, "0 ohm", "100000 ohm")]
_IEC_PLATE = re.compile(r"(\d+(?:[.,]\d+)?)\s*VA\W*(5|10)\s*P\s*(\d+)", re.IGNORECASE)
_IEEE_PLATE = re.compile(r"C\s*(\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class CurrentTransformer:
    turns: float
    saturation_voltage: float
    burden: complex
    """The whole secondary loop, with the winding's resistance."""
    remanence: float = 0.0
    """As a share of the saturation flux."""
    exponent: float = 22.0
    ratio_error: float = 0.0
    """The share by which it reads high."""

    def curve(self, frequency: float) -> tuple[float, float, float]:
        """λs, the exciting current at λs, and S."""
        s = self.exponent
        rms_of_sine_power = math.sqrt(
            math.exp(math.lgamma(s + 0.5) - math.lgamma(s + 1)) / math.sqrt(math.pi)
        )
        return math.sqrt(2) * self.saturation_voltage / (math.tau * frequency), 10 / rms_of_sine_power, s

    def measure(self, primary: Floats, step: float, frequency: float) -> Floats:
        """What the relay receives, referred to the primary. The first half cycle is taken as steady."""
        ideal = np.ascontiguousarray(primary / self.turns)
        inductance = self.burden.imag / (math.tau * frequency)
        half_cycle = ideal[: round(0.5 / frequency / step)]
        steady_flux = inductance * ideal[0] - self.burden.real * step * half_cycle.sum() / 2
        saturation, current, exponent = self.curve(frequency)
        flux = min(max(self.remanence * saturation + steady_flux, -0.9 * saturation), 0.9 * saturation)
        secondary = np.empty_like(ideal)
        _excite(ideal, step, self.burden.real, inductance, saturation, current, exponent, flux, secondary)
        return secondary * (self.turns * (1 + self.ratio_error))


class CtPlate(Table):
    """A CT as on its plate ("15 VA 5P20", "C400"), with what is connected to it."""

    plate: str
    """The CT's class, such as "15 VA 5P20" or "C400"."""
    resistance: Ohms
    """The resistance of its secondary winding."""
    burden: Ohms
    """The resistance of the leads and the relay that are connected to it."""
    burden_reactance: Ohms = default("0 ohm")
    """The reactance of the leads and the relay."""
    remanence: Annotated[float, Quantity(Kind.FRACTION, "-85 %", "85 %")] = default("0 %")
    """The flux in its core at the start, as a share of the saturation flux."""
    exponent: Annotated[Number, Field(ge=5, le=50)] = 22.0
    """How sharply it saturates: the exciting current goes with the flux to this power."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if not self.resistance + self.burden > 0:
            raise BadValueError("a CT's winding and burden cannot both be zero", "burden")
        if not self.limit(5.0)[0] > self.resistance:
            raise BadValueError(f'"{self.plate}" is not a physical CT', "plate")
        return self

    def limit(self, rated_secondary: float) -> tuple[float, float]:
        """The EMF at the accuracy limit, and the exciting current there."""
        if iec := _IEC_PLATE.fullmatch(self.plate.strip()):
            current = int(iec[3]) * rated_secondary
            return current * (self.resistance + parse_number(iec[1]) / rated_secondary**2), current * int(
                iec[2]
            ) / 100
        if ieee := _IEEE_PLATE.fullmatch(self.plate.strip()):
            return int(ieee[1]) + 20 * rated_secondary * self.resistance, 2 * rated_secondary
        raise BadValueError(f'"{self.plate}" is not a CT class; write it as "15 VA 5P20" or "C400"', "plate")

    def limit_factor(self, ratio: Ratio) -> float:
        """The real accuracy limit factor: ALF·(Sn + Rct·In²) / (S + Rct·In²)."""
        return self.limit(ratio.secondary)[0] / (ratio.secondary * abs(self._loop))

    def model(self, ratio: Ratio) -> CurrentTransformer:
        emf, exciting = self.limit(ratio.secondary)
        saturation_voltage = emf * (10 / exciting) ** (1 / self.exponent)
        return CurrentTransformer(ratio.turns, saturation_voltage, self._loop, self.remanence, self.exponent)

    @property
    def _loop(self) -> complex:
        return complex(self.resistance + self.burden, self.burden_reactance)


@kernel
def flux_after_step(target: float, weight: float, current: float, exponent: float) -> tuple[float, float]:
    """Solve u + weight·ie(u) = target for the flux u, in units of λs. Returns u and ie."""
    size = abs(target)
    if size < 0.3 and exponent > 15:
        return target, 0.0
    flux = min(size, (size / (weight * current)) ** (1 / exponent)) if size > 0.9 else size
    exciting = 0.0
    for _ in range(60):  # Newton's method cannot overshoot from above on a convex curve
        exciting = current * flux**exponent
        change = (flux + weight * exciting - size) / (1 + weight * exciting * exponent / max(flux, 1e-30))
        if change < 1e-9:
            break
        flux -= change
    return math.copysign(flux, target), math.copysign(exciting, target)


@kernel
def _excite(
    ideal: Floats,
    step: float,
    resistance: float,
    inductance: float,
    saturation: float,
    current: float,
    exponent: float,
    first_flux: float,
    secondary: Floats,
) -> None:
    """Integrates λ − Lb·i2, whose rate is R·i2, by the second-order backward difference."""
    weight = (inductance + resistance * step * 2 / 3) / saturation
    secondary[0] = ideal[0]
    last = (first_flux - inductance * ideal[0]) / saturation
    before = last - resistance * step * ideal[0] / saturation
    for n in range(1, len(ideal)):
        flux, exciting = flux_after_step(
            (4 * last - before) / 3 + weight * ideal[n], weight, current, exponent
        )
        secondary[n] = ideal[n] - exciting
        before, last = last, flux - inductance * secondary[n] / saturation
