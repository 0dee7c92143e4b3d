"""Statistics of each day's own past, for tables of days x steps. A day's gate knows whole days from two days back."""

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.jit import compiled_leaf
from firmwatt.uncertainty.past import LEAST_RECENT_DAYS


def recent_quantile(table: FloatArray, days: int, share: float) -> FloatArray:
    """For each day and step, a quantile over the last so many days that were whole at its gate."""
    found = np.full(table.shape[::-1], np.nan)
    _fill_quantiles(np.ascontiguousarray(table.T), share, np.empty(days), found)
    return np.ascontiguousarray(found.T)


@compiled_leaf
def _fill_quantiles(by_step: FloatArray, share: float, window: FloatArray, found: FloatArray) -> None:
    """The window stays sorted as it slides."""
    for step in range(len(by_step)):
        values, count = by_step[step], 0
        for day in range(len(values) - 2):
            if day >= len(window) and not np.isnan(values[day - len(window)]):
                at, count = 0, count - 1
                while window[at] != values[day - len(window)]:
                    at += 1
                for later in range(at, count):
                    window[later] = window[later + 1]
            if not np.isnan(values[day]):
                at, count = count, count + 1
                while at > 0 and window[at - 1] > values[day]:
                    window[at] = window[at - 1]
                    at -= 1
                window[at] = values[day]
            if count >= LEAST_RECENT_DAYS:
                rank = share * (count - 1)
                below, above = window[int(rank)], window[min(int(rank) + 1, count - 1)]
                found[step, day + 2] = below + (rank - int(rank)) * (above - below)


def fading_mean(table: FloatArray, half_life_days: float, lag_days: int = 2) -> FloatArray:
    """For each day, the mean of the days to `lag_days` before it, the latest counting most."""
    rows = np.ascontiguousarray(table).reshape(len(table), -1)
    found = np.full(rows.shape, np.nan)
    _fill_means(rows, 0.5 ** (1 / half_life_days), np.zeros((2, rows.shape[1])), found[lag_days:])
    return found.reshape(table.shape)


@compiled_leaf
def _fill_means(rows: FloatArray, memory: float, sums: FloatArray, found: FloatArray) -> None:
    for day in range(len(found)):
        for step in range(rows.shape[1]):
            is_known = not np.isnan(rows[day, step])
            sums[0, step] = memory * sums[0, step] + (rows[day, step] if is_known else 0.0)
            sums[1, step] = memory * sums[1, step] + is_known
            found[day, step] = sums[0, step] / sums[1, step]
