"""Find where a sensor stuck at one value, from what the series had done before."""

from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray
from firmwatt.model.series import Dated

_LEAST_HOURS = 12.0
_LEAST_PAST_DAYS = {"solar": 2, "wind": 7, "load": 8}  # a load shows its habits over a week
_OVER_LONGEST = 4.0  # a frozen run is so many times as long as any before it
_USUALLY_MOVES = 0.5  # the least share of past steps that differ from the one before
_CLIPPED = 0.98  # of the highest value so far
_DARK = 0.02  # of the same
_NIGHT_HOURS = 2.0
_RECENT_DAYS = 14


def frozen_runs(values: FloatArray, step_hours: float, role: str) -> list[slice]:
    """The repeats in each run of equal values that the past makes implausible.

    Solar and wind may stand at zero or at their peak for long, but solar cannot stand through the night.
    """
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths, heights = np.diff(starts, append=len(values)), values[starts]
    peaks = np.append(0.0, np.fmax.accumulate(np.abs(np.nan_to_num(heights)))[:-1])
    may_rest = (np.abs(heights) <= _DARK * peaks) if role != "load" else np.zeros(len(starts), np.bool_)
    is_telling = ~np.isnan(heights) & ~may_rest & ((heights < _CLIPPED * peaks) | (role == "load"))
    found, counted = [], lengths * is_telling
    for run in np.flatnonzero((lengths * step_hours >= _LEAST_HOURS) & ~np.isnan(heights) & ~may_rest):
        first, past_last = int(starts[run]), int(starts[run] + lengths[run])
        if first * step_hours < 24 * _LEAST_PAST_DAYS[role] or peaks[run] == 0:
            continue
        moves = is_telling[:run].sum() >= _USUALLY_MOVES * counted[:run].sum()
        is_unlike_past = is_telling[run] and moves and lengths[run] > _OVER_LONGEST * counted[:run].max()
        if role == "solar":  # an export cap can hold it for most of a day
            is_frozen = _dark_hours(values, first, past_last, step_hours, _DARK * peaks[run]) >= _NIGHT_HOURS
        else:
            is_frozen = is_unlike_past
        if is_frozen:
            found.append(slice(first + 1, past_last))
            counted[run] = 1
    return found


def _dark_hours(values: FloatArray, first: int, past_last: int, step_hours: float, dark_kw: float) -> float:
    """How much of a run's first day falls at times that were dark on most of the days before."""
    per_day = round(24 / step_hours)
    days = min(first // per_day, _RECENT_DAYS)
    before = values[first - days * per_day : first].reshape(days, per_day)[:, : past_last - first]
    return float(step_hours * ((before <= dark_kw).mean(axis=0) > 0.7).sum())


def without_frozen_runs(series: Dated, role: str) -> tuple[Dated, list[str]]:
    """The series with those runs as gaps, and a warning if there are any."""
    step_hours = series.step_seconds / 3600
    if step_hours > 2 or not (runs := frozen_runs(series.values, step_hours, role)):
        return series, []
    values, first = series.values.copy(), runs[0]
    for run in runs:
        values[run] = np.nan
    start = pd.Timestamp(series.first_seconds + (first.start - 1) * series.step_seconds, unit="s", tz=series.zone)
    others = f" So it does in {len(runs) - 1:,} more runs." * (len(runs) > 1)
    warning = (
        f"It stands at {series.values[first.start]:,.6g} for {(first.stop - first.start + 1) * step_hours:,.4g} hours "
        f"from {start:%Y-%m-%d %H:%M}, unlike its past.{others} That is taken for a frozen sensor, and is a gap."
    )
    return replace(series, values=values, _resampled={}), [warning]
