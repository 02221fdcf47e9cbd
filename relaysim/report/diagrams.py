"""The diagrams that explain a verdict: characteristics with the fault's path on them, and phasors."""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from firmware_models.elements.differential.biased import Bias, Characteristic
from firmware_models.kernels.arrays import Floats
from firmware_models.settings.units import Kind, show
from firmware_models.stage import Reading
from relaysim.replays.findings import Replay
from relaysim.report import curves, drawing, wording
from relaysim.report.drawing import label, line, peaks, phase_colour
from relaysim.report.impedance_plane import impedance_diagram

_PATH_BUCKETS = 500


class Disturbance(NamedTuple):
    """The phasors before, and at the height of, whatever happened."""

    time: float
    before: dict[str, complex]
    during: dict[str, complex]
    kind: str


def characteristics(result: Replay) -> Iterator[tuple[str, Any]]:
    """A titled diagram for each function in use, those of the stages that did something first."""

    def interest(name: str) -> tuple[bool, float]:
        return not result.stages[name].tripped, -result.stages[name].peak_multiple

    settings, timed = result.playback.settings, []
    diagrams: list[tuple[str, str, Any]] = []
    for name in sorted(result.traces.stages, key=interest):
        readings, shape = result.traces.stages[name], getattr(result.elements[name], "characteristic", None)
        if shape:
            diagrams.append(
                (
                    name,
                    f"{name}: differential against restraint",
                    _bias_diagram(result, name, shape, readings),
                )
            )
        elif (
            settings.stages[name].function in curves.PHASE_FUNCTIONS + curves.EARTH_FUNCTIONS
            and "Current" in readings
        ):
            timed.append(name)
    if on_impedance := [
        name
        for name in sorted(result.traces.stages, key=interest)
        if "Reactance" in result.traces.stages[name]
    ]:
        diagrams.append(
            (
                on_impedance[0],
                "The impedance's path on the R-X diagram",
                impedance_diagram(result, on_impedance),
            )
        )
    if timed:
        diagrams.append(
            (timed[0], "The fault's path on the time-current curves", _time_current(result, timed))
        )
    return (
        (title, figure) for _, title, figure in sorted(diagrams, key=lambda diagram: interest(diagram[0]))
    )


def _trip_marker(x: float, y: float, name: str) -> Any:
    style = {"symbol": "x", "size": 11, "color": drawing.VERMILION, "line": {"color": "black", "width": 1}}
    return go.Scatter(x=[x], y=[y], name=label(name), mode="markers", marker=style)


def bias_curve(shape: Characteristic, widest: float) -> tuple[Floats, Floats]:
    restraint = np.linspace(0, widest, 400)
    threshold = np.minimum(shape.threshold(restraint), shape.high_set)
    return restraint, np.where(
        restraint > shape.knee, np.nan, threshold
    ) if shape.bias == Bias.PRODUCT else threshold


def _bias_diagram(result: Replay, name: str, shape: Characteristic, readings: Mapping[str, Reading]) -> Any:
    operate, restraint = readings["Differential current"], readings["Restraint current"]
    widest = 1.15 * max(np.nanmax(restraint.values), 1.5)
    x, y = bias_curve(shape, widest)
    top = 1.15 * max(np.nanmax(operate.values), np.nanmax(y) * 0.7, 2 * shape.pickup)
    figure = drawing.new_figure("Restraint current Ir (pu)", "Differential current Id (pu)", height=340)
    known = ~np.isnan(y)
    area = (np.append(x[known], [x[known][-1], 0]), np.append(y[known], [10 * top] * 2))
    figure.add_trace(
        line(*area, "operate region", "black", fill="toself", fillcolor="rgba(213,94,0,0.08)", width=1.5)
    )
    for phase, i_d, i_r in zip(operate.labels, operate.values.T, restraint.values.T, strict=True):
        rows = np.union1d(peaks(i_d, _PATH_BUCKETS), peaks(i_r, _PATH_BUCKETS))
        figure.add_trace(line(i_r[rows], i_d[rows], phase, phase_colour(phase)))
    if (trip_time := result.stages[name].trip_time) is not None:
        row = np.searchsorted(result.traces.time, trip_time)
        column = np.argmax(operate.values[row])
        figure.add_trace(_trip_marker(restraint.values[row, column], operate.values[row, column], "trip"))
    elif held := result.restraints(name):
        note = {
            "xref": "paper",
            "yref": "paper",
            "x": 0.02,
            "y": 0.98,
            "showarrow": False,
            "bgcolor": "white",
        }
        figure.add_annotation(text=label(f"Beyond the threshold, but held by: {held[0].reason}"), **note)
    return figure.update_xaxes(range=[0, widest]).update_yaxes(range=[0, top])


def _time_current(result: Replay, names: list[str]) -> Any:
    stages, time = result.playback.settings.stages, result.traces.time
    currents = {name: result.traces.stages[name]["Current"].values.max(axis=1) for name in names}
    up_to = 3 * max(
        *(np.nanmax(values) for values in currents.values()), *(curves.pickup_of(stages[n]) for n in names)
    )
    shapes = [
        curves.TimeCurrent(name, *curves.stage_curve(stages[name], up_to), n) for n, name in enumerate(names)
    ]
    figure = curves.time_current_chart(shapes, None, height=340).update_yaxes(range=[-2, 2], dtick=1)
    for n, name in enumerate(names):
        stage = result.stages[name]
        if stage.pickup_time is None:
            continue
        dropouts = [e.time for e in result.events if (e.stage, e.event) == (name, "dropout")]
        rows = np.flatnonzero(
            (time >= stage.pickup_time) & (time <= (stage.trip_time or min(dropouts, default=np.inf)))
        )
        rows = rows[peaks(currents[name][rows], _PATH_BUCKETS)]
        since = np.maximum(time[rows] - stage.pickup_time, curves.FASTEST / 2)
        colour = drawing.SERIES[n % len(drawing.SERIES)]
        figure.add_trace(
            line(currents[name][rows], since, f"fault, seen by {name}", colour, dash="dot", width=2.5)
        )
        if stage.tripped:
            figure.add_trace(
                _trip_marker(currents[name][rows[-1]], max(since[-1], curves.FASTEST), f"{name} trips")
            )
    return figure.update_yaxes(title_text="Time since pickup (s)")


def disturbance(result: Replay) -> Disturbance:
    traces, ratings = result.traces, result.playback.settings.ratings
    ratios = ratings.inputs.analog()
    change = {name: (np.abs(x) - abs(x[0])) / ratios[name].primary for name, x in traces.phasors.items()}
    rise = np.max([np.zeros(len(traces.time)), *(x for name, x in change.items() if name[0] == "I")], axis=0)
    if rise.max() < 0.05:
        rise = np.max([rise, *(np.abs(x) for name, x in change.items() if name[0] == "V")], axis=0)
    # Half a cycle after it nears its peak, the measuring window holds nothing but the disturbance.
    high = np.flatnonzero(rise >= 0.8 * rise.max())
    row = high[min(ratings.relay.samples_per_cycle // 2, len(high) - 1)]
    before, during = ({name: complex(x[n]) for name, x in traces.phasors.items()} for n in (0, row))
    return Disturbance(float(traces.time[row]), before, during, _in_words(result, before, during))


def _in_words(result: Replay, before: Mapping[str, complex], during: Mapping[str, complex]) -> str:
    """The fault, and what the differential stages made of the currents."""
    ratios, sentence = result.playback.settings.ratings.inputs.analog(), wording.fault_sentence(result.fault)
    grown = {
        name: abs(during[name]) / ratios[name].primary
        for name in during
        if name[:2] in ("IA", "IB", "IC")
        and abs(during[name]) - abs(before[name]) > 0.05 * ratios[name].primary
    }
    if result.fault:
        differentials = [stage for stage in result.stages.values() if stage.function.startswith("87")]
        passes = len({name[2:] for name in grown}) > 1 and not any(stage.tripped for stage in differentials)
        return sentence + " It looks like a through fault." * bool(passes and differentials)
    held = {restraints[0].reason for name in result.stages if (restraints := result.restraints(name))}
    if result.tripped or not grown or not {"2nd harmonic", "waveform gap"} & held:
        return sentence
    highest = max(grown, key=grown.__getitem__)
    size = show(float(f"{abs(during[highest]):.3g}"), Kind.CURRENT)
    return (
        f"Looks like magnetising inrush, about {size}{f' on winding {highest[2:] or 1}' * ('IA2' in during)}."
    )


def relative_angles(phasors: Mapping[str, complex]) -> dict[str, tuple[float, float]]:
    """Magnitude and degrees, against the first voltage, or else the first current."""
    names = sorted(phasors, key=lambda name: name[0] != "V")
    reference = next((phasors[name] for name in names if abs(phasors[name]) > 0), 1)
    return {name: (abs(x), math.degrees(cmath.phase(x / reference))) for name, x in phasors.items()}


def phasor_diagram(result: Replay, event: Disturbance) -> Any:
    """Currents and voltages are each scaled to their largest, so that the two moments can be compared."""
    ratios = result.playback.settings.ratings.inputs.analog()
    moments = {"polar": relative_angles(event.before), "polar2": relative_angles(event.during)}
    sizes = [
        (name[0], size / ratios[name].primary)
        for moment in moments.values()
        for name, (size, _) in moment.items()
    ]
    figure = drawing.styled(go.Figure(), 300).update_layout(
        margin={"l": 30, "r": 30, "t": 40, "b": 24}, showlegend=False
    )
    for n, (subplot, phasors) in enumerate(moments.items()):
        for name, (size, angle) in phasors.items():
            length = size / ratios[name].primary / (max(x for kind, x in sizes if kind == name[0]) or 1)
            length *= 0.7 if name[0] == "V" else 1
            style = {"color": phase_colour(name[1:]), "width": 2, "dash": "dot" if name[0] == "V" else None}
            text = ["", name if length > 0.15 else ""]
            figure.add_trace(
                go.Scatterpolar(
                    r=[0, length],
                    theta=[0, angle],
                    text=text,
                    name=name,
                    subplot=subplot,
                    mode="lines+text",
                    line=style,
                )
            )
        axes = {
            "radialaxis": {"visible": False, "range": [0, 1.15]},
            "angularaxis": {"dtick": 90, "showticklabels": False},
        }
        figure.layout[subplot] = {"domain": {"x": [0.56 * n, 0.56 * n + 0.44]}, **axes}
        title = f"At {event.time:.3f} s" if n else "Before"
        figure.add_annotation(
            text=title,
            x=0.56 * n + 0.22,
            xanchor="center",
            y=1.12,
            xref="paper",
            yref="paper",
            showarrow=False,
        )
    return figure
