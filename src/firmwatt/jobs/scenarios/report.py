"""The report of `scenarios`."""

import numpy as np

from firmwatt.jobs.scenarios.job import ScenarioSet
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, for_day, percent, step_table, titled

_SHOWN_DAYS = 4


def page(result: ScenarioSet) -> Page:
    time, context, supply_kw = result._time, result._context, result.supply_kw
    fan_kw = np.percentile(supply_kw, (5, 25, 50, 75, 95), axis=0)
    low, median, high = (amount(kwh) for kwh in np.percentile(time.step_hours * supply_kw.sum(axis=1), (5, 50, 95)))
    some = [
        {**charts.line("single scenarios", row, charts.GREY, 1), "showlegend": index == 0}
        for index, row in enumerate(supply_kw[:_SHOWN_DAYS])
    ]
    chart = charts.over_steps(time, [*charts.fan("supply", fan_kw, charts.ORANGE), *some], "kW", 380)
    peak_kw = float(np.abs(fan_kw).max())
    by_step = step_table(
        time,
        {f"P{share} kW": (row, peak_kw) for share, row in zip((5, 50, 95), fan_kw[::2], strict=True)},
        most_rows=25,
    )
    scores = [_scores(result)] if result.scores else []
    return Page(
        title=titled(context, f"scenarios{for_day(time)}"),
        answer=f"Expect {median} kWh of supply; nine scenarios in ten lie between {low} and {high} kWh.",
        figures=[
            Figure("Scenarios", f"{len(supply_kw):,}", f"of {time.steps} steps"),
            Figure("Model", result.method),
            *_price_figures(result),
        ],
        sections=[Section("The supply", "Solar and wind less load.", chart), *_prices(result), *scores],
        inputs=[*context.inputs, ("seed", str(result.seed))],
        warnings=result.warnings,
        brief=scores[0].table if scores else by_step,
    )


def _prices(result: ScenarioSet) -> list[Section]:
    if result.prices_per_kwh is None:
        return []
    traces = charts.fan("price", np.percentile(result.prices_per_kwh, FAN_PERCENTILES, axis=0), charts.BLUE)
    chart = charts.over_steps(result._time, traces, f"{result._context.currency} per kWh".strip())
    return [Section("The day-ahead price", "As forecast at the gate.", chart)]


def _price_figures(result: ScenarioSet) -> list[Figure]:
    if (score := result._price_score) is None:
        return []
    detail = (
        f"per kWh; repeating yesterday has {score.yesterdays_error_per_kwh:.3g}; {percent(score.step_coverage, 0)} "
        "covered"
    )
    return [Figure("Price error", f"{score.mean_error_per_kwh:.3g}", detail)]


def _scores(result: ScenarioSet) -> Section:
    rows = [
        [name, amount(score.energy_score_kw), percent(score.step_coverage), percent(score.day_coverage)]
        for name, score in result.scores.items()
    ]
    text = (
        f"Each model drew {next(iter(result.scores.values())).days} past days from what was known at their gates. A "
        "lower energy "
        "score is better. The middle 90 % of the scenarios should cover 90 % of steps and of days' totals."
    )
    return Section(
        "How the models did", text, table=Table(["Model", "Energy score kW", "Steps covered", "Days covered"], rows)
    )
