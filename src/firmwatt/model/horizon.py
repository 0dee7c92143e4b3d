"""Choose the steps that a site's plan covers, and lay its undated series onto them."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.series import Dated, History, Part, Profile, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import MINUTES_PER_DAY, TimeGrid
from firmwatt.model.usage import peeking

DAYS_WORTHS = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Horizon:
    time: TimeGrid
    is_day: bool  # a local day, on which a day's worth of values repeats by the clock
    is_cut: bool  # by the site's `steps`
    is_long: bool = False  # many days, over which a day's worth repeats

    @classmethod
    def over_days(cls, time: TimeGrid) -> "Horizon":
        return cls(time, is_day=True, is_cut=True, is_long=time.steps * time.step_hours > 25)

    def limit_kw(self, limit: FloatArray | Dated | None, name: str, default_kw: float = np.inf) -> FloatArray:
        if not isinstance(limit, Dated):
            return self.lay(default_kw if limit is None else limit, name)
        if self.time.start is None:
            raise InputError(f"{name} is a dated series, and the plan has no date. Name the day.")
        return known_values(limit, self.time, name)

    def lay(self, values: ArrayLike, name: str, own_step_minutes: float | None = None) -> FloatArray:
        """Values along the last axis, one for each step. Those that state a step of their own are resampled."""
        array, time = np.atleast_1d(np.asarray(values, dtype=np.float64)), self.time
        count = array.shape[-1]
        if count == 1:
            return np.repeat(array, time.steps, axis=-1)
        if self.is_long and count >= time.steps and own_step_minutes is None:
            return array[..., : time.steps]
        own_minutes = count * (own_step_minutes or time.step_minutes)
        is_days_worth = count in DAYS_WORTHS if self.is_long else count % 24 == 0
        if self.is_day and (own_minutes == MINUTES_PER_DAY or (is_days_worth and own_step_minutes is None)):
            starts, places = np.unique(_clock_minutes(time) % MINUTES_PER_DAY, return_inverse=True)
            return _means(array, MINUTES_PER_DAY, starts, time.step_minutes)[..., places]
        surplus_minutes = own_minutes - time.steps * time.step_minutes
        if abs(surplus_minutes) < 1e-6 or (self.is_cut and surplus_minutes > 0):
            if own_step_minutes in (None, time.step_minutes):
                return array[..., : time.steps]
            return _means(array, own_minutes, _elapsed_minutes(time), time.step_minutes)
        own = f" of {own_step_minutes:g} minutes" if own_step_minutes else ""
        wanted = "a day's worth, such as 24" if self.is_day and not self.is_long else "one for each step"
        raise InputError(
            f"Series of different lengths: {name} has {count} values{own}, but the plan has {time.steps} steps of "
            f"{time.step_minutes:g} minutes. Give one number, or {wanted}."
        )


def _elapsed_minutes(time: TimeGrid) -> FloatArray:
    return time.step_minutes * np.arange(time.steps, dtype=np.float64)


def _clock_minutes(time: TimeGrid) -> FloatArray:
    if time.start is None:
        return _elapsed_minutes(time)
    stamps = time.timestamps()
    return np.asarray(60 * stamps.hour + stamps.minute + stamps.second / 60, dtype=np.float64)


def _means(array: FloatArray, span_minutes: float, starts: FloatArray, step_minutes: float) -> FloatArray:
    """The mean, over each step, of values that share the span equally."""
    own = np.linspace(0, span_minutes, array.shape[-1] + 1)
    overlap = np.maximum(
        np.minimum(starts[:, None] + step_minutes, own[1:]) - np.maximum(starts[:, None], own[:-1]), 0.0
    )
    shares = overlap / overlap.sum(axis=1, keepdims=True)
    # Values with no share are left out, not multiplied by zero: a grid limit may be infinite.
    return np.stack([(array[..., row > 1e-9] * row[row > 1e-9]).sum(axis=-1) for row in shares], axis=-1)


@peeking()
def dated_series(site: SiteData) -> list[Dated]:
    histories = [part.source.actual for part in site.parts if isinstance(part.source, History)]
    return histories + [limit for limit in (site.import_limit_kw, site.export_limit_kw) if isinstance(limit, Dated)]


def site_zone(site: SiteData) -> dt.tzinfo:
    return site.zone or next((series.zone for series in dated_series(site)), dt.UTC)


@peeking()
def site_step_minutes(site: SiteData) -> float:
    """As set; else the shortest step that a series has of its own; else an hour."""
    own = [series.step_seconds / 60 for series in dated_series(site)]
    own += [
        part.source.step_minutes
        for part in site.parts
        if isinstance(part.source, Scenarios) and part.source.step_minutes
    ]
    return site.step_minutes or min(own, default=60.0)


@peeking()
def _mixed_days_worths(site: SiteData) -> list[int]:
    """The lengths of undated series that differ, if each is a day's worth. With `steps`, they are cut instead."""
    lengths = {count for part in site.parts if not _stated_minutes(part) and (count := _length(part, 60)) > 1}
    is_mixed = len(lengths) > 1 and lengths <= set(DAYS_WORTHS) and not dated_series(site)
    is_one_day = site.step_minutes is not None and site.step_minutes * max(lengths, default=0) == MINUTES_PER_DAY
    return sorted(lengths) if is_mixed and (site.steps is None or is_one_day) else []


def is_laid_by_day(site: SiteData) -> bool:
    """Whether its plan is a day, onto which a day's worth of values of any step is resampled."""
    has_days_table = any(_stated_minutes(part) == MINUTES_PER_DAY for part in site.parts)
    return bool(dated_series(site) or has_days_table or _mixed_days_worths(site))


def day_step_minutes(site: SiteData) -> float:
    """The step of a day's plan: as `site_step_minutes`, but days' worths of different lengths also have their own."""
    return site.step_minutes or min([site_step_minutes(site), *(MINUTES_PER_DAY / n for n in _mixed_days_worths(site))])


@peeking()
def horizon_doubts(site: SiteData, time: TimeGrid) -> list[str]:
    """Where a plan's steps may not be those that the user meant."""
    doubts, lengths = [], _mixed_days_worths(site)
    if lengths and time.days <= 25 / 24:
        listed = " and ".join(map(str, lengths))
        doubts.append(
            f"Series of {listed} values are each taken as one day, in steps of {time.step_minutes:g} minutes."
        )
    elif site.step_minutes is site.steps is None and time.step_minutes == 60 and time.steps in DAYS_WORTHS[1:]:
        if any(_length(part, 60) == time.steps for part in site.parts):
            doubts.append(
                f"The {time.steps} steps are taken as hours. If they are one day, set step_minutes = "
                f"{MINUTES_PER_DAY // time.steps}."
            )
    elif site.steps is None and time.steps in DAYS_WORTHS and time.days < 1 and not dated_series(site):
        doubts.append(
            f"The {time.steps} values are taken as steps of {time.step_minutes:g} minutes, which last "
            f"{24 * time.days:g} hours. If they are one day, set step_minutes = {MINUTES_PER_DAY // time.steps}."
        )
    if site.steps is not None and site.steps > time.steps:
        beyond = " A plan with dated series is for one day; `firmwatt dispatch` looks further." * (time.days <= 25 / 24)
        doubts.append(f"steps is {site.steps:,}, but the plan has only {time.steps:,}.{beyond}")
    return doubts


def horizon_of(site: SiteData, day: dt.date | None) -> Horizon:
    """A site with dated series needs a `day`."""
    step_minutes, covers_day = day_step_minutes(site), is_laid_by_day(site)
    if covers_day and day is None:
        steps: int | None = min(site.steps or limits.ROWS, max(int(MINUTES_PER_DAY / step_minutes), 1))
    else:
        steps = site.steps if covers_day else undated_steps(site, step_minutes)
    is_day = covers_day or (day is not None and (steps or 0) * step_minutes == MINUTES_PER_DAY)
    time = replace(undated_time(site, steps or 0), step_minutes=step_minutes)
    if day is not None:
        whole_day = TimeGrid.for_day(day, site_zone(site), step_minutes)
        time = replace(whole_day, steps=min(site.steps or whole_day.steps, whole_day.steps) if is_day else time.steps)
    limits.require_plannable(1, time.steps)
    return Horizon(time, is_day, is_cut=site.steps is not None)


def undated_time(site: SiteData, steps: int) -> TimeGrid:
    return TimeGrid(steps, site_step_minutes(site), None, None if site.zone is None else str(site.zone))


@peeking()
def undated_steps(site: SiteData, step_minutes: float, may_repeat_days: bool = False) -> int:
    lengths = {part.name: count for part in site.parts if (count := _length(part, step_minutes)) > 1}
    if may_repeat_days and max(lengths.values(), default=0) * step_minutes > MINUTES_PER_DAY:
        lengths = {name: count for name, count in lengths.items() if count * step_minutes != MINUTES_PER_DAY}
    if site.steps is None and len(set(lengths.values())) > 1:
        described = ", ".join(f"{name} has {count} steps" for name, count in lengths.items())
        raise InputError(
            f"Series of different lengths: {described}. Make them equal, or set steps = {min(lengths.values())} to "
            "use only the first so many."
        )
    has_table = any(isinstance(part.source, Scenarios) for part in site.parts)
    return site.steps or max(
        lengths.values(), default=1 if has_table else max(round(MINUTES_PER_DAY / step_minutes), 1)
    )


@peeking()
def _stated_minutes(part: Part) -> float:
    """How long a table lasts, if its header is clock times; else 0."""
    source = part.source
    return source.table.shape[1] * (source.step_minutes or 0) if isinstance(source, Scenarios) else 0


def _length(part: Part, step_minutes: float) -> int:
    source = part.source
    if minutes := _stated_minutes(part):
        return round(minutes / step_minutes)
    if isinstance(source, Profile):
        return max(source.values.size, 0 if source.std is None else source.std.size)
    return source.table.shape[1] if isinstance(source, Scenarios) else 0


def known_values(series: Dated, time: TimeGrid, name: str) -> FloatArray:
    """A series that must cover the whole plan, such as prices or a forecast."""
    values = series.over(time)
    if np.isnan(values).any():
        first, last = series.span
        moment = time.timestamps()[int(np.isnan(values).argmax())]
        remedy = (
            "Fill that gap, or choose another day"
            if first <= moment <= last
            else 'Choose a day within that, or set align = "date" to lay it onto the planned year'
        )
        raise MissingDataError(
            f"{name} has no value for {moment:%Y-%m-%d %H:%M}. It runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. "
            f"{remedy}."
        )
    return values


def choose_day(site: SiteData, asked: dt.date | None, days: int = 1) -> tuple[dt.date | None, list[str]]:
    """The day to plan, if the site needs one, and a warning if that was not the user's choice."""
    if asked is not None or not dated_series(site):
        return asked, []
    day = _default_day(site, dt.timedelta(days=days))
    return day, [f"No day was given, so this is for {day}, the latest that the series allow."]


@peeking()
def _default_day(site: SiteData, length: dt.timedelta) -> dt.date:
    """The day after the last measurement, or the last day before it from which prices and forecasts cover `length`."""
    zone, days = site_zone(site), []
    for part in site.parts:
        if isinstance(part.source, History):
            ahead = part.source.forecast or (part.source.actual if part.role == "prices" else None)
            if ahead is not None and ahead.align is None:
                end = ahead.span[1].tz_convert(zone) + pd.Timedelta(seconds=ahead.step_seconds)
                days.append(end.date() - length)
            if part.role != "prices" and part.source.actual.align is None:
                days.append(part.source.actual.span[1].tz_convert(zone).date() + dt.timedelta(days=1))
    for limit in (site.import_limit_kw, site.export_limit_kw):
        if isinstance(limit, Dated) and limit.align is None:
            end = limit.span[1].tz_convert(zone) + pd.Timedelta(seconds=limit.step_seconds)
            days.append(end.date() - length)
    return min(days, default=dt.datetime.now(zone).date() + dt.timedelta(days=1))
