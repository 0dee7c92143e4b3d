"""Put rows on a regular grid, keeping their energy."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.resample import mean_over

_ROUND_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360)
_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, *(60 * minutes for minutes in _ROUND_MINUTES)])
_LONGEST_STEP = 6 * 3600
_SUSTAINED = 12  # so many equal spacings in a row are a step length, not gaps
_LONGEST_HOLD = 3600


@dataclass(frozen=True, eq=False)
class Regular:
    """Means over equal steps. `total` is what the rows themselves add up to, in value x hours."""

    first_seconds: float
    step_seconds: float
    values: FloatArray
    total: float
    hours: float
    notes: list[str] = field(default_factory=list)

    def timestamps(self, zone: dt.tzinfo) -> pd.DatetimeIndex:
        first = pd.Timestamp(self.first_seconds, unit="s", tz="UTC")
        return pd.date_range(first, periods=len(self.values), freq=f"{self.step_seconds:.0f}s").tz_convert(zone)


def commonest_step(seconds: FloatArray) -> float:
    """The usual spacing, or the nearest round one if the times wander."""
    spacings = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    if len(spacings) == 0:
        return 3600.0
    lengths, counts = np.unique(spacings, return_counts=True)
    commonest = lengths[counts.argmax()]
    if counts.max() >= len(spacings) / 2 and (86400 % commonest == 0 or commonest > _LONGEST_STEP):
        return float(commonest)
    typical = np.quantile(spacings, 0.4, method="lower")
    return float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / typical)).argmin()] if typical <= _LONGEST_STEP else typical)


def row_lengths(seconds: FloatArray, stated: FloatArray, marks_end: bool) -> FloatArray:
    """How long each sorted row lasts. A file may change its step part-way, as markets have."""
    stated = np.where(stated % 60 == 59, stated + 1, np.where(stated % 300 == 240, stated + 60, stated))  # 00:00-00:59
    if len(seconds) < 2 and not stated[0] > 0:
        raise InputError("There is only one row of data, which does not show how long a step is.")
    step = commonest_step(seconds) if len(seconds) > 1 else stated[0]
    if step > _LONGEST_STEP:
        raise InputError(f"The rows are {step / 3600:g} hours apart. Download hourly or finer values.")
    spacing = np.diff(seconds, prepend=-np.inf) if marks_end else np.diff(seconds, append=np.inf)
    runs = np.cumsum(np.diff(np.minimum(spacing, 1e18), prepend=0) != 0)
    sustained = (np.bincount(runs)[runs] >= _SUSTAINED) & (spacing <= max(step, 3600)) & (86400 % spacing == 0)
    nearby = pd.Series(np.where(sustained, spacing, np.nan))
    lengths = (nearby.bfill().ffill() if marks_end else nearby.ffill().bfill()).fillna(step).to_numpy()
    # Across a clock change a stated end is an hour off, or even before the start.
    trusted = (stated > 0) & (stated <= np.minimum(spacing, _LONGEST_STEP)) & (86400 % np.maximum(stated, 1) == 0)
    trusted &= np.abs(stated - lengths) != 3600
    return np.where(trusted, stated, lengths)


def regularise(
    starts: FloatArray, lengths: FloatArray, values: FloatArray, offset_seconds: float, is_energy: bool
) -> Regular:
    """Sorted rows on the grid of their shortest step, which is aligned with the local clock."""
    step = float(np.gcd.reduce(np.unique(lengths).astype(np.int64)))
    notes = (
        [f"The step changes within the file; all is put on steps of {step / 60:g} minutes."] if np.ptp(lengths) else []
    )
    snapped = _snapped(starts, step, offset_seconds)
    if snapped is None:
        notes.append(
            f"The times are irregular. Each value holds until the next, and is averaged over steps of {step / 60:g} "
            "minutes."
        )
        spacing = np.diff(starts, append=starts[-1] + step)
        lengths = np.where(spacing <= max(_LONGEST_HOLD, 1.5 * step), spacing, step)
    else:
        if (moved := np.abs(snapped - starts).max()) > 0:
            notes.append(f"Times up to {moved / 60:.3g} minutes off the step stand for the whole step.")
        starts, lengths = snapped, np.minimum(lengths, np.diff(snapped, append=np.inf))
    edges = grid_edges(starts[0], starts[-1] + lengths[-1], step, offset_seconds)
    means = values / (lengths / 3600) if is_energy else values
    if snapped is not None and (lengths == step).all():
        values = np.full(len(edges) - 1, np.nan)
        values[np.round((starts - edges[0]) / step).astype(np.int64)] = means
    else:
        values = mean_over(starts, starts + lengths, means, edges, least_cover=0.5)
    hours = np.where(np.isnan(means), 0.0, lengths / 3600)
    return Regular(edges[0], step, values, float(np.nansum(means * hours)), float(hours.sum()), notes)


def _snapped(starts: FloatArray, step: float, offset_seconds: float) -> FloatArray | None:
    """The starts moved onto the grid, if each has a step to itself."""
    phases = (starts + offset_seconds) % step
    if not np.ptp(phases):
        # Hours that start at half past are real in zones half an hour from UTC.
        return starts if starts[0] % step == 0 else starts - phases
    lag = np.median((phases + step / 4) % step) - step / 4
    snapped: FloatArray = np.round((starts + offset_seconds - lag) / step) * step - offset_seconds
    is_tidy = (np.diff(snapped) > 0).all() and np.abs(snapped + lag - starts).max() <= step / 5
    return snapped if is_tidy else None


def grid_edges(first: float, last: float, step: float, offset_seconds: float) -> FloatArray:
    start = first if first % step == 0 else first - (first + offset_seconds) % step
    steps = int(np.ceil((last - start) / step))
    dates = (np.datetime64(int(moment), "s").astype("datetime64[D]") for moment in (first, last))
    limits.require_at_most(steps, limits.ROWS, "steps from {} to {}".format(*dates), "Look for a stray date.")
    return start + step * np.arange(steps + 1, dtype=np.float64)
