"""The report of `backtest bid`."""

from firmwatt.control.backtest import IDLE
from firmwatt.control.market.trader import KNOWN_PRICES, KNOWN_SUPPLY, REPLANNED, SCHEDULED
from firmwatt.control.operator import OURS
from firmwatt.jobs.bid.backtest import BidBacktest
from firmwatt.jobs.bid.report import describe_market
from firmwatt.model.timegrid import TimeGrid
from firmwatt.report import charts
from firmwatt.report.backtest import backtest_page
from firmwatt.report.page import Figure, Page, Section
from firmwatt.report.wording import amount, describe_grid, money

_NAMES = {
    SCHEDULED: "one forecast, run as scheduled",
    REPLANNED: "one forecast, re-planned",
    "commit": "a firm promise",
    KNOWN_SUPPLY: "firmwatt, knowing the supply",
    KNOWN_PRICES: "firmwatt, knowing the prices",
    IDLE: "one forecast, no battery",
}
_MEANINGS = (
    "Revenue is the auction's pay and that for deviations, less wear. A firm promise is the plan of `commit`. Perfect "
    "foresight knows the supply and the auction's prices. Where the others can gain by deviating, it knows the "
    "imbalance prices too."
)
_COLUMNS = {
    "Revenue": lambda record: money(record.revenue, ""),
    "Auction": lambda record: money(record.auction, ""),
    "Imbalance": lambda record: money(record.imbalance, ""),
    "Wear": lambda record: money(record.wear, ""),
    "Deviation kWh": lambda record: amount(record.imbalance_kwh, 1e3),
}
_DAYS_DRAWN = 4


def page(result: BidBacktest) -> Page:
    ledger, currency, earned = result._record, result._context.currency, result._battery_gain
    revenue = money(result.policies[OURS].revenue, currency)
    figures = [
        Figure("Revenue", revenue, f"over {len(ledger.days):,} days, after wear"),
        Figure("The battery earned", money(earned, currency), "against our own bids with none"),
        *(
            Figure(f"A perfect {kind} forecast", money(gain, currency), "is the most that a better one would add")
            for kind, name in (("supply", KNOWN_SUPPLY), ("price", KNOWN_PRICES))
            if (gain := result._gain_of(name)) is not None
        ),
    ]
    return backtest_page(
        result,
        subject="bidding",
        answer=f"The plant would have earned {revenue}: {money(abs(earned), currency)} "
        f"{'more' if earned >= 0 else 'less'} than with no battery.",
        figures=figures,
        names=_NAMES,
        meanings=_MEANINGS,
        ranked_by="revenue",
        columns=_COLUMNS,
        sections=[_by_month(result), _last_days(result)],
        inputs=[describe_grid(*ledger.limits_kw), describe_market(ledger.market)],
    )


def _by_month(result: BidBacktest) -> Section:
    months = -result._accounts[OURS].costs
    bars = [
        charts.bars(str(name), list(months.index), months[name], colour)
        for name, colour in zip(months, charts.COLOURS, strict=False)
    ]
    chart = charts.chart(bars, result._context.currency, barmode="relative", xaxis={"type": "category"})
    return Section("Where the revenue comes from", "Before wear.", chart)


def _last_days(result: BidBacktest) -> Section:
    hours = result._record.hours
    table = result._table.tail(round(24 * _DAYS_DRAWN / hours))
    colours = {"supply": charts.ORANGE, "bid": charts.BLUE, "delivered": charts.GREEN}
    lines = [charts.line(name, table[f"{name}_kw"].to_numpy(), colour, 1.5) for name, colour in colours.items()]
    return Section(
        "The last days", chart=charts.over_steps(TimeGrid(len(table), 60 * hours, table.index[0]), lines, "kW", 320)
    )
