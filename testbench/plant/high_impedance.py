"""CTs in parallel across a stabilising resistor, as in a high-impedance REF or busbar scheme."""

from collections.abc import Sequence

import numpy as np

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import kernel
from testbench.plant.current_transformer import CurrentTransformer, flux_after_step


def stability_voltage(
    fault: float, turns: float, winding: float, lead: float, relay: float = 0, k: float = 1
) -> float:
    """The least setting, k·If·(Rct + 2·Rlead), that rides through one CT's full saturation."""
    return k * fault / turns * (winding + 2 * lead + relay)


def resistor_current(
    cts: Sequence[CurrentTransformer], primaries: Floats, resistor: float, step: float, frequency: float
) -> Floats:
    """The resistor's current, referred to the primary. `primaries` is [sample, CT], positive into the zone.

    Each CT's burden is its winding and leads, up to the common point.
    """
    ideal = np.ascontiguousarray(primaries / [ct.turns for ct in cts])
    curves = np.array([(*ct.curve(frequency), ct.burden.real) for ct in cts])
    voltage = np.empty(len(ideal))
    _parallel(
        ideal, curves, resistor, step, np.array([[ct.remanence for ct in cts]] * 2, np.float64), voltage
    )
    return voltage / resistor * cts[0].turns


@kernel
def _parallel(
    ideal: Floats, curves: Floats, resistor: float, step: float, fluxes: Floats, voltage: Floats
) -> None:
    """At each step, bisect for the voltage at which the CTs' currents add up to the resistor's."""
    for n in range(len(ideal)):
        low, high = -1e5, 1e5
        for _ in range(36):
            voltage[n] = (low + high) / 2
            total = 0.0
            for ct in range(len(curves)):
                saturation, current, exponent, loop = (
                    curves[ct, 0],
                    curves[ct, 1],
                    curves[ct, 2],
                    curves[ct, 3],
                )
                target = fluxes[0, ct] + step * (voltage[n] + loop * ideal[n, ct]) / saturation
                fluxes[1, ct], exciting = flux_after_step(target, step * loop / saturation, current, exponent)
                total += ideal[n, ct] - exciting
            low, high = (voltage[n], high) if total * resistor > voltage[n] else (low, voltage[n])
        for ct in range(len(curves)):
            fluxes[0, ct] = fluxes[1, ct]
