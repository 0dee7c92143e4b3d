"""The report of `commit`."""

import numpy as np

from firmwatt.commitment.replay import CAUSES
from firmwatt.commitment.result import Commitment
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, describe_battery, describe_limit, money, percent, target

_TRIALS = {
    "validate_on": "scenarios of validate_on",
    "fresh draws": "fresh draws",
    "cross-validation": "scenarios held out in cross-validation",
}


def commit_page(result: Commitment) -> Page:
    time, context = result._problem.time, result._context
    day = "" if time.start is None else f" for {time.start:%A} {time.start.day} {time.start:%B %Y}"
    sections = [_promise(result), _evidence(result), _failures(result), _battery(result), _prices(result)]
    return Page(
        title=f"{context.name + ': day' if context.name else 'Day'}-ahead promise{day}",
        answer=answer(result),
        figures=figures(result),
        sections=[
            *filter(None, sections),
            Section("The promise, step by step", table=plan_table(result), is_folded=True),
        ],
        inputs=_inputs(result),
        warnings=result.warnings,
    )


def answer(result: Commitment) -> str:
    hours, checked = result._problem.time.step_hours, result.validation
    sold_kwh, bought_kwh = (hours * np.maximum(sign * result.promise_kw, 0).sum() for sign in (1, -1))
    buying = f" and buy {amount(bought_kwh)} kWh" if bought_kwh > 1e-6 * sold_kwh else ""
    sentence = (
        f"Promise {amount(sold_kwh)} kWh{buying} for a profit of {money(result.profit, result._context.currency)}"
    )
    if checked.reliability is None:
        return f"{sentence}, if the supply comes exactly as given."
    return (
        f"{sentence}; it held on {percent(checked.reliability)} of unseen scenarios, against a target of "
        f"{target(result._problem.reliability)}."
    )


def figures(result: Commitment) -> list[Figure]:
    checked, currency = result.validation, result._context.currency
    held = Figure("Reliability", "unknown", "the supply is taken as certain")
    if checked.reliability is not None and checked.low is not None and checked.high is not None:
        interval = f"{percent(checked.low)[:-2]} to {percent(checked.high)}"
        held = Figure(
            "Reliability",
            percent(checked.reliability),
            f"{interval}, on {checked.trials:,} {_TRIALS[checked.method]}",
        )
    return [
        Figure(
            "Profit",
            money(result.profit, currency),
            f"after {money(result.revenue - result.profit, currency)} of battery cost",
        ),
        held,
        Figure(
            "Proved gap",
            percent(result.gap, 2),
            f"no promise earns more than {money(result.upper_bound, currency)}",
        ),
        Figure(
            "Solved in",
            f"{result.solve_seconds:.2f} s",
            f"{result.scenarios:,} scenario{'s' * (result.scenarios > 1)}, method {result.method}",
        ),
    ]


def plan_table(result: Commitment, most_rows: int | None = None) -> Table:
    """With `most_rows`, neighbouring steps are averaged to fit."""
    time, fan_kw = result._problem.time, result._supply_fan_kw
    group = 1 if most_rows is None else -(-time.steps // most_rows)
    peak_kw, price = max(np.abs(result.promise_kw).max(), np.abs(fan_kw).max()), result._problem.price_per_kwh
    columns = [
        (result.promise_kw, peak_kw),
        (fan_kw[0], peak_kw),
        (fan_kw[2], peak_kw),
        (price, np.abs(price).max() * 10),
    ]
    rows = [
        [label, *(amount(values[step : step + group].mean(), like) for values, like in columns)]
        for step, label in enumerate(time.labels())
        if step % group == 0
    ]
    first = "From" if group == 1 else f"Mean of {group} steps from"
    return Table([first, "Promise kW", "Low supply kW", "Median supply kW", "Price per kWh"], rows)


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
        "deliver every step but end below the final level",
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
    battery, time = result._problem.battery, result._problem.time
    if battery.capacity_kwh == 0:
        return None
    levels_kwh = np.insert(result._level_fan_kwh, 0, battery.initial_kwh, axis=1)
    floor, ceiling = (
        charts.line("limits", np.full(time.steps, kwh), charts.GREY, 1, dash="dash")
        for kwh in (battery.min_kwh, battery.max_kwh)
    )
    traces = [
        *charts.fan("level", levels_kwh, charts.GREEN, is_stepped=False),
        floor,
        {**ceiling, "showlegend": False},
    ]
    return Section(
        "The battery's level",
        "It covers each deficit and stores each surplus, which needs no forecast.",
        charts.over_steps(time, traces, "kWh"),
    )


def _prices(result: Commitment) -> Section:
    price = result._problem.price_per_kwh
    text = "Nothing is sold at a price of zero or less, and buying then earns nothing." if (price <= 0).any() else ""
    trace = charts.line("price", price, charts.GREY)
    return Section(
        "Prices",
        text,
        charts.over_steps(result._problem.time, [trace], f"{result._context.currency} per kWh", 200),
    )


def _inputs(result: Commitment) -> list[tuple[str, str]]:
    problem, time = result._problem, result._problem.time
    start = "" if time.start is None else f" from {time.start.isoformat()} ({time.start.tz})"
    return [
        ("steps", f"{time.steps} of {time.step_minutes:g} minutes{start}."),
        ("battery", describe_battery(problem.battery)),
        *result._context.inputs,
        (
            "grid",
            f"Sales: {describe_limit(problem.export_limit_kw)}. Purchases: {describe_limit(problem.import_limit_kw)}.",
        ),
        ("seed", str(result.seed)),
    ]
