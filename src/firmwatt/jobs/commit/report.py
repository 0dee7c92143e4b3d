"""The report of `commit`."""

from collections.abc import Iterator

import numpy as np

from firmwatt.jobs.commit.feeder_job import FeederUse
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import CAUSES
from firmwatt.jobs.commit.result import Commitment
from firmwatt.model.battery import battery_names
from firmwatt.model.result import Result
from firmwatt.report import charts
from firmwatt.report.calendar import calendar
from firmwatt.report.network import line_sections
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import (
    amount,
    describe_grid,
    describe_site,
    for_day,
    interval,
    money,
    percent,
    step_table,
    target,
    titled,
)

_TRIALS = {
    "replay": "replayed days",
    "validate_on": "scenarios of validate_on",
    "fresh draws": "fresh draws",
    "cross-validation": "scenarios held out in cross-validation",
}


def page(result: Commitment) -> Page:
    time, context = result._problem.time, result._context
    sections = [
        _promise(result),
        _record(result),
        _evidence(result),
        _failures(result),
        *(_feeder(result, result._feeder_use) if result._feeder_use else [_battery(result)]),
        _prices(result),
    ]
    return Page(
        title=titled(context, f"day-ahead promise{for_day(time)}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=[
            *filter(None, sections),
            Section("The promise, step by step", table=_plan_table(result), is_folded=True),
        ],
        inputs=describe_plant(result, result._problem),
        warnings=result.warnings,
        brief=_plan_table(result, most_rows=25),
    )


def describe_plant(result: Result, problem: CommitProblem) -> list[tuple[str, str]]:
    limits = describe_grid(problem.import_limit_kw, problem.export_limit_kw)
    return [*describe_site(result, problem.time, problem.strayed or problem.as_feeder().batteries), limits]


def _answer(result: Commitment) -> str:
    hours, checked = result._problem.time.step_hours, result.validation
    sold_kwh, bought_kwh = (hours * np.maximum(sign * result.promise_kw, 0).sum() for sign in (1, -1))
    buying = f" and buy {amount(bought_kwh)} kWh" if bought_kwh > 1e-6 * sold_kwh else ""
    sentence = (
        f"Promise {amount(sold_kwh)} kWh{buying} for a profit of {money(result.profit, result._context.currency)}"
    )
    if checked.reliability is None:
        return f"{sentence}, if the supply comes exactly as given."
    record = f"planning this way kept {checked.kept} of the last {checked.trials} days"
    held = record if checked.method == "replay" else f"it held on {percent(checked.reliability)} of unseen scenarios"
    return f"{sentence}; {held}, against a target of {target(result._settings.reliability)}."


def _figures(result: Commitment) -> list[Figure]:
    checked, currency = result.validation, result._context.currency
    held = Figure("Reliability", "unknown", "the supply is taken as certain")
    if checked.reliability is not None and checked.low is not None and checked.high is not None:
        detail = f"{interval(checked.low, checked.high)}, on {checked.trials:,} {_TRIALS[checked.method]}"
        held = Figure("Reliability", percent(checked.reliability), detail)
    size = f"{result.scenarios:,} scenario{'s' if result.scenarios > 1 else ''}, method {result.method}"
    return [
        Figure(
            "Profit",
            money(result.profit, currency),
            f"after {money(result.revenue - result.profit, currency)} of battery cost",
        ),
        held,
        *unsold_figure(result.unsold_share, "expected"),
        Figure(
            "Proved gap", percent(result.gap, 2), f"no promise earns more than {money(result.upper_bound, currency)}"
        ),
        Figure("Solved in", f"{result.solve_seconds:.2f} s", size),
    ]


def unsold_figure(share: float | None, kind: str) -> list[Figure]:
    detail = f"of the {kind} supply is not promised, or is lost in the battery. `firmwatt bid` sells more of it"
    return [] if share is None else [Figure("Unsold", percent(share, 0), detail)]


def _plan_table(result: Commitment, most_rows: int | None = None) -> Table:
    fan_kw, price = result._supply_fan_kw, result._problem.price_per_kwh
    peak_kw = max(np.abs(result.promise_kw).max(), np.abs(fan_kw).max())
    columns = {
        "Promise kW": (result.promise_kw, peak_kw),
        "Supply P5 kW": (fan_kw[0], peak_kw),
        "Supply P50 kW": (fan_kw[2], peak_kw),
        "Price per kWh": (price, 10 * np.abs(price).max()),
    }
    return step_table(result._problem.time, columns, most_rows)


def _record(result: Commitment) -> Section | None:
    if not (days := result.validation._days):
        return None
    text = (
        "Each of these days was planned the same way, with only what was measured by its gate, and then run on the "
        "real supply. "
        "Every miss lowered the share of scenarios that a plan may fail, and every kept day raised it a little. "
        f"It now stands at {percent(1 - result._problem.reliability)}. A scenario also fails if the battery ends "
        "below its "
        "final state of charge, while a real day is kept if every step is delivered."
    )
    return Section("The record on real days", text, calendar(days, min(days), max(days)))


def _promise(result: Commitment) -> Section:
    traces = [charts.line("promise", result.promise_kw, charts.BLUE, 3)]
    traces = [*charts.fan("supply", result._supply_fan_kw, charts.ORANGE), *traces]
    text = (
        "Supply is solar and wind less load, over the scenarios. Where it falls short of the promise, the battery "
        "makes up the rest."
    )
    return Section("The promise over the supply", text, charts.over_steps(result._problem.time, traces, "kW", 380))


def _evidence(result: Commitment) -> Section:
    problem, currency, plain, checked = (
        result._problem,
        result._context.currency,
        result._forecast_plan,
        result.validation,
    )
    text = (
        f"The plan may fail in {problem.allowed_failures:,} of its {result.scenarios:,} scenarios, and a separate "
        "replay found that it fails in "
        f"{result.scenarios_failed:,}. A plan always looks good on its own scenarios, so its reliability is measured "
        "on others."
    )
    rows = [
        [
            "This promise",
            money(result.profit, currency),
            "unknown" if checked.reliability is None else percent(checked.reliability),
        ],
        ["Proved upper bound", money(result.upper_bound, currency), ""],
    ]
    if result._settings.confidence and checked.method != "replay":
        lowered = f", with every scenario lowered by {result._margin:.2g} standard deviations" if result._margin else ""
        text += (
            f" It was tightened until the lower end of the {target(checked.confidence)} interval reached the "
            f"target{lowered}."
        )
    if plain:
        rows.append(["Planning for the plain forecast", money(plain.profit, currency), percent(plain.reliability)])
        text += f" Planning for the plain forecast would be kept in {percent(plain.reliability, 0)} of the scenarios"
        text += (
            f"; the caution costs {money(plain.profit - result.profit, currency)}."
            if plain.profit > result.profit
            else "."
        )
    return Section(
        "How good it is, and what caution costs", text, table=Table(["Plan", "Profit if kept", "Kept"], rows)
    )


def _failures(result: Commitment) -> Section | None:
    checked, time = result.validation, result._problem.time
    title, failed = "Where failing days fail", checked.trials - checked.kept
    if result._feeder_use:
        return None
    if failed == 0:
        return (
            Section(title, f"None of the {checked.trials:,} {_TRIALS[checked.method]} failed.")
            if checked.trials
            else None
        )
    colours = (charts.RED, charts.PURPLE, charts.GREY)
    traces = [
        charts.step_bars(cause, counts, colour)
        for cause, counts, colour in zip(CAUSES, checked._failures, colours, strict=True)
        if counts.any()
    ]
    cause, step = np.unravel_index(checked._failures.argmax(), checked._failures.shape)
    commonest = (
        f"run out of stored energy at {time.labels()[step]}",
        f"reach the discharge limit at {time.labels()[step]}",
        "deliver every step but end below the final state of charge",
    )[cause]
    text = (
        f"{failed:,} of the {checked.trials:,} {_TRIALS[checked.method]} fail. Each is counted at its first miss. "
        f"Most often they {commonest}."
    )
    ticks = {"dtick": 1} if checked._failures.sum(axis=0).max() < 6 else {}
    return Section(
        title,
        text,
        charts.over_steps(time, traces, "failures", 240, barmode="stack", showlegend=True, yaxis=ticks),
    )


def _battery(result: Commitment) -> Section | None:
    text = "It covers each deficit and stores each surplus, which needs no forecast."
    return charts.soc_section(result._problem.time, result.policy._batteries[0], result._soc_fan_kwh, text)


def _feeder(result: Commitment, use: FeederUse) -> Iterator[Section | None]:
    yield from line_sections(use.network, use.flow_kw)
    names = battery_names(len(use.batteries))
    rows = [
        [
            name if battery.bus is None else f"{name}, at bus {battery.bus}",
            amount(kwh),
            f"{kwh / (battery.capacity_kwh or 1):.2f}",
        ]
        for name, battery, kwh in zip(names, use.batteries, use.discharged_kwh, strict=True)
    ]
    text = (
        "A scenario is kept if some way of running the batteries delivers it, and these are the cheapest ways. Sharing "
        f"the work out step by step, with no foresight, delivers {percent(use.live_share)} of a sample of the "
        "scenarios."
    )
    if rows:
        yield Section("Each battery's use", text, table=Table(["Battery", "Discharged kWh", "Cycles"], rows))
    for name, battery, fan_kwh in zip(names, use.batteries, use.soc_fans_kwh, strict=True):
        yield charts.soc_section(result._problem.time, battery, fan_kwh, name=name)


def _prices(result: Commitment) -> Section:
    price = result._problem.price_per_kwh
    text = "Nothing is sold at a price of zero or less, and buying then earns nothing." if (price <= 0).any() else ""
    trace = charts.line("price", price, charts.GREY)
    return Section(
        "Prices",
        text,
        charts.over_steps(result._problem.time, [trace], f"{result._context.currency} per kWh", 200),
    )
