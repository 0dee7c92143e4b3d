"""The report of `bid`."""

import numpy as np

from firmwatt.jobs.bid.result import BidPlan
from firmwatt.model.market import Market
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section
from firmwatt.report.wording import (
    amount,
    describe_grid,
    describe_site,
    for_day,
    money,
    percent,
    solved_in,
    step_table,
    target,
    titled,
)


def page(result: BidPlan) -> Page:
    time, problem, currency = result._horizon, result._problem, result._context.currency
    supply_kw, (prices, long, short) = np.percentile(problem.supply_kw, FAN_PERCENTILES, axis=0), problem.prices
    sold_kwh, bought_kwh = (time.step_hours * np.maximum(sign * result.bid_kw, 0).sum() for sign in (1, -1))
    price_traces = charts.fan("day-ahead price", np.percentile(prices, FAN_PERCENTILES, axis=0), charts.BLUE)
    if len(problem.bands) == 0:
        sides = (("a surplus earns", long, charts.GREEN), ("a deficit pays", short, charts.RED))
        price_traces += [charts.line(name, side.mean(axis=0), colour, 1.5, dash="dot") for name, side, colour in sides]
    peak_kw, columns = float(np.abs(result.bid_kw).max()), {"Bid kW": result.bid_kw, "Median supply kW": supply_kw[2]}
    table = {name: (values, peak_kw) for name, values in columns.items()} | {
        "Price per kWh": (result.price_forecast_per_kwh, float(np.abs(prices).max()))
    }
    sections = [
        Section(
            "The bid",
            "Below zero it buys. The supply is solar and wind less load.",
            charts.over_steps(
                time,
                [*charts.fan("supply", supply_kw, charts.ORANGE), charts.line("bid", result.bid_kw, charts.BLUE, 3)],
                "kW",
                360,
            ),
        ),
        Section(
            "The prices that it expects", chart=charts.over_steps(time, price_traces, f"{currency} per kWh".strip())
        ),
        charts.soc_section(
            time, result._policy.battery, result._soc_fan_kwh, "As the policy runs it, at the expected prices."
        ),
        Section("Step by step", table=step_table(time, table), is_folded=True),
    ]
    buying = f" and buy {amount(bought_kwh)} kWh" * bool(bought_kwh > 1e-3 * sold_kwh)
    return Page(
        title=titled(result._context, f"the bid{for_day(time)}"),
        answer=f"Offer {amount(sold_kwh)} kWh{buying}. Expect {money(result.expected_revenue, currency)}, and on "
        f"19 days in 20 at least {money(result.revenue_p05, currency)}.",
        figures=[
            Figure(
                "Expected revenue",
                money(result.expected_revenue, currency),
                "after wear, with foresight within each scenario",
            ),
            Figure("Proved within", percent(result.gap, 2), f"of the best for its {len(result._revenues):,} scenarios"),
            solved_in(result),
        ],
        sections=[section for section in sections if section],
        inputs=[
            *describe_site(result, time, [result._policy.battery], has_final_soc=len(problem.closing) == 1),
            describe_grid(*problem.limits_kw),
            describe_market(result._market),
        ],
        warnings=result.warnings,
        brief=step_table(time, table, most_rows=25),
    )


def describe_market(market: Market) -> tuple[str, str]:
    bands = "; ".join(f"{target(penalty)} of the price past {start_kw:,.6g} kW" for start_kw, penalty in market.bands)
    kind = "A single imbalance price" if market.long is market.short else "A long and a short price"
    text = f"Deviations cost {bands}." if bands else f"{kind}, known after {market.delay_minutes:g} minutes."
    text += " The plant acts only to shrink its deviation." * market.is_balance_only
    worst = f" The worst {target(market.cvar_share)} of days have a weight of {market.cvar_weight:g}."
    return "market", text + worst * (market.cvar_weight > 0)
