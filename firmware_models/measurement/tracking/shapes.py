"""What one input's recent samples look like: how well a sine fits them, and after what time they repeat.

`history` is a ring, [sample, input], and `taken` counts the samples put into it. Times are in its samples.
"""

import math
from typing import NamedTuple

from firmware_models.kernels.arrays import Floats
from firmware_models.kernels.compiler import inlined, kernel
from firmware_models.measurement.tracking.state import HISTORY

_POINTS = 32  # a longer cycle is thinned out to between this and twice as many
_SHORTEST_PERIOD = 3
_WORTH_REFINING = 0.8  # the likeness at a coarse lag, which may be 1.5 % from the period
_REPEATS = 0.97  # the likeness of two cycles; a phase jump within either of them gives less
_FUNDAMENTAL_SHARE = 0.5  # of the power; with less, the period is that of a subharmonic or a beat


class Fit(NamedTuple):
    """Mean squares."""

    swing: float
    """Of what there is to explain: the samples, less the offset if one is allowed."""
    misfit: float
    sine: float
    offset: float
    slope: float
    """The square of the offset's change in one radian."""


@inlined
def at(history: Floats, taken: int, age: int, channel: int) -> float:
    return float(history[(taken - 1 - age) & (HISTORY - 1), channel])


@kernel
def fit_sine(history: Floats, taken: int, channel: int, span: int, period: float, with_offset: bool) -> Fit:
    """Least squares of a·cos + b·sin, and perhaps c + d·t, on the last `span` samples.

    Time counts from their middle, so that the even terms and the odd ones can be solved for separately.
    """
    stride = max(1, int(period) // _POINTS) if span > _POINTS else 1
    count, turn = span // stride, math.tau * stride / period
    t = -turn * (count - 1) / 2
    rotor, advance = complex(math.cos(t), math.sin(t)), complex(math.cos(turn), math.sin(turn))
    cc = ss = c1 = st = tt = xc = xs = x1 = xt = xx = 0.0
    for n in range(count):
        x, c, s = at(history, taken, n * stride, channel), rotor.real, rotor.imag
        cc, ss, c1, st, tt = cc + c * c, ss + s * s, c1 + c, st + s * t, tt + t * t
        xc, xs, x1, xt, xx = xc + x * c, xs + x * s, x1 + x, xt + x * t, xx + x * x
        t, rotor = t + turn, rotor * advance
    if not with_offset:
        c1 = st = x1 = xt = 0.0
    xc, xs = xc - c1 * x1 / count, xs - st * xt / tt
    a, b = xc / (cc - c1 * c1 / count), xs / (ss - st * st / tt)
    swing = max(xx - x1 * x1 / count - xt * xt / tt, 0.0) / count
    misfit = max(swing - (a * xc + b * xs) / count, 0.0)
    return Fit(swing, misfit, (a * a + b * b) / 2, ((x1 - a * c1) / count) ** 2, ((xt - b * st) / tt) ** 2)


@inlined
def explained(fit: Fit) -> float:
    """The sine's share of the power."""
    return 1 - fit.misfit / fit.swing if fit.swing > 0 else 0.0


@kernel
def likeness(history: Floats, taken: int, channel: int, lag: int, span: int) -> float:
    """The correlation of the last `span` samples with those `lag` before. Size and offset do not count."""
    stride = max(1, span // _POINTS)
    count = span // stride
    x1 = y1 = xx = yy = xy = 0.0
    newest = at(history, taken, 0, channel)  # taken off, so that a constant leaves no rounding error to match
    for n in range(count):
        x = at(history, taken, n * stride, channel) - newest
        y = at(history, taken, n * stride + lag, channel) - newest
        x1, y1, xx, yy, xy = x1 + x, y1 + y, xx + x * x, yy + y * y, xy + x * y
    spreads = (xx - x1 * x1 / count) * (yy - y1 * y1 / count)
    return (xy - x1 * y1 / count) / math.sqrt(spreads) if spreads > 0 else 0.0


@kernel
def find_period(history: Floats, taken: int, channel: int, filled: int) -> float:
    """The shortest time after which the last cycle repeats the one before, or 0. `filled` samples are valid."""
    lag, last_lag, last, rising = _SHORTEST_PERIOD - 1, 0, 1.0, False
    has_swung = False  # a wave is its own opposite at some lag, and a decaying DC is not
    while lag + max(lag, _POINTS) + lag // _POINTS + 2 <= filled:
        alike = likeness(history, taken, channel, lag, max(lag, _POINTS))
        has_swung |= alike < 0
        if has_swung and rising and alike < last and last > _WORTH_REFINING:
            period = _refined(history, taken, channel, last_lag, lag)
            if period > 0 and _is_fundamental(history, taken, channel, period):
                return period
        last_lag, last, rising = lag, alike, alike > last
        lag += max(1, lag // _POINTS)
    return 0.0


@inlined
def _refined(history: Floats, taken: int, channel: int, lag: int, next_lag: int) -> float:
    """The top of the parabola through the likeness at three lags, or 0 if the wave does not repeat there."""
    step, span = next_lag - lag, max(lag, _POINTS)
    before = likeness(history, taken, channel, lag - step, span)
    middle = likeness(history, taken, channel, lag, span)
    after = likeness(history, taken, channel, next_lag, span)
    bend = 2 * middle - before - after
    shift = (after - before) / (2 * bend) if bend > 0 else math.inf
    if abs(shift) > 1 or middle + bend * shift * shift / 2 < _REPEATS:
        return 0.0
    return lag + shift * step


@inlined
def _is_fundamental(history: Floats, taken: int, channel: int, period: float) -> bool:
    return explained(fit_sine(history, taken, channel, int(2 * period), period, True)) > _FUNDAMENTAL_SHARE
