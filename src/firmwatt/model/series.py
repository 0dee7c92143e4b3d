"""The three forms that a site's solar, wind, load or prices can take. All are in kW or price per kWh."""

import datetime as dt
import functools
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.resample import mean_over
from firmwatt.model.timegrid import TimeGrid
from firmwatt.model.usage import Tracked

Alignment = Literal["date", "weekday"]
_DAY = 86_400
_BLOCK_DAYS = 128


@dataclass(frozen=True, eq=False)
class Dated:
    """Means over equal steps of absolute time, with NaN for gaps."""

    first_seconds: float  # since 1970, in UTC
    step_seconds: float
    values: FloatArray
    interpolated: BoolArray
    zone: dt.tzinfo
    align: Alignment | None = None  # how it stands in for dates that it does not cover
    is_typical: bool = False  # a year that stands for any, and so has no later months
    first_stand_in: tuple[float, float] | None = None  # a run's first moment, and the one that stands in for it
    _resampled: dict[tuple[float, float], tuple[float, FloatArray]] = field(default_factory=dict, repr=False)

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The starts of the first and the last step that have a value."""
        first, last = self.first_seconds + self.step_seconds * np.flatnonzero(~np.isnan(self.values))[[0, -1]]
        return pd.Timestamp(first, unit="s", tz=self.zone), pd.Timestamp(last, unit="s", tz=self.zone)

    def means(self, starts: FloatArray, step_seconds: float) -> FloatArray:
        """The mean over the step that begins at each of `starts`, which lie whole steps apart."""
        phase = float(starts.flat[-1] % step_seconds)
        first, values = self._on_steps(step_seconds, phase)
        positions = np.round((self.stand_ins(starts) - first) / step_seconds).astype(np.int64)
        inside = (positions >= 0) & (positions < len(values))
        return np.where(inside, values[np.where(inside, positions, 0)], np.nan)

    def covers(self, seconds: FloatArray) -> BoolArray:
        """With its own dates, not stand-ins."""
        return (seconds >= self.first_seconds) & (seconds < self.first_seconds + self.step_seconds * len(self.values))

    def over(self, time: TimeGrid) -> FloatArray:
        return self.means(time.start_seconds(), 60 * time.step_minutes)

    def held(self, most_minutes: float) -> "Dated":
        """With gaps filled from the past alone: each holds the last value, for so long at most."""
        measured = pd.Series(np.where(self.interpolated, np.nan, self.values))
        steps = int(60 * most_minutes // self.step_seconds)
        values = np.asarray(measured.ffill(limit=steps, limit_area="inside") if steps else measured, np.float64)
        return replace(self, values=values, interpolated=np.zeros(len(values), np.bool_), _resampled={})

    def measured(self) -> "Dated":
        """With no gap filled, but for the nights of solar."""
        return self.held(0)

    def _on_steps(self, step_seconds: float, phase: float) -> tuple[float, FloatArray]:
        if (step_seconds, phase) not in self._resampled:
            own = self.first_seconds + self.step_seconds * np.arange(len(self.values) + 1, dtype=np.float64)
            edges = np.arange(own[0] - (own[0] - phase) % step_seconds, own[-1] + step_seconds, step_seconds)
            self._resampled[step_seconds, phase] = edges[0], mean_over(own[:-1], own[1:], self.values, edges)
        return self._resampled[step_seconds, phase]

    def stand_ins(self, starts: FloatArray) -> FloatArray:
        """Move the times outside the series to the latest year that has them.

        What comes after a run's first moment never stands in for what came before it.
        """
        if self.align is None or self.covers(starts).all():
            return starts
        moved = starts.ravel().copy()
        for year in range(self.span[1].year, self.span[0].year - 1, -1):
            for target in self._in_year(starts.ravel(), year):
                fits = ~self.covers(moved) & self.covers(target)
                moved[fits] = target[fits]
        if self.first_stand_in is not None:
            first, stand_in = self.first_stand_in
            moved[(starts.ravel() < first) & (moved >= stand_in) & (moved != starts.ravel())] = (
                self.first_seconds - _DAY
            )
        return moved.reshape(starts.shape)

    def _in_year(self, starts: FloatArray, year: int) -> list[FloatArray]:
        """The same date in `year`; or the same weekday and clock time, nearest first."""
        local = pd.to_datetime(starts, unit="s", utc=True).tz_convert(self.zone).tz_localize(None)
        days = np.zeros(len(local))
        for own_year in np.unique(local.year):
            rows = local.year == own_year
            days[rows] = (local[rows] + pd.DateOffset(years=year - int(own_year)) - local[rows]).days
        if self.align == "date":
            return [starts + _DAY * days]
        weeks = (round_to(days / 7) for round_to in (np.round, np.floor, np.ceil))
        return [by_clock(local + pd.to_timedelta(7 * count, "D"), self.zone) for count in weeks]


def by_clock(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> FloatArray:
    """Seconds since 1970 at local clock times. A repeated time is its first pass; a skipped one, an hour later."""
    seconds = np.asarray((wall.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s"), np.float64)
    if len(seconds) == 0:
        return seconds
    blocks, days = np.divmod(seconds.astype(np.int64) // _DAY, _BLOCK_DAYS)
    offsets = np.array([_steady_offsets(zone, block) for block in range(blocks.min(), blocks.max() + 1)])
    found = seconds - offsets[blocks - blocks.min(), days]
    if (is_near_a_change := np.isnan(found)).any():
        found[is_near_a_change] = _localised(tuple(seconds[is_near_a_change].tolist()), zone)
    return np.asarray(found)


@functools.lru_cache(maxsize=4)
def _localised(wall_seconds: tuple[float, ...], zone: dt.tzinfo) -> FloatArray:
    """Takes microseconds for each time, and each day of a backtest looks back on the same changes."""
    wall = pd.to_datetime(np.array(wall_seconds), unit="s")
    local = wall.tz_localize(zone, ambiguous=np.ones(len(wall), np.bool_), nonexistent=pd.Timedelta(hours=1))
    return np.asarray((local - pd.Timestamp(0, tz="UTC")).total_seconds(), dtype=np.float64)


@functools.lru_cache(maxsize=1024)
def _steady_offsets(zone: dt.tzinfo, block: int) -> FloatArray:
    """The zone's offset in seconds on each day of a block, or NaN if it changes then."""
    midnights = _DAY * np.arange(block * _BLOCK_DAYS, (block + 1) * _BLOCK_DAYS + 1)
    before, after = (
        each - _localised(tuple(each.tolist()), zone) for each in (midnights[:-1] - 7200, midnights[1:] + 7200)
    )
    return np.where(before == after, before, np.nan)


@dataclass(frozen=True, eq=False)
class History(Tracked):
    """What was measured, and what had been forecast for it the day before."""

    actual: Dated
    forecast: Dated | None = None
    p10: Dated | None = None  # with both quantiles, `forecast` is the median
    p90: Dated | None = None
    role: str = ""
    published_at: dt.time | None = None  # of prices: when tomorrow's become known
    is_measured: bool = True  # else there is only the forecast, and `actual` repeats it

    _SITE_KEYS: ClassVar = {
        **{name: (f"{{}}.{name}_column",) for name in ("forecast", "p10", "p90")},
        "published_at": ("{}.published_at",),
    }

    def _table(self) -> str:
        return self.role


@dataclass(frozen=True, eq=False)
class Profile(Tracked):
    """One horizon, or one value for all steps. With `std`, each step is normal and independent."""

    values: FloatArray
    std: FloatArray | None = None
    role: str = ""

    _SITE_KEYS: ClassVar = {"std": ("{}.std",)}

    def _table(self) -> str:
        return self.role


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Equally likely scenarios x steps."""

    table: FloatArray
    step_minutes: float | None = None


Source = History | Profile | Scenarios


@dataclass(frozen=True, eq=False)
class Part(Tracked):
    """One series of a site."""

    name: str  # as in the site file: "solar", or "solar 2"
    role: str  # "solar", "wind", "load", or the key of a price series
    source: Source
    bus: str | None = None
    kvar_per_kw: float = 0.0

    _SITE_KEYS: ClassVar = {"source": ("{}",), "bus": ("{}.bus",), "kvar_per_kw": ("{}.power_factor",)}

    def _table(self) -> str:
        return self.role

    def with_source(self, source: Source) -> "Part":
        return Part(**vars(self) | {"source": source})

    @property
    def magnitudes(self) -> FloatArray:
        """Of all its values, with NaN for gaps."""
        source = self.source
        if isinstance(source, History):
            return np.abs(source.actual.values)
        return np.abs(source.values if isinstance(source, Profile) else source.table)

    @property
    def sign(self) -> int:
        """What it adds to the supply."""
        return -1 if self.role == "load" else 1
