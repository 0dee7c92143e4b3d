"""Paths of a home's load and supply over the next days, made from recent days and the user's forecast.

A path follows real days in their order, and the same days in every series. All steps are slots of the local clock.
"""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.uncertainty.sampling import lasting_noise

_DAYS = 35
_HALF_LIFE_DAYS = 14.0
_OTHER_KIND_OF_DAY = 0.5  # the weight of a weekday for a weekend's load, and the reverse
_PERSISTENCE = {"load": 0.4, "solar": 0.2, "wind": 0.3}  # how much of the last 24 hours' excess is still there in a day
_FADING_DAYS = 3.0
_LEAST_DAYS = 7  # with fewer, errors are made up
_LEAST_ERRORS = 3  # days on which a forecast has been seen to err
_MADE_UP_PATHS = 2 * _LEAST_DAYS
_MADE_UP_SHARE = 0.25
_FORECAST_LEAVES = 0.6  # of the spread between days, until the forecast has a record
_P90 = 1.2816


@dataclass(frozen=True, eq=False)
class SeenSeries:
    """Days x slots, with NaN for what is not known. `measured` ends with today, and the forecasts run further."""

    role: str
    measured: FloatArray
    forecast: FloatArray | None = None
    band: tuple[FloatArray, FloatArray] | None = None  # P10 and P90

    @property
    def whole_days(self) -> IntArray:
        return np.flatnonzero(~np.isnan(self.measured[:-1].sum(axis=1)))


def draw_paths(series: list[SeenSeries], weekdays: IntArray, days: int) -> tuple[list[FloatArray], FloatArray]:
    """For each series, paths x days from today x slots; and the paths' weights on each of those days."""
    own = [each.whole_days for each in series]
    common = functools.reduce(np.intersect1d, [each for each in own if len(each)] or own)
    pools = [(common if len(common) >= min(len(each), _LEAST_DAYS) and len(each) else each)[-_DAYS:] for each in own]
    count = max(map(len, pools))
    count = count if min(map(len, pools)) >= _LEAST_DAYS else max(count, _MADE_UP_PATHS)
    paths, weights, today = [], np.ones((count, days)), len(series[0].measured) - 1
    for number, (each, pool) in enumerate(zip(series, pools, strict=True)):
        chosen = _sequences(pool, count, days)
        paths.append(_paths(each, pool, chosen, days, np.random.default_rng(number))[:, 1:])
        if len(pool) == count:
            weights = 0.5 ** ((pool[-1] - chosen[:, 1:2]) / _HALF_LIFE_DAYS) * np.ones(days)
            if each.role == "load":
                is_unlike = (weekdays[chosen[:, 1:]] >= 5) != (weekdays[today : today + days] >= 5)
                weights *= np.where(is_unlike, _OTHER_KIND_OF_DAY, 1.0)
    return paths, weights / weights.sum(axis=0)


def _sequences(pool: IntArray, count: int, days: int) -> IntArray:
    """Paths x days from yesterday: the day that stands in. Past either end of the pool, they turn back by a week."""
    if len(pool) == 0:
        return np.zeros((count, days + 1), np.int64)
    places, week = (np.arange(-count, 0) % len(pool))[:, None] + np.arange(-1, days), min(len(pool), 7)
    places += week * (places < 0) - week * np.maximum((places - len(pool)) // week + 1, 0)
    return np.asarray(pool[places])


def _paths(series: SeenSeries, pool: IntArray, chosen: IntArray, days: int, rng: np.random.Generator) -> FloatArray:
    """Paths x days from yesterday x slots."""
    measured, shape = series.measured, (*chosen.shape, series.measured.shape[1])
    if len(pool):
        paths = measured[chosen]
    else:  # the first day: it is taken to go on as it has been
        seen = measured[-2:][~np.isnan(measured[-2:])]
        paths = np.full(shape, seen.mean() if len(seen) and series.role != "solar" else 0.0)
    highest = np.inf
    if len(pool) < _LEAST_DAYS:
        paths = paths * (1 + _MADE_UP_SHARE * _noise(shape, rng))
    if series.forecast is not None:
        paths = _with_forecast(series, paths, pool, chosen, rng)
    elif series.role == "solar" and len(pool) >= _LEAST_DAYS:
        highest = measured[pool].max(axis=0)
    if len(pool) >= _LEAST_DAYS:
        paths = _after_the_last_day(paths, measured[-2:], _PERSISTENCE[series.role])
    return np.asarray(np.clip(paths, np.fmin.reduce(measured[pool], axis=None, initial=0.0), highest))


def _with_forecast(
    series: SeenSeries, paths: FloatArray, pool: IntArray, chosen: IntArray, rng: np.random.Generator
) -> FloatArray:
    """A past day moves by as much as the forecast for it differed from today's, as far as that has helped."""
    assert series.forecast is not None
    ahead = slice(len(series.measured) - 2, len(series.measured) - 2 + paths.shape[1])
    forecast, recorded = series.forecast[ahead], pool[~np.isnan(series.forecast[pool].sum(axis=1))]
    if len(recorded) >= _LEAST_ERRORS:
        chosen = _sequences(recorded, len(chosen), chosen.shape[1] - 1)
        past, said = series.measured[recorded], series.forecast[recorded]
        swings = said - said.mean(axis=0)
        trust = np.clip((swings * past).sum() / (swings**2).sum(), 0, 1) if swings.any() else 1.0
        trust += (1 - trust) * _LEAST_ERRORS / len(recorded)
        found = series.measured[chosen] + trust * (forecast - series.forecast[chosen])
        if series.band is not None:
            widths = series.band[1] - series.band[0]
            now, then = widths[ahead].sum(axis=1), widths[chosen].sum(axis=2)
            scales = np.clip(np.nan_to_num(now / np.maximum(then, 1e-9), nan=1.0), 0.5, 2.0)[..., None]
            found += (scales - 1) * (found - found.mean(axis=0))
    elif series.band is not None:
        noise = _noise(paths.shape, rng) / _P90
        found = forecast + noise * np.where(
            noise > 0, series.band[1][ahead] - forecast, forecast - series.band[0][ahead]
        )
    else:  # with no history either, nothing says that it errs
        found = forecast + _FORECAST_LEAVES * (paths - paths.mean(axis=0)) * (len(pool) >= _LEAST_ERRORS)
    if len(pool) == 0:  # where the forecast ends, its own days are the best guess
        found, paths = _by_nearest_day(found), np.nan_to_num(np.fmin.reduce(found, axis=(1, 2), keepdims=True))
    if series.role == "solar":
        found = np.where(forecast == 0, 0.0, found)
    return np.where(np.isnan(found), paths, found)


def _by_nearest_day(paths: FloatArray) -> FloatArray:
    for day in (*range(1, paths.shape[1]), *range(-2, -paths.shape[1] - 1, -1)):
        paths[:, day] = np.where(np.isnan(paths[:, day]), paths[:, day - 1 if day > 0 else day + 1], paths[:, day])
    return paths


def _after_the_last_day(paths: FloatArray, seen: FloatArray, persistence: float) -> FloatArray:
    """Each path moves by part of how far its own last 24 hours differ from the real ones."""
    slots, flat = paths.shape[2], paths.reshape(len(paths), -1)
    known = np.flatnonzero(~np.isnan(seen.ravel()))
    known = known[known > known[-1] - slots] if len(known) else known
    usual = flat.mean(axis=0)
    if len(known) < slots / 2 or usual[known].sum() <= 0.25 * np.abs(usual[:slots]).sum():
        return paths
    excess = (seen.ravel()[known].sum() - flat[:, known].sum(axis=1)) / usual[known].sum()
    fading = np.exp((1 - np.maximum(np.arange(flat.shape[1]) - known[-1], 0) / slots) / _FADING_DAYS)
    return np.asarray(flat + persistence * np.outer(excess, fading * usual)).reshape(paths.shape)


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    count, days, slots = shape
    return lasting_noise((count + 1) // 2, days, slots, rng)[:count].reshape(shape)
