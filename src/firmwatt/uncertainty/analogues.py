"""Whole past days as scenarios: each day's ratio to its own baseline, times the planned day's baseline."""

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.uncertainty.past import Past, require_shared_days, same_days, whole_days
from firmwatt.uncertainty.rolling import recent_quantile

_DAYS = 150


def baseline(past: Past) -> FloatArray:
    """The forecast; else each step's 90th percentile over three weeks."""
    return recent_quantile(past.actual, 21, 0.9) if past.forecast is None else past.forecast


def draw_analogues(pasts: list[Past], count: int, rng: np.random.Generator) -> list[FloatArray]:
    """The latest days, and no more than there are. A row is the same past day in every series."""
    tables = same_days([past.keep_physical(_moved_to_planned_day(past)) for past in pasts])
    usable = whole_days(np.hstack(tables))
    require_shared_days(usable, pasts)
    return [table[usable][-min(count, _DAYS) :] for table in tables]


def _moved_to_planned_day(past: Past) -> FloatArray:
    base = baseline(past)
    size = np.abs(base if past.p10 is None or past.p90 is None else past.p90 - past.p10)
    # Near dawn the baseline is almost nothing, and a ratio to it means nothing.
    size = size + 0.02 * size.max(axis=1, keepdims=True) + 1e-12
    return np.asarray(base[-1] + (past.actual - base) * np.clip(size[-1] / size, 0.2, 5))
