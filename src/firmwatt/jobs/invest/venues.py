"""The site as `backtest dispatch` or `backtest bid` runs it, with one size of solar, and its accounts for a year."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.control.accounts import Account, demand_weight, year_of_bills
from firmwatt.control.building.connection import BUYING, EXPORT_LIMIT, IMPORT_LIMIT, SELLING
from firmwatt.control.building.period import replayed_period
from firmwatt.control.building.site import Building
from firmwatt.control.market.plant import Plant
from firmwatt.control.market.settlement import MarketDays
from firmwatt.jobs.invest.history import LEAST_DAYS, with_lead
from firmwatt.jobs.invest.sizing import Demand, KnownYear
from firmwatt.model.ageing import DAYS_PER_YEAR
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.uncertainty.known import starting_on


class PlantVenue:
    def __init__(self, site: SiteData, first: dt.date, last: dt.date, seed: int) -> None:
        self.site, self._asked = site, checked_days(first, last)
        self.record = MarketDays(Plant(starting_on(site, first, last), seed, "invest"), self._asked)

    @property
    def days_by_month(self) -> FloatArray:
        """Which days can be replayed is known only after the first replay."""
        months = [(day.year, day.month) for day in self.record.ledger.days]
        return np.unique(months, axis=0, return_counts=True)[1].astype(np.float64)

    def warnings(self, idle: Account) -> list[str]:
        skipped = len(self._asked) - len(self.record.ledger.days)
        return [f"{skipped:,} days lack a measured supply, prices or history, and are skipped."] if skipped else []

    def year_costs(self, account: Account) -> pd.DataFrame:
        costs = account.costs.copy()
        costs["auction"] += self.record.ledger.refill_cost(account) / len(costs)
        return costs * DAYS_PER_YEAR / account.days

    def known_year(self, idle: Account, solar_kw: float | None) -> KnownYear:
        """With foresight there is no imbalance, with a battery or without."""
        ledger = self.record.ledger
        if len(ledger.days) < LEAST_DAYS:
            raise InputError(
                f"The history is too short: {len(ledger.days)} days can be replayed, and invest needs {LEAST_DAYS}."
            )
        (net_kw, generation_kw), prices = ledger.real_kw, ledger.prices[0]
        load_kw = generation_kw - net_kw
        least_kw, most_kw = np.maximum(-net_kw, -ledger.limits_kw[1]), np.minimum(load_kw, ledger.limits_kw[0])
        return KnownYear(
            step_hours=ledger.hours,
            weight=DAYS_PER_YEAR / idle.days,
            load_kw=load_kw,
            supply_kw=generation_kw,
            solar_kw_per_kw=_solar_kw_per_kw(self.site, solar_kw, ledger.stamps, 60 * ledger.hours),
            buying=prices,
            selling=prices,
            limits_kw=ledger.limits_kw,
            inverter_kw=np.inf,
            intervals=np.arange(len(prices)),
            demands=[],
            idle_grid_kw=np.where(prices < 0, np.maximum(most_kw, least_kw), least_kw),
        )


class BuildingVenue:
    def __init__(self, site: SiteData, first: dt.date, last: dt.date, seed: int) -> None:
        self.site, self.record = site, replayed_period(with_lead(site, first, last), first, last, seed)
        self.record.earlier_peaks_kw = {}  # bills from before the battery do not last through its life
        self.days_by_month: FloatArray = np.array([month.days for _, month in self.record.months])

    def warnings(self, idle: Account) -> list[str]:
        warnings = self.record.warnings(idle.trace, is_for_a_year=True)
        if self.record.needs:
            warnings.append("What moving the flexible loads saves needs no battery, and is not counted for it.")
        return warnings

    def year_costs(self, account: Account) -> pd.DataFrame:
        costs = year_of_bills(self.record.months, account.trace.grid_kw)
        costs["energy"] += self.record.refill_cost(account) * DAYS_PER_YEAR / account.days / len(costs)
        return costs

    def known_year(self, idle: Account, solar_kw: float | None) -> KnownYear:
        period, building, weight = self.record, self.record.building, DAYS_PER_YEAR / idle.days
        period.require_billable(idle.trace.grid_kw)
        load_kw, supply_kw = period.real_kw
        intervals, demands = self._demands(idle.trace.grid_kw, weight)
        return KnownYear(
            step_hours=building.step_minutes / 60,
            weight=weight,
            load_kw=load_kw - np.minimum(supply_kw, 0.0) + idle.trace.flexible_kw.sum(axis=0),
            supply_kw=np.maximum(supply_kw, 0.0),
            solar_kw_per_kw=_solar_kw_per_kw(self.site, solar_kw, period.stamps, building.step_minutes),
            buying=period.links[:, BUYING],
            selling=period.links[:, SELLING],
            limits_kw=period.links[:, [IMPORT_LIMIT, EXPORT_LIMIT]].T,
            inverter_kw=building.inverter_kw,
            intervals=intervals,
            demands=demands,
            idle_grid_kw=idle.trace.grid_kw,
        )

    def _demands(self, idle_grid_kw: FloatArray, weight: float) -> tuple[IntArray, list[Demand]]:
        """Each at the mean price of the upper half of its peak, so that `weight` makes a year. No ratchets."""
        tariff, numbers, demands, first = self.record.building.tariff, [], dict[object, Demand](), 0
        for (part, month), own_weight in zip(self.record.months, demand_weight(self.record.months), strict=True):
            own, applies = month.intervals
            peaks_kw = month.peaks_kw(idle_grid_kw[part])[1]
            span = None if tariff.is_yearly else month.month  # within which one peak counts
            for at, (charge, peak_kw) in enumerate(zip(tariff.demand, peaks_kw, strict=True)):
                price = month.charge_shares[at] * charge.tiers.between(peak_kw / 2, peak_kw + 1e-3)
                price *= month.share * own_weight / weight
                if price > 0 and applies[:, at].any():
                    earlier = demands[span, at].intervals if (span, at) in demands else np.empty(0, np.int64)
                    within = np.append(earlier, first + np.flatnonzero(applies[:, at]))
                    demands[span, at] = Demand(within, price, max(tariff.minimum_demand_kw, charge.tiers.free_amount))
            numbers.append(first + own)
            first += len(applies)
        return np.concatenate(numbers), list(demands.values())


def _solar_kw_per_kw(
    site: SiteData, array_kw: float | None, stamps: pd.DatetimeIndex, step_minutes: float
) -> FloatArray:
    """What each further kW of solar would give. With no `array_kw`, solar is not sized."""
    if array_kw is None:
        return np.zeros(len(stamps))
    building = Building(
        site.changed(
            tariff=None,
            flexible=(),
            step_minutes=step_minutes,
            supply=tuple(part for part in site.supply if part.role == "solar"),
        ),
        stamps[0].date(),
        stamps[-1].date(),
    )
    return np.asarray(
        np.maximum(np.nan_to_num(building.real_kw[1, building.calendar.stamps.get_indexer(stamps)]), 0.0) / array_kw
    )
