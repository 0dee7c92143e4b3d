"""The report of `size`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.jobs.size.curves import Curves, Points, curves_of
from firmwatt.jobs.size.result import IslandSize
from firmwatt.jobs.size.table import Generator
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.rivals import method_key, plain_name
from firmwatt.report.wording import amount, describe_site, money, percent, solved_in, target, titled
from firmwatt.solvers.deadline import Deadline

_COLOURS = {"gaussian": charts.BLUE, "bernstein": charts.ORANGE, "replay": charts.GREEN, "deterministic": charts.GREY}
_COST_NAMES = {
    "fuel": "Fuel",
    "capacity": "Capacity",
    "wear": "Battery wear",
    "depth": "Depth of discharge",
    "smoothing": "Smoothing",
}


def page(result: IslandSize) -> Page:
    sizer, time = result._sizer, result._sizer.series.time
    generators = [
        (each.name or f"generator {number + 1}", _describe(each)) for number, each in enumerate(sizer.generators)
    ]
    correction = (
        "corrections",
        f"Generators make up the errors every {result._sizer.block_steps * time.step_hours:,.6g} hours.",
    )
    return Page(
        title=titled(result._context, "battery size for an island"),
        answer=_answer(result),
        figures=_figures(result),
        sections=_sections(result),
        inputs=[
            *describe_site(result, time, [sizer.battery._with_capacity(result.capacity_kwh)]),
            *generators,
            correction,
        ],
        warnings=result.warnings,
        brief=_cost_table(result),
    )


def _describe(generator: Generator) -> str:
    return (
        f"{generator.min_kw:,.10g} to {generator.max_kw:,.10g} kW. An hour at g kW costs {generator.cost_per_hour:g} + "
        f"{generator.cost_per_kwh:g} g + {generator.quadratic_cost:g} g\N{SUPERSCRIPT TWO}."
    )


def _answer(result: IslandSize) -> str:
    asked, lost = 1 - result._sizer.settings.reliability, percent(result.replay.loss_of_load_probability)
    where = "on the half of the series that it had not seen" if result.method == "replay" else "in a replay"
    verdict = "within" if result.meets_target else "which misses"
    return (
        f"A battery of {amount(result.capacity_kwh)} kWh lost load {lost} of the time {where}, {verdict} the target "
        f"of {target(asked)}."
    )


def _figures(result: IslandSize) -> list[Figure]:
    record, days = result.replay, result._sizer.series.time.days
    lost = (
        f"{record.hours_per_year:,.0f} hours and {record.events_per_year:,.0f} events a year; "
        f"{amount(record.unserved_kwh)} kWh unserved"
    )
    return [
        Figure("Capacity", f"{amount(result.capacity_kwh)} kWh"),
        Figure("Loss of load", percent(record.loss_of_load_probability), lost),
        Figure("Cost", money(result.cost, result._context.currency), f"over {days:,.4g} days"),
        solved_in(result),
    ]


def _cost_table(result: IslandSize) -> Table:
    costs = {
        _COST_NAMES[key]: cost for key, cost in result._schedule.costs.items() if cost or key in ("fuel", "capacity")
    }
    return Table(
        ["Cost", "Amount"],
        [[name, money(cost, result._context.currency)] for name, cost in {**costs, "Total": result.cost}.items()],
    )


def _sections(result: IslandSize) -> Iterator[Section]:
    curves = curves_of(result._sizer, Deadline(result._time_limit_seconds / 2))
    shortened = f" These are for the first {curves.steps:,} steps." * (curves.steps < result._sizer.series.time.steps)
    ticks = np.array([0.8, 0.9, 0.95, 0.99, 0.999])
    axis = {"tickvals": charts.rounded(-np.log10(1 - ticks)), "ticktext": [target(tick) for tick in ticks]}
    by_nines = {
        method: {-np.log10(1 - share): kwh for share, kwh in points.items()}
        for method, points in curves.by_reliability.items()
    }
    yield Section(
        "Capacity against reliability",
        "gaussian and bernstein keep a margin by formula, and dual solves the same model as gaussian. replay keeps "
        f"what replays of the errors call for.{shortened}",
        charts.over_values(
            _traces(by_nines), "reliability", "kWh", xaxis=axis, hovermode="closest", yaxis={"rangemode": "tozero"}
        ),
    )
    yield _methods(result, curves)
    if result._sizer.error_kw.any() and curves.by_error_kw:
        chart = charts.over_values(
            _traces(curves.by_error_kw), "standard deviation of the error, kW", "kWh", yaxis={"rangemode": "tozero"}
        )
        yield Section("Capacity against forecast error", "What a better forecast would save.", chart)
    yield from _week(result)
    yield Section("What it costs", "For the schedule, if the forecast comes true.", table=_cost_table(result))


def _traces(methods: dict[str, Points]) -> list[charts.Trace]:
    return [
        charts.curve(plain_name(name), sorted(points), [points[at] for at in sorted(points)], _COLOURS[name])
        for name, points in methods.items()
    ]


def _methods(result: IslandSize, curves: Curves) -> Section:
    rows = [
        [plain_name(name), amount(each.capacity_kwh), money(each.cost, ""), percent(each.lost_share)]
        for name, each in curves.methods.items()
    ]
    text = (
        "Each size is replayed in closed loop: the generators follow their schedule, the battery takes every error, "
        "and the generators make that up at each correction. Load is lost when the battery cannot cover an error. "
        f"The target is {target(1 - result._sizer.settings.reliability)}."
    )
    return Section(
        "The methods side by side",
        f"{text} {method_key(curves.methods)}",
        table=Table(["Sized for", "Capacity kWh", "Cost", "Loss of load, second half"], rows),
        is_folded=True,
    )


def _week(result: IslandSize) -> Iterator[Section]:
    series, run, time = result._sizer.series, result._run, result._sizer.series.time
    length = min(round(7 * 24 / time.step_hours), time.steps)
    starts = np.arange(0, time.steps - length + 1, max(round(24 / time.step_hours), 1))
    strain = np.append(0.0, (run.unserved_kw + 1e-6 * np.abs(run.battery_kw)).cumsum())
    first = int(starts[(strain[starts + length] - strain[starts]).argmax()])
    week = slice(first, first + length)
    shown = replace(
        time, steps=length, start=time.start and time.start + pd.Timedelta(minutes=first * time.step_minutes)
    )
    load_kw = series.load_kw + series.load_error_kw
    lines = {
        "load": (load_kw, "#1c2733"),
        "solar and wind": (series.renewable_kw + result._sizer.error_kw + series.load_error_kw, charts.ORANGE),
        "generators": (run.generated_kw, charts.BLUE),
        "battery": (run.battery_kw, charts.GREEN),
        "unserved": (run.unserved_kw, charts.RED),
    }
    traces = [charts.line(name, kw[week], colour, 1.5) for name, (kw, colour) in lines.items() if kw.any()]
    yield Section(
        "The hardest week of the replay",
        "The battery is positive when it discharges.",
        charts.over_steps(shown, traces, "kW", 360),
    )
    socs = [
        charts.line(name, kwh[week], colour, is_stepped=False)
        for name, kwh, colour in (
            ("planned", result._schedule.soc_kwh, charts.GREY),
            ("replayed", run.soc_kwh, charts.GREEN),
        )
        if length > 1
    ]
    if socs and result.capacity_kwh:
        yield Section("The state of charge in that week", chart=charts.over_steps(shown, socs, "kWh", 240))
