"""The month-long controller (docs/peaks.md). It is made anew each midnight, from the past alone.

At each step it draws paths of the load to tomorrow's end, and holds the grid at the cap with the lowest expected
demand charge. Shaving below what the rest of the month will need anyway has no value. With the energy that no path
needs for that, it trades on the price of energy.
"""

import datetime as dt
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.jobs.peaks import thresholds
from firmwatt.jobs.peaks.arbitrage import Trading, typical_thresholds_kw
from firmwatt.jobs.peaks.building import Building, slots_of
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, Seen
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.storage import Storage, power_range_kw, power_to_drain_kw, storage_of
from firmwatt.uncertainty.intraday import PATHS, DayForecast, PastDays, forecast_day

_HOLD_HOURS = 1.0  # a cap is judged as if held so long, with foresight after it; sooner would spend energy too early
_CAP_STRETCH = 1.25  # and on paths that stray so much further, since a month's worst day is no usual one
_LATER_SPREAD = 0.2  # of discharge_kw: how far four weeks may drift from the days that stand in for them
_RESERVE_MARGIN = 0.05  # of discharge_kw: trading leaves energy enough for thresholds that much lower
_RESERVE_STRETCH = 1.5  # and for paths that stray so much further, since a kW of demand costs months of trading


@dataclass(frozen=True, eq=False)
class Forecasting(PeakPolicy):
    """What the controller shares with re-planning on the mean. Slots run to the end of tomorrow."""

    forecast: DayForecast
    slots: IntArray  # of each step
    masks: IntArray  # by slot, a bit for each charge that costs something there
    prices_per_kw: FloatArray  # by charge
    floors_kw: FloatArray  # by charge, the demand that a ratchet bills anyway

    @functools.cached_property
    def slot_storage(self) -> Storage:
        return storage_of(self.terms.battery, self.terms.time.step_hours * self.terms.interval_steps)

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        """Within a billing interval, the load is taken to stay as it is, and the cap is on the interval's mean."""
        share = 1 - step % self.terms.interval_steps / self.terms.interval_steps
        powers_kw = np.empty(len(seen.soc_kwh))
        for day, load_kw in enumerate(seen.load_kw):
            today_kw = self._by_slot(load_kw)
            today_kw[-1] = share * load_kw[-1] + (1 - share) * seen.interval_kw[day]
            peaks_kw = np.maximum(seen.peaks_kw[day], self.floors_kw)
            powers_kw[day] = self.power_kw(step, today_kw, load_kw[-1], seen.soc_kwh[day], peaks_kw, share)
        return powers_kw

    def _by_slot(self, load_kw: FloatArray) -> FloatArray:
        slots, is_known = self.slots[: len(load_kw)], ~np.isnan(load_kw)
        counts = np.bincount(slots, is_known)
        means_kw = np.bincount(slots, np.where(is_known, load_kw, 0.0)) / np.where(counts, counts, np.nan)
        return np.asarray(means_kw[: slots[-1] + 1])

    def power_kw(
        self, step: int, today_kw: FloatArray, load_kw: float, soc_kwh: float, peaks_kw: FloatArray, share: float
    ) -> float:
        """The best thresholds if the load follows the mean of its paths."""
        paths_kw, weights = self.forecast.scenarios(today_kw)
        masks = self.masks[self.slots[step] :]
        thresholds.raise_until_held(self.slot_storage, weights @ paths_kw, masks, soc_kwh, peaks_kw, self.prices_per_kw)
        return float(today_kw[-1] - thresholds.cap_kw(peaks_kw, masks[0])) / share


@dataclass(frozen=True, eq=False)
class Controller(Forecasting):
    later_kw: FloatArray  # paths x charges: what the month will need after tomorrow
    trading: Trading | None

    def power_kw(
        self, step: int, today_kw: FloatArray, load_kw: float, soc_kwh: float, peaks_kw: FloatArray, share: float
    ) -> float:
        storage, slot = self.slot_storage, self.slots[step]
        masks, fastest_kw = self.masks[slot:], power_range_kw(storage, soc_kwh)[0]
        cap_kw = thresholds.cap_kw(np.maximum(peaks_kw, self.later_kw.min(axis=0)), masks[0])
        highest_kw = today_kw[-1] - max(fastest_kw, -share * storage.charge_kw)
        if cap_kw >= highest_kw and self.trading is None:
            return -np.inf
        paths_kw, weights = self.forecast.scenarios(today_kw)
        later_kw = self.later_kw[: len(weights)]
        if cap_kw < highest_kw:
            held = int((masks[: max(round(_HOLD_HOURS / storage.step_hours), 1)] == masks[0]).cumprod().sum())
            outlook = (_stretched(paths_kw, weights, _CAP_STRETCH), weights, later_kw, masks, self.prices_per_kw)
            cap_kw = thresholds.best_cap_kw(storage, outlook, soc_kwh, peaks_kw, (cap_kw, highest_kw), held, share)
        least_kw = float(today_kw[-1] - cap_kw) / share
        if self.trading is None:
            return least_kw
        held_kw = np.maximum(peaks_kw, later_kw) - _RESERVE_MARGIN * storage.discharge_kw
        stretched_kw = _stretched(paths_kw, weights, _RESERVE_STRETCH)
        reserve_kwh = thresholds.reserves_kwh(storage, stretched_kw, masks, held_kw).max()
        most_kw = min(power_to_drain_kw(storage, soc_kwh - reserve_kwh), load_kw + self.terms.export_limit_kw[step])
        return max(least_kw, self.trading.power_kw(storage, slot, soc_kwh, load_kw, (least_kw, most_kw)))


class Midnight:
    """What is known when a day begins, from which its policy is made."""

    def __init__(self, building: Building, day: dt.date, terms: DayTerms, ratchet_floor_kw: float) -> None:
        self._building, self._day, self.terms = building, day, terms
        self.past: PastDays = building.past(day)
        known_kw = self.past.load_kw[-28:][~np.isnan(self.past.load_kw[-28:])]
        self._mean_kw = float(known_kw.mean()) if len(known_kw) else float(terms.opening_peaks_kw[0])
        self.floors_kw = np.eye(1, len(terms.charge_names))[0] * ratchet_floor_kw
        highest_kw = np.maximum(terms.opening_peaks_kw, known_kw.max(initial=0.0)) + 1e-3
        lowest_kw = np.maximum(terms.opening_peaks_kw, highest_kw - terms.battery.discharge_kw - 1e-3)
        self.prices_per_kw = np.array([  # over the range in which the month's peaks may end
            sum((charge.tiers.between(low_kw, high_kw) for charge in group), 0.0)
            for group, low_kw, high_kw in zip(building.charges(day.month), lowest_kw, highest_kw, strict=True)
        ])  # fmt: skip
        self._days_left = pd.Period(day, "M").days_in_month - day.day + 1
        self.masks = self.masks_from(day, max(self._days_left, 2))

    def masks_from(self, first: dt.date, days: int) -> IntArray:
        """Days x slots, under this month's charges."""
        applies: BoolArray = self._building.applies(self._day.month, self._building.clock(first, days))
        return ((applies & (self.prices_per_kw > 0)) @ (1 << np.arange(applies.shape[1]))).reshape(days, -1)

    @functools.cached_property
    def forecast(self) -> DayForecast:
        return forecast_day(self.past, self._mean_kw, self._building.given_forecast_kw(self._day))

    def replanning(self) -> Forecasting:
        masks, slots = self.masks[:2].flatten(), slots_of(self.terms.time, self._building.slot_minutes)
        return Forecasting(self.terms, self.forecast, slots, masks, self.prices_per_kw, self.floors_kw)

    def later_days(self, seed: int) -> IntArray:
        """Paths x days after tomorrow: the past day that stands in for each."""
        weekdays = (self._day.weekday() + np.arange(2, self._days_left)) % 7
        return self.past.draw(weekdays, PATHS, np.random.default_rng([seed, self._day.toordinal()]))

    def thresholds_for(self, days: IntArray) -> FloatArray:
        """Paths x charges: what foresight would need on those days."""
        storage, masks = (
            storage_of(self.terms.battery, self._building.slot_minutes / 60),
            self.masks[2 : 2 + days.shape[1]],
        )
        return thresholds.thresholds_for_days(
            storage, self.past.load_kw, days, masks, 0 * self.floors_kw, self.prices_per_kw
        )

    def controller(self, seed: int) -> Controller:
        base, battery = self.replanning(), self.terms.battery
        if self._days_left == 1:
            base.masks[self._building.slots :] = 0
        prices = self._building.energy_prices(self._day, 24 * 30 * self._mean_kw).T.copy()
        may_export = (self.forecast.baseline_kw + self.forecast.errors_kw).min() < 0 and np.abs(prices).max() > 0
        trades = np.ptp(prices[:, 0]) > 0 or prices.min() < 0 or may_export or (prices[:, 1] > prices[:, 0]).any()
        lowest_kw = np.maximum(self.terms.opening_peaks_kw, self.floors_kw)
        days = self.later_days(seed)
        later_kw = self.thresholds_for(days)
        spread = _LATER_SPREAD * np.sqrt(days.shape[1] / 28) * np.random.default_rng(seed).normal(size=(PATHS, 1))
        later_kw += (later_kw > 0) * spread * battery.discharge_kw
        if not trades:
            return Controller(**_fields(base), later_kw=later_kw, trading=None)
        typical_kw = self._typical_thresholds_kw(prices, np.maximum(lowest_kw, later_kw.min(axis=0)))
        later_kw = np.maximum(later_kw, typical_kw)
        expected_kw = np.maximum(lowest_kw, np.median(later_kw, axis=0))
        return Controller(**_fields(base), later_kw=later_kw, trading=self._trading(base, prices, expected_kw))

    def _typical_thresholds_kw(self, prices: FloatArray, lowest_kw: FloatArray) -> FloatArray:
        slots = self._building.slots
        like_days = (self.masks[: self._days_left] == self.masks[0]).all(axis=1).sum()
        applies = (self.masks[0, :, None] >> np.arange(len(lowest_kw)) & 1).astype(np.bool_)
        load_kw = self.forecast.baseline_kw[slots : 2 * slots]
        return typical_thresholds_kw(
            self.terms.battery, load_kw, prices[:slots], applies, self.prices_per_kw / like_days, lowest_kw
        )

    def _trading(self, base: Forecasting, prices: FloatArray, thresholds_kw: FloatArray) -> Trading:
        loads_kw = np.percentile(self.forecast.scenarios(np.empty(0))[0], [17, 50, 83], axis=0)
        firsts = np.minimum(np.searchsorted(np.sort(base.slots), np.arange(self._building.slots)), len(base.slots) - 1)
        caps_kw = np.array([thresholds.cap_kw(thresholds_kw, mask) for mask in base.masks])
        least_kw, most_kw = (
            np.tile(each[firsts], 2) for each in (-self.terms.export_limit_kw, self.terms.import_limit_kw)
        )
        grid_kw = np.column_stack([least_kw, np.minimum(caps_kw, most_kw)])
        return Trading.of(base.slot_storage, loads_kw.T, prices, grid_kw)


def _stretched(paths_kw: FloatArray, weights: FloatArray, factor: float) -> FloatArray:
    return paths_kw + (factor - 1) * (paths_kw - weights @ paths_kw)


def _fields(policy: Forecasting) -> dict[str, Any]:
    return {name: getattr(policy, name) for name in Forecasting.__dataclass_fields__}
