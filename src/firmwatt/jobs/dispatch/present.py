"""A site as it stands at one moment: what serves as its history and its forecast, and how good those are."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.control.building.planner import Planner
from firmwatt.control.building.prices import DatedPrices
from firmwatt.model.errors import InputError
from firmwatt.model.series import Dated, History, Part
from firmwatt.model.site import SiteData
from firmwatt.model.usage import peeking

_DAY, _YEAR = 86_400.0, 364 * 86_400.0  # a year of whole weeks
_STALE_DAYS = 2
_OUT_OF_SEASON_DAYS = 45
_SHORT_HISTORY_DAYS = 7


@peeking()
def as_of(site: SiteData, moment: pd.Timestamp) -> SiteData:
    """Values that cannot have been measured are a forecast. A series from long ago moves on by whole years."""
    warnings: list[str] = []

    def brought_up(part: Part) -> Part:
        source = part.source
        if not isinstance(source, History) or source.actual.align or not source.is_measured:
            return part
        is_price, last = part.role.endswith("prices"), source.actual.span[1].tz_convert(moment.tz)
        if not is_price and source.forecast is None and (ahead := _unmeasured(source.actual, moment.timestamp())):
            warnings.append(f"[{part.name}] has values that cannot have been measured yet, so they are its forecast.")
            return part.with_source(replace(source, forecast=ahead))
        if (age_days := (moment - last).total_seconds() / _DAY) > _STALE_DAYS:
            actual = _moved_on(source.actual, moment.timestamp(), age_days, is_in_season=not is_price)
            warnings.append(
                f"[{part.name}] is stale: it ends on {last:%Y-%m-%d}, {age_days:,.0f} days before the plan."
            )
            return part.with_source(replace(source, actual=actual))
        return part

    changes = {
        key: part and brought_up(part) for key, part in (("prices", site.prices), ("export_prices", site.export_prices))
    }
    return site.changed(
        supply=tuple(map(brought_up, site.supply)), **changes, context=site.context.extended({}, warnings)
    )


def _unmeasured(series: Dated, seconds: float) -> Dated | None:
    """All of a series that has less than a day before the plan; or what it has for the real future."""
    first, last = (stamp.timestamp() for stamp in series.span)
    if last + series.step_seconds <= seconds:
        return None
    if first > seconds - _DAY:
        return series
    now = max(dt.datetime.now(dt.UTC).timestamp(), seconds)
    if last <= now or seconds < now - _DAY:
        return None
    ends = series.first_seconds + series.step_seconds * np.arange(1, len(series.values) + 1)
    return replace(series, values=np.where(ends > now, series.values, np.nan), _resampled={})


def _moved_on(series: Dated, seconds: float, age_days: float, is_in_season: bool) -> Dated:
    years = math.floor(age_days * _DAY / _YEAR)
    has_season = series.first_seconds + (years + 1) * _YEAR < seconds - 28 * _DAY
    years += is_in_season and has_season and age_days > _OUT_OF_SEASON_DAYS
    return replace(series, first_seconds=series.first_seconds + years * _YEAR, _resampled={})


def doubts_on_knowledge(planner: Planner, steps: slice, seconds: float) -> list[str]:
    building, doubts = planner.building, []
    for part in building.histories:
        seen, start = planner.outlook.seen(part, steps.start), building.calendar.stamps[steps.start]
        has_forecast = seen.forecast is not None and not np.isnan(seen.forecast[len(seen.measured) - 1 :][:2]).all()
        if np.isnan(seen.measured).all() and not has_forecast:
            first, last = building.histories[part].actual.span
            raise InputError(
                f"[{part.name}] has no measurement before {start:%Y-%m-%d %H:%M}, and no forecast for then. It runs "
                f"from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose a time within that, with --at."
            )
        if (days := len(seen.whole_days)) < _SHORT_HISTORY_DAYS:
            basis = "its forecast" if has_forecast else "a rough guess"
            doubts.append(f"[{part.name}] has {days} whole days of history, so the plan rests on {basis}.")
        elif seen.forecast is not None and not has_forecast:
            doubts.append(f"[{part.name}] has no forecast for the plan, which rests on its history alone.")
    for market in building.markets:
        if isinstance(market, DatedPrices) and (step := market.first_missing(steps, seconds)) is not None:
            moment = building.calendar.stamps[step]
            doubts.append(f"[{market.name}] has no price for {moment:%Y-%m-%d %H:%M}, so earlier days stand in for it.")
    return doubts
