"""The accounts: what a trace cost, month by month, and what that comes to in a year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.control.audit import replayed_wear
from firmwatt.control.trace import Trace
from firmwatt.model.ageing import DAYS_PER_YEAR
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.billing import COMPONENTS, BillingMonth, EarlierBills, MonthBill

Months = Sequence[tuple[slice, BillingMonth]]
_DAYS_OF_A_ROUND = 358  # a period so long ends within a week of the date on which it began


@dataclass(frozen=True, eq=False)
class Account:
    """`costs` has a row for each month and a column for each part of the bill. What a plant earns is below zero."""

    trace: Trace
    battery: Battery
    step_hours: float
    costs: pd.DataFrame
    bills: Sequence[MonthBill] = ()  # a building's

    @property
    def bill(self) -> float:
        return float(self.costs.to_numpy().sum())

    @property
    def wear(self) -> float:
        return float(replayed_wear(self.battery, self.trace.battery_kw, self.step_hours))

    @property
    def cost(self) -> float:
        return self.bill + self.wear

    @property
    def days(self) -> float:
        return len(self.trace.soc_kwh) * self.step_hours / 24

    def refill_cost(self, buying_per_kwh: float, selling_per_kwh: float) -> float:
        """For the energy that the battery began with and did not end with, as if it had been used in place of buying.

        Energy that it gained may never be needed, so that counts only for what it could be sold for.
        """
        lacking_kwh = self.battery.initial_kwh - self.trace.soc_kwh[-1]
        price_per_kwh = buying_per_kwh if lacking_kwh > 0 else min(selling_per_kwh, buying_per_kwh)
        return float(lacking_kwh * self.battery.discharge_efficiency * price_per_kwh)


def by_month(amounts: pd.DataFrame, stamps: pd.DatetimeIndex) -> pd.DataFrame:
    """Sums of rows that begin at those times."""
    sums = amounts.groupby(np.asarray(100 * stamps.year + stamps.month)).sum()
    return sums.rename(lambda month: f"{month // 100}-{month % 100:02}")


def costs_of(bills: Sequence[MonthBill]) -> pd.DataFrame:
    rows = [[getattr(bill, part) for part in COMPONENTS] for bill in bills]
    return pd.DataFrame(rows, [str(bill.month) for bill in bills], COMPONENTS)


def year_of_bills(months: Months, grid_kw: FloatArray) -> pd.DataFrame:
    """Months x (energy, demand), which add up to a year of twelve whole bills, whatever the period's length.

    A part month is billed as its share of a whole one. A period of a year is billed as if the same year had come
    before it, so that it begins with the peaks and the rolled-over kWh that it ends with.
    """
    tariff, days = months[0][1].tariff, sum(month.days for _, month in months)
    is_a_round = (months[-1][1].stamps[-1] - months[0][1].stamps[0]).days + 1 >= _DAYS_OF_A_ROUND  # gaps included

    def bills_after(year_before: Sequence[MonthBill]) -> list[MonthBill]:
        earlier = EarlierBills(tariff, {}, is_one_year=True)
        for bill in year_before:  # what it paid for a yearly peak was for that year
            earlier.add(replace(bill, month=bill.month - 12, charged_kw=(0.0,) * len(bill.charged_kw)))
        return [earlier.add(month.bill(grid_kw[part], earlier, as_share=True)) for part, month in months]

    bills = bills_after(bills_after(()) if is_a_round else ())
    costs = costs_of(bills)
    demand = (costs["flat_demand"] + costs["timed_demand"]) * demand_weight(months)
    if is_a_round:
        energy = costs[["energy", "fixed", "minimum"]].sum(axis=1) * DAYS_PER_YEAR / days
    else:  # its months stand for all twelve, so they are held to the minimum bill of a month of mean length
        parts_of_year = np.array([month.days for _, month in months]) / days
        fixed = parts_of_year * (12 * tariff.fixed_per_month + DAYS_PER_YEAR * tariff.fixed_per_day)
        least = parts_of_year * (12 * tariff.minimum_per_month + DAYS_PER_YEAR * tariff.minimum_per_day)
        energy = costs["energy"] * DAYS_PER_YEAR / days + fixed
        energy = energy.clip(lower=least - demand) if least.any() else energy
    return pd.DataFrame({"energy": energy, "demand": demand})


def demand_weight(months: Months) -> FloatArray:
    """By month: what turns its demand charges, taken at `BillingMonth.share`, into its part of a year's."""
    tariff, shares = months[0][1].tariff, np.array([month.share for _, month in months])
    if tariff.is_yearly:  # the rises of the peak add up to the year's
        return np.asarray(1 / shares)
    if tariff.demand and all(charge.is_daily for charge in tariff.demand):
        return np.full(len(months), DAYS_PER_YEAR / sum(month.days for _, month in months))
    return np.full(len(months), 12 / shares.sum())
