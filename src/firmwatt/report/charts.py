"""Plotly figures as plain dictionaries, in one style. Colours are from Okabe and Ito's colour-blind-safe set."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report.page import Chart, Section

Trace = dict[str, Any]
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#6b7885"


COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY, "#56b4e9", "#1c2733")


def rounded(values: ArrayLike) -> list[float | None]:
    """A gap is None."""
    return [
        float(f"{value:.6g}") if math.isfinite(value) else None for value in np.asarray(values, np.float64).tolist()
    ]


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
    spacing = max(round(time.steps / 6), 1)
    ticks = list(
        range(0, time.steps, round(24 / time.step_hours * math.ceil(time.days / 7)) if time.days > 2 else spacing)
    )
    names = {str(step): label for step, label in enumerate(labels)} | {
        f"{step}.5": label for step, label in enumerate(labels)
    }
    axis = {
        "range": [0, time.steps],
        "tickvals": ticks,
        "ticktext": [labels[tick][: -6 if time.days > 2 else 5] for tick in ticks],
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


def fan(
    name: str, percentiles: FloatArray, colour: str, is_stepped: bool = True, is_listed: bool = True
) -> list[Trace]:
    """Bands and a median from the 5th, 25th, 50th, 75th and 95th percentiles. A second fan need not list its bands."""
    red, green, blue = (int(colour[at : at + 2], 16) for at in (1, 3, 5))
    traces = []
    for low, high, share, opacity in ((0, 4, 90, 0.18), (1, 3, 50, 0.3)):
        unlisted = {"hoverinfo": "skip", "hovertemplate": None}
        traces.append({**line("", percentiles[low], colour, 0, is_stepped), **unlisted, "showlegend": False})
        filling = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},{opacity})", "showlegend": is_listed}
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


def bars(name: str, labels: Sequence[str], values: ArrayLike, colour: str) -> Trace:
    style = {"marker": {"color": colour}, "hovertemplate": "%{y:,.4~r}"}
    return {"type": "bar", "name": name, "x": list(labels), "y": rounded(values), **style}


def curve(
    name: str, across: ArrayLike, values: ArrayLike, colour: str, has_markers: bool = True, **style: Any
) -> Trace:
    return {
        "name": name, "x": rounded(across), "y": rounded(values), "mode": "lines+markers" if has_markers else "lines",
        "line": {"color": colour, "width": 2, **style}, "hovertemplate": "%{y:,.5~r}",
    }  # fmt: skip


def over_values(traces: list[Trace], x_title: str, y_title: str, **layout: Any) -> Chart:
    xaxis = {"title": {"text": x_title}, "zeroline": False, **layout.pop("xaxis", {})}
    return chart(traces, y_title, 320, xaxis=xaxis, yaxis={"rangemode": "normal", **layout.pop("yaxis", {})}, **layout)


def ranking(values: Mapping[str, float], ours: str, x_title: str, is_gain: bool = False) -> Chart:
    """Policies as dots, the best first and ours in blue."""
    names = sorted(values, key=values.__getitem__, reverse=is_gain)
    marker = {"size": 12, "color": [BLUE if name == ours else GREY for name in names]}
    trace = {
        "name": x_title,
        "x": rounded([values[name] for name in names]),
        "y": names,
        "mode": "markers",
        "marker": marker,
    }
    return by_name([{**trace, "hovertemplate": "%{x:,.5~r}<extra></extra>"}], x_title, len(names))


def soc_section(
    time: TimeGrid, battery: Battery, socs_kwh: FloatArray, text: str = "", name: str = "battery"
) -> Section | None:
    """`socs_kwh` are those after each step: one row, or a fan's five."""
    if battery.capacity_kwh == 0:
        return None
    socs_kwh = np.insert(socs_kwh, 0, battery.initial_kwh, axis=-1)
    floor, ceiling = (
        line("limits", np.full(time.steps, kwh), GREY, 1, dash="dash") for kwh in (battery.min_kwh, battery.max_kwh)
    )
    is_fan = socs_kwh.ndim == 2
    label = "state of charge"
    drawn = fan(label, socs_kwh, GREEN, is_stepped=False) if is_fan else [line(label, socs_kwh, GREEN, 2, False)]
    return Section(
        "State of charge" if name == "battery" else f"State of charge of {name}",
        text,
        over_steps(time, [*drawn, floor, {**ceiling, "showlegend": False}], "kWh"),
    )
