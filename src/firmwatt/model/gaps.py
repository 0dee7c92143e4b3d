"""Fill the gaps that can safely be filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.timegrid import MINUTES_PER_DAY

SHORT_GAP_MINUTES = 120
_NIGHT_WINDOW_DAYS = 14
_NIGHT_SHARE_OF_PEAK = 0.02


@dataclass(frozen=True, eq=False)
class Filled:
    values: FloatArray
    interpolated: BoolArray
    night_zeros: int


def fill_gaps(values: FloatArray, step_minutes: float, is_solar: bool) -> Filled:
    """Nights of solar become zero, and short gaps a straight line. Long gaps stay NaN."""
    night = _missing_nights(values, step_minutes) if is_solar else np.zeros(len(values), np.bool_)
    values = np.where(night, 0.0, values)
    known, gaps = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
    interpolated = np.zeros(len(values), np.bool_)
    if len(known):
        inner = gaps[(gaps > known[0]) & (gaps < known[-1])]
        after = np.searchsorted(known, inner)
        short = inner[(known[after] - known[after - 1] - 1) * step_minutes <= SHORT_GAP_MINUTES]
        values[short], interpolated[short] = np.interp(short, known, values[known]), True
    return Filled(values, interpolated, int(night.sum()))


def _missing_nights(values: FloatArray, step_minutes: float) -> BoolArray:
    """Gaps at times of day at which the last two weeks with data saw no real output.

    This needs no location, and after the first two weeks it looks only back, as a backtest must.
    """
    per_day = MINUTES_PER_DAY / step_minutes
    missing = np.isnan(values)
    if not missing.any() or missing.all() or not per_day.is_integer():
        return np.zeros(len(values), np.bool_)
    days = np.append(values, np.full(-len(values) % int(per_day), np.nan)).reshape(-1, int(per_day))
    has_data = ~np.isnan(days).all(axis=1)
    highest = pd.DataFrame(np.nan_to_num(days[has_data])).rolling(_NIGHT_WINDOW_DAYS, min_periods=1).max().to_numpy()
    before = np.cumsum(has_data) - has_data - 1
    highest = highest[np.maximum(before, min(_NIGHT_WINDOW_DAYS, len(highest)) - 1)]
    dark = highest <= _NIGHT_SHARE_OF_PEAK * highest.max(axis=1, keepdims=True)
    # A night is hours long; a dark step between bright ones is a gap in a short file.
    reach = max(int(SHORT_GAP_MINUTES / step_minutes), 1)
    dark &= np.roll(dark, reach, axis=1) | np.roll(dark, -reach, axis=1)
    return np.asarray(missing & dark.ravel()[: len(values)])
