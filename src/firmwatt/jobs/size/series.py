"""An island's forecast and its errors, over a horizon of weeks or years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon, site_step_minutes, site_zone, undated_steps, undated_time
from firmwatt.model.series import History, Part, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import MINUTES_PER_DAY, TimeGrid
from firmwatt.uncertainty.day_ahead import day_ahead_forecast

_MEASURED_LAGS = 200
_LEAST_DAYS_BY_HOUR = 14


@dataclass(frozen=True, eq=False)
class IslandSeries:
    """Forecasts, and how much more supply came than forecast. `error_kw` is None if nothing was measured."""

    time: TimeGrid
    load_kw: FloatArray
    renewable_kw: FloatArray
    load_error_kw: FloatArray
    error_kw: FloatArray | None
    is_known: BoolArray  # the error of any other step is taken as 0, and counts in no statistic
    stated_std_kw: FloatArray  # of the series that were not measured
    warnings: list[str]

    @property
    def is_unseen(self) -> BoolArray:
        """The second half of the known steps."""
        return np.asarray(self.is_known & (self.is_known.cumsum() > self.is_known.sum() // 2))

    def whole_days(self, values: FloatArray, is_wanted: BoolArray) -> FloatArray:
        """The days whose steps are all wanted, end to end; or if those are few, all the wanted steps."""
        per_day = steps_per_day(self.time)
        days = np.append(np.where(is_wanted, values, np.nan), np.full(-len(values) % per_day, np.nan)).reshape(
            -1, per_day
        )
        whole = days[~np.isnan(days.sum(axis=1))].ravel()
        return whole if 2 * len(whole) >= is_wanted.sum() else values[is_wanted]


def series_of(site: SiteData) -> IslandSeries:
    """Every step's own forecast is made from the measurements before its day."""
    time, warnings = _long_time(site), list[str]()
    forecasts_kw, errors_kw, variance = np.zeros((2, time.steps)), np.zeros((2, time.steps)), np.zeros(time.steps)
    horizon = Horizon.over_days(time)
    for part in site.supply:
        source, row = part.source, int(part.role == "load")
        if isinstance(source, History):
            forecast_kw, error_kw = _measured(part, source, time, warnings)
            errors_kw[row] += error_kw
        elif isinstance(source, Scenarios):
            table = horizon.lay(source.table, part.name, source.step_minutes)
            forecast_kw, variance = table.mean(axis=0), variance + table.var(axis=0)
        else:
            forecast_kw = horizon.lay(source.values, part.name)
            variance += 0 if source.std is None else horizon.lay(source.std, f"std of {part.name}") ** 2
        forecasts_kw[row] += forecast_kw
    if not (is_known := ~np.isnan(errors_kw.sum(axis=0))).any():
        raise InputError(
            "No step has both a measurement and a forecast in every series. Give a forecast_column, or more than a day."
        )
    errors_kw[:, ~is_known] = 0.0
    net_error_kw = errors_kw[0] - errors_kw[1] if site.has_supply_history else None
    return IslandSeries(
        time, forecasts_kw[1], forecasts_kw[0], errors_kw[1], net_error_kw, is_known, np.sqrt(variance), warnings
    )


def _long_time(site: SiteData) -> TimeGrid:
    """All that the measured series share."""
    minutes = site_step_minutes(site)
    measured = [part.source.actual for part in site.supply if isinstance(part.source, History)]
    own = [series for series in measured if series.align is None] or measured[:1]
    if own:
        first = max(series.span[0] for series in own).tz_convert(site_zone(site))
        end = min(series.span[1] + pd.Timedelta(seconds=series.step_seconds) for series in own)
        steps = int((end - first).total_seconds() / 60 / minutes + 1e-9)
        if steps < 1:
            raise InputError('The measured series share no time. Set align = "date" on those from another year.')
        time = TimeGrid(min(site.steps or steps, steps), minutes, first)
    else:
        time = undated_time(site, site.steps or undated_steps(site, minutes, may_repeat_days=True))
    limits.require_at_most(
        time.steps, limits.LONG_STEPS, "steps to size over", "Set `steps`, or a longer `step_minutes`."
    )
    return time


def _measured(part: Part, history: History, time: TimeGrid, warnings: list[str]) -> tuple[FloatArray, FloatArray]:
    actual_kw = history.actual.over(time)
    own_kw = day_ahead_forecast(actual_kw, steps_per_day(time))
    given_kw = np.full(time.steps, np.nan) if history.forecast is None else history.forecast.over(time)
    if history.forecast is None:
        warnings.append(f"[{part.name}] has no forecast_column, so a day-ahead forecast was made from its own past.")
    elif missing := int(np.isnan(given_kw).sum()):
        warnings.append(f"[{part.name}] lacks its forecast in {missing:,} steps, where one was made from its own past.")
    if gaps := int(np.isnan(actual_kw).sum()):
        warnings.append(
            f"[{part.name}] was not measured in {gaps:,} steps, which count in no error and no replay's record."
        )
    forecast_kw = pd.Series(given_kw).fillna(pd.Series(own_kw)).fillna(pd.Series(actual_kw)).ffill().bfill().to_numpy()
    if np.isnan(forecast_kw).any():
        raise InputError(f"[{part.name}] has no value in the {time.steps:,} steps from {time.start}.")
    return forecast_kw, actual_kw - np.where(np.isnan(given_kw), own_kw, given_kw)


def steps_per_day(time: TimeGrid) -> int:
    return max(round(MINUTES_PER_DAY / time.step_minutes), 1)


@dataclass(frozen=True, eq=False)
class Spread:
    """By step, the standard deviation of the error, and of its sum since the last correction."""

    power_kw: FloatArray
    soc_kwh: FloatArray

    @classmethod
    def independent(cls, std_kw: FloatArray, block_steps: int, step_hours: float) -> "Spread":
        sums = np.append(0.0, np.cumsum(std_kw**2))
        starts = np.arange(len(std_kw)) // block_steps * block_steps
        return cls(std_kw, step_hours * np.sqrt(np.maximum(sums[1:] - sums[starts], 0.0)))

    def plus(self, other: "Spread") -> "Spread":
        return Spread(np.hypot(self.power_kw, other.power_kw), np.hypot(self.soc_kwh, other.soc_kwh))


def measured_spread(error_kw: FloatArray, time: TimeGrid, block_steps: int) -> Spread:
    """Root mean squares, so a bias counts too. `error_kw` may cover only the first steps of `time`.

    Real errors persist, so their sums are measured and not derived. Past a quarter of the record, they are taken
    to grow with the square root of time.
    """
    per_day, count = steps_per_day(time), len(error_kw)
    hours = np.arange(time.steps) % per_day * 24 // per_day * (count >= _LEAST_DAYS_BY_HOUR * per_day)
    by_hour_kw = np.sqrt(np.bincount(hours[:count], error_kw**2) / np.maximum(np.bincount(hours[:count]), 1))
    sums_kwh, longest = time.step_hours * np.append(0.0, error_kw.cumsum()), min(block_steps, max(count // 4, 1))
    lags = np.unique(
        np.append(
            np.arange(1, min(longest, per_day) + 1), np.geomspace(1, longest, _MEASURED_LAGS).round().astype(np.int64)
        )
    )
    stride = min(block_steps, per_day, longest)
    squares = [np.mean((sums_kwh[lag::stride] - sums_kwh[:-lag:stride]) ** 2) for lag in lags]
    since = np.arange(time.steps) % block_steps + 1
    return Spread(by_hour_kw[hours], np.sqrt(np.interp(since, lags, squares) * np.maximum(since / longest, 1.0)))
