"""The one bill calculator. It knows nothing of any optimiser."""

import datetime as dt
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import InputError
from firmwatt.model.tariff import Tariff, Use
from firmwatt.model.timegrid import days_between

COMPONENTS = ("energy", "flat_demand", "timed_demand", "fixed", "minimum")


@dataclass(frozen=True, kw_only=True)
class MonthBill:
    """`energy` is net of what exports earn, and `minimum` is what is added to reach the minimum bill."""

    month: pd.Period
    days: float  # that were measured
    peak_kw: float
    energy: float
    flat_demand: float
    timed_demand: float
    fixed: float
    minimum: float
    charged_kw: tuple[float, ...] = ()  # the demand that each charge has been paid on, in this bill or its year
    credits_kwh: tuple[float, ...] = ()  # by energy period, the surplus that rolls over

    @property
    def total(self) -> float:
        return self.energy + self.flat_demand + self.timed_demand + self.fixed + self.minimum


def steps_per_interval(tariff: Tariff, step_minutes: float) -> int:
    """A step longer than the billing interval has to stand in for it."""
    ratio = max((tariff.interval_minutes or step_minutes) / step_minutes, 1.0)
    if abs(ratio - round(ratio)) > 1e-9:
        raise InputError(
            f"Steps of {step_minutes:g} minutes do not divide the tariff's billing interval of "
            f"{tariff.interval_minutes:g} minutes. Set step_minutes to a divisor of it."
        )
    return round(ratio)


@dataclass(frozen=True, eq=False)
class BillingMonth:
    """A tariff laid onto the measured steps of one month."""

    tariff: Tariff
    stamps: pd.DatetimeIndex
    step_minutes: float
    market_per_kwh: FloatArray  # what imports pay and what exports earn, on top of the tariff: 2 x steps
    sold_kw: FloatArray | None = None  # supply that is sold through a meter of its own

    @functools.cached_property
    def month(self) -> pd.Period:
        return self.tariff.bill_of(self.stamps[0].date())

    @property
    def whole_days(self) -> int:
        return (self.tariff.first_day_of(self.month + 1) - self.tariff.first_day_of(self.month)).days

    @functools.cached_property
    def days(self) -> float:
        """A whole month counts its dates, also when a clock change makes it an hour shorter or longer."""
        start, end = (
            pd.Timestamp(self.tariff.first_day_of(month)).tz_localize(self.stamps.tz, True, "shift_forward")
            for month in (self.month, self.month + 1)
        )
        return self.whole_days * len(self.stamps) * 60 * self.step_minutes / (end - start).total_seconds()

    @property
    def share(self) -> float:
        """Of the whole month, that was measured."""
        return self.days / self.whole_days

    @functools.cached_property
    def charge_shares(self) -> FloatArray:
        return charge_shares(self.tariff, self.stamps[0].date())

    @functools.cached_property
    def intervals(self) -> tuple[IntArray, BoolArray]:
        """The billing interval of each step, and intervals x demand charges: which apply."""
        minutes = steps_per_interval(self.tariff, self.step_minutes) * self.step_minutes
        into_minutes = np.asarray(60 * self.stamps.hour + self.stamps.minute + self.stamps.second / 60) % minutes
        starts = self.stamps - pd.to_timedelta(np.round(60 * into_minutes), "s")
        numbers, unique = pd.factorize(starts)
        return numbers.astype(np.int64), self.tariff.charges_at(pd.DatetimeIndex(unique))

    def peaks_kw(self, grid_kw: FloatArray) -> tuple[float, FloatArray]:
        """The highest demand of all, and that under each charge."""
        numbers, applies = self.intervals
        demand_kw = np.maximum(np.bincount(numbers, grid_kw) / np.bincount(numbers), 0.0)
        return float(demand_kw.max()), (applies * demand_kw[:, None]).max(axis=0)

    @functools.cached_property
    def _places(self) -> tuple[IntArray, IntArray]:
        return self.tariff.periods_at(self.stamps), np.asarray(self.stamps.month - 1, np.int64)

    def _use(self, grid_kw: FloatArray, floor_kw: float = 0.0) -> Use:
        hours, needs_demand = self.step_minutes / 60, any(rate.limits_kwh_per_kw for rate in self.tariff.energy)
        return Use(
            float((grid_kw if self.tariff.net_metering else np.maximum(grid_kw, 0.0)).sum() * hours),
            self.whole_days,
            max(self.peaks_kw(grid_kw)[0], floor_kw) if needs_demand else 0.0,
            float((np.maximum(-grid_kw, 0.0).sum() + (0.0 if self.sold_kw is None else self.sold_kw.sum())) * hours),
        )

    def energy_prices(self, use: Use, is_marginal: bool = False) -> tuple[FloatArray, FloatArray]:
        """By step, what a kWh costs and what one earns, in a month that uses so much."""
        buying, selling = self.tariff.energy_prices(*self._places, use, is_marginal)
        return buying + self.market_per_kwh[0], selling + self.market_per_kwh[1]

    def marginal_prices(self, grid_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By step, what one more kWh costs and earns. It also moves every period's kWh up the tiers."""
        use = self._use(grid_kw)
        (buying, selling), last = self.energy_prices(use), self.energy_prices(use, is_marginal=True)[0]
        counted_kw = grid_kw if self.tariff.net_metering else np.maximum(grid_kw, 0.0)
        shift = (last - buying) @ counted_kw / counted_kw.sum() if use.kwh > 0 else 0.0
        return buying + shift, selling + shift * self.tariff.net_metering

    def _energy(self, grid_kw: FloatArray, earlier: "EarlierBills", share: float) -> tuple[float, tuple[float, ...]]:
        """Its cost, and the kWh that roll over. The tiers take it to be that share of the month's."""
        tariff, hours, periods = self.tariff, self.step_minutes / 60, self._places[0]
        use = self._use(grid_kw, earlier.ratchet_floor_kw(self.month))
        use = replace(use, kwh=use.kwh / share, exported_kwh=use.exported_kwh / share)
        if not tariff.rolls_over_kwh:
            buying, selling = self.energy_prices(use)
            sold = 0.0 if self.sold_kw is None else selling @ self.sold_kw
            return float((np.where(grid_kw > 0, buying, selling) @ grid_kw - sold) * hours), ()
        net_kwh = np.bincount(periods, grid_kw * hours, len(tariff.energy)) - earlier.credits_kwh(self.month)
        billed_kwh = np.maximum(net_kwh, 0.0)
        places = np.arange(len(net_kwh)), np.full(len(net_kwh), self.month.month - 1)
        prices = tariff.energy_prices(*places, replace(use, kwh=billed_kwh.sum() / share), is_marginal=False)[0]
        market = np.where(grid_kw > 0, *self.market_per_kwh) @ grid_kw * hours
        return float(prices @ billed_kwh + market), tuple((billed_kwh - net_kwh).tolist())

    def bill(self, grid_kw: FloatArray, earlier: "EarlierBills", as_share: bool = False) -> MonthBill:
        """A part month pays its share of the fixed and minimum charges, and its demand charges in full.

        With `as_share` it pays its share of those too, and of each energy tier. A yearly charge is paid as the year's
        peak rises.
        """
        tariff, days, counted = self.tariff, self.days, self.share if as_share else 1.0
        energy, credits_kwh = self._energy(grid_kw, earlier, counted)
        peak_kw, peaks_kw = self.peaks_kw(grid_kw)
        billed_kw, demand = np.maximum(peaks_kw, earlier.floors_kw(self.month)), {True: 0.0, False: 0.0}
        for charge, weight, demand_kw, paid_kw in zip(
            tariff.demand, counted * self.charge_shares, billed_kw, earlier.paid_kw(self.month), strict=True
        ):
            demand[charge.is_flat] += float(weight) * (charge.tiers.cost(demand_kw) - charge.tiers.cost(paid_kw))
        fixed = self.share * tariff.fixed_per_month + days * tariff.fixed_per_day
        least = self.share * tariff.minimum_per_month + days * tariff.minimum_per_day
        top_up = max(least - energy - sum(demand.values()) - fixed, 0.0) if least else 0.0
        return MonthBill(
            month=self.month, days=days, peak_kw=peak_kw, energy=energy,
            flat_demand=demand[True], timed_demand=demand[False], fixed=fixed, minimum=top_up,
            charged_kw=tuple(billed_kw), credits_kwh=credits_kwh,
        )  # fmt: skip


def charge_shares(tariff: Tariff, day: dt.date) -> FloatArray:
    """How much of each demand charge the bill of that day pays: where a season ends in it, by its days."""
    first, following = tariff.peak_span(day)
    months = [each.month - 1 for each in days_between(first, following)[:-1]]
    shares = np.array(
        [np.take(charge.schedule.any(axis=(1, 2)), months).mean() for charge in tariff.demand], np.float64
    )
    days = np.array([len(months) if charge.is_daily else 1.0 for charge in tariff.demand])
    return np.asarray(days * (np.ceil(shares) if tariff.is_yearly else shares))


class EarlierBills:
    """What ratchets and yearly charges look back on. `peaks_kw` are those of the months before the first bill.

    With `is_one_year`, all the bills share one yearly peak, also across a new year.
    """

    def __init__(self, tariff: Tariff, peaks_kw: Mapping[pd.Period, float], is_one_year: bool = False) -> None:
        self._tariff, self._peaks_kw, self._is_one_year = tariff, dict(peaks_kw), is_one_year
        self._last: MonthBill | None = None

    def paid_kw(self, month: pd.Period) -> FloatArray:
        """For each yearly charge, the demand that has been paid for."""
        tariff, last = self._tariff, self._last
        if tariff.is_yearly and last and (self._is_one_year or last.month.year == month.year):
            return np.array(last.charged_kw)
        return tariff.year_peak_kw(month, self._peaks_kw) * np.array([charge.is_flat for charge in tariff.demand])

    def credits_kwh(self, month: pd.Period) -> FloatArray:
        """By energy period, the surplus that rolls into that month. It lapses when the year ends."""
        last = self._last
        return self._tariff.carried_into(month, last.credits_kwh if last and last.month.year == month.year else ())

    def ratchet_floor_kw(self, month: pd.Period) -> float:
        return self._tariff.ratchet_floor_kw(month, self._peaks_kw)

    def floors_kw(self, month: pd.Period) -> FloatArray:
        """For each charge, the demand below which that month's bill does not fall."""
        floors_kw = self._tariff.floors_kw(self.ratchet_floor_kw(month))
        return np.maximum(floors_kw, self.paid_kw(month))

    def add(self, bill: MonthBill) -> MonthBill:
        self._peaks_kw[bill.month], self._last = bill.peak_kw, bill
        return bill


def months_of(
    tariff: Tariff,
    stamps: pd.DatetimeIndex,
    step_minutes: float,
    market_per_kwh: FloatArray | None = None,
    sold_kw: FloatArray | None = None,
) -> list[tuple[slice, BillingMonth]]:
    """Cut sorted steps into bills."""
    prices = np.zeros((2, len(stamps))) if market_per_kwh is None else market_per_kwh
    is_early = stamps.day < np.minimum(tariff.billing_day, stamps.days_in_month)
    edges = [0, *(1 + np.flatnonzero(np.diff(12 * stamps.year + stamps.month - is_early))), len(stamps)]
    parts = [slice(first, last) for first, last in itertools.pairwise(edges) if first < last]
    return [
        (
            part,
            BillingMonth(
                tariff, stamps[part], step_minutes, prices[:, part], None if sold_kw is None else sold_kw[part]
            ),
        )
        for part in parts
    ]


def bills_of(
    months: list[tuple[slice, BillingMonth]], grid_kw: FloatArray, earlier_peaks_kw: Mapping[pd.Period, float]
) -> list[MonthBill]:
    earlier = EarlierBills(months[0][1].tariff, earlier_peaks_kw)
    return [earlier.add(month.bill(grid_kw[part], earlier)) for part, month in months]
