"""The oscillogram: stage bars, waveforms, magnitudes and digital channels, on one time axis."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from firmware_models.kernels.arrays import Floats
from firmware_models.settings.ratings import suffix
from firmware_models.stage import Reading
from relaysim.replays.findings import Replay
from relaysim.report import drawing
from relaysim.report.drawing import label, line, peaks, phase_colour

_BARS = {
    "blocked": (drawing.SKY, 13),
    "pickup": (drawing.GREY, 13),
    "alarm": (drawing.PURPLE, 7),
    "trip": (drawing.VERMILION, 7),
}
_NOT_PLOTTED = ("Restraint current", "Instantaneous differential current")
_MOST_DIGITALS, _MOST_BARS, _MOST_POINTS = 40, 2000, 600_000
_PANEL_HEIGHT, _ROW_HEIGHT, _GAP = 120, 19, 38


class Panel(NamedTuple):
    title: str
    unit: str
    traces: list[Any]
    rows: Sequence[str] = ()
    """The labels of a panel of bars."""
    span: tuple[float, float] | None = None
    """The vertical range, where the values' own would mislead."""

    @property
    def height(self) -> int:
        return _ROW_HEIGHT * len(self.rows) + 8 if self.rows else _PANEL_HEIGHT


def timeline(result: Replay) -> Any:
    end = result.playback.signal.samples / result.playback.waveforms.sample_rate
    columns = len(result.channels) + sum(
        r.values.shape[1] for s in result.traces.stages.values() for r in s.values()
    )
    buckets = min(drawing.BUCKETS, _MOST_POINTS // (4 * max(columns, 1)))
    panels = [
        _stage_bars(result, end),
        *_waveforms(result, buckets),
        *_readings(result, buckets),
        *_digitals(result, end),
    ]
    height = sum(panel.height + _GAP for panel in panels) + 40
    heights = [panel.height for panel in panels]
    figure = make_subplots(
        len(panels), shared_xaxes=True, row_heights=heights, vertical_spacing=_GAP / (height - 70)
    )
    drawing.styled(figure, height).update_layout(margin={"t": 26}, hovermode="closest")
    for row, panel in enumerate(panels, 1):
        legend = f"legend{row if row > 1 else ''}"
        for trace in panel.traces:
            figure.add_trace(trace.update(legend=legend), row=row, col=1)
        axis = figure.layout[f"yaxis{row}"]
        place = {"y": axis.domain[1], "yanchor": "bottom"}
        figure.layout[legend] = {
            "orientation": "h",
            "x": 1,
            "xanchor": "right",
            "font": {"size": 11},
            "bgcolor": "rgba(0,0,0,0)",
            **place,
        }
        figure.add_annotation(
            text=f"<b>{label(panel.title)}</b>", xref="paper", yref="paper", x=0, showarrow=False, **place
        )
        axis.update(title_text=label(panel.unit), range=panel.span)
        if panel.rows:
            ticks = {
                "tickvals": list(range(len(panel.rows))),
                "ticktext": [label(name) for name in panel.rows],
            }
            axis.update(**ticks, range=[len(panel.rows) - 0.4, -0.6], zeroline=False, fixedrange=True)
    if result.trip_time is not None:
        marker = {"color": drawing.VERMILION, "width": 1, "dash": "dot"}
        figure.add_shape(
            type="line", x0=result.trip_time, x1=result.trip_time, y0=0, y1=1, yref="paper", line=marker
        )
    figure.update_xaxes(range=[0, end], zeroline=False, showspikes=True, spikemode="across", spikethickness=1)
    figure.update_xaxes(showticklabels=True, ticksuffix=" s", tickfont={"size": 10}, row=1, col=1)
    return figure.update_xaxes(title_text="Time (s)", row=len(panels), col=1)


def _bars(spans: Sequence[tuple[int, float, float]], name: str, colour: str, width: int) -> Any:
    x = [time for _, start, stop in spans for time in (start, stop, None)]
    y = [place for row, _, _ in spans for place in (row, row, None)]
    tick = {
        "symbol": "line-ns",
        "size": width * 0.7,
        "line": {"width": 1.5, "color": colour},
    }  # shows even a 1 ms bar
    style = {"color": colour, "width": width}
    return go.Scatter(x=x, y=y, name=name, mode="lines+markers", line=style, marker=tick, hoverinfo="x+name")


def _spans(row: int, times: Floats, states: Sequence[bool], end: float) -> list[tuple[int, float, float]]:
    """`states` hold from `times` on. A channel that chatters past counting is drawn with its gaps closed."""
    edges = np.diff(np.concatenate(([0], np.asarray(states, np.int8), [0])))
    starts, stops = np.append(times, end)[edges > 0], np.append(times, end)[edges < 0]
    apart = np.flatnonzero(starts[1:] - stops[:-1] > (end / _MOST_BARS if len(starts) > _MOST_BARS else 0))
    pairs = (
        zip(starts[np.append(0, apart + 1)], stops[np.append(apart, -1)], strict=True) if len(starts) else ()
    )
    return [(row, float(start), float(stop)) for start, stop in pairs]


def _stage_bars(result: Replay, end: float) -> Panel:
    traces = []
    for output, (colour, width) in _BARS.items():
        spans = []
        for row, name in enumerate(result.stages):
            own = [change for change in result.changes if change.stage == name]
            spans += _spans(
                row, np.array([c.time for c in own]), [getattr(c.outputs, output) for c in own], end
            )
        traces += [_bars(spans, output, colour, width)] if spans else []
    anchor = go.Scatter(
        x=[0], y=[0], mode="markers", marker={"opacity": 0}, showlegend=False, hoverinfo="skip"
    )
    return Panel("Stages", "", [anchor, *traces], list(result.stages))


def _waveforms(result: Replay, buckets: int) -> Iterator[Panel]:
    playback = result.playback
    block, inputs = playback.signal.block(0, playback.signal.samples), playback.waveforms.inputs
    ratios = playback.settings.ratings.inputs.analog()
    several = any(name[-1] in "23" for name in inputs)
    groups = {
        f"Currents{f', winding {n}' * several}": [f"I{p}{suffix(n)}" for p in "ABCN"]
        for n in (1, 2, 3)[: 3 if several else 1]
    }
    for title, names in (groups | {"Voltages": [name for name in inputs if name[0] == "V"]}).items():
        traces = []
        for name in (name for name in names if name in result.channels):
            values = block[:, inputs.index(name)]
            rows, channel = peaks(values, buckets), result.channels[name]
            caption = name if channel == name else f"{name}: {channel}"
            traces.append(
                line(
                    rows / playback.waveforms.sample_rate,
                    values[rows],
                    caption,
                    phase_colour(name[1:]),
                    width=1,
                )
            )
        if traces:
            noise = 0.01 * max(ratios[name].primary for name in names if name in ratios)
            is_quiet = all(np.abs(trace.y).max() < noise for trace in traces)
            yield Panel(
                title, "V" if title == "Voltages" else "A", traces, span=(-noise, noise) if is_quiet else None
            )


def _readings(result: Replay, buckets: int) -> Iterator[Panel]:
    """One panel for each measured quantity, with the thresholds of all the stages that share it."""
    time = result.traces.time
    shared: list[tuple[Reading, dict[str, float | None]]] = []
    for name, readings in result.traces.stages.items():
        for reading in (reading for reading in readings.values() if reading.name not in _NOT_PLOTTED):
            for other, thresholds in shared:
                if other.name == reading.name and np.array_equal(
                    other.values, reading.values, equal_nan=True
                ):
                    thresholds[name] = reading.threshold
                    break
            else:
                shared.append((reading, {name: reading.threshold}))
    for reading, thresholds in shared:
        traces = []
        for phase, values in zip(reading.labels, reading.values.T, strict=True):
            rows = peaks(values, buckets)
            traces.append(
                line(time[rows], values[rows], phase, phase_colour(phase), showlegend=len(reading.labels) > 1)
            )
        levels = [(name, level) for name, level in thresholds.items() if level is not None]
        for (name, level), dash in zip(levels, ("dash", "dot", "dashdot", "longdash") * 32, strict=False):
            traces.append(
                line(
                    time[[0, -1]],
                    [level] * 2,
                    f"{name} {level:.5g} {reading.unit}",
                    "black",
                    dash=dash,
                    width=1,
                )
            )
        yield Panel(
            f"{reading.name}: {', '.join(thresholds)}",
            reading.unit,
            traces,
            span=(0, 100) if "harmonic" in reading.name else None,
        )


def _digitals(result: Replay, end: float) -> Iterator[Panel]:
    record, paired = (
        result.playback.waveforms.record,
        {comparison.channel for comparison in result.comparisons},
    )
    changing = [channel for channel in record.digital if len(channel.edges) or channel.name in paired]
    shown = sorted(changing, key=lambda channel: channel.name not in paired)[:_MOST_DIGITALS]
    spans = []
    for row, channel in enumerate(shown):
        samples = np.append(0, channel.edges)
        spans += _spans(
            row, record.time[samples], channel.values[samples].tolist(), min(end, record.duration)
        )
    if shown:
        title = (
            f"The record's digital channels: {len(shown)} of {len(record.digital)}; {len(changing)} change"
        )
        yield Panel(title, "", [_bars(spans, "on", drawing.GREY, 11)], [channel.name for channel in shown])
