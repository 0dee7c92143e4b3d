"""The interface between a plan and the plant that follows it."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from firmwatt.model.arrays import LARGEST_VALUE, FloatArray, finite_array
from firmwatt.model.battery import SOC_SLACK, Battery, battery_names, stray_warning
from firmwatt.model.errors import InputError
from firmwatt.model.timegrid import TimeGrid, find_zone

_PLAIN_ROUNDS = 6
_MOST_SEARCH_ROUNDS = 30  # a set-point is piecewise linear in the state of charge, so a handful are usual


@dataclass(frozen=True, kw_only=True)
class State:
    """What is known now. A policy reads the fields that it needs, and names any that is missing.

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

    _READS_PRICE: ClassVar = False

    @property
    @abstractmethod
    def _time(self) -> TimeGrid:
        """The steps that it was made for."""

    @abstractmethod
    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        """The set-point, without its step's own fields, once the share `elapsed` of that step has passed."""

    @property
    @abstractmethod
    def _batteries(self) -> Sequence[Battery]: ...

    def _warm_up(self) -> None:  # noqa: B027 (most policies have nothing to load)
        """Load whatever would slow the first decision."""

    def act(self, state: State) -> dict[str, Any]:
        """The set-point from `state.time` to the end of its step. `battery_kw` is positive when it discharges.

        It has `warnings` if there are any, as for a state of charge outside the battery's limits.
        Raises `InputError` if the policy is not for that time, or the state is out of range.
        """
        step, elapsed = place_in(self._time, state)
        return self._presented(step, state, self._act_within(step, elapsed, state))

    def _presented(self, step: int, state: State, set_point: dict[str, Any]) -> dict[str, Any]:
        """As users get it: in plain numbers, with its step, and with warnings of the state."""
        time = self._time
        start = None if time.start is None else time.start + pd.Timedelta(minutes=step * time.step_minutes)
        found = {key: (np.asarray(value) + 0).tolist() if isinstance(value, np.ndarray | np.generic) else value
                 for key, value in set_point.items()}  # fmt: skip
        warnings = [*found.pop("warnings", ()), *_stray_warnings(state, self._batteries)]
        if not (self._READS_PRICE or is_missing(state.price_per_kwh)):
            warnings.append("price_per_kwh is not used: this policy follows a plan that a price cannot change.")
        if warnings:
            found["warnings"] = warnings
        return {"step": step, "start": start and start.isoformat(), "step_minutes": time.step_minutes, **found}


class WholeStepPolicy(Policy):
    """For one battery, or none. Its method decides only as a step begins.

    Later in the step it gives the set-point that, given then, would have led to the present state of charge. So
    asking again changes nothing.
    """

    @abstractmethod
    def _act(self, step: int, state: State) -> dict[str, Any]:
        """The set-point as the step begins."""

    def _act_within(self, step: int, elapsed: float, state: State, guess_kwh: float | None = None) -> dict[str, Any]:
        """`guess_kwh` is the state of charge that the step began with, if that is known."""
        if not (elapsed and any(battery.capacity_kwh for battery in self._batteries)):
            return self._act(step, state)
        (battery,) = self._batteries
        soc_kwh = soc_of(state, battery)

        def closing_kwh(start_kwh: float) -> float:
            return float(self._act(step, replace(state, soc_kwh=start_kwh))["soc_kwh"])

        opening_kwh = opening_soc_kwh(closing_kwh, soc_kwh, elapsed, battery, guess_kwh)
        found = self._act(step, replace(state, soc_kwh=opening_kwh))
        return found | {"soc_kwh": soc_kwh - (1 - elapsed) * (opening_kwh - found["soc_kwh"])}


def opening_soc_kwh(
    closing_kwh: Callable[[float], float],
    soc_kwh: float,
    elapsed: float,
    battery: Battery,
    guess_kwh: float | None = None,
) -> float:
    """The state of charge at a step's start from which the set-point passes `soc_kwh` once `elapsed` of it is gone.

    `closing_kwh` gives that at the step's end from that at its start. The search ends at a
    limit if nothing within them fits. Under a rule that forfeits a short delivery, two may fit. With no guess, it
    begins with a full battery's set-point, and so finds the one that goes on delivering.
    """

    def excess_kwh(start_kwh: float) -> float:
        return start_kwh + elapsed * (closing_kwh(start_kwh) - start_kwh) - soc_kwh

    slack_kwh = 1e-9 * battery.capacity_kwh
    if guess_kwh is None:
        guess_kwh = min(
            soc_kwh + elapsed * (battery.max_kwh - closing_kwh(battery.max_kwh)), max(battery.max_kwh, soc_kwh)
        )
    near_kwh, near_excess = guess_kwh, excess_kwh(guess_kwh)
    for _ in range(_PLAIN_ROUNDS):  # these never step past the nearest answer, as false position may
        if near_excess <= slack_kwh or near_kwh - near_excess < battery.min_kwh:
            break
        near_kwh -= near_excess
        near_excess = excess_kwh(near_kwh)
    if abs(near_excess) <= slack_kwh:
        return near_kwh
    if near_excess > 0:
        far_kwh = battery.min_kwh if soc_kwh >= battery.min_kwh else 0.0
    else:
        far_kwh = battery.max_kwh if soc_kwh <= battery.max_kwh else battery.capacity_kwh
    return _root_kwh(excess_kwh, near_kwh, near_excess, far_kwh, slack_kwh)


def _root_kwh(
    excess_kwh: Callable[[float], float], near_kwh: float, near_excess: float, far_kwh: float, slack_kwh: float
) -> float:
    """By false position. It is `far_kwh` if nothing between the two fits."""
    far_excess = excess_kwh(far_kwh)
    if far_excess * near_excess >= 0:
        return far_kwh
    for _ in range(_MOST_SEARCH_ROUNDS):
        trial_kwh = near_kwh - near_excess * (far_kwh - near_kwh) / (far_excess - near_excess)
        trial_excess = excess_kwh(trial_kwh)
        if trial_excess * near_excess < 0:
            far_kwh, far_excess = near_kwh, near_excess
        else:
            far_excess /= 2  # the Illinois rule, or the far end would never move
        near_kwh, near_excess = trial_kwh, trial_excess
        if abs(near_excess) <= slack_kwh:
            break
    return near_kwh


def _stray_warnings(state: State, batteries: Sequence[Battery]) -> list[str]:
    if (
        len(batteries) == 1
        and isinstance(state.soc_kwh, float)
        and batteries[0].min_kwh <= state.soc_kwh <= batteries[0].max_kwh
    ):
        return []
    socs_kwh = socs_of(state, batteries) if batteries and not is_missing(state.soc_kwh) else ()
    named = zip(battery_names(len(batteries)), batteries, socs_kwh, strict=False)
    return [
        warning
        for name, battery, soc_kwh in named
        if battery.capacity_kwh
        for warning in stray_warning(name, battery, soc_kwh / battery.capacity_kwh)
    ]


def place_in(time: TimeGrid, state: State) -> tuple[int, float]:
    """The state's step, and the share of it that has passed."""
    if (state.time is None) == (state.step is None):
        raise InputError("The state needs either its time or its step.")
    if state.step is not None:
        return int(within(state.step, "step", 0, time.steps - 1, is_whole=True)), 0.0
    moment = moment_of(state.time, time)
    if time.start is None:  # a plan with no date starts at midnight, on any day
        step, elapsed = divmod((60 * moment.hour + moment.minute + moment.second / 60) / time.step_minutes, 1)
        if step >= time.steps or time.steps * time.step_hours > 24:
            raise InputError(f"The policy has no date, and lasts {time.steps * time.step_hours:g} hours. Give a step.")
        return int(step), elapsed
    step, elapsed = divmod((moment - time.start).total_seconds() / (60 * time.step_minutes), 1)
    if not 0 <= step < time.steps:
        end = time.start + pd.Timedelta(minutes=time.steps * time.step_minutes)
        raise InputError(
            f"The policy is {'stale' if step > 0 else 'not yet in force'}: it runs from {time.start.isoformat()} to "
            f"{end.isoformat()}, and the time is {moment.isoformat()}. Run its job again for that day."
        )
    return int(step), elapsed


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
    if isinstance(reading, float):
        return math.isnan(reading)
    return reading is None or any(isinstance(each, float) and math.isnan(each) for each in np.ravel(reading).tolist())


def needed(value: Any, name: str, count: int | None = None) -> FloatArray:
    """A field of the state as an array, of `count` numbers if that is given."""
    if value is None:
        raise InputError(f"This policy needs {name} (--{name.replace('_', '-')}).")
    array = np.atleast_1d(finite_array(value, name))
    if array.ndim != 1 or len(array) != (len(array) if count is None else count):
        raise InputError(f"{name} has {array.size} values, and this policy needs {count or 'a list'}.")
    return array


def total_of(value: Any, name: str) -> float:
    """A field of the state, summed if it is given by series. Backtests call this at every step, with a plain number."""
    if isinstance(value, float) and abs(value) <= LARGEST_VALUE:
        return value
    return float(needed(value, name).sum())


def within(value: Any, name: str, lowest: float, highest: float = math.inf, is_whole: bool = False) -> float:
    number = total_of(value, name) if isinstance(value, float) else float(needed(value, name, 1)[0])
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


def soc_of(state: State, battery: Battery) -> float:
    """As `socs_of`, for a site with one battery."""
    if isinstance(state.soc_kwh, float) and battery.min_kwh <= state.soc_kwh <= battery.max_kwh:
        return state.soc_kwh
    return float(socs_of(state, [battery])[0])


def net_load_kw(state: State, roles: Sequence[str]) -> float:
    """The load less the supply. Each is needed if the site has it, as a total or by series."""
    has_load = "load" in roles or state.load_kw is not None
    has_supply = set(roles) != {"load"} or state.supply_kw is not None
    load_kw = total_of(state.load_kw, "load_kw") if has_load else 0.0
    return load_kw - (total_of(state.supply_kw, "supply_kw") if has_supply else 0.0)


def recent_loads_kw(state: State, known_kw: FloatArray) -> FloatArray:
    """The net load of the earlier steps: `known_kw`, with the state's in place of the last ones. NaN is a gap."""
    if not len(state.recent_load_kw):
        return known_kw
    given_kw: Any = state.recent_load_kw
    is_plain = isinstance(given_kw, np.ndarray) and given_kw.dtype == np.float64 and given_kw.ndim == 1
    if not is_plain or (np.abs(given_kw) > LARGEST_VALUE).any():  # an operator's needs no slower check
        is_gap = pd.isna(np.ravel(given_kw))
        given_kw = np.where(is_gap, np.nan, needed(np.where(is_gap, 0.0, given_kw), "recent_load_kw"))
    if len(given_kw) >= len(known_kw):
        return np.array(given_kw[len(given_kw) - len(known_kw) :])
    return np.concatenate((known_kw[: -len(given_kw)], given_kw))


def series_of(state: State, roles: Sequence[str]) -> FloatArray:
    """The measured value of each of a site's series, whose loads come last."""
    loads, found_kw = roles.count("load"), [np.empty(0)]
    for name, value, count in (("supply_kw", state.supply_kw, len(roles) - loads), ("load_kw", state.load_kw, loads)):
        if count:
            found_kw.append(needed(value, name, count))
        elif value is not None and needed(value, name).any():
            raise InputError(f"The state has {name}, and the site has no such series, so its bus is not known.")
    return np.concatenate(found_kw)
