"""The steps of a plan, dated or not."""

import datetime as dt
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError

MINUTES_PER_DAY = 1440


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps in absolute time. `start` is in the site's zone, or None for a plan with no date."""

    steps: int
    step_minutes: float
    start: pd.Timestamp | None = None
    zone_name: str | None = field(default=None, compare=False)  # the site's, for a plan with no date

    @classmethod
    def for_day(cls, day: dt.date, zone: dt.tzinfo, step_minutes: float) -> "TimeGrid":
        """One local day, which lasts 23 or 25 hours when the clocks change."""
        start = local_time(day, dt.time(), zone)
        minutes = (local_time(day + dt.timedelta(days=1), dt.time(), zone) - start).total_seconds() / 60
        steps = minutes / step_minutes
        if abs(steps - round(steps)) > 1e-9 or steps < 1:
            raise InputError(
                f"Steps of {step_minutes:g} minutes do not divide {day}, which lasts {minutes / 60:g} hours. "
                "Set step_minutes to a divisor, such as 60 or 15."
            )
        return cls(round(steps), step_minutes, start)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def days(self) -> float:
        return self.steps * self.step_minutes / MINUTES_PER_DAY

    def shortened(self, elapsed: float) -> "TimeGrid":
        """For the physics of the rest of one step, once that share of it has passed."""
        return TimeGrid(self.steps, (1 - elapsed) * self.step_minutes)

    def timestamps(self) -> pd.DatetimeIndex:
        """The start of each step. Only a dated grid has them."""
        if self.start is None:
            raise ValueError("This time grid has no date.")
        return pd.date_range(self.start, periods=self.steps, freq=pd.Timedelta(minutes=self.step_minutes))

    def index(self) -> pd.Index:
        """For a table: `timestamp`, or `step` if there is no date."""
        return pd.RangeIndex(self.steps, name="step") if self.start is None else self.timestamps().rename("timestamp")

    def fields(self) -> dict[str, object]:
        """For a summary."""
        start = None if self.start is None else self.start.isoformat()
        return {"start": start, "step_minutes": self.step_minutes, "steps": self.steps}

    def start_seconds(self) -> FloatArray:
        """The start of each step in seconds since 1970. Only a dated grid has them."""
        if self.start is None:
            raise ValueError("This time grid has no date.")
        return self.start.timestamp() + 60 * self.step_minutes * np.arange(self.steps, dtype=np.float64)

    def labels(self) -> list[str]:
        """A short name for each step: its clock time, or the time since the start. Past two days, with its day."""
        if self.days > 2 and self.start is not None:
            return list(self.timestamps().strftime("%d %b %H:%M"))
        if self.start is None:
            minutes = [round(step * self.step_minutes, 6) for step in range(self.steps)]
            if self.days > 2:
                return [
                    f"day {minute // 1440 + 1:.0f} {minute % 1440 // 60:02.0f}:{minute % 60:02g}" for minute in minutes
                ]
            return [f"{minute // 60:02.0f}:{minute % 60:02g}" for minute in minutes]
        stamps = self.timestamps()
        clock = stamps.strftime("%H:%M" if self.step_minutes >= 1 else "%H:%M:%S")
        repeated = clock.duplicated(keep=False)
        return [
            f"{text} {stamp.tzname()}" if twice else text
            for text, stamp, twice in zip(clock, stamps, repeated, strict=True)
        ]


def days_between(first: dt.date, last: dt.date) -> list[dt.date]:
    """Both are included."""
    return [first + dt.timedelta(days=offset) for offset in range((last - first).days + 1)]


def checked_days(first: dt.date, last: dt.date) -> list[dt.date]:
    """The days of a period that the user named."""
    if last < first:
        raise InputError(f"The period runs backwards, from {first} to {last}.")
    limits.require_at_most((last - first).days + 1, limits.BACKTEST_DAYS, "days to replay", "Shorten the period.")
    return days_between(first, last)


def days_before_gate(day: dt.date, count: int) -> list[dt.date]:
    """The last `count` days that had ended by the gate for `day`, which falls on the day before it."""
    return days_between(day - dt.timedelta(days=count + 1), day - dt.timedelta(days=2))


def local_time(day: dt.date, clock: dt.time, zone: dt.tzinfo) -> pd.Timestamp:
    """The first instant at which the local clock shows `clock` on `day`, or has jumped past it."""
    return pd.Timestamp(dt.datetime.combine(day, clock, zone).astimezone(dt.UTC)).tz_convert(zone)


def find_zone(name: str) -> dt.tzinfo:
    """The time zone with an IANA name such as "Europe/Berlin", or a fixed offset such as "UTC+01:00"."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    offset = name.upper().removeprefix("UTC").strip()
    sign, (hours, _, minutes) = offset[:1], offset[1:].partition(":")
    if sign in ("+", "-") and hours.isdecimal() and int(hours) <= 14 and minutes in ("", "00", "30", "45"):
        return dt.timezone(int(sign + "1") * dt.timedelta(hours=int(hours), minutes=int(minutes or 0)))
    raise InputError(
        f"Unknown timezone {name!r}. Give a name such as Europe/Berlin or America/Los_Angeles, "
        "or a fixed offset such as UTC+10:00."
    )
