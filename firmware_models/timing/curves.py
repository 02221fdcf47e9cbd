"""Inverse-time curves: operate time against M, the multiple of pickup. They follow IEC 60255 and IEEE C37.112."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from firmware_models.kernels.arrays import Floats

RATE_POINTS = 8192
FLAT_ABOVE = 20.0
"""Times pickup: the published curves end here."""
SEPAM_START = 1.2
"""Times pickup: a Sepam's own curves begin here."""
SHORTEST_RXIDG = 0.001
"""Seconds: with a small k, the equation would fall below zero."""


@dataclass(frozen=True)
class Curve:
    """t = dial · equation(M), flat above M = `flat_above`."""

    equation: Callable[[Floats], Floats]
    reset_constant: float | None = None
    """tr in the reset time dial · tr / (1 − M²)."""
    start: float = 1.0
    """The multiple at which the stage picks up."""
    flat_above: float = FLAT_ABOVE
    resets_linearly: bool = False
    """Whether the reset time has M in place of M²."""

    def times(self, multiples: Floats, dial: float = 1.0) -> Floats:
        with np.errstate(divide="ignore"):
            return dial * self.equation(np.clip(multiples, 1.0, self.flat_above))

    def time(self, multiple: float, dial: float = 1.0) -> float:
        return float(self.times(np.array([multiple], np.float64), dial)[0])


@lru_cache(maxsize=256)
def rate_table(curve: Curve) -> Floats:
    """1/t at dial 1, from M = 1 to `flat_above`. The timer interpolates in it, so it needs no equation."""
    return 1 / curve.times(np.linspace(1.0, curve.flat_above, RATE_POINTS))


def _power_law(a: float, p: float, b: float = 0.0, tr: float | None = None, start: float = 1.0) -> Curve:
    return Curve(lambda m: a / (m**p - 1) + b, tr, start)


def _iac(a: float, b: float, c: float, d: float, e: float, tr: float) -> Curve:
    return Curve(lambda m: a + b / (m - c) + d / (m - c) ** 2 + e / (m - c) ** 3, tr)


@lru_cache(maxsize=256)
def rxidg(k: float) -> Curve:
    """t = 5.8 − 1.35·ln(M/k). Its dial k shifts the curve instead of scaling it."""
    return Curve(lambda m: np.maximum(5.8 - 1.35 * np.log(m / k), SHORTEST_RXIDG))


@lru_cache(maxsize=256)
def through_points(points: tuple[tuple[float, float], ...]) -> Curve:
    """Straight lines on log-log paper through (multiple, seconds). The first runs on back to pickup."""
    log_multiple, log_time = np.log(np.array(points)).T
    log_time[0] -= log_multiple[0] * (log_time[1] - log_time[0]) / (log_multiple[1] - log_multiple[0])
    log_multiple[0] = 0.0
    return Curve(
        lambda m: np.exp(np.interp(np.log(m), log_multiple, log_time)),
        flat_above=points[-1][0],
    )


CURVES: dict[str, Curve] = {
    "IEC-SI": _power_law(0.14, 0.02, tr=13.5),
    "IEC-VI": _power_law(13.5, 1, tr=47.3),
    "IEC-EI": _power_law(80, 2, tr=80),
    "IEC-LTI": _power_law(120, 1),
    "IEEE-MI": _power_law(0.0515, 0.02, 0.114, tr=4.85),
    "IEEE-VI": _power_law(19.61, 2, 0.491, tr=21.6),
    "IEEE-EI": _power_law(28.2, 2, 0.1217, tr=29.1),
    "US-CO8": _power_law(5.95, 2, 0.18, tr=5.95),
    "US-STI": _power_law(0.16758, 0.02, 0.11858),
    "IAC-I": _iac(0.2078, 0.8630, 0.80, -0.4180, 0.1947, tr=0.990),
    "IAC-VI": _iac(0.0900, 0.7955, 0.10, -1.2885, 7.9586, tr=4.678),
    "IAC-EI": _iac(0.0040, 0.6379, 0.62, 1.7872, 0.2461, tr=6.008),
    "SIT": _power_law(0.14, 0.02, start=SEPAM_START),
    "VIT": _power_law(13.5, 1, start=SEPAM_START),
    "LTI": _power_law(120, 1, start=SEPAM_START),
    "EIT": _power_law(80, 2, start=SEPAM_START),
    "UIT": _power_law(315.2, 2.5, start=SEPAM_START),
    "RECTIFIER": _power_law(45900, 5.6),
    "RI": Curve(lambda m: 1 / (0.339 - 0.236 / m)),
    "RXIDG": rxidg(1.0),
    "U1": _power_law(0.0104, 0.02, 0.0226, tr=1.08),
    "U3": _power_law(3.88, 2, 0.0963, tr=3.88),
    "U4": _power_law(5.67, 2, 0.0352, tr=5.67),
    "U4-400": _power_law(5.64, 2, 0.02434, tr=5.64),  # the SEL-421 and SEL-411L have a U4 of their own
    "U5": _power_law(0.00342, 0.02, 0.00262, tr=0.323),
    "C4": replace(_power_law(120, 1, tr=120), resets_linearly=True),
    "C5": _power_law(0.05, 0.04, tr=4.85),
}
