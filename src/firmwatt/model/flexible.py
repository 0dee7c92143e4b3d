"""Loads that may wait, and what they need by when."""

import datetime as dt
import math
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.timegrid import TimeGrid, days_between

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Device:
    """It is off, or draws between `min_kw` and `max_kw`. If not interruptible, it runs once at `max_kw`."""

    name: str
    min_kw: float
    max_kw: float
    is_interruptible: bool


@dataclass(frozen=True)
class Need:
    """Energy for the device of that number, between two moments in seconds since 1970."""

    device: int
    start_seconds: float
    end_seconds: float
    energy_kwh: float
    is_running: bool = False  # a fixed run that has begun

    def served(self, energy_kwh: float) -> "Need":
        """Once it has had so much more."""
        return replace(self, energy_kwh=max(self.energy_kwh - energy_kwh, 0.0), is_running=True) if energy_kwh else self

    def overlaps(self, other: "Need") -> bool:
        is_apart = self.end_seconds <= other.start_seconds or other.end_seconds <= self.start_seconds
        return self.device == other.device and not is_apart

    def shares(self, time: TimeGrid, device: Device, elapsed: float = 0.0) -> FloatArray:
        """How much of each step it may use: whole steps, and parts of the last and the first only if it must.

        `elapsed` of the first step has passed. A need that was open when that step began may use its rest.
        """
        assert time.start is not None
        origin, step_seconds = time.start.timestamp(), 60 * time.step_minutes
        start, end = (round((moment - origin) / step_seconds, 9) for moment in (self.start_seconds, self.end_seconds))
        whole_start, start = max(math.ceil(start), elapsed), max(start, elapsed)
        needed = self.energy_kwh / (device.max_kw * time.step_hours) - _ROUNDING
        windows = [(whole_start, math.floor(end)), (whole_start, end)]
        first, last = next(((first, last) for first, last in windows if last - first >= needed), (start, end))
        steps = np.arange(time.steps)
        return np.asarray(np.maximum(np.minimum(steps + 1, last) - np.maximum(steps, first), 0.0))


@dataclass(frozen=True)
class Flexible:
    """A device with the same need each day, or with sessions that are known from their arrival."""

    device: Device
    daily: tuple[dt.time, dt.time, float] | None = None  # the earliest start, the deadline and the kWh
    sessions: tuple[tuple[float, float, float], ...] = ()  # arrival and departure in seconds since 1970, and kWh

    def needs(self, number: int, first: dt.date, last: dt.date, zone: dt.tzinfo) -> list[Need]:
        """Those that touch these days, in order."""
        day = dt.timedelta(days=1)
        start, end = (dt.datetime.combine(each, dt.time(), zone).timestamp() for each in (first, last + day))
        rows = list(self.sessions)
        if self.daily:
            earliest, deadline, energy_kwh = self.daily
            for date in days_between(first - day, last):
                due = date + day if deadline <= earliest else date
                opens, closes = dt.datetime.combine(date, earliest, zone), dt.datetime.combine(due, deadline, zone)
                rows.append((opens.timestamp(), closes.timestamp(), energy_kwh))
        return [Need(number, *row) for row in rows if row[1] > start and row[0] < end and row[2] > 0]
