"""The steps of a run of days, and the same days by the local clock."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import DAYS_WORTHS, Horizon, is_laid_by_day
from firmwatt.model.series import by_clock
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import MINUTES_PER_DAY, TimeGrid, local_time
from firmwatt.uncertainty.intraday import DAYS_BACK


class Calendar:
    """Days count from `first`. A table by the clock has a row for each, after `DAYS_BACK` rows of earlier days."""

    def __init__(self, first: dt.date, last: dt.date, zone: dt.tzinfo, step_minutes: float) -> None:
        days = (last - first).days + 1
        limits.require_at_most(days * 1440 / step_minutes, limits.LONG_STEPS, "steps", "Replay fewer days.")
        limits.require_plannable(1, round(MINUTES_PER_DAY / step_minutes))
        self.first, self.zone, self.step_minutes = first, zone, step_minutes
        start, end = (local_time(day, dt.time(), zone) for day in (first, last + dt.timedelta(days=1)))
        steps = round((end - start).total_seconds() / 60 / step_minutes)
        self.time = replace(TimeGrid.for_day(first, zone, step_minutes), steps=steps)
        self.stamps, self.seconds = self.time.timestamps(), self.time.start_seconds()
        minutes = np.asarray((self.stamps.tz_localize(None) - pd.Timestamp(first)).total_seconds()) / 60
        self.steps_per_day = round(MINUTES_PER_DAY / step_minutes)
        if np.abs(minutes / step_minutes - np.round(minutes / step_minutes)).max() > 1e-6:
            raise InputError(
                f"Steps of {step_minutes:g} minutes do not divide a day on which the clocks change. Set step_minutes "
                "to a divisor, such as 60 or 15."
            )
        self.clock_steps = np.round(minutes / step_minutes).astype(np.int64)  # since the first midnight
        self.days = self.clock_steps // self.steps_per_day
        self.day_starts = np.searchsorted(np.maximum.accumulate(self.days), np.arange(days + 1))
        clock = self.clock(first - dt.timedelta(days=DAYS_BACK), DAYS_BACK + days, step_minutes)
        self.clock_seconds = by_clock(clock, zone).reshape(-1, self.steps_per_day)

    @staticmethod
    def clock(first: dt.date, days: int, minutes: float) -> pd.DatetimeIndex:
        """Slots of so many minutes, with no zone."""
        return pd.date_range(first, periods=round(days * 1440 / minutes), freq=pd.Timedelta(minutes=minutes))

    def number_of(self, day: dt.date) -> int:
        return (day - self.first).days

    def day_of(self, step: int) -> dt.date:
        return self.first + dt.timedelta(days=int(self.days[step]))

    def steps_of(self, first: dt.date, last: dt.date | None = None) -> slice:
        ends = self.number_of(first), self.number_of(last or first) + 1
        return slice(*map(int, self.day_starts[np.minimum(ends, len(self.day_starts) - 1)]))

    def step_at(self, seconds: float) -> int:
        return int((seconds - self.seconds[0]) // (60 * self.step_minutes))

    def time_of(self, steps: slice) -> TimeGrid:
        return TimeGrid(steps.stop - steps.start, self.step_minutes, self.stamps[steps.start])

    def lay(
        self, values: FloatArray, name: str, is_day: bool, start: int, own_minutes: float | None = None
    ) -> FloatArray:
        """Undated values on every step: a day's worth by the clock, or else one a step from `start`, over and over."""
        if not is_day:
            return values[..., (np.arange(self.time.steps) - start) % values.shape[-1]]
        day = Horizon.over_days(TimeGrid(self.steps_per_day, self.step_minutes)).lay(values, name, own_minutes)
        return day[..., self.clock_steps % self.steps_per_day]


def is_days_worth(count: int, site: SiteData, step_minutes: float) -> bool:
    """Whether a list of values follows the clock. Otherwise it has one for each step of the plan."""
    if count in (1, 24) or count * step_minutes == MINUTES_PER_DAY:
        return True
    return count in DAYS_WORTHS and is_laid_by_day(site) and count != vars(site)["steps"]
