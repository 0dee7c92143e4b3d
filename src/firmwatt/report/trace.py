"""Charts of a building's trace."""

from firmwatt.control.building.connection import BUYING, SELLING
from firmwatt.control.trace import Trace
from firmwatt.model.arrays import FloatArray
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.page import Chart


def power_chart(time: TimeGrid, real_kw: FloatArray, trace: Trace) -> Chart:
    traces = [
        charts.step_bars("battery, discharging above zero", trace.battery_kw, charts.GREEN),
        charts.line("load", real_kw[0], charts.GREY, 1.5),
        charts.line("grid draw", trace.grid_kw, charts.BLUE),
    ]
    others = (
        ("supply", real_kw[1], charts.ORANGE),
        ("flexible loads", trace.flexible_kw.sum(axis=0), charts.PURPLE),
        ("curtailed", trace.curtailed_kw(real_kw), charts.RED),
    )
    traces += [charts.line(name, power_kw, colour, 1.5) for name, power_kw, colour in others if power_kw.any()]
    return charts.over_steps(time, traces, "kW", 340)


def price_chart(time: TimeGrid, links: FloatArray, currency: str) -> Chart:
    traces = [
        charts.line("imports pay", links[:, BUYING], charts.BLUE),
        charts.line("exports earn", links[:, SELLING], charts.ORANGE),
    ]
    return charts.over_steps(time, traces, f"{currency} per kWh".strip(), 220)
