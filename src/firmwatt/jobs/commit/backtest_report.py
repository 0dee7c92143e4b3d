"""The report of `backtest commit`."""

import numpy as np

from firmwatt.control.operator import OURS
from firmwatt.jobs.arguments import as_date
from firmwatt.jobs.commit.backtest_result import CommitBacktest
from firmwatt.jobs.commit.operation import Delivery
from firmwatt.jobs.commit.report import unsold_figure
from firmwatt.jobs.commit.settlement import shortfall_kw, shortfall_kwh
from firmwatt.report import charts
from firmwatt.report.backtest import SHARED_NAMES, backtest_page
from firmwatt.report.calendar import calendar
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, describe_grid, interval, money, percent, target

_WORST_MISSES = 8
_NAMES = {
    "forecast": "the forecast",
    "quantile": "a quantile for each step",
    "fraction": "a fixed fraction",
    "arma": "ARMA, uncalibrated",
}


def page(result: CommitBacktest) -> Page:
    ours, currency, terms = result._record, result._context.currency, result._record[0].terms
    first, last = (as_date(str(result._context.settings[key])) for key in ("from", "to"))
    days = calendar({delivery.day: delivery.is_kept for delivery in ours}, first, last)
    text = "Each day was promised with only what was measured by its gate. It is kept if every step was delivered."
    gate = f"{result._settings.gate_closure:%H:%M} on the day before. Scenarios come from the {result._model} model."
    largest_kwh = max(record.shortfall_kwh for record in result.policies.values())
    return backtest_page(
        result,
        subject="backtest of the day-ahead promise",
        answer=_answer(result),
        figures=_figures(result),
        names=_NAMES,
        meanings=_settlement(result),
        ranked_by="revenue",
        columns={
            "Days kept": lambda record: percent(record.reliability),
            "Revenue": lambda record: money(record.revenue, currency),
            "Not delivered kWh": lambda record: amount(record.shortfall_kwh, largest_kwh),
        },
        sections=[Section("Kept and missed days", text, days), _reliability(result), *_misses(ours)],
        inputs=[("gate closure", gate), describe_grid(terms.import_limit_kw, terms.export_limit_kw)],
    )


def _answer(result: CommitBacktest) -> str:
    ours, fixed = result.policies[OURS], result.policies.get("fraction")
    ratio = (
        f", {ours.revenue / fixed.revenue:.2f} times the best fixed fraction"
        if fixed and min(fixed.revenue, ours.revenue) > 0
        else ""
    )
    return (
        f"The promise was kept on {result.days_kept:,} of {result.days:,} days ({percent(ours.reliability)}, against "
        "a target of "
        f"{target(result._settings.reliability)}) and earned {money(ours.revenue, result._context.currency)}{ratio}."
    )


def _figures(result: CommitBacktest) -> list[Figure]:
    ours, perfect = result.policies[OURS], result.policies.get("perfect")
    share = (
        f"{percent(ours.revenue / perfect.revenue, 0)} of perfect foresight"
        if perfect and min(perfect.revenue, ours.revenue) > 0
        else ""
    )
    low_endings = sum(bool(delivery.run and delivery.run.ends_low[0]) for delivery in result._record)
    return [
        Figure("Reliability", percent(ours.reliability), f"{interval(ours.low, ours.high)} at 95 % confidence"),
        Figure("Revenue", money(ours.revenue, result._context.currency), share),
        *unsold_figure(result.unsold_share, "measured"),
        Figure("Not delivered", f"{amount(ours.shortfall_kwh)} kWh", f"{low_endings:,} days ended below final_soc"),
        Figure("Days", f"{result.days:,}", f"{result.days_skipped:,} more skipped"),
    ]


def _settlement(result: CommitBacktest) -> str:
    penalty, surplus = result._settings.shortfall_penalty_per_kwh, result._settings.surplus_price_per_kwh
    text = (
        "A missed day earns nothing."
        if penalty is None
        else f"What is delivered is paid, and each kWh short costs {penalty:g} more."
    )
    if surplus:
        text += f" Output that is neither promised nor stored earns {surplus:g} per kWh."
    if result._fraction is not None:
        text += (
            f" The fixed fraction, {result._fraction:g} of the baseline, is the best that reaches the target, chosen "
            "with hindsight."
        )
    return text


def _reliability(result: CommitBacktest) -> Section:
    shares, lows, highs = (
        100 * np.array([(record.reliability, record.low, record.high) for record in result.policies.values()]).T
    )
    dots = {
        "mode": "markers",
        "y": [(SHARED_NAMES | _NAMES)[name] for name in result.policies],
        "x": charts.rounded(shares),
        "error_x": {
            "array": charts.rounded(highs - shares),
            "arrayminus": charts.rounded(shares - lows),
            "color": charts.GREY,
        },
        "marker": {"color": [charts.BLUE if name == OURS else charts.GREY for name in result.policies], "size": 10},
        "hovertemplate": "%{x:.1f} %<extra></extra>",
    }
    aim = 100 * result._settings.reliability
    mark = {
        "type": "line",
        "x0": aim,
        "x1": aim,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": charts.RED, "dash": "dash", "width": 1.5},
    }
    chart = charts.by_name([dots], "% of days kept", len(shares), shapes=[mark])
    return Section("Reliability by policy", "Each with its exact 95 % interval. The dashed line is the target.", chart)


def _misses(deliveries: list[Delivery]) -> list[Section]:
    worst = sorted((delivery for delivery in deliveries if not delivery.is_kept), key=shortfall_kwh, reverse=True)[
        :_WORST_MISSES
    ]
    if not worst:
        return [Section("The worst misses", "No day was missed.")]
    rows = []
    for delivery in worst:
        time, short_kw = delivery.terms.time, shortfall_kw(delivery)
        energies_kwh = (
            time.step_hours * power_kw.sum() for power_kw in (delivery.promise_kw, delivery.supply_kw, short_kw)
        )
        rows.append([str(delivery.day), time.labels()[int((short_kw > 0).argmax())], *map(amount, energies_kwh)])
    day = worst[0]
    traces = [
        charts.step_bars("not delivered", shortfall_kw(day), charts.RED),
        charts.line("supply", day.supply_kw, charts.ORANGE),
        charts.line("promise", day.promise_kw, charts.BLUE, 3),
    ]
    table = Table(["Day", "First miss", "Promised kWh", "Supply kWh", "Short kWh"], rows)
    return [
        Section(
            "The worst misses",
            f"The chart shows the worst, {day.day}.",
            charts.over_steps(day.terms.time, traces, "kW"),
            table,
        )
    ]
