"""Sections on a replayed period's bills."""

import numpy as np

from firmwatt.control.building.period import Trace
from firmwatt.model.billing import COMPONENTS
from firmwatt.model.tariff import Tariff, Tiers
from firmwatt.report import charts
from firmwatt.report.page import Section, Table
from firmwatt.report.wording import money, target

NAMES = dict(zip(COMPONENTS, ("energy", "flat demand", "demand by period", "fixed", "minimum"), strict=True))


def month_labels(trace: Trace) -> list[str]:
    return [bill.month.strftime("%b %Y") for bill in trace.bills]


def _components(*traces: Trace) -> list[str]:
    return [key for key in COMPONENTS if any(getattr(bill, key) for trace in traces for bill in trace.bills)]


def saving_by_month(ours: Trace, idle: Trace, currency: str) -> Section:
    pairs = list(zip(idle.bills, ours.bills, strict=True))
    traces = [
        charts.bars(
            NAMES[key], month_labels(ours), [getattr(other, key) - getattr(bill, key) for other, bill in pairs], colour
        )
        for key, colour in zip(_components(ours, idle), charts.COLOURS, strict=False)
        if key != "fixed"
    ]
    chart = charts.chart(traces, f"saving, {currency}".strip(", "), barmode="relative", showlegend=True)
    return Section(
        "Where the saving comes from",
        "Where energy has a price, the battery's losses count against the saving on it.",
        chart if traces else None,
    )


def bills_by_month(ours: Trace, idle: Trace) -> Section:
    keys = [*_components(ours, idle), "total"]
    groups = [*((month, slice(at, at + 1)) for at, month in enumerate(month_labels(ours))), ("All", slice(None))]
    rows = [
        [f"{name}, {kind}", *(money(sum(getattr(bill, key) for bill in trace.bills[part]), "") for key in keys)]
        for name, part in groups
        for kind, trace in (("without", idle), ("with", ours))
    ]
    table = Table(["Month", *(NAMES.get(key, key).capitalize() for key in keys)], rows)
    return Section(
        "The bill by month and component", "Without the battery, and then with it.", table=table, is_folded=True
    )


def _tiers(tiers: Tiers) -> str:
    return " then ".join(f"{price:.5g}" for price in tiers.prices)


def describe_tariff(tariff: Tariff) -> tuple[str, str]:
    demand = (
        "; ".join(f"{charge.name}, {_tiers(charge.tiers)}{' a day' * charge.is_daily}" for charge in tariff.demand)
        or "none"
    )
    energy = "; ".join(_tiers(tariff.energy[period].tiers) for period in np.unique(tariff.energy_schedule))
    text = f"Per kW{' of the yearly peak' * tariff.is_yearly}: {demand}. Per kWh: {energy}."
    if tariff.interval_minutes:
        text += f" Demand is the mean over {tariff.interval_minutes:g} minutes."
    if tariff.ratchet:
        text += (
            f" It is billed at no less than {target(tariff.ratchet.share)} of the last {tariff.ratchet.months} "
            "months' peak."
        )
    if tariff.net_metering:
        text += (
            " Exports are netted, and a surplus "
            f"{'rolls over as kWh' if tariff.rolls_over_kwh else 'is paid at retail'}."
        )
    if tariff.sells_all_supply:
        text += " The whole load is bought, and all supply is sold."
    return "charges", text
