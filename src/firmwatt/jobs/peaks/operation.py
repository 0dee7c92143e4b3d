"""The controller's rivals from day to day, carrying the state of charge and the month's peaks over."""

import datetime as dt

import numpy as np

from firmwatt.control.building import thresholds
from firmwatt.control.building.charges import masks_of
from firmwatt.control.building.course import Course
from firmwatt.control.building.midnight import Midnight
from firmwatt.control.building.operation import Operation
from firmwatt.control.building.planner import Planner
from firmwatt.jobs.peaks.building import day_terms, slots_of
from firmwatt.jobs.peaks.controller import Forecasting
from firmwatt.jobs.peaks.saa import FUTURES, SampleAverage
from firmwatt.jobs.peaks.simple import Threshold
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy, simulate
from firmwatt.model.arrays import FloatArray


class Rival(Operation):
    def run_day(self, day: dt.date, until: int | None = None) -> Course | None:
        building = self.planner.building
        self.begin(day)
        load_kw, supply_kw = building.real_kw[:, building.calendar.steps_of(day)]
        if np.isnan(load_kw - supply_kw).all():
            return None
        run = simulate(self.policy(day), (load_kw - supply_kw)[None])
        self.position.soc_kwh, self.position.peaks_kw = float(run.soc_kwh[0, -1]), run.peaks_kw[0]
        return Course(run.battery_kw[0], run.grid_kw[0], run.soc_kwh[0], np.zeros((0, len(load_kw))))

    def policy(self, day: dt.date) -> PeakPolicy:
        planner = self.planner
        terms, floors_kw = (
            day_terms(planner, self.battery, day, self.position),
            planner.floors_kw(day, self.position.earlier_peaks_kw),
        )
        midnight = Midnight(planner.past(day), self.battery, np.maximum(terms.opening_peaks_kw, floors_kw))
        if self.kind == "last-month":
            return self._last_month(terms, midnight, floors_kw)
        if self.kind == "saa":
            return SampleAverage(
                terms, todays_loads_kw(planner, day, FUTURES, np.random.default_rng(midnight.past.seed))
            )
        slots, masks = slots_of(planner.building, day), midnight.masks[:2].ravel()
        return Forecasting(terms, midnight.past.forecast, slots, masks, midnight.prices_per_kw, floors_kw)

    def _last_month(self, terms: DayTerms, midnight: Midnight, floors_kw: FloatArray) -> Threshold:
        """The thresholds that would have been best on last month's load, under this month's charges."""
        past, tariff, prices = midnight.past, self.planner.building.tariff, midnight.prices_per_kw
        bill = tariff.bill_of(past.day)
        first, before = tariff.first_day_of(bill), tariff.first_day_of(bill - 1)
        days = (first - before).days
        load_kw = past.days.load_kw[: len(past.days.load_kw) - (past.day - first).days][-days:].ravel()
        same_weekdays = (first - past.span.first).days + (np.arange(days) - days) % 7
        masks, is_known, best_kw = (
            masks_of(past.span.applies[same_weekdays], prices).ravel(),
            ~np.isnan(load_kw),
            floors_kw.copy(),
        )
        soc_kwh = self.battery._at_its_limit().initial_kwh
        thresholds.raise_until_held(midnight.storage, load_kw[is_known], masks[is_known], soc_kwh, best_kw, prices)
        return Threshold(terms, np.where(prices > 0, best_kw, np.inf))


def todays_loads_kw(planner: Planner, day: dt.date, count: int, rng: np.random.Generator) -> FloatArray:
    """Equally likely days x steps."""
    paths_kw, weights = planner.past(day).forecast.scenarios(np.empty(0))
    chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)
    return np.ascontiguousarray(paths_kw[rng.permutation(chosen)][:, slots_of(planner.building, day)])
