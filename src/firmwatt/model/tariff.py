"""What a utility charges, and when. `billing` turns it into a bill."""

import datetime as dt
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.timegrid import MINUTES_PER_DAY
from firmwatt.model.usage import Tracked

SLOT_MINUTES = 5
WEEK_SHAPE = (12, 7, MINUTES_PER_DAY // SLOT_MINUTES)  # a schedule: months x weekdays from Monday x clock slots
_SUNDAY = 6


@dataclass(frozen=True)
class Tiers:
    """`prices[k]` is paid on the part of an amount between `limits[k - 1]` and `limits[k]`. The last has no limit."""

    prices: tuple[float, ...]
    limits: tuple[float, ...] = ()

    def cost(self, amount: float) -> float:
        edges = np.array([0.0, *self.limits, math.inf])
        return float(np.clip(amount - edges[:-1], 0.0, np.diff(edges)) @ self.prices)

    def marginal(self, amount: float) -> float:
        """The price of the last unit."""
        return self.prices[int(np.searchsorted(self.limits, amount))]

    def between(self, low: float, high: float) -> float:
        """The mean price of the units from `low` to `high`."""
        return (self.cost(high) - self.cost(low)) / (high - low) if self.limits else self.prices[0]

    @property
    def free_amount(self) -> float:
        """How much the first tiers give for nothing."""
        first_paid = next((tier for tier, price in enumerate(self.prices) if price), 0)
        return (0.0, *self.limits)[first_paid]

    def mean(self, amount: float) -> float:
        return self.cost(amount) / amount if amount > 0 else self.prices[0]


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price per kW on the month's highest demand within a schedule."""

    name: str
    tiers: Tiers
    schedule: BoolArray
    is_daily: bool = False  # the price is paid for each day of the bill

    @property
    def is_flat(self) -> bool:
        """It runs round the clock, in each month that has it."""
        return bool((self.schedule.all(axis=(1, 2)) == self.schedule.any(axis=(1, 2))).all())


@dataclass(frozen=True)
class EnergyRate:
    """Its tiers count the month's kWh of all periods together."""

    tiers: Tiers
    export_price_per_kwh: float = 0.0
    has_daily_limits: bool = False
    limits_kwh_per_kw: tuple[float, ...] = ()  # each tier also ends at so many kWh for each kW of demand
    export_prices_by_tier: tuple[float, ...] = ()  # where they differ; these tiers count the month's exports

    def tiers_over(self, days: float, demand_kw: float) -> Tiers:
        limits = np.array(self.tiers.limits)
        if self.limits_kwh_per_kw:
            by_demand = np.array(self.limits_kwh_per_kw) * max(demand_kw, 1e-9)
            limits = np.maximum.accumulate(np.minimum(limits, by_demand))
        return Tiers(self.tiers.prices, tuple((limits * (days if self.has_daily_limits else 1.0)).tolist()))


@dataclass(frozen=True)
class Use:
    """What a bill's energy tiers depend on."""

    kwh: float
    days: float
    demand_kw: float
    exported_kwh: float = 0.0


@dataclass(frozen=True)
class Ratchet:
    """Flat demand is billed at no less than `share` of the highest peak in so many months before."""

    share: float
    months: int
    counted_months: tuple[int, ...] = tuple(range(1, 13))  # of the year


@dataclass(frozen=True, eq=False, kw_only=True)
class Tariff(Tracked):
    demand: tuple[DemandCharge, ...]
    energy: tuple[EnergyRate, ...]
    energy_schedule: IntArray  # indexes `energy`
    adjustments_per_kwh: tuple[float, ...] = (0.0,) * 12  # added to every energy price, by month
    net_metering: bool = False  # exports earn the price of imports
    rolls_over_kwh: bool = False  # with net metering, a month's surplus is kept as kWh until the year ends
    sells_all_supply: bool = False  # through a meter of its own, so that the whole load is bought
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_day: float = 0.0
    interval_minutes: float | None = None  # over which demand is averaged; None for the plan's step
    ratchet: Ratchet | None = None
    holidays: tuple[dt.date, ...] = ()  # billed as Sundays
    holiday_regions: tuple[str, ...] = ()  # whose public holidays are too, such as "DE-BY"
    unsupported_export_rule: str = ""  # no trouble for a site that never exports
    export_note: str = ""  # how a record was taken to pay for exports, for a site that has some
    minimum_demand_kw: float = 0.0
    billing_day: int = 1  # of the month, on which a bill starts
    is_yearly: bool = False  # demand charges are on the year's peak
    billed_peaks_kw: Mapping[pd.Period, float] | None = None  # of past bills

    _SITE_KEYS: ClassVar = {
        "demand": ("tariff",),
        "energy": ("tariff", "tariff.energy", "tariff.energy_price_per_kwh", "tariff.export_price_per_kwh"),
        "interval_minutes": ("tariff.billing_interval_minutes",),
        "is_yearly": ("tariff.demand_period",),
        "rolls_over_kwh": ("tariff.roll_over_kwh",),
        "sells_all_supply": ("tariff.buy_all_sell_all",),
        **{
            name: (f"tariff.{name}",)
            for name in ("net_metering", "fixed_per_month", "minimum_per_month", "ratchet", "holidays")
        },
        **{name: (f"tariff.{name}",) for name in ("minimum_demand_kw", "billing_day", "billed_peaks_kw")},
    }

    @property
    def bills_all_weeks_alike(self) -> bool:
        """It has no seasons and no holidays, and no price that depends on a month's length or on other months."""
        schedules = [self.energy_schedule, *(charge.schedule for charge in self.demand)]
        has_seasons = any((each != each[0]).any() for each in schedules) or len(set(self.adjustments_per_kwh)) > 1
        goes_by_length = any(rate.tiers.limits for rate in self.energy) or any(each.is_daily for each in self.demand)
        has_minimum = self.minimum_per_month or self.minimum_per_day
        has_holidays = self.holidays or self.holiday_regions
        return not (has_seasons or goes_by_length or has_minimum or has_holidays or self.rolls_over_kwh)

    def charges_at(self, stamps: pd.DatetimeIndex) -> BoolArray:
        """Steps x demand charges: whether each applies at the start of each step."""
        places = self._places(stamps)
        return np.array([charge.schedule[places] for charge in self.demand], np.bool_).reshape(-1, len(stamps)).T

    def periods_at(self, stamps: pd.DatetimeIndex) -> IntArray:
        return np.asarray(self.energy_schedule[self._places(stamps)], np.int64)

    def _places(self, stamps: pd.DatetimeIndex) -> tuple[IntArray, IntArray, IntArray]:
        slots = np.asarray(60 * stamps.hour + stamps.minute, np.int64) // SLOT_MINUTES
        return np.asarray(stamps.month - 1, np.int64), self.weekdays_at(stamps), slots

    def weekdays_at(self, stamps: pd.DatetimeIndex) -> IntArray:
        """From Monday as 0. A holiday is a Sunday."""
        weekdays, dates = np.asarray(stamps.day_of_week, np.int64), list(self.holidays)
        for region in self.holiday_regions:
            dates += [date for year in np.unique(stamps.year) for date in public_holidays(region, int(year))]
        if not dates:
            return weekdays
        days = stamps.tz_localize(None).to_numpy().astype("datetime64[D]")
        return np.where(np.isin(days, np.array(dates, "datetime64[D]")), _SUNDAY, weekdays)

    def bill_of(self, day: dt.date) -> pd.Period:
        """A bill is named for the month in which it starts."""
        month = pd.Period(day, "M")
        return month if day >= self.first_day_of(month) else month - 1

    def first_day_of(self, bill: pd.Period) -> dt.date:
        return dt.date(bill.year, bill.month, min(self.billing_day, bill.days_in_month))

    def peak_span(self, day: dt.date) -> tuple[dt.date, dt.date]:
        """The first day of the bill or the year in which one peak counts, and the first of the next."""
        bill = self.bill_of(day)
        first, months = (bill - (bill.month - 1), 12) if self.is_yearly else (bill, 1)
        return self.first_day_of(first), self.first_day_of(first + months)

    def energy_prices(
        self, periods: IntArray, months: IntArray, use: Use, is_marginal: bool
    ) -> tuple[FloatArray, FloatArray]:
        """What a kWh costs and earns in these periods and months from 0."""
        tiers = [rate.tiers_over(use.days, use.demand_kw) for rate in self.energy]
        buying = np.array([each.marginal(use.kwh) if is_marginal else each.mean(use.kwh) for each in tiers])
        buying = buying[periods] + np.array(self.adjustments_per_kwh)[months]
        exporting = np.array([
            replace(each, prices=rate.export_prices_by_tier).mean(use.exported_kwh)
            if rate.export_prices_by_tier else rate.export_price_per_kwh
            for rate, each in zip(self.energy, tiers, strict=True)
        ])[periods]  # fmt: skip
        return buying, buying if self.net_metering else exporting

    def carried_into(self, month: pd.Period, credits_kwh: Sequence[float]) -> FloatArray:
        """By period, the kWh of the bill before. Each goes to the period that now has its hours."""
        before, now = (self.energy_schedule[each.month - 1] for each in (month - 1, month))
        carried_kwh = np.zeros(len(self.energy))
        for period in np.flatnonzero(credits_kwh).tolist():
            own = before == period
            heir = period if (now[own] == period).any() else np.bincount(now[own], minlength=1).argmax()
            carried_kwh[heir] += credits_kwh[period]
        return carried_kwh

    def ratchet_floor_kw(self, month: pd.Period, peaks_kw: dict[pd.Period, float]) -> float:
        """The least flat demand that a month is billed for, given the measured peaks of earlier ones."""
        if self.ratchet is None:
            return 0.0
        earlier = (month - back for back in range(1, self.ratchet.months + 1))
        counted = [peaks_kw.get(other, 0.0) for other in earlier if other.month in self.ratchet.counted_months]
        return self.ratchet.share * max(counted, default=0.0)

    def floors_kw(self, ratchet_floor_kw: float) -> FloatArray:
        """For each demand charge, the demand below which its cost does not fall."""
        floors_kw = np.array([ratchet_floor_kw * charge.is_flat for charge in self.demand], np.float64)
        return np.maximum(floors_kw, self.minimum_demand_kw)

    def year_peak_kw(self, month: pd.Period, peaks_kw: Mapping[pd.Period, float]) -> float:
        """For a yearly charge, the highest demand in the year's earlier bills."""
        earlier = (kw for other, kw in peaks_kw.items() if other.year == month.year and other < month)
        return max(earlier, default=0.0) if self.is_yearly else 0.0


NO_TARIFF = Tariff(demand=(), energy=(EnergyRate(Tiers((0.0,))),), energy_schedule=np.zeros(WEEK_SHAPE, np.int64))


@functools.cache
def public_holidays(region: str, year: int) -> tuple[dt.date, ...]:
    """Of a country or a part of one, by its ISO 3166 code."""
    import holidays

    country, _, part = region.partition("-")
    try:
        return tuple(holidays.country_holidays(country, subdiv=part or None, years=year))
    except NotImplementedError:
        raise InputError(
            f"tariff.holidays holds {region!r}, which is neither a date nor a known region. Write 2025-12-24, or a "
            'code such as "DE" or "US-CA".'
        ) from None
