"""Run a building from day to day under one policy, carrying the state of charge and the month's peaks over."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.jobs.peaks import thresholds
from firmwatt.jobs.peaks.building import Building
from firmwatt.jobs.peaks.controller import Midnight
from firmwatt.jobs.peaks.saa import FUTURES, SampleAverage
from firmwatt.jobs.peaks.simple import Threshold
from firmwatt.jobs.peaks.terms import PeakPolicy, Run, simulate
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import storage_of

OURS = "firmwatt"


class Operation:
    """Days must come in order. The state of charge carries over from month to month."""

    def __init__(self, building: Building, name: str, first: dt.date, seed: int) -> None:
        self._building, self._name, self._seed = building, name, seed
        self._soc_kwh = building.battery.initial_kwh
        self._month = pd.Period(first, "M")
        self._month_peaks_kw = building.peaks_before_kw(first)
        self.peaks_kw: FloatArray | None = None

    def midnight(self, day: dt.date) -> Midnight:
        if pd.Period(day, "M") != self._month:
            self._month, self.peaks_kw = pd.Period(day, "M"), None
        terms = self._building.terms(day, self._soc_kwh, self.peaks_kw)
        floor_kw = self._building.tariff.ratchet_floor_kw(self._month, self._month_peaks_kw)
        return Midnight(self._building, day, terms, floor_kw)

    def run_day(self, day: dt.date) -> Run | None:
        """None for a day with no load at all."""
        load_kw = self._building.load_kw(self._building.time_of(day))
        if np.isnan(load_kw).all():
            return None
        run = simulate(self.policy(day), load_kw[None])
        self._soc_kwh, self.peaks_kw = float(run.soc_kwh[0, -1]), run.peaks_kw[0]
        self._month_peaks_kw[self._month] = float(self.peaks_kw[0])
        return run

    def policy(self, day: dt.date) -> PeakPolicy:
        midnight = self.midnight(day)
        if self._name == "last-month":
            return self._last_month(midnight, day)
        if self._name == "saa":
            return SampleAverage(midnight.terms, todays_loads_kw(midnight, FUTURES, np.random.default_rng(self._seed)))
        return midnight.controller(self._seed) if self._name == OURS else midnight.replanning()

    def _last_month(self, midnight: Midnight, day: dt.date) -> Threshold:
        """The thresholds that would have been best on last month's load, under this month's charges."""
        days = (self._month - 1).days_in_month
        load_kw = midnight.past.load_kw[: len(midnight.past.load_kw) - day.day + 1][-days:].ravel()
        masks = midnight.masks_from(self._month.start_time.date(), 35)
        shift = (self._month - 1).start_time.weekday() - self._month.start_time.weekday()
        masks = masks[(np.arange(days) + shift) % 7].ravel()  # the same weekdays
        storage, is_known = storage_of(self._building.battery, self._building.slot_minutes / 60), ~np.isnan(load_kw)
        best_kw = midnight.floors_kw.copy()
        thresholds.raise_until_held(
            storage,
            load_kw[is_known],
            masks[is_known],
            self._building.battery._at_its_limit().initial_kwh,
            best_kw,
            midnight.prices_per_kw,
        )
        return Threshold(midnight.terms, np.where(midnight.prices_per_kw > 0, best_kw, np.inf))


def todays_loads_kw(midnight: Midnight, count: int, rng: np.random.Generator) -> FloatArray:
    """Equally likely days x steps."""
    paths_kw, weights = midnight.forecast.scenarios(np.empty(0))
    chosen = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)
    return np.ascontiguousarray(paths_kw[rng.permutation(chosen)][:, midnight.replanning().slots])
