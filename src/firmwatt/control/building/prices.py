"""A price series as it was known at each moment."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.control.building.calendar import Calendar
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import MissingDataError
from firmwatt.model.series import History
from firmwatt.model.timegrid import local_time
from firmwatt.uncertainty.intraday import DAYS_BACK

_RECENT_DAYS = 7
_LAST_DAYS_SHARE = 0.4


class DatedPrices:
    """Known once published; with no time for that, as far as the file goes, unless it has a forecast of its own."""

    def __init__(self, name: str, history: History, calendar: Calendar) -> None:
        self.name, self._calendar, self.series = name, calendar, history.actual
        self.published_at = history.published_at
        self.actual = history.actual.over(calendar.time)
        self._forecast = history.forecast.over(calendar.time) if history.forecast else None
        self._by_clock = history.actual.means(calendar.clock_seconds, 60 * calendar.step_minutes)

    def known(self, steps: slice, seconds: float) -> FloatArray:
        """NaN where the price was not known at that moment, which lies in the first of the steps."""
        return np.where(
            np.arange(steps.start, steps.stop) < self._known_until(steps.start, seconds), self.actual[steps], np.nan
        )

    def first_missing(self, steps: slice, seconds: float) -> int | None:
        """The first step whose price should be known by then, and is not."""
        due = self.actual[steps.start : min(self._known_until(steps.start, seconds), steps.stop)]
        return next((steps.start + int(step) for step in np.flatnonzero(np.isnan(due))), None)

    def _known_until(self, step: int, seconds: float) -> int:
        calendar, day = self._calendar, self._calendar.day_of(step)
        if self.published_at is None:
            return calendar.time.steps if self._forecast is None else step + 1
        is_out = seconds >= local_time(day, self.published_at, calendar.zone).timestamp()
        return int(calendar.steps_of(day, day + dt.timedelta(days=int(is_out))).stop)

    def expected(self, steps: slice, seconds: float) -> FloatArray:
        """What is not known comes from the user's forecast, or else from the same time on the last days that are."""
        prices = self.known(steps, seconds)
        if self._forecast is not None:
            prices = np.where(np.isnan(prices), self._forecast[steps], prices)
        if not np.isnan(prices).any():
            return prices
        calendar = self._calendar
        last = min(self._known_until(steps.start, seconds), steps.stop) - 1
        usual = self._usual_day(DAYS_BACK * calendar.steps_per_day + int(calendar.clock_steps[last]) + 1)
        return np.where(np.isnan(prices), usual[calendar.clock_steps[steps] % calendar.steps_per_day], prices)

    def _usual_day(self, known_slots: int) -> FloatArray:
        slots, flat = self._calendar.steps_per_day, self._by_clock.ravel()[:known_slots]
        if np.isnan(flat[-slots:]).all():
            if np.isnan(flat).all():
                first, last = self.series.span
                moment = pd.Timestamp(self._calendar.clock_seconds.flat[known_slots - 1], unit="s", tz=first.tz)
                raise MissingDataError(
                    f"[{self.name}] has no value in the year to {moment:%Y-%m-%d}. It runs from {first:%Y-%m-%d} to "
                    f"{last:%Y-%m-%d}. Bring it up to date, or choose a time within that."
                )
            flat = flat[: np.flatnonzero(~np.isnan(flat))[-1] + 1]
        days = np.append(np.full(_RECENT_DAYS * slots, np.nan), flat[-_RECENT_DAYS * slots :])[-_RECENT_DAYS * slots :]
        days = days.reshape(-1, slots)
        weights = ~np.isnan(days) * np.full((_RECENT_DAYS, 1), (1 - _LAST_DAYS_SHARE) / _RECENT_DAYS)
        weights[-1] += _LAST_DAYS_SHARE * ~np.isnan(days[-1])
        usual = np.nansum(weights * days, axis=0) / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        return np.roll(np.where(np.isnan(usual), np.nanmean(days), usual), len(flat) % slots)
