"""The interface between a plan and the plant that follows it."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.model.arrays import FloatArray, finite_array
from firmwatt.model.battery import SOC_SLACK, Battery, battery_names, stray_warning
from firmwatt.model.errors import InputError
from firmwatt.model.timegrid import TimeGrid, find_zone


@dataclass(frozen=True, kw_only=True)
class State:
    """What is known at the start of a step. A policy reads the fields that it needs, and names any that is missing.

    Give `time`, or `step` counted from 0. A time with no offset is in the site's zone.
    With several batteries or series, `soc_kwh`, `load_kw` and `supply_kw` list them in the site's order,
    solar before wind. See docs/live.md for the fields of each job.
    """

    time: dt.datetime | str | None = None
    step: int | None = None
    soc_kwh: float | Sequence[float] | None = None
    load_kw: float | Sequence[float] | None = None
    supply_kw: float | Sequence[float] | None = None
    price_per_kwh: float | None = None
    peak_kw: float | None = None
    period_peaks_kw: Mapping[str, float] = field(default_factory=dict)
    recent_load_kw: Sequence[float] = ()
    interval_kw: float | None = None
    previous_kw: float | None = None
    forfeit_steps: int = 0
    owed_kwh: float = 0.0
    waiting: Mapping[str, float] = field(default_factory=dict)
    running: Sequence[str] = ()
    day_prices_per_kwh: Sequence[float] | None = None
    imbalance_price_per_kwh: float | Sequence[float] | None = None
    needs_kwh: Mapping[str, float] = field(default_factory=dict)
    deadlines: Mapping[str, dt.datetime | str] = field(default_factory=dict)


class Policy(ABC):
    """Turns the present state into a set-point. Simulations, backtests and live use all run the same object.

    It keeps nothing from one call to the next: threads may share it, and a state always gives the same set-point.
    """

    @property
    @abstractmethod
    def _time(self) -> TimeGrid:
        """The steps that it was made for."""

    @abstractmethod
    def _act(self, step: int, state: State) -> dict[str, Any]:
        """The set-point, without its step."""

    @property
    @abstractmethod
    def _batteries(self) -> Sequence[Battery]: ...

    def _warm_up(self) -> None:  # noqa: B027 (most policies have nothing to load)
        """Load whatever would slow the first decision."""

    def act(self, state: State) -> dict[str, Any]:
        """The set-point for the step that holds `state.time`. `battery_kw` is positive when it discharges.

        It has `warnings` if there are any, as for a state of charge outside the battery's limits.
        Raises `InputError` if the policy is not for that time, or the state is out of range.
        """
        time = self._time
        step = _step_of(time, state)
        start = None if time.start is None else time.start + pd.Timedelta(minutes=step * time.step_minutes)
        found = {key: (np.asarray(value) + 0).tolist() if isinstance(value, np.ndarray | np.generic) else value
                 for key, value in self._act(step, state).items()}  # fmt: skip
        if warnings := [*found.pop("warnings", ()), *_stray_warnings(state, self._batteries)]:
            found["warnings"] = warnings
        return {"step": step, "start": start and start.isoformat(), "step_minutes": time.step_minutes, **found}


def _stray_warnings(state: State, batteries: Sequence[Battery]) -> list[str]:
    socs_kwh = socs_of(state, batteries) if batteries and not is_missing(state.soc_kwh) else ()
    named = zip(battery_names(len(batteries)), batteries, socs_kwh, strict=False)
    return [
        warning
        for name, battery, soc_kwh in named
        if battery.capacity_kwh
        for warning in stray_warning(name, battery, soc_kwh / battery.capacity_kwh)
    ]


def _step_of(time: TimeGrid, state: State) -> int:
    if (state.time is None) == (state.step is None):
        raise InputError("The state needs either its time or its step.")
    if state.step is not None:
        return int(within(state.step, "step", 0, time.steps - 1, is_whole=True))
    moment = moment_of(state.time, time)
    if time.start is None:  # a plan with no date starts at midnight, on any day
        step = math.floor((60 * moment.hour + moment.minute + moment.second / 60) / time.step_minutes)
        if step >= time.steps or time.steps * time.step_hours > 24:
            raise InputError(f"The policy has no date, and lasts {time.steps * time.step_hours:g} hours. Give a step.")
        return step
    step = math.floor((moment - time.start).total_seconds() / 60 / time.step_minutes)
    if not 0 <= step < time.steps:
        end = time.start + pd.Timedelta(minutes=time.steps * time.step_minutes)
        raise InputError(
            f"The policy is {'stale' if step > 0 else 'not yet in force'}: it runs from {time.start.isoformat()} to "
            f"{end.isoformat()}, and the time is {moment.isoformat()}. Run its job again for that day."
        )
    return step


def is_clock_time(given: object) -> bool:
    return isinstance(given, str) and ":" in given[1:3]


def moment_of(given: dt.datetime | str | None, time: TimeGrid) -> pd.Timestamp:
    """A clock time alone is today's."""
    text = given
    if is_clock_time(given):
        assert isinstance(given, str)
        today = dt.datetime.now(time.start.tz if time.start else find_zone(time.zone_name or "UTC")).date()
        text = f"{today}T{'0' * (given[1] == ':')}{given}"
    try:
        moment = pd.Timestamp(dt.datetime.fromisoformat(text) if isinstance(text, str) else text or dt.datetime.min)
    except (TypeError, ValueError):
        raise InputError(f"The time {given!r} is not understood. Write 2024-05-12T13:45+02:00, or 13:45.") from None
    if not 1800 < moment.year < 2200:
        raise InputError(f"The time is in the year {moment.year}. Check the sender's clock.")
    if time.start is None or moment.tz is not None:
        return moment.tz_convert(find_zone(time.zone_name)) if moment.tz and time.zone_name else moment
    local = moment.tz_localize(time.start.tz, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(local):
        raise InputError(f"The clocks change at {moment:%Y-%m-%d %H:%M}, so that time needs its offset.")
    return local


def is_missing(reading: Any) -> bool:
    """A sensor that is out gives nothing, or NaN."""
    return reading is None or any(isinstance(each, float) and math.isnan(each) for each in np.ravel(reading).tolist())


def needed(value: Any, name: str, count: int | None = None) -> FloatArray:
    """A field of the state as an array, of `count` numbers if that is given."""
    if value is None:
        raise InputError(f"This policy needs {name} (--{name.replace('_', '-')}).")
    array = np.atleast_1d(finite_array(value, name))
    if array.ndim != 1 or len(array) != (len(array) if count is None else count):
        raise InputError(f"{name} has {array.size} values, and this policy needs {count or 'a list'}.")
    return array


def within(value: Any, name: str, lowest: float, highest: float = math.inf, is_whole: bool = False) -> float:
    number = float(needed(value, name, 1)[0])
    if not lowest <= number <= highest or (is_whole and not number.is_integer()):
        span = f"{lowest:g} or more" if math.isinf(highest) else f"from {lowest:g} to {highest:g}"
        raise InputError(f"{name} is {number:g}, which is out of range: it must be {'whole, ' * is_whole}{span}.")
    return number


def socs_of(state: State, batteries: Sequence[Battery]) -> FloatArray:
    """Each battery's state of charge, which may be anything from empty to full."""
    if state.soc_kwh is None and not any(battery.capacity_kwh for battery in batteries):
        return np.zeros(len(batteries))
    socs_kwh = needed(state.soc_kwh, "soc_kwh", len(batteries))
    for at, (soc_kwh, battery) in enumerate(zip(socs_kwh := socs_kwh.copy(), batteries, strict=True)):
        nearest_kwh = min(max(soc_kwh, battery.min_kwh), battery.max_kwh)
        is_rounding = abs(soc_kwh - nearest_kwh) <= SOC_SLACK * battery.capacity_kwh
        socs_kwh[at] = nearest_kwh if is_rounding else within(soc_kwh, "soc_kwh", 0, battery.capacity_kwh)
    return socs_kwh


def net_load_kw(state: State, roles: Sequence[str]) -> float:
    """The load less the supply. Each is needed if the site has it, as a total or by series."""
    totals_kw = [
        needed(value, name).sum() if is_needed or value is not None else 0.0
        for name, value, is_needed in (
            ("load_kw", state.load_kw, "load" in roles),
            ("supply_kw", state.supply_kw, set(roles) != {"load"}),
        )
    ]
    return float(totals_kw[0] - totals_kw[1])


def series_of(state: State, roles: Sequence[str]) -> FloatArray:
    """The measured value of each of a site's series, whose loads come last."""
    loads, found_kw = roles.count("load"), [np.empty(0)]
    for name, value, count in (("supply_kw", state.supply_kw, len(roles) - loads), ("load_kw", state.load_kw, loads)):
        if count:
            found_kw.append(needed(value, name, count))
        elif value is not None and needed(value, name).any():
            raise InputError(f"The state has {name}, and the site has no such series, so its bus is not known.")
    return np.concatenate(found_kw)
