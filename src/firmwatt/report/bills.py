"""The report of a building's backtest, with the sections on its bills."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmwatt.control.accounts import Account
from firmwatt.control.backtest import NO_BATTERY_RIVAL, PERFECT
from firmwatt.control.building.backtest import BillRecord, BuildingBacktest
from firmwatt.control.operator import OURS
from firmwatt.model.billing import COMPONENTS
from firmwatt.model.tariff import Tariff, Tiers
from firmwatt.report import charts
from firmwatt.report.backtest import backtest_page
from firmwatt.report.page import Figure, Page, Section, Table
from firmwatt.report.wording import amount, money, percent, target

NAMES = dict(zip(COMPONENTS, ("energy", "flat demand", "demand by period", "fixed", "minimum"), strict=True))


_MEANINGS = (
    "Cost is the bill and the battery's wear, and the saving is against no battery and no control. With no battery, "
    "firmwatt still curtails and moves flexible loads."
)


def bills_page(
    result: BuildingBacktest,
    subject: str,
    answer: str,
    figure: Figure,
    names: Mapping[str, str],
    meanings: str,
    sections: Sequence[Section],
) -> Page:
    period, currency, ours = result._record, result._context.currency, result.policies[OURS]
    columns = {
        "Bill": lambda record: money(record.bill, ""),
        "Cost": lambda record: money(record.cost, ""),
        "Share of the perfect saving": _share,
    }
    figures = [
        Figure("Saving", money(ours.saving, currency), "against no battery and no control, after wear"),
        Figure("The battery's own part", money(result._battery_gain, currency), "against firmwatt with no battery"),
        Figure(
            "Share of perfect foresight",
            _share(ours),
            f"which saves {money(result.policies[PERFECT].saving, currency)}",
        ),
        figure,
    ]
    if period.building.tariff.demand:
        columns["Mean peak kW"] = lambda record: amount(record.mean_peak_kw)
    if any(record.unmet_kwh for record in result.policies.values()):
        columns["Unmet kWh"] = lambda record: amount(record.unmet_kwh)
    if period.needs:
        met = np.count_nonzero(period.unmet_kwh(result._accounts[OURS].trace) == 0)
        figures.append(Figure("Deadlines met", f"{met:,} of {len(period.needs):,}"))
    return backtest_page(
        result,
        subject=subject,
        answer=answer,
        figures=figures,
        names=names,
        meanings=f"{_MEANINGS} {meanings}",
        ranked_by="saving",
        columns=columns,
        sections=[*_by_month(result._accounts[OURS], result._accounts[NO_BATTERY_RIVAL], currency), *sections],
        inputs=[describe_tariff(period.building.tariff)],
    )


def _share(record: BillRecord) -> str:
    return "none to gain" if record.captured_share is None else percent(record.captured_share)


def month_labels(account: Account) -> list[str]:
    return [bill.month.strftime("%b %Y") for bill in account.bills]


def _by_month(ours: Account, without: Account, currency: str) -> list[Section]:
    keys, labels = [key for key in COMPONENTS if ours.costs[key].any() or without.costs[key].any()], month_labels(ours)
    bars = [
        charts.bars(NAMES[key], labels, without.costs[key] - ours.costs[key], colour)
        for key, colour in zip(keys, charts.COLOURS, strict=False)
        if key != "fixed"
    ]
    groups = [*((month, slice(at, at + 1)) for at, month in enumerate(labels)), ("All", slice(None))]
    rows = [
        [f"{name}, {kind}", *(money(total, "") for total in (*sums, sums.sum()))]
        for name, part in groups
        for kind, sums in (("without", without.costs[keys][part].sum()), ("with", ours.costs[keys][part].sum()))
    ]
    return [
        Section(
            "Where the battery's saving comes from",
            "Where energy has a price, the battery's losses count against the saving on it.",
            charts.chart(bars, f"saving, {currency}".strip(", "), barmode="relative", showlegend=True)
            if bars
            else None,
        ),
        Section(
            "The bill by month and component",
            "Without the battery, and then with it.",
            table=Table(["Month", *(NAMES[key].capitalize() for key in keys), "Total"], rows),
            is_folded=True,
        ),
    ]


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
