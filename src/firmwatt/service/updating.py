"""A site brought up to date with the measurements, prices and forecasts that were sent since its files."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmwatt.control.building.site import Building
from firmwatt.model.arrays import FloatArray
from firmwatt.model.horizon import site_zone
from firmwatt.model.series import Dated, History, Part, Profile
from firmwatt.model.site import SiteData

_DAY = 86_400
_LONGEST_GAP_DAYS = 2  # after which a history is stale
_DAYS_TO_STAND_ALONE = 7
_OLDEST_DAYS = 800


def dated_from(seconds: FloatArray, values: FloatArray, step_seconds: float, phase: float, zone: dt.tzinfo) -> Dated:
    """The mean of the values in each step."""
    steps = ((seconds - phase) // step_seconds).astype(np.int64)
    counts, sums = np.bincount(steps - steps.min()), np.bincount(steps - steps.min(), values)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return Dated(phase + steps.min() * step_seconds, step_seconds, means, np.zeros(len(means), np.bool_), zone)


def overlaid(old: Dated | None, new: Dated) -> Dated:
    """On the finer of their steps. The new values replace the old where there are both."""
    if old is None or old.align or abs(new.first_seconds - _end(old)) > _OLDEST_DAYS * _DAY:
        return new
    step = min(old.step_seconds, new.step_seconds)
    starts = np.arange(min(old.first_seconds, new.first_seconds), max(_end(old), _end(new)), step, dtype=np.float64)
    newer = new.means(starts, step)
    is_filled = replace(old, values=old.interpolated.astype(np.float64), _resampled={}).means(starts, step) > 0
    values = np.where(np.isnan(newer), old.means(starts, step), newer)
    return Dated(float(starts[0]), step, values, is_filled & np.isnan(newer), old.zone)


def _end(series: Dated) -> float:
    return series.first_seconds + series.step_seconds * len(series.values)


def with_measurements(site: SiteData, readings: FloatArray, step_seconds: float, phase: float) -> SiteData:
    """`readings` has columns of the time, the load and the supply. Series share a total by their means."""
    parts = []
    for part in site.supply:
        known = readings[:, [0, 1 if part.role == "load" else 2]]
        known, kin = known[~np.isnan(known[:, 1])], [each for each in site.supply if each.sign == part.sign]
        share = _mean(part) / sum(map(_mean, kin))
        measured = (
            dated_from(known[:, 0], share * known[:, 1], step_seconds, phase, site_zone(site)) if len(known) else None
        )
        parts.append(_measured(part, measured) if measured else part)
    return site.changed(supply=tuple(parts))


def _mean(part: Part) -> float:
    return float(np.nanmean(part.magnitudes)) + 1e-9


def _measured(part: Part, new: Dated) -> Part:
    """Measurements continue a history at once. They replace a usual day, or a stale history, after a week."""
    source = part.source if isinstance(part.source, History) else None
    old = source.actual if source and source.is_measured and not source.actual.align else None
    continues = old is not None and new.first_seconds - _end(old) <= _LONGEST_GAP_DAYS * _DAY
    if not continues and np.count_nonzero(~np.isnan(new.values)) * new.step_seconds < _DAYS_TO_STAND_ALONE * _DAY:
        return part
    kept = vars(source) if source else {"role": part.role}
    return part.with_source(History(**kept | {"actual": overlaid(old, new), "is_measured": True}))


def with_series(site: SiteData, sent: Mapping[str, Dated], day: dt.date) -> SiteData:
    """Prices are the real ones, and any other series is a forecast. A usual day still holds where they have none."""

    def updated(part: Part) -> Part:
        if (new := sent.get(part.name)) is None:
            return part
        source = part.source if isinstance(part.source, History) else None
        if isinstance(part.source, Profile):
            new = overlaid(_on_dates(site, part.name, part.source, day), new)
        if part.role.endswith("prices"):
            kept = vars(source) if source else {"role": part.role}
            return part.with_source(History(**kept | {"actual": overlaid(source.actual if source else None, new)}))
        forecast = overlaid(source.forecast if source else None, new)
        actual = source.actual if source and source.is_measured else None
        return part.with_source(History(actual or forecast, forecast, role=part.role, is_measured=actual is not None))

    prices = {key: updated(part) for key in ("prices", "export_prices") if (part := getattr(site, key))}
    return site.changed(supply=tuple(map(updated, site.supply)), **prices)


def _on_dates(site: SiteData, name: str, usual: Profile, day: dt.date) -> Dated:
    building = Building(site, day - dt.timedelta(days=1), day + dt.timedelta(days=7))
    seconds, step = building.calendar.time.start_seconds(), 60 * building.step_minutes
    return dated_from(seconds, building.lay(usual.values, name), step, seconds[0] % step, building.zone)
