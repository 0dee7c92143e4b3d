"""The report of `backtest peaks`."""

import numpy as np

from firmwatt.control.building.operation import OURS
from firmwatt.jobs.peaks.backtest_result import PeaksBacktest
from firmwatt.model.billing import months_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.bills import bills_by_month, describe_tariff, month_labels, saving_by_month
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.rivals import plain_name
from firmwatt.report.wording import amount, describe_site, money, percent, titled

_MEANINGS = (
    "A cap is a limit on the grid draw that the battery holds. The renewed one is planned for the mean of our own "
    "forecast. Perfect foresight knows each month, and starts it at the initial state of charge."
)
_MOST_MONTHS_DRAWN = 24


def page(result: PeaksBacktest) -> Page:
    stamps, currency, table = result._stamps, result._context.currency, _policy_table(result)
    savings = {plain_name(name): record.saving for name, record in result.policies.items() if name != "none"}
    sections = [
        _monthly_peaks(result),
        Section(
            "The policies side by side",
            _MEANINGS,
            charts.ranking(savings, OURS, f"saving, {currency}".strip(", "), is_gain=True),
            table,
        ),
        saving_by_month(result._traces[OURS], result._traces["none"], currency),
        bills_by_month(result._traces[OURS], result._traces["none"]),
        *_worst_days(result),
    ]
    time = TimeGrid(len(stamps), result._step_minutes, stamps[0])
    return Page(
        title=titled(result._context, f"peak shaving from {stamps[0]:%Y-%m-%d} to {stamps[-1]:%Y-%m-%d}"),
        answer=_answer(result),
        figures=_figures(result),
        sections=sections,
        inputs=[
            *describe_site(result, time, [result._battery], has_final_soc=False),
            describe_tariff(result._tariff),
        ],
        warnings=result.warnings,
        brief=table,
    )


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
        f"The battery would have saved {money(ours.saving, currency)} of "
        f"{money(result.policies['none'].bill, currency)}: {percent(ours.captured_share, 0)} of what perfect "
        "foresight saves."
    )


def _figures(result: PeaksBacktest) -> list[Figure]:
    (ours, idle, perfect), currency = (
        (result.policies[name] for name in (OURS, "none", "perfect")),
        result._context.currency,
    )
    return [
        Figure(
            "Saving",
            money(ours.saving, currency),
            f"after {money(result._traces[OURS].wear, currency)} of battery cost",
        ),
        Figure(
            "Share of perfect foresight", _share(ours.captured_share), f"which saves {money(perfect.saving, currency)}"
        ),
        Figure(
            "Mean monthly peak", f"{amount(ours.mean_peak_kw)} kW", f"{amount(idle.mean_peak_kw)} kW with no battery"
        ),
        Figure("Replayed in", f"{result.solve_seconds:.1f} s", f"{len(result._stamps):,} steps"),
    ]


def _share(share: float | None) -> str:
    return "none to gain" if share is None else percent(share)


def _policy_table(result: PeaksBacktest) -> Table:
    rows = [
        [
            plain_name(name),
            money(record.bill, ""),
            money(record.saving, ""),
            _share(record.captured_share),
            amount(record.mean_peak_kw),
        ]
        for name, record in result.policies.items()
    ]
    return Table(["Policy", "Bill", "Saving", "Share captured", "Mean peak kW"], rows)


def _monthly_peaks(result: PeaksBacktest) -> Section:
    shown = (
        ("none", "no battery", charts.ORANGE),
        (OURS, "with the battery", charts.BLUE),
        ("perfect", "perfect foresight", charts.GREY),
    )
    traces = [
        charts.bars(
            label, month_labels(result._traces[OURS]), [bill.peak_kw for bill in result._traces[name].bills], colour
        )
        for name, label, colour in shown
    ]
    return Section("Each month's peak", chart=charts.chart(traces, "kW", 320))


def _worst_days(result: PeaksBacktest) -> list[Section]:
    """The day that set each month's billed peak."""
    stamps, ours, sections = result._stamps, result._traces[OURS].course, []
    dates = stamps.date
    for part, bill in months_of(result._tariff, stamps, result._step_minutes)[-_MOST_MONTHS_DRAWN:]:
        steps = np.arange(part.start, part.stop)
        at_peak = steps[ours.grid_kw[steps] >= ours.grid_kw[steps].max() - 1e-6]
        day = np.flatnonzero(dates == dates[at_peak[result._load_kw[at_peak].argmax()]])
        elapsed = np.round((stamps[day] - stamps[day[0]]).total_seconds() / 60 / result._step_minutes).astype(np.int64)
        load_kw, grid_kw = np.full((2, elapsed[-1] + 1), np.nan)
        load_kw[elapsed], grid_kw[elapsed] = result._load_kw[day], ours.grid_kw[day]
        traces = [charts.line("load", load_kw, charts.ORANGE), charts.line("grid draw", grid_kw, charts.BLUE)]
        time = TimeGrid(len(load_kw), result._step_minutes, stamps[day[0]])
        chart = charts.over_steps(time, traces, "kW", 200, yaxis={"rangemode": "normal"})
        sections.append(
            Section(
                f"The worst day of {bill.month.strftime('%B %Y')}: {stamps[day[0]]:%A} {stamps[day[0]].day}",
                chart=chart,
            )
        )
    return sections
