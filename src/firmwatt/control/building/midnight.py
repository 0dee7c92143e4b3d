"""What is known of the demand charges when a day begins, from which its guard is made."""

import datetime as dt
import functools

import numpy as np

from firmwatt.control.building import thresholds
from firmwatt.control.building.calendar import Calendar
from firmwatt.control.building.charges import PeakSpan, masks_of
from firmwatt.control.building.connection import BUYING, SELLING
from firmwatt.control.building.guard import Guard
from firmwatt.control.building.outlook import Outlook
from firmwatt.control.building.site import Building
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import storage_of
from firmwatt.solvers.builder import ModelBuilder, optimum
from firmwatt.solvers.storage import add_battery
from firmwatt.uncertainty.intraday import PATHS, DayForecast, PastDays, forecast_day

_STRETCH, _BLIND_SHARE = 1.1, 0.1
_LATER_SPREAD = 0.4  # of discharge_kw: how far four weeks may drift from the days that stand in for them
_LATER_REGRET = 0.2  # of the same: how far above foresight's thresholds a week of real control ends
_MOST_LATER_DAYS = 62


class DaysBefore:
    """The net load before a day, whatever the battery."""

    def __init__(self, building: Building, outlook: Outlook, span: PeakSpan, day: dt.date, seed: int) -> None:
        self._building, self._outlook, self.span, self.day, self.seed = building, outlook, span, day, seed
        self._step, row = building.calendar.steps_of(day).start, building.calendar.number_of(day)
        load_kw = building.by_slot(building.measured_net_kw(self._step)[:-1])
        self._weekdays = building.weekdays[row : row + len(load_kw) + 2]
        self.days = PastDays.of(load_kw, self._weekdays)
        self.recent_kw = load_kw[-28:][~np.isnan(load_kw[-28:])]
        self.days_left = (span.following - day).days
        self.has_whole_day = not np.isnan(load_kw.sum(axis=1)).all()

    @functools.cached_property
    def forecast(self) -> DayForecast:
        given_kw = self._outlook.given_net_kw(self._step)
        stand_in_kw = float(self.recent_kw.mean()) if len(self.recent_kw) else 0.0
        return forecast_day(self.days, stand_in_kw, None if given_kw is None else self._building.by_slot(given_kw))

    @functools.cached_property
    def later_days(self) -> IntArray:
        """Paths x days after tomorrow: the past day that stands in for each."""
        later = Calendar.clock(self.day, min(self.days_left, _MOST_LATER_DAYS), 1440)[2:]
        rng = np.random.default_rng([self.seed, self.day.toordinal()])
        return self.days.draw(self._building.tariff.weekdays_at(later), PATHS, rng)


class Midnight:
    """`lowest_kw` is what each charge bills already."""

    def __init__(self, past: DaysBefore, battery: Battery, lowest_kw: FloatArray) -> None:
        self.past, self._battery, self._lowest_kw = past, battery, lowest_kw
        highest_kw = np.maximum(lowest_kw, past.recent_kw.max(initial=0.0))
        self.prices_per_kw = past.span.prices_per_kw(
            np.maximum(lowest_kw, highest_kw - battery.discharge_kw), highest_kw
        )
        self.masks = masks_of(
            past.span.applies[(past.day - past.span.first).days :], self.prices_per_kw
        )  # days x slots
        self.storage = storage_of(battery, 24 / self.masks.shape[1])

    @functools.cached_property
    def later_kw(self) -> FloatArray:
        """Paths x charges: what foresight would need on the days after tomorrow."""
        days, load_kw = self.past.later_days, self.past.days.load_kw
        masks = self.masks[2 : 2 + days.shape[1]]
        return thresholds.thresholds_for_days(
            self.storage, load_kw, days, masks, 0 * self._lowest_kw, self.prices_per_kw
        )

    def guard(self, links: FloatArray | None, supply_kw: FloatArray) -> Guard:
        """`links` are today's by slot, if energy is traded. `supply_kw` may be curtailed."""
        past, masks = self.past, self.masks[:2].copy()
        masks[1] *= past.days_left > 1
        spread = (
            _LATER_SPREAD
            * np.sqrt(past.later_days.shape[1] / 28)
            * np.random.default_rng(past.seed).normal(size=(PATHS, 1))
        )
        later_kw = self.later_kw + (self.later_kw > 0) * spread * self._battery.discharge_kw
        later_kw += (
            (self.later_kw > 0) * _LATER_REGRET * self._battery.discharge_kw * min(past.later_days.shape[1] / 7, 1)
        )
        if links is not None:
            slots, like_days = masks.shape[1], (self.masks[: past.days_left] == masks[0]).all(axis=1).sum()
            applies = (masks[0, :, None] >> np.arange(len(self._lowest_kw)) & 1).astype(np.bool_)
            lowest_kw, load_kw = (
                np.maximum(self._lowest_kw, later_kw.min(axis=0)),
                past.forecast.baseline_kw[slots : 2 * slots],
            )
            typical_kw = typical_thresholds_kw(
                self._battery, load_kw, links, applies, self.prices_per_kw / like_days, lowest_kw, supply_kw
            )
            later_kw = np.maximum(later_kw, typical_kw)
        return Guard(past.forecast, masks.ravel(), self.prices_per_kw, later_kw, _STRETCH, _BLIND_SHARE)


def typical_thresholds_kw(
    battery: Battery,
    load_kw: FloatArray,
    links: FloatArray,
    applies: BoolArray,
    day_prices_per_kw: FloatArray,
    peaks_kw: FloatArray,
    supply_kw: FloatArray,
) -> FloatArray:
    """The best peaks if this day came again and again. A higher peak can pay, by letting cheap energy in."""
    model, hours, buying = ModelBuilder(), 24 / len(load_kw), links[:, BUYING]
    flows = add_battery(model, battery, (len(load_kw),), hours, final_kwh=battery.min_kwh)
    curtailed = model.columns(len(load_kw), 0, np.maximum(supply_kw, -np.minimum(load_kw, 0)))
    most_kw = np.maximum(load_kw + supply_kw, 0) + battery.charge_kw
    bought = model.columns(len(load_kw), 0, np.where(buying < 0, most_kw, np.inf), hours * buying)
    sold = model.columns(len(load_kw), cost=-hours * np.minimum(links[:, SELLING], buying))
    peaks = model.columns(len(peaks_kw), peaks_kw, cost=day_prices_per_kw + 1e-9)
    model.equations((1, bought), (-1, sold), (-1, curtailed), (1, flows.discharge), (-1, flows.charge), equal=load_kw)
    model.equations((1, flows.soc[0]), (-1, flows.soc[-1]))
    slots, charges = np.nonzero(applies)
    model.rows((1, peaks[charges]), (-1, bought[slots]), lower=0)
    highs = model.highs(presolve="off")
    highs.changeColBounds(int(flows.soc[0]), battery.min_kwh, battery.max_kwh)
    return optimum(highs)[peaks]
