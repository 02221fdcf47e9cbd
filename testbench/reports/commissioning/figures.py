"""A test's points on the stage's nominal curve, with the band of tolerance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from firmware_models.elements.bases import transformer_of
from firmware_models.elements.current.inverse_time import InverseTimeSettings
from firmware_models.elements.differential.machine import MachineDifferentialSettings
from firmware_models.elements.differential.transformer import TransformerDifferentialSettings
from firmware_models.elements.restricted_earth_fault.settings import RestrictedEarthFaultSettings
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import Ratings
from relaysim.report import curves, drawing
from testbench import equations
from testbench.kinds.differential import rated_current
from testbench.plans import Plan
from testbench.results import Limit, TestResult

_BIASED = ("characteristic", "ref")
_MARKERS = {True: ("pass", "circle", drawing.BLUE), False: ("fail", "x", drawing.VERMILION)}


class _Nominal(NamedTuple):
    curve: Callable[[Floats], Floats]
    """The expected value for each injected one."""
    x_title: str
    across: Callable[[float, float], float] = lambda injected, _: injected
    """Where a point lies along x, from its injected and its measured value."""


def figure_of(result: TestResult, plan: Plan | None) -> Any:
    points = [
        (m.at, m.expected, m)
        for m in result.measurements
        if m.at is not None and isinstance(m.expected, Limit)
    ]
    if len(points) < 2 or any(limit.bound for _, limit, _ in points):
        return None
    at, expected, tolerance = np.array(
        sorted((x, limit.expected, limit.tolerance) for x, limit, _ in points)
    ).T
    is_biased, nominal = result.kind in _BIASED, _own_curve(result, plan) if plan else None
    if nominal and np.allclose(nominal.curve(at), expected, rtol=2e-3):
        injected = (np.linspace if is_biased else np.geomspace)(at[0], at[-1], 120)
    elif len(points) == 2:  # a straight line would pass for the curve
        return None
    else:  # the plan's own numbers, joined
        title = "Through current (pu)" if is_biased else f"Injected ({result.unit}, primary)"
        injected, nominal = at, _Nominal(lambda x: np.interp(x, at, expected), title)
    y, width = nominal.curve(injected), np.interp(injected, at, tolerance)
    x = np.array([nominal.across(*pair) for pair in zip(injected, y, strict=True)])

    y_title = "Differential current Id (pu)" if is_biased else "Time (s)"
    figure = drawing.new_figure(nominal.x_title, y_title, log=not is_biased, height=300)
    band = (np.append(x, x[::-1]), np.append(y + width, np.maximum(y - width, 1e-3)[::-1]))
    figure.add_trace(
        drawing.line(
            *band, "tolerance", drawing.SKY, width=1, fill="toself", fillcolor="rgba(86,180,233,0.35)"
        )
    )
    figure.add_trace(drawing.line(x, y, "nominal", drawing.GREY, width=1))
    for passed, (name, symbol, colour) in _MARKERS.items():
        own = [(x, m.measured) for x, _, m in points if m.passed == passed and isinstance(m.measured, float)]
        if own:
            places = {"x": [nominal.across(*pair) for pair in own], "y": [value for _, value in own]}
            marker = {"symbol": symbol, "color": colour, "size": 9}
            figure.add_trace(go.Scatter(**places, name=name, mode="markers", marker=marker))
    if missing := [(x, limit.expected) for x, limit, m in points if not isinstance(m.measured, float)]:
        places = {"x": [nominal.across(*pair) for pair in missing], "y": [value for _, value in missing]}
        marker = {"symbol": "square-open", "color": drawing.VERMILION, "size": 11}
        figure.add_trace(
            go.Scatter(**places, name="fail: due here, not found", mode="markers", marker=marker)
        )
    return figure


def _own_curve(result: TestResult, plan: Plan) -> _Nominal | None:
    settings = plan.issued or plan.settings
    stage = settings.groups[result.group or settings.ratings.relay.group].get(result.stage or "")
    if result.kind in _BIASED:
        return _characteristic(stage, settings.ratings)
    if isinstance(stage, InverseTimeSettings) or getattr(stage, "function", "") == "49":
        return _Nominal(lambda x: curves.operate_times(stage, x), f"Injected ({result.unit}, primary)")
    return None


def _characteristic(stage: object, ratings: Ratings) -> _Nominal | None:
    """Against the restraint that the stage itself works out."""
    if isinstance(stage, TransformerDifferentialSettings):
        plate = transformer_of(ratings)
        base, count = plate.rated_current(1), len(plate.voltages)
        return _Nominal(
            np.vectorize(lambda through: equations.differential_pickup(stage, base, through, count)),
            f"Restraint Ir, {stage.style} style (pu)",
            lambda through, i_d: equations.differential_restraint(
                stage, [through + i_d, -through, 0][:count]
            ),
        )
    if isinstance(stage, MachineDifferentialSettings):
        base = ratings.inputs.analog()["IA"].primary
        return _mean_bias(lambda bias: max(stage.pickup / base, stage.slope * bias))
    if isinstance(stage, RestrictedEarthFaultSettings) and stage.principle in ("highest-phase", "three-end"):
        base, share = rated_current(ratings, stage.winding), 1.0 if stage.principle == "three-end" else 0.5
        return _mean_bias(lambda bias: equations.ref_line(stage, base, bias), share)
    return None


def _mean_bias(threshold: Callable[[float], float], through_share: float = 1.0) -> _Nominal:
    """For a bias that takes half of Id, and `through_share` of the through current."""

    def bias(through: float, i_d: float) -> float:
        return through_share * through + i_d / 2

    def pickup(through: float) -> float:
        return equations.crossing(lambda i_d: i_d - threshold(bias(through, i_d)), 1e-4, 200)

    return _Nominal(np.vectorize(pickup), "Bias (pu)", bias)
