"""The day's plans of the controller's rivals."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.control.building import thresholds
from firmwatt.control.building.charges import masks_of
from firmwatt.control.building.midnight import Midnight
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.operator import Operator
from firmwatt.jobs.peaks.building import day_terms, slots_of
from firmwatt.jobs.peaks.controller import Forecasting
from firmwatt.jobs.peaks.saa import FUTURES, SampleAverage
from firmwatt.jobs.peaks.simple import Threshold
from firmwatt.jobs.peaks.terms import DayTerms, PeakPolicy
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.uncertainty.sampling import systematic_sample


@dataclass(frozen=True, eq=False)
class RivalPlanning:
    planner: Planner
    battery: Battery
    earlier_peaks_kw: Mapping[pd.Period, float]
    kind: str

    def __call__(self, operator: Operator, seconds: float) -> PeakPolicy:
        planner, calendar = self.planner, self.planner.building.calendar
        day = calendar.day_of(calendar.step_at(seconds))
        position = Position.of(operator.memory, self.battery, self.earlier_peaks_kw)
        terms = day_terms(planner, self.battery, day, position)
        floors_kw = planner.floors_kw(day, position.earlier_peaks_kw)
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
        masks = masks_of(past.span.applies[same_weekdays], prices).ravel()
        is_known = ~np.isnan(load_kw)
        best_kw = floors_kw.copy()
        soc_kwh = self.battery._at_its_limit().initial_kwh
        thresholds.raise_until_held(midnight.storage, load_kw[is_known], masks[is_known], soc_kwh, best_kw, prices)
        return Threshold(terms, np.where(prices > 0, best_kw, np.inf))


def todays_loads_kw(planner: Planner, day: dt.date, count: int, rng: np.random.Generator) -> FloatArray:
    """Equally likely days x steps."""
    paths_kw, weights = planner.past(day).forecast.scenarios(np.empty(0))
    chosen = systematic_sample(weights, count, rng)
    return np.ascontiguousarray(paths_kw[rng.permutation(chosen)][:, slots_of(planner.building, day)])
