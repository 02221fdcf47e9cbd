"""What all figures share: colours, safe labels, and thinning that keeps the peaks."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go

from firmware_models.kernels.arrays import Floats, Indices
from relaysim.files.text import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
ORANGE, SKY, GREEN, BLUE, VERMILION, PURPLE, GREY = (
    "#E69F00",
    "#56B4E9",
    "#009E73",
    "#0072B2",
    "#D55E00",
    "#CC79A7",
    "#555555",
)
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY)
_PHASES = {"A": ORANGE, "B": BLUE, "C": GREEN}
_OTHERS = {"hot spot": VERMILION, "top oil": SKY}
BUCKETS = 2500


def phase_colour(phase: str) -> str:
    """A pair of phases has the colour of its first."""
    return _OTHERS.get(phase) or _PHASES.get(phase[:1], GREY)


def label(text: object) -> str:
    """Plotly reads tags and entities in any text, so users' names are escaped."""
    return html.escape(printable(text), quote=False)


def peaks(values: Floats, buckets: int = BUCKETS) -> Indices:
    """The rows to draw: all if they are few, else the lowest and the highest of each bucket."""
    if len(values) <= 4 * buckets:
        return np.arange(len(values))
    size = -(-len(values) // buckets)
    table = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    unknown, starts = np.isnan(table), np.arange(0, table.size, size)
    extremes = (
        np.where(unknown, np.inf, table).argmin(axis=1),
        np.where(unknown, -np.inf, table).argmax(axis=1),
    )
    return np.unique(np.minimum(np.concatenate([starts + rows for rows in extremes]), len(values) - 1))


def line(x: Any, y: Any, name: str, colour: str, **options: Any) -> Any:
    style = {"color": colour, "width": options.pop("width", 1.3), "dash": options.pop("dash", None)}
    points = {"x": np.asarray(x, np.float32), "y": np.asarray(y, np.float32)}
    return go.Scatter(**points, name=label(name), mode="lines", line=style, **options)


def new_figure(x_title: str, y_title: str, log: bool = False, height: int = 400) -> Any:
    axis = (
        {
            "type": "log",
            "minor": {"showgrid": True, "gridcolor": "#f3f3f3"},
            "dtick": "D2",
            "tickformat": "~g",
        }
        if log
        else {}
    )
    figure = styled(go.Figure(), height)
    return figure.update_xaxes(title_text=label(x_title), **axis).update_yaxes(
        title_text=label(y_title), **axis
    )


def styled(figure: Any, height: int) -> Any:
    figure.update_layout(
        template="none",
        height=height,
        margin={"l": 64, "r": 16, "t": 16, "b": 44},
        font={"family": "system-ui, sans-serif", "size": 12},
        legend={"orientation": "h", "y": 1.0, "yanchor": "bottom", "x": 0},
        hoverlabel={"namelength": -1},
    )
    return figure.update_xaxes(automargin=True, gridcolor="#e6e6e6").update_yaxes(
        automargin=True, gridcolor="#e6e6e6"
    )
