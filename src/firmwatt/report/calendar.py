"""A calendar of kept and missed days: a week in each column."""

import datetime as dt
from collections.abc import Mapping

from firmwatt.model.timegrid import days_between
from firmwatt.report import charts
from firmwatt.report.page import Chart

_WEEKS_PER_BAND = 27  # half a year fits a phone
_STYLES = {"kept": ("#9ccbe6", "square"), "missed": (charts.RED, "x"), "skipped": ("#c4cbd2", "square-open")}


def calendar(kept: Mapping[dt.date, bool], first: dt.date, last: dt.date) -> Chart:
    """A day between `first` and `last` that is not in `kept` was skipped."""
    monday = first - dt.timedelta(days=first.weekday())
    cells: dict[str, list[tuple[int, int, str]]] = {name: [] for name in _STYLES}
    months: list[dict[str, object]] = []
    bands = 1
    for day in days_between(first, last):
        band, week = divmod((day - monday).days // 7, _WEEKS_PER_BAND)
        cells["skipped" if day not in kept else "kept" if kept[day] else "missed"].append(
            (week, 9 * band + day.weekday(), f"{day:%a %F}")
        )
        bands = band + 1
        if day.day == 1 or (day == first and day.day < 12):
            label = f"{day:%b %Y}" if day.month == 1 or not months else f"{day:%b}"
            months.append(
                {
                    "x": week - 0.4,
                    "y": 9 * band - 1.1,
                    "text": label,
                    "showarrow": False,
                    "xanchor": "left",
                    "font": {"size": 11},
                }
            )
    traces = [
        {
            "name": name,
            "mode": "markers",
            "x": [cell[0] for cell in found],
            "y": [cell[1] for cell in found],
            "text": [cell[2] for cell in found],
            "hovertemplate": "%{text}",
            "marker": {"color": _STYLES[name][0], "symbol": _STYLES[name][1], "size": 10},
        }
        for name, found in cells.items()
        if found
    ]
    return charts.chart(
        traces,
        "",
        50 + 135 * bands,
        hovermode="closest",
        showlegend=True,
        annotations=months,
        xaxis={"visible": False, "range": [-0.7, _WEEKS_PER_BAND + 1]},
        yaxis={"visible": False, "range": [9 * bands - 2, -2]},
    )
