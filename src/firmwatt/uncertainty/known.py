"""What was known at a moment. Every policy and forecast gets its history through this view, and no other way."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.horizon import site_zone
from firmwatt.model.series import Dated, History, Part
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import local_time
from firmwatt.model.usage import peeking

_DAY = 86_400.0
_STAND_IN_DAYS = 330  # further back, a year that repeats would show the days ahead
_DAYS_TO_LEARN_FROM = 40


@dataclass(frozen=True)
class Known:
    moment: pd.Timestamp

    @classmethod
    def at_gate(cls, site: SiteData, day: dt.date) -> "Known":
        """When the plan for `day` is due, on the day before."""
        return cls(local_time(day - dt.timedelta(days=1), site.gate_closure, site_zone(site)))

    def has_measured(self, series: Dated, starts: FloatArray, step_seconds: float) -> BoolArray:
        """Whether the step that begins at each of `starts` had ended, and owes nothing to later values."""
        has_ended = starts + step_seconds <= self._measured_until(series)
        if series.covers(np.array(self.moment.timestamp())) or series.align is None:
            return np.asarray(has_ended & series.covers(starts))
        earliest = self.moment.normalize().timestamp() + _DAY * (1 - _STAND_IN_DAYS)
        return np.asarray(has_ended & (series.covers(starts) | (starts >= earliest)))

    def measured(self, series: Dated, starts: FloatArray, step_seconds: float) -> FloatArray:
        """The mean over each of those steps, or NaN if it was not known."""
        values, is_known = np.full(starts.shape, np.nan), self.has_measured(series, starts, step_seconds)
        if is_known.any():
            values[is_known] = series.means(starts[is_known], step_seconds)
        return values

    def _measured_until(self, series: Dated) -> float:
        """The end of the last whole step of the series, less any that were interpolated from later values."""
        moment = self.moment.timestamp()
        shift = moment - float(series.stand_ins(np.array([moment]))[0])
        steps = int((moment - shift - series.first_seconds) // series.step_seconds)
        while 0 < steps <= len(series.values) and series.interpolated[steps - 1]:
            steps -= 1
        return series.first_seconds + steps * series.step_seconds + shift


@peeking()
def starting_on(
    site: SiteData, first: dt.date | None, last: dt.date | None = None, least_days: int = _DAYS_TO_LEARN_FROM
) -> SiteData:
    """The site for a run over these days: where `align` lays a year onto another, its later months are not history.

    They are, with a warning, if the run would otherwise have fewer than `least_days` to learn from.
    """
    if first is None:
        return site
    moment, warnings = local_time(first, dt.time(), site_zone(site)).timestamp(), list[str]()

    def guarded(part: Part) -> Part:
        source = part.source
        if not isinstance(source, History) or source.actual.align is None or source.actual.is_typical:
            return part
        stand_in = float(source.actual.stand_ins(np.array([moment]))[0])
        days = (stand_in - source.actual.first_seconds) / _DAY + ((last or first) - first).days
        if days < least_days and stand_in != moment and part.role != "prices":
            warnings.append(f"[{part.name}] has too few days before {first}, so its later months stand in as history.")
            return part
        return part.with_source(replace(source, actual=replace(source.actual, first_stand_in=(moment, stand_in))))

    supply, prices = tuple(map(guarded, site.supply)), site.prices and guarded(site.prices)
    return site.changed(supply=supply, prices=prices, context=site.context.extended({}, warnings))
