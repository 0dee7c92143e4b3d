"""Loads that may wait, and what they need by when."""

import datetime as dt
import math
from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.timegrid import TimeGrid, days_between, local_time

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

    def shares(self, time: TimeGrid, device: Device) -> FloatArray:
        """How much of each step it may use: whole steps, and parts of the last and the first only if it must."""
        assert time.start is not None
        origin, step_seconds = time.start.timestamp(), 60 * time.step_minutes
        start, end = (round((moment - origin) / step_seconds, 9) for moment in (self.start_seconds, self.end_seconds))
        start, needed = max(start, 0.0), self.energy_kwh / (device.max_kw * time.step_hours) - _ROUNDING
        windows = [(math.ceil(start), math.floor(end)), (math.ceil(start), end)]
        if not device.is_interruptible:  # its last step may be short, but not its first
            start = math.ceil(start) if math.ceil(start) < end else start
        first, last = next(((first, last) for first, last in windows if last - first >= needed), (start, end))
        steps = np.arange(time.steps)
        return np.asarray(np.maximum(np.minimum(steps + 1, last) - np.maximum(steps, first), 0.0))


@dataclass(frozen=True, eq=False)
class Flexible:
    """A device with the same need each day, or with sessions that are known from their arrival."""

    device: Device
    daily: tuple[dt.time, dt.time, float] | None = None  # the earliest start, the deadline and the kWh
    sessions: FloatArray | None = None  # rows of arrival and departure in seconds since 1970, and kWh

    def needs(self, number: int, first: dt.date, last: dt.date, zone: dt.tzinfo) -> list[Need]:
        """Those that touch these days, in order."""
        day = dt.timedelta(days=1)
        start, end = (local_time(each, dt.time(), zone).timestamp() for each in (first, last + day))
        rows = [] if self.sessions is None else self.sessions.tolist()
        if self.daily:
            earliest, deadline, energy_kwh = self.daily
            for date in days_between(first - day, last):
                ends = local_time(date, earliest, zone), local_time(date + day * (deadline <= earliest), deadline, zone)
                rows.append([ends[0].timestamp(), ends[1].timestamp(), energy_kwh])
        return [Need(number, *row) for row in rows if row[1] > start and row[0] < end and row[2] > 0]
