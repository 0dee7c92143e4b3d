"""What was known of a series at gate closure, cut into days that line up with the planned one."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray
from firmwatt.model.horizon import known_values
from firmwatt.model.series import History, by_clock
from firmwatt.model.timegrid import TimeGrid

DAYS_BACK = 200


@dataclass(frozen=True, eq=False)
class Past:
    """Arrays of days x steps, oldest first. The last row is the planned day, and NaN is unknown."""

    name: str
    role: str
    actual: FloatArray
    forecast: FloatArray | None


def past_of(name: str, role: str, history: History, time: TimeGrid, gate: pd.Timestamp) -> Past:
    """Nothing measured after `gate` gets through. Forecasts are taken to be out by the day before's gate."""
    starts, step_seconds = _starts(time, follows_clock=role == "load"), 60 * time.step_minutes
    actual = history.actual.means(starts, step_seconds)
    actual[starts + step_seconds > history.actual.known_until(gate.timestamp())] = np.nan
    if history.forecast is None:
        return Past(name, role, actual, None)
    known_values(history.forecast, time, f"The forecast of {name}")
    return Past(name, role, actual, history.forecast.means(starts, step_seconds))


def _starts(time: TimeGrid, follows_clock: bool) -> FloatArray:
    """Load follows the clock when it changes. The sun and the wind do not."""
    back_seconds = 86_400.0 * np.arange(DAYS_BACK, -1, -1)[:, None]
    starts = time.start_seconds() - back_seconds
    if follows_clock:
        stamps = time.timestamps()
        wall = stamps.tz_localize(None).to_numpy() - back_seconds[:-1].astype("timedelta64[s]")
        starts[:-1] = by_clock(pd.DatetimeIndex(wall.ravel()), stamps.tz or dt.UTC).reshape(wall.shape)
    return starts
