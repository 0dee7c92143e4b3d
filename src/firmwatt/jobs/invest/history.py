"""The year that is replayed, and the site with more solar."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from firmwatt.model.ageing import DAYS_PER_YEAR
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import site_zone
from firmwatt.model.series import Dated, History, Part, Profile
from firmwatt.model.site import SiteData

LEAST_DAYS = 28
_USUAL_WEEKS = dt.date(2025, 2, 1), dt.date(2025, 2, 28)  # one whole bill


def last_year(site: SiteData, more: tuple[Part | None, ...]) -> tuple[dt.date, dt.date]:
    """The last 365 whole days that all dated series cover. One that is laid onto other years covers them all."""
    parts = [part for part in (*site.parts, site.export_prices, *more) if part]
    dated = [part.source.actual for part in parts if isinstance(part.source, History)]
    if not dated:
        return _USUAL_WEEKS
    spans = [_whole_days(each, site_zone(site)) for each in [each for each in dated if not each.align] or dated[:1]]
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    if (days := (last - first).days + 1) < LEAST_DAYS:
        raise InputError(
            f"The history is too short: the site's series share {max(days, 0)} whole days. invest needs at least "
            f"{LEAST_DAYS}, and a year is best."
        )
    return max(first, last - dt.timedelta(days=DAYS_PER_YEAR - 1)), last


def _whole_days(series: Dated, zone: dt.tzinfo) -> tuple[dt.date, dt.date]:
    start, end = (moment.tz_convert(zone) for moment in series.span)
    end += pd.Timedelta(seconds=series.step_seconds)
    return start.date() + dt.timedelta(days=start.time() != dt.time()), end.date() - dt.timedelta(days=1)


def with_solar(site: SiteData, factor: float) -> SiteData:
    if factor == 1:
        return site
    return site.changed(supply=tuple(_scaled(part, factor) if part.role == "solar" else part for part in site.supply))


def _scaled(part: Part, factor: float) -> Part:
    source = part.source
    if isinstance(source, Profile):
        return part.with_source(replace(source, values=factor * source.values))
    assert isinstance(source, History)
    series = {name: each for name, each in vars(source).items() if isinstance(each, Dated)}
    scaled = {name: replace(each, values=factor * each.values, _resampled={}) for name, each in series.items()}
    return part.with_source(History(**vars(source) | scaled))
