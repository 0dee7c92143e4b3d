"""Change the step of a series without changing its energy."""

import numpy as np

from firmwatt.model.arrays import FloatArray


def mean_over(
    starts: FloatArray, ends: FloatArray, values: FloatArray, edges: FloatArray, least_cover: float = 1.0
) -> FloatArray:
    """The mean of a stepwise series between each pair of `edges`.

    The intervals are sorted and do not overlap. Where less than `least_cover` of a new step is known, it is NaN.
    Each step sums only its own pieces, so that no rounding error reaches it from elsewhere in the series.
    """
    cuts = np.unique(np.concatenate([edges, np.clip(starts, edges[0], edges[-1]), np.clip(ends, edges[0], edges[-1])]))
    source = np.maximum(np.searchsorted(starts, cuts[:-1], side="right") - 1, 0)
    known = (cuts[:-1] >= starts[source]) & (cuts[:-1] < ends[source]) & ~np.isnan(values[source])
    target = np.searchsorted(edges, cuts[:-1], side="right") - 1
    shares = np.diff(cuts) / np.diff(edges)[target] * known
    cover = np.bincount(target, shares, len(edges) - 1)
    sums = np.bincount(target, shares * np.nan_to_num(values[source]), len(edges) - 1)
    return np.where(cover >= least_cover - 1e-9, sums / np.maximum(cover, 1e-9), np.nan)
