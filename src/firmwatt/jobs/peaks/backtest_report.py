"""The report of `backtest peaks`."""

import numpy as np

from firmwatt.control.backtest import IDLE, PERFECT
from firmwatt.control.operator import OURS
from firmwatt.jobs.peaks.backtest import RIVALS, PeaksBacktest
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.bills import bills_page, month_labels
from firmwatt.report.page import Figure, Page, Section
from firmwatt.report.rivals import plain_name
from firmwatt.report.wording import amount, money, percent

_MEANINGS = (
    "A cap is a limit on the grid draw that the battery holds. The renewed one is planned for the mean of our own "
    "forecast. Perfect foresight knows each month."
)
_MOST_MONTHS_DRAWN = 24


def page(result: PeaksBacktest) -> Page:
    ours, idle = (amount(result.policies[name].mean_peak_kw) for name in (OURS, IDLE))
    figure = Figure("Mean monthly peak", f"{ours} kW", f"{idle} kW with no battery")
    names = {name: plain_name(name) for name in RIVALS}
    sections = [_monthly_peaks(result), *_worst_days(result)]
    return bills_page(result, "peak shaving", _answer(result), figure, names, _MEANINGS, sections)


def _answer(result: PeaksBacktest) -> str:
    ours, currency = result.policies[OURS], result._context.currency
    if ours.captured_share is None:
        return "The battery cannot lower this bill, even with perfect foresight."
    if ours.saving < 0:
        return (
            f"The battery would have added {money(-ours.saving, currency)} to the bill, through peaks that it did not "
            "foresee."
        )
    return (
        f"firmwatt would have saved {money(ours.saving, currency)} of "
        f"{money(result.policies['none'].bill, currency)}: {percent(ours.captured_share, 0)} of what perfect "
        "foresight saves."
    )


def _monthly_peaks(result: PeaksBacktest) -> Section:
    shown = (
        (IDLE, "no battery", charts.ORANGE),
        (OURS, "with the battery", charts.BLUE),
        (PERFECT, "perfect foresight", charts.GREY),
    )
    months = month_labels(result._accounts[OURS])
    bars = [
        charts.bars(label, months, [bill.peak_kw for bill in result._accounts[name].bills], colour)
        for name, label, colour in shown
    ]
    return Section("Each month's peak", chart=charts.chart(bars, "kW", 320))


def _worst_days(result: PeaksBacktest) -> list[Section]:
    """The day that set each month's billed peak."""
    period, ours, sections = result._record, result._accounts[OURS].trace, []
    stamps, dates, net_kw = period.stamps, period.stamps.date, period.real_kw[0] - period.real_kw[1]
    for part, bill in period.months[-_MOST_MONTHS_DRAWN:]:
        steps = np.arange(part.start, part.stop)
        at_peak = steps[ours.grid_kw[steps] >= ours.grid_kw[steps].max() - 1e-6]
        day = np.flatnonzero(dates == dates[at_peak[net_kw[at_peak].argmax()]])
        elapsed = np.round((stamps[day] - stamps[day[0]]).total_seconds() / 60 / bill.step_minutes).astype(np.int64)
        load_kw, grid_kw = np.full((2, elapsed[-1] + 1), np.nan)
        load_kw[elapsed], grid_kw[elapsed] = net_kw[day], ours.grid_kw[day]
        traces = [charts.line("load", load_kw, charts.ORANGE), charts.line("grid draw", grid_kw, charts.BLUE)]
        time = TimeGrid(len(load_kw), bill.step_minutes, stamps[day[0]])
        chart = charts.over_steps(time, traces, "kW", 200, yaxis={"rangemode": "normal"})
        sections.append(
            Section(
                f"The worst day of {bill.month.strftime('%B %Y')}: {stamps[day[0]]:%A} {stamps[day[0]].day}",
                chart=chart,
            )
        )
    return sections
