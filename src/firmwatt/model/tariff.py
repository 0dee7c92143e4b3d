"""What a utility charges, and when. `billing` turns it into a bill."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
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

    def mean(self, amount: float) -> float:
        return self.cost(amount) / amount if amount > 0 else self.prices[0]


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price per kW on the month's highest demand within a schedule."""

    name: str
    tiers: Tiers
    schedule: BoolArray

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

    def tiers_over(self, days: float) -> Tiers:
        factor = days if self.has_daily_limits else 1.0
        return Tiers(self.tiers.prices, tuple(factor * limit for limit in self.tiers.limits))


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
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_day: float = 0.0
    interval_minutes: float | None = None  # over which demand is averaged; None for the plan's step
    ratchet: Ratchet | None = None
    holidays: tuple[dt.date, ...] = ()  # billed as Sundays
    unsupported_export_rule: str = ""  # no trouble for a site that never exports

    _SITE_KEYS: ClassVar = {
        "demand": ("tariff",),
        "energy": ("tariff", "tariff.energy", "tariff.energy_price_per_kwh", "tariff.export_price_per_kwh"),
        "interval_minutes": ("tariff.billing_interval_minutes",),
        **{
            name: (f"tariff.{name}",)
            for name in ("net_metering", "fixed_per_month", "minimum_per_month", "ratchet", "holidays")
        },
    }

    def charges_at(self, stamps: pd.DatetimeIndex) -> BoolArray:
        """Steps x demand charges: whether each applies at the start of each step."""
        places = self._places(stamps)
        return np.array([charge.schedule[places] for charge in self.demand], np.bool_).reshape(-1, len(stamps)).T

    def periods_at(self, stamps: pd.DatetimeIndex) -> IntArray:
        return np.asarray(self.energy_schedule[self._places(stamps)], np.int64)

    def _places(self, stamps: pd.DatetimeIndex) -> tuple[IntArray, IntArray, IntArray]:
        weekdays = np.asarray(stamps.day_of_week, np.int64)
        if self.holidays:
            weekdays = np.where(np.isin(stamps.date, np.array(self.holidays)), _SUNDAY, weekdays)
        slots = np.asarray(60 * stamps.hour + stamps.minute, np.int64) // SLOT_MINUTES
        return np.asarray(stamps.month - 1, np.int64), weekdays, slots

    def ratchet_floor_kw(self, month: pd.Period, peaks_kw: dict[pd.Period, float]) -> float:
        """The least flat demand that a month is billed for, given the measured peaks of earlier ones."""
        if self.ratchet is None:
            return 0.0
        earlier = (month - back for back in range(1, self.ratchet.months + 1))
        counted = [peaks_kw.get(other, 0.0) for other in earlier if other.month in self.ratchet.counted_months]
        return self.ratchet.share * max(counted, default=0.0)

    def floors_kw(self, ratchet_floor_kw: float) -> FloatArray:
        """For each demand charge, the demand below which its cost does not fall."""
        return np.array([ratchet_floor_kw * charge.is_flat for charge in self.demand], np.float64)
