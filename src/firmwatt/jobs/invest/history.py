"""The year that is replayed, with history before it, and the site with more solar."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.model.ageing import DAYS_PER_YEAR
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import site_zone
from firmwatt.model.series import Dated, History, Part, Profile, by_clock
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import NO_TARIFF
from firmwatt.model.timegrid import local_time

LEAST_DAYS = 28
_USUAL_YEAR = dt.date(2025, 1, 1), dt.date(2025, 12, 31)
_USUAL_WEEKS = dt.date(2025, 2, 1), dt.date(2025, 2, 28)  # one whole bill, which takes a thirteenth of the time
_LEAD_DAYS = 28  # of history, which the forecasts need


def last_year(site: SiteData, more: tuple[Part | None, ...]) -> tuple[dt.date, dt.date]:
    """The last 365 whole days that all dated series cover. One that is laid onto other years covers them all."""
    parts = [part for part in (*site.parts, site.export_prices, *more) if part]
    dated = [part.source.actual for part in parts if isinstance(part.source, History)]
    if not dated:
        return _USUAL_WEEKS if (site.tariff or NO_TARIFF).bills_all_weeks_alike else _USUAL_YEAR
    spans = [_whole_days(each, site_zone(site)) for each in [each for each in dated if not each.align] or dated[:1]]
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    if (days := (last - first).days + 1) < LEAST_DAYS:
        raise InputError(
            f"The history is too short: the site's series share {max(days, 0)} whole days. invest needs at least "
            f"{LEAST_DAYS}, and a year is best."
        )
    return max(first, last - dt.timedelta(days=DAYS_PER_YEAR - 1)), last


def has_history(site: SiteData) -> bool:
    return any(isinstance(part.source, History) for part in (*site.parts, site.export_prices) if part)


def _whole_days(series: Dated, zone: dt.tzinfo) -> tuple[dt.date, dt.date]:
    start, end = (moment.tz_convert(zone) for moment in series.span)
    end += pd.Timedelta(seconds=series.step_seconds)
    return start.date() + dt.timedelta(days=start.time() != dt.time()), end.date() - dt.timedelta(days=1)


def with_lead(site: SiteData, first: dt.date, last: dt.date) -> SiteData:
    """Where a series has no history before the period, its last weeks stand in, as if the period came round again.

    A battery starts cold once in its life, and not every year. At most a quarter of the period is used so.
    """
    days = (last - first).days + 1
    lead_start = local_time(first - dt.timedelta(days=min(_LEAD_DAYS, days // 4)), dt.time(), site_zone(site))

    def lengthened(series: Dated) -> Dated:
        count = int((series.first_seconds - lead_start.timestamp()) // series.step_seconds)
        if count <= 0 or series.align:
            return series
        starts = series.first_seconds + series.step_seconds * np.arange(-count, 0.0)
        stand_ins = series.means(_later_by_the_clock(starts, days // 7 * 7, site_zone(site)), series.step_seconds)
        values = np.append(stand_ins, series.values)
        interpolated = np.append(np.zeros(count, np.bool_), series.interpolated)
        return replace(series, first_seconds=starts[0], values=values, interpolated=interpolated, _resampled={})

    return site.changed(supply=tuple(_with_each_series(part, lengthened) for part in site.supply))


def _later_by_the_clock(seconds: FloatArray, days: int, zone: dt.tzinfo) -> FloatArray:
    """Habits follow the clock, also where it has changed in between."""
    clock = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None) + pd.Timedelta(days=days)
    return by_clock(clock, zone)


def _with_each_series(part: Part, change: Callable[[Dated], Dated]) -> Part:
    if not isinstance(source := part.source, History):
        return part
    changed = {name: change(each) for name, each in vars(source).items() if isinstance(each, Dated)}
    return part.with_source(History(**vars(source) | changed))


def with_solar(site: SiteData, factor: float) -> SiteData:
    if factor == 1:
        return site
    return site.changed(supply=tuple(_scaled(part, factor) if part.role == "solar" else part for part in site.supply))


def _scaled(part: Part, factor: float) -> Part:
    source = part.source
    if isinstance(source, Profile):
        return part.with_source(replace(source, values=factor * source.values))
    return _with_each_series(part, lambda series: replace(series, values=factor * series.values, _resampled={}))
