"""Plotly figures as plain dictionaries, in one style. Colours are from Okabe and Ito's colour-blind-safe set."""

from typing import Any

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report.page import Chart

Trace = dict[str, Any]
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#6b7885"


def rounded(values: FloatArray) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]


def chart(traces: list[Trace], y_title: str, height: int = 280, **layout: Any) -> Chart:
    axis = {
        "gridcolor": "#edf0f3",
        "zerolinecolor": "#b9c2cb",
        "fixedrange": True,
        "automargin": True,
        "ticklabelstandoff": 5,
    }
    return {
        "data": traces,
        "layout": {
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1c2733"},
            "hovermode": "x unified",
            "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
            "legend": {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "traceorder": "normal"},
            **layout,
            "xaxis": {**axis, **layout.get("xaxis", {})},
            "yaxis": {**axis, "title": {"text": y_title}, "rangemode": "tozero", **layout.get("yaxis", {})},
        },
    }


def by_name(traces: list[Trace], x_title: str, rows: int, **layout: Any) -> Chart:
    """A chart with one named row for each value."""
    axes = {"xaxis": {"title": {"text": x_title}}, "yaxis": {"autorange": "reversed", "showgrid": False}}
    return chart(traces, "", 70 + 32 * rows, hovermode="closest", **axes, **layout)


def over_steps(time: TimeGrid, traces: list[Trace], y_title: str, height: int = 280, **layout: Any) -> Chart:
    """A chart whose x runs from 0 to the number of steps, labelled by the clock."""
    labels = time.labels()
    ticks = list(range(0, time.steps, max(round(time.steps / 6), 1)))
    names = {str(step): label for step, label in enumerate(labels)} | {
        f"{step}.5": label for step, label in enumerate(labels)
    }
    axis = {
        "range": [0, time.steps],
        "tickvals": ticks,
        "ticktext": [labels[tick][:5] for tick in ticks],
        "labelalias": names,
        "zeroline": False,
    }
    return chart(traces, y_title, height, xaxis=axis, **layout)


def line(name: str, values: FloatArray, colour: str, width: float = 2, is_stepped: bool = True, **style: Any) -> Trace:
    """Stepped, for one value over each step; otherwise for one value at each boundary."""
    points = np.append(values, values[-1]) if is_stepped else values
    shape = "hv" if is_stepped else "linear"
    return {
        "name": name, "x": list(range(len(points))), "y": rounded(points), "mode": "lines",
        "line": {"color": colour, "width": width, "shape": shape, **style}, "hovertemplate": "%{y:,.4~r}",
    }  # fmt: skip


def fan(name: str, percentiles: FloatArray, colour: str, is_stepped: bool = True) -> list[Trace]:
    """Bands and a median from the 5th, 25th, 50th, 75th and 95th percentiles."""
    red, green, blue = (int(colour[at : at + 2], 16) for at in (1, 3, 5))
    traces = []
    for low, high, share, opacity in ((0, 4, 90, 0.18), (1, 3, 50, 0.3)):
        unlisted = {"hoverinfo": "skip", "hovertemplate": None}
        traces.append({**line("", percentiles[low], colour, 0, is_stepped), **unlisted, "showlegend": False})
        filling = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},{opacity})"}
        traces.append({**line(f"middle {share} %", percentiles[high], colour, 0, is_stepped), **unlisted, **filling})
    return [*traces, line(f"median {name}", percentiles[2], colour, 1.5, is_stepped)]


def step_bars(name: str, values: FloatArray, colour: str) -> Trace:
    middles = [step + 0.5 for step in range(len(values))]
    return {
        "type": "bar",
        "name": name,
        "x": middles,
        "y": rounded(values),
        "width": 0.85,
        "marker": {"color": colour},
    }
