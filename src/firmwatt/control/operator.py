"""The operator: it runs one site from one measurement to the next, in a backtest and in the service alike.

A policy answers one state, and keeps nothing. The operator holds the policy in force, says when a new one is due, and
keeps in its `Memory` what a caller would otherwise have to hand back. Whoever feeds it also makes its plans: a backtest
in line, through `observe`; and the service in a worker, between `note` and `answer`.
"""

import copy
import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from firmwatt.model.flexible import Flexible, Need
from firmwatt.model.policy import Policy, State, WholeStepPolicy, is_missing, place_in, total_of, within
from firmwatt.model.storage import Storage, step_battery
from firmwatt.model.timegrid import find_zone

OURS = "firmwatt"  # among the rivals of a backtest
SetPoint = dict[str, Any]

_LATE_SECONDS = 120  # a measurement may arrive so long after the plan for the next step
# The fields of a state that say how the step before ended, and where the set-point has them.
_HANDED_ON = {"owed_kwh": "owed_kwh", "forfeit_steps": "forfeit_steps", "previous_kw": "profile_kw"}


@dataclass(frozen=True)
class Premises:
    """What an operator knows of its site with no plan. The fields after the battery's are a building's."""

    zone: Annotated[Any, BeforeValidator(find_zone), PlainSerializer(str)]
    step_minutes: float
    storage: Storage | None = None  # if it has just one battery
    capacity_kwh: float = 0.0
    flexible: tuple[Flexible, ...] = ()
    published_at: tuple[dt.time, ...] = ()  # of tomorrow's prices
    billing_day: int | None = None  # None with no demand charge
    has_yearly_peak: bool = False


@dataclass
class Memory:
    """Plain data, as of the latest measurement. Times are in seconds since 1970."""

    seconds: float = 0.0
    soc_kwh: float | None = None
    opening_kwh: float | None = None  # the state of charge as this step began
    set_point: SetPoint = field(default_factory=dict)  # the last that was given
    given_seconds: float = 0.0
    step_end_seconds: float = 0.0  # of that set-point
    handed_on: dict[str, float] = field(default_factory=dict)
    # The rest is a building's.
    needs: list[Need] = field(default_factory=list)  # that were served or stated, with what they still lack
    not_handed_back: list[str] = field(default_factory=list)  # flexible loads for which a zero is a measurement
    net_kw: dict[int, float] = field(default_factory=dict)  # the mean net load since the plan began, by step start
    readings: int = 0  # in this step's mean
    peaks_kw: list[float] = field(default_factory=list)  # of this bill so far, by demand charge
    midnight_peaks_kw: list[float] = field(default_factory=list)
    earlier_peaks_kw: dict[str, float] = field(default_factory=dict)  # by bill, as "2025-06"
    interval_end_seconds: float = 0.0  # of the billing interval that is being metered
    interval_seconds: float = 0.0  # its length
    interval_charges: list[int] = field(default_factory=list)
    metered_kwh: float = 0.0
    metered_seconds: float = 0.0


Planning = Callable[[Any, float], Policy]  # from an operator and the time


class Operator:
    """For any job's policy. It plans at each midnight."""

    def __init__(self, premises: Premises, memory: Memory | None = None, planning: Planning | None = None) -> None:
        self.premises, self.memory, self.planning = premises, memory or Memory(), planning
        self.policy: Policy | None = None
        self.due_seconds = 0.0
        self.step_seconds = 60.0 * premises.step_minutes
        self._start_seconds: float | None = None  # of the policy, unless it has no date
        self._steps = 0

    def observe(self, seconds: float, state: State) -> SetPoint:
        """The set-point for the rest of the step. Measurements must come in order of time."""
        self.note(seconds, state)
        if self.planning and self.is_due(seconds):
            self.due_seconds = self.next_news_seconds(seconds)
            self.adopt(self.planning(self, seconds))
        return self.answer(state)

    def is_due(self, seconds: float) -> bool:
        return seconds >= self.due_seconds or self.place(seconds) is None

    def next_news_seconds(self, seconds: float) -> float:
        """When a plan that is made now has to be made again."""
        return self._midnight_seconds(seconds, days_ahead=1)

    def _midnight_seconds(self, seconds: float, days_ahead: int = 0) -> float:
        day = self._day_of(seconds) + dt.timedelta(days=days_ahead)
        return dt.datetime.combine(day, dt.time(), self.premises.zone).timestamp()

    def _day_of(self, seconds: float) -> dt.date:
        return dt.datetime.fromtimestamp(seconds, self.premises.zone).date()

    def adopt(self, policy: Policy) -> None:
        start, self._steps = policy._time.start, policy._time.steps
        self.policy, self._start_seconds = policy, None if start is None else start.timestamp()

    def restore(self, memory: Memory) -> None:
        self.memory = memory

    def take_over(self, other: "Operator") -> bool:
        """From the operator of the site's earlier settings. Returns whether its plan still fits, until the next."""
        self.restore(copy.deepcopy(other.memory))
        if other.policy is not None and other.premises == self.premises:
            self.adopt(other.policy)
        return self.policy is not None

    def resume(self, seconds: float, state: State, set_point: SetPoint) -> None:
        """With no memory but the last measurement and its set-point."""
        self.note(seconds, State(soc_kwh=state.soc_kwh))
        memory = self.memory
        memory.set_point, memory.given_seconds = set_point, seconds
        memory.step_end_seconds = self.step_start_seconds(seconds) + self.step_seconds

    def place(self, seconds: float) -> tuple[int, float] | None:
        """The policy's step, and the share of it that has passed. None if no policy is in force."""
        if self.policy is None:
            return None
        if self._start_seconds is None:
            return place_in(self.policy._time, State(time=dt.datetime.fromtimestamp(seconds, self.premises.zone)))
        since_seconds = seconds - self._start_seconds
        if -_LATE_SECONDS < since_seconds < 0:
            return 0, 0.0
        step, elapsed = divmod(since_seconds / self.step_seconds, 1)
        return (int(step), elapsed) if 0 <= step < self._steps else None

    def note(self, seconds: float, state: State) -> None:
        """Move on to that time, and take in what the state says."""
        memory = self.memory
        seconds = max(seconds, memory.seconds)
        if memory.soc_kwh is not None and "soc_kwh" in memory.set_point and memory.seconds < memory.step_end_seconds:
            share = min((seconds - memory.seconds) / (memory.step_end_seconds - memory.seconds), 1.0)
            memory.soc_kwh += share * (total_of(memory.set_point["soc_kwh"], "soc_kwh") - memory.soc_kwh)
        if self.premises.storage and not is_missing(state.soc_kwh):
            memory.soc_kwh = total_of(state.soc_kwh, "soc_kwh")
        memory.seconds = seconds

    def answer(self, state: State) -> SetPoint:
        """For the state that was noted last. With no policy in force, it is the safe rule's, and has `is_fallback`."""
        memory = self.memory
        if self._start_seconds is not None and 0 < self._start_seconds - memory.seconds < _LATE_SECONDS:
            self.note(self._start_seconds, State())  # so that the step before is closed
        if (place := self.place(memory.seconds)) is None:
            found, end_seconds = self.by_rule(state), memory.seconds
        else:
            assert self.policy is not None
            step, elapsed = place if state.step is None else place_in(self.policy._time, State(step=state.step))
            end_seconds = round(memory.seconds + (1 - place[1]) * self.step_seconds, 3)
            if is_new_step := end_seconds != memory.step_end_seconds:
                memory.opening_kwh = memory.soc_kwh
            found = self._decide(step, elapsed, state, is_new_step)
        memory.set_point, memory.given_seconds, memory.step_end_seconds = found, memory.seconds, end_seconds
        return found

    def presented(self, found: SetPoint, state: State, seconds: float) -> SetPoint:
        """A set-point for that time as `Policy.act` gives it."""
        if self.policy is None or (place := self.place(seconds)) is None:
            return found
        return self.policy._presented(place[0] if state.step is None else state.step, state, found)

    def answer_late(self, seconds: float, state: State) -> SetPoint:
        """For a measurement from before the latest, which must not change the memory."""
        if self.policy is None or (place := self.place(seconds)) is None:
            return self.by_rule(state)
        return self.policy._act_within(*place, state)

    def _decide(self, step: int, elapsed: float, state: State, is_new_step: bool) -> SetPoint:
        memory, last = self.memory, self.memory.set_point
        if is_new_step:
            memory.handed_on = {name: last[key] for name, key in _HANDED_ON.items() if key in last}
        for name, key in _HANDED_ON.items():
            stated = getattr(state, name)
            is_handed_back = not is_new_step and stated == last.get(key)  # and so is that after this step
            if stated != getattr(State, name) and not is_handed_back:
                memory.handed_on[name] = stated
        known: dict[str, Any] = memory.handed_on
        return self._ask(step, elapsed, replace(state, **known) if known else state)

    def _ask(self, step: int, elapsed: float, state: State) -> SetPoint:
        assert self.policy is not None
        if isinstance(self.policy, WholeStepPolicy):
            return self.policy._act_within(step, elapsed, state, self.memory.opening_kwh)
        return self.policy._act_within(step, elapsed, state)

    def saving_per_hour(self) -> float | None:
        """Of the last set-point, on energy, against the same site with no battery. None if the job has no bill."""
        return None

    def by_rule(self, state: State) -> SetPoint:
        """Self-consumption, within the battery's limits. With a reading missing, it rests."""
        load_kw = 0.0 if is_missing(state.load_kw) else total_of(state.load_kw, "load_kw")
        supply_kw = 0.0 if is_missing(state.supply_kw) else total_of(state.supply_kw, "supply_kw")
        storage, battery_kw = self.premises.storage, 0.0
        if storage and not (is_missing(state.soc_kwh) or is_missing(state.load_kw)):
            soc_kwh = within(state.soc_kwh, "soc_kwh", 0, self.premises.capacity_kwh * (1 + 1e-6))
            battery_kw = float(step_battery(storage, soc_kwh, load_kw - supply_kw)[0]) + 0.0
        return {"battery_kw": battery_kw, "grid_kw": load_kw - supply_kw - battery_kw, "is_fallback": True}

    def step_start_seconds(self, seconds: float) -> float:
        midnight = self._midnight_seconds(seconds)
        return midnight + self.step_seconds * math.floor((seconds - midnight) / self.step_seconds)
