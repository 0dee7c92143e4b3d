"""What was known of a series at gate closure, cut into days that line up with the planned one."""

import datetime as dt
import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import MissingDataError
from firmwatt.model.horizon import known_values
from firmwatt.model.series import History, Part, by_clock
from firmwatt.model.timegrid import TimeGrid
from firmwatt.uncertainty.known import Known

DAYS_BACK = 400  # reaches the same season of last year
LEAST_DAYS = 30
LEAST_RECENT_DAYS = 5


@dataclass(frozen=True, eq=False)
class Past:
    """Arrays of days x steps, oldest first. The last row is the planned day, and NaN is unknown.

    The row before it is known up to the gate, so a day's plan can count on whole days only from two days back.
    """

    name: str
    role: str
    steps_before_gate: int
    day_number: int  # of the planned day
    actual: FloatArray
    forecast: FloatArray | None = None
    p10: FloatArray | None = None
    p90: FloatArray | None = None

    def keep_physical(self, scenarios: FloatArray) -> FloatArray:
        """Output never falls below what the plant draws on standby. A load may be anything."""
        if self.role == "load":
            return scenarios
        return np.asarray(np.maximum(scenarios, np.nan_to_num(self.actual[-60:]).min(axis=0).clip(max=0.0)))


def past_of(part: Part, history: History, time: TimeGrid, known: Known) -> Past:
    """A forecast is taken to be out by the gate before its day."""
    starts, step_seconds = day_starts(time, follows_clock=part.role == "load"), 60 * time.step_minutes
    actual, gate = known.measured(history.actual, starts, step_seconds), known.moment
    first = min(int(np.argmax(~np.isnan(actual).all(axis=1))), DAYS_BACK - LEAST_DAYS)
    forecasts = []
    for series in filter(None, (history.forecast, history.p10, history.p90)):
        known_values(series, time, f"The forecast of {part.name}")
        forecasts.append(series.means(starts[first:], step_seconds))
    before_gate = int((starts[-2] + step_seconds <= gate.timestamp()).sum())
    assert time.start is not None
    past = Past(part.name, part.role, before_gate, time.start.toordinal(), actual[first:], *forecasts)
    _require_recent_days(past, history, gate)
    return past


def day_starts(time: TimeGrid, follows_clock: bool) -> FloatArray:
    """Load follows the clock when it changes. The sun and the wind do not."""
    return _day_starts(time, str(time.start and time.start.tz), follows_clock).copy()


@functools.lru_cache(maxsize=4)
def _day_starts(time: TimeGrid, zone_name: str, follows_clock: bool) -> FloatArray:
    """Each series of a day asks for the same. The zone is in the key, since equal instants compare equal in any."""
    back_seconds = 86_400.0 * np.arange(DAYS_BACK, -1, -1)[:, None]
    starts = time.start_seconds() - back_seconds
    if follows_clock:
        stamps = time.timestamps()
        wall = stamps.tz_localize(None).to_numpy() - back_seconds[:-1].astype("timedelta64[s]")
        starts[:-1] = by_clock(pd.DatetimeIndex(wall.ravel()), stamps.tz or dt.UTC).reshape(wall.shape)
    return starts


def whole_days(table: FloatArray) -> BoolArray:
    return np.asarray(~np.isnan(table).any(axis=1))


def _require_recent_days(past: Past, history: History, gate: pd.Timestamp) -> None:
    whole = whole_days(past.actual)
    recent = int(whole[-23:].sum())
    if whole.sum() < LEAST_DAYS or recent < LEAST_RECENT_DAYS:
        first, last = history.actual.span
        raise MissingDataError(
            f"Too little history: {past.name} has {whole.sum()} whole days in the {DAYS_BACK} before "
            f"{gate:%Y-%m-%d %H:%M}, {recent} of them in the last three weeks; {LEAST_DAYS} and {LEAST_RECENT_DAYS} "
            "are "
            f"needed. It runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Choose another day, or for data of another "
            'year set align = "date".'
        )


def require_shared_days(usable: BoolArray, pasts: list[Past]) -> None:
    """The first days of a history serve only as the baseline of later ones."""
    if usable.sum() < LEAST_DAYS - 2 * LEAST_RECENT_DAYS:
        names = " and ".join(past.name + " with its forecast" * (past.forecast is not None) for past in pasts)
        raise MissingDataError(
            f"Too little history: only {usable.sum()} past days are whole in {names}; give {LEAST_DAYS}."
        )


def same_days(tables: list[FloatArray]) -> list[FloatArray]:
    """The last rows that all the tables have."""
    return [table[-min(map(len, tables)) :] for table in tables]


def lagged(table: FloatArray, days: int) -> FloatArray:
    """Each row holds what the row so many days before it held."""
    return np.concatenate([np.full((days, *table.shape[1:]), np.nan), table])[: len(table)]
