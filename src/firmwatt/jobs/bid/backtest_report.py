"""The report of `backtest bid`."""

from dataclasses import replace

import pandas as pd

from firmwatt.control.market.operation import KNOWN_PRICES, KNOWN_SUPPLY, OURS, REPLANNED, SCHEDULED
from firmwatt.jobs.bid.backtest_result import BidBacktest
from firmwatt.jobs.bid.report import describe_market
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, describe_grid, describe_site, money, titled

_NAMES = {
    OURS: "firmwatt",
    SCHEDULED: "one forecast, run as scheduled",
    REPLANNED: "one forecast, re-planned",
    "commit": "a firm promise",
    KNOWN_SUPPLY: "firmwatt, knowing the supply",
    KNOWN_PRICES: "firmwatt, knowing the prices",
    "perfect": "perfect foresight",
    "none": "no battery",
}
_MEANINGS = (
    "Revenue is the auction's pay and that for deviations, less wear. A firm promise is the plan of `commit`. Perfect "
    "foresight knows the supply and the auction's prices, and never deviates."
)
_DAYS_DRAWN = 4


def page(result: BidBacktest) -> Page:
    ledger, currency, ours = result._ledger, result._context.currency, result.policies[OURS]
    rows = [
        [
            _NAMES[name],
            *(money(value, "") for value in (each.revenue, each.auction, each.imbalance, each.wear)),
            amount(each.imbalance_kwh, 1e3),
        ]
        for name, each in result.policies.items()
    ]
    table, earned = (
        Table(["Policy", "Revenue", "Auction", "Imbalance", "Wear", "Deviation kWh"], rows),
        ours.revenue - result.policies["none"].revenue,
    )
    ranking = charts.ranking(
        {_NAMES[name]: each.revenue for name, each in result.policies.items()},
        OURS,
        f"revenue, {currency}".strip(", "),
        is_gain=True,
    )
    figures = [
        Figure("Revenue", money(ours.revenue, currency), f"over {len(ledger.days):,} days, after wear"),
        Figure("The battery earned", money(earned, currency), "against bidding the forecast with none"),
        *(
            Figure(f"A perfect {kind} forecast", money(gain, currency), "is the most that a better one would add")
            for kind, name in (("supply", KNOWN_SUPPLY), ("price", KNOWN_PRICES))
            if (gain := result._gain_of(name)) is not None
        ),
        Figure("Replayed in", f"{result.solve_seconds:.1f} s", f"{len(ledger.stamps):,} steps"),
    ]
    time = TimeGrid(len(ledger.stamps), 60 * ledger.hours, ledger.stamps[0])
    return Page(
        title=titled(result._context, f"bidding from {ledger.stamps[0]:%Y-%m-%d} to {ledger.stamps[-1]:%Y-%m-%d}"),
        answer=f"The plant would have earned {money(ours.revenue, currency)}: {money(abs(earned), currency)} "
        f"{'more' if earned >= 0 else 'less'} than with no battery.",
        figures=figures,
        sections=[
            Section("The policies side by side", _MEANINGS, ranking, table),
            _by_month(result),
            _last_days(result),
        ],
        inputs=[
            *describe_site(result, time, [result._battery], has_final_soc=False),
            describe_grid(*ledger.limits_kw),
            describe_market(ledger.market),
        ],
        warnings=result.warnings,
        brief=table,
    )


def _by_month(result: BidBacktest) -> Section:
    ledger = result._ledger
    parts = pd.DataFrame(
        ledger.revenues(result._runs[OURS], result._battery).T * [1, 1, -1], columns=["auction", "imbalance", "wear"]
    )
    months = parts.groupby(ledger.stamps.strftime("%b %Y"), sort=False).sum()
    traces = [
        charts.bars(str(name), list(months.index), months[name], colour)
        for name, colour in zip(parts, charts.COLOURS, strict=False)
    ]
    return Section(
        "Where the revenue comes from", chart=charts.chart(traces, result._context.currency, barmode="relative")
    )


def _last_days(result: BidBacktest) -> Section:
    ledger, ours = result._ledger, result._runs[OURS]
    days = ledger.days[-_DAYS_DRAWN:]
    steps = sum(day.time.steps for day in days)
    shown = (
        ("supply", ledger.real_kw[0], charts.ORANGE),
        ("bid", ours.bid_kw, charts.BLUE),
        ("delivered", ours.delivered_kw, charts.GREEN),
    )
    traces = [charts.line(name, power_kw[-steps:], colour, 1.5) for name, power_kw, colour in shown]
    return Section("The last days", chart=charts.over_steps(replace(days[0].time, steps=steps), traces, "kW", 320))
