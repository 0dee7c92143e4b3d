"""The operator of a home or a building. Its memory also holds what each need still lacks, and the bill's peaks.

Both follow from the set-points that it gave, unless a measurement says otherwise. A set-point is taken to have been
held until the next measurement, and for one step's length at most. A fixed run goes on until it is done.
"""

import datetime as dt
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.building.charges import Metering
from firmwatt.control.building.connection import INVERTER, energy_cost, grid_draw_kw
from firmwatt.control.building.controller import Seen
from firmwatt.control.building.needs import NEAR_HOURS, stated_needs, without_echoes
from firmwatt.control.building.policy import Dispatching, stated_peaks_kw
from firmwatt.control.operator import Memory, Operator, Planning, Premises, SetPoint
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.flexible import Need
from firmwatt.model.policy import Policy, State, is_missing, net_load_kw
from firmwatt.model.tariff import NO_TARIFF
from firmwatt.model.timegrid import TimeGrid

HOURS = 36.0  # that a plan looks ahead, unless the user says otherwise
_DAYS_AHEAD = limits.DISPATCH_HOURS // 24 + 1  # for which needs are looked up


class BuildingOperator(Operator):
    """It plans at midnight, when prices are published, when a need is new, and after the import limit cut one short.

    With `span_seconds`, it takes on only those of the site's needs that lie wholly within it.
    """

    def __init__(
        self,
        premises: Premises,
        memory: Memory | None = None,
        planning: Planning | None = None,
        span_seconds: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        super().__init__(premises, memory, planning)
        self.may_reschedule = True
        self._span_seconds = span_seconds
        self._devices = [each.device for each in premises.flexible]
        self._day_end_seconds = 0.0
        self._site_needs: list[tuple[float, Need]] = []  # from today on, each after the time from which it is known
        # True while each set-point since the last check was held for just its step, and no need was stated. The
        # policy's schedule then still meets the needs, and a backtest saves checking that.
        self._is_on_schedule = False
        self._warnings: list[str] = []  # for the next answer
        self._last: tuple[int, Seen] | None = None

    def next_news_seconds(self, seconds: float) -> float:
        day, midnight = self._day_of(seconds), self._midnight_seconds(seconds)
        published = [dt.datetime.combine(day, at, self.premises.zone).timestamp() for at in self.premises.published_at]
        news = [midnight + self.step_seconds * math.ceil((each - midnight) / self.step_seconds) for each in published]
        site_needs = self._site_needs if seconds < self._day_end_seconds else self._needs_from(day, days=0)
        news += [known_seconds for known_seconds, _ in site_needs]
        return min(each for each in (*news, super().next_news_seconds(seconds)) if each > seconds)

    def _needs_from(self, day: dt.date, days: int) -> list[tuple[float, Need]]:
        """A daily need is always known, and a session from the first step that it may use."""
        found, (first_seconds, last_seconds) = [], self._span_seconds
        for number, flexible in enumerate(self.premises.flexible):
            for need in flexible.needs(number, day, day + dt.timedelta(days=days), self.premises.zone):
                if first_seconds <= need.start_seconds and need.end_seconds <= last_seconds:
                    found.append((0.0 if flexible.daily else self._first_use_seconds(need), need))
        return found

    def _first_use_seconds(self, need: Need) -> float:
        start = self.step_start_seconds(need.start_seconds)
        step = TimeGrid(1, self.premises.step_minutes, pd.Timestamp(start, unit="s"))
        return start if need.shares(step, self._devices[need.device])[0] else start + self.step_seconds

    def needs(self, counts_arrivals: bool = False) -> list[Need]:
        """Those that are known and not yet past, with what they lack. What is remembered replaces the site's own.

        With `counts_arrivals`, a session that has arrived is known even if it waits for the next whole step.
        """
        seconds, remembered = self.memory.seconds, self.memory.needs
        own = [
            need
            for known_seconds, need in self._site_needs
            if (known_seconds <= seconds or (counts_arrivals and need.start_seconds <= seconds))
            and seconds < need.end_seconds
            and not (remembered and any(map(need.overlaps, remembered)))
        ]
        return [need for need in remembered if need.end_seconds > seconds] + own

    def adopt(self, policy: Policy) -> None:
        super().adopt(policy)
        start = self._start_seconds or 0.0
        self.memory.net_kw = {seconds: kw for seconds, kw in self.memory.net_kw.items() if seconds >= start}
        self._is_on_schedule = self.planning is not None  # and so it was made from this very memory
        if self.planning is None and isinstance(policy, Dispatching):
            steps = policy.controller.terms.time.steps
            if steps * self.step_seconds < HOURS * 3600:  # a user's shorter plan would never see past its own end
                self.due_seconds = min(self.due_seconds, start + math.ceil(steps / 2) * self.step_seconds)

    def restore(self, memory: Memory) -> None:
        super().restore(memory)
        self._day_end_seconds, self._is_on_schedule, self._warnings = 0.0, False, []

    def take_over(self, other: Operator) -> bool:
        """A flexible load keeps its needs by its name."""
        fits, names = super().take_over(other), [device.name for device in self._devices]
        renamed = ((other.premises.flexible[need.device].device.name, need) for need in self.memory.needs)
        self.memory.needs = [replace(need, device=names.index(name)) for name, need in renamed if name in names]
        return fits

    def resume(self, seconds: float, state: State, set_point: SetPoint) -> None:
        """Until then the plan is taken to have been followed."""
        super().resume(seconds, state, set_point)
        if isinstance(self.policy, Dispatching) and (place := self.place(seconds)):
            planned = self.policy.controller.needs_left(sum(place))
            begun = [need for need in self.needs() if need.start_seconds <= seconds]
            met = [replace(need, energy_kwh=0.0) for need in begun if not any(map(need.overlaps, planned))]
            self.memory.needs = [*met, *(need for need in planned if need.start_seconds <= seconds)]

    def note(self, seconds: float, state: State) -> None:
        memory = self.memory
        seconds = max(seconds, memory.seconds)
        if self._devices and seconds > memory.seconds:
            self._serve_needs(seconds)
        if memory.interval_end_seconds:
            self._meter(seconds)
        if seconds >= self._day_end_seconds:
            self._begin_day(seconds)
        if seconds != memory.step_end_seconds or seconds - memory.given_seconds != self.step_seconds:
            self._is_on_schedule = False
        super().note(seconds, state)
        if state.needs_kwh or state.deadlines or state.running:
            self._hear_needs(self._without_echoes(state))

    def _without_echoes(self, state: State) -> State:
        """In a need's last step, a zero is handed back or cancels it. What the sender has done so far tells which."""
        memory = self.memory
        handed_kwh = memory.set_point.get("needs_kwh", {})
        return without_echoes(
            state, {name: kwh for name, kwh in handed_kwh.items() if kwh or name not in memory.not_handed_back}
        )

    def _note_habits(self, state: State, is_new_step: bool) -> None:
        """As a step begins, a need that is handed back looks like one that is measured."""
        memory, measured_kwh = self.memory, self._without_echoes(state).needs_kwh
        for name in memory.set_point.get("needs_kwh", {}):
            others = [other for other in memory.not_handed_back if other != name]
            if name in measured_kwh or name not in state.needs_kwh:
                memory.not_handed_back = [*others, name]
            elif not is_new_step:
                memory.not_handed_back = others

    def _serve_needs(self, seconds: float) -> None:
        memory = self.memory
        held_hours = max(min(seconds, memory.given_seconds + self.step_seconds) - memory.seconds, 0.0) / 3600
        for number, device in enumerate(self._devices):
            if not (power_kw := memory.set_point.get("flexible_kw", {}).get(device.name)):
                continue
            energy_kwh = power_kw * (held_hours if device.is_interruptible else (seconds - memory.seconds) / 3600)
            begun = [
                need for need in self.needs() if need.device == number and need.start_seconds < memory.step_end_seconds
            ]
            for need in sorted(begun, key=lambda need: need.end_seconds):
                if energy_kwh > 1e-9:
                    memory.needs = [*(other for other in memory.needs if other is not need), need.served(energy_kwh)]
                    energy_kwh -= need.energy_kwh

    def _hear_needs(self, state: State) -> None:
        memory, before = self.memory, self.needs()
        now = pd.Timestamp(memory.seconds, unit="s", tz=self.premises.zone)
        step_start = self.step_start_seconds(memory.seconds)
        after = stated_needs(before, self._with_deadlines_only(state), self._devices, now, step_start, self._warnings)
        replaced = [need for need in before if need not in after]
        for need in (need for need in after if need not in before):
            has_had_power = any(other.is_running and other.device == need.device for other in replaced)
            if not (has_had_power or self._devices[need.device].name in state.running):
                need = replace(need, is_running=False)  # a smaller need is a correction, and no run under way
            memory.needs = [*(other for other in memory.needs if other not in replaced), need]
            if not any(self._is_near(need, other) for other in replaced):
                self.due_seconds = 0.0
            self._is_on_schedule = False

    def _with_deadlines_only(self, state: State) -> State:
        """A need with no deadline, such as what is left after the last, must not cost the battery its set-point."""
        known = {self._devices[need.device].name for need in self.needs()}
        open_ended = [
            device.name
            for device in self._devices
            if state.needs_kwh.get(device.name) and device.name not in (*known, *state.deadlines)
        ]
        for name in open_ended:
            self._warnings.append(f"The need of {name!r} has no deadline, so it is not served. Add deadlines.")
        return replace(state, needs_kwh={name: kwh for name, kwh in state.needs_kwh.items() if name not in open_ended})

    def _is_near(self, need: Need, other: Need) -> bool:
        is_as_due = need.device == other.device and abs(need.end_seconds - other.end_seconds) < self.step_seconds
        return is_as_due and abs(need.energy_kwh - other.energy_kwh) < NEAR_HOURS * self._devices[need.device].max_kw

    def _meter(self, seconds: float) -> None:
        """Add the last set-point's draw to its billing interval, and that to the peaks if it has ended."""
        memory = self.memory
        held_until = min(seconds, memory.given_seconds + self.step_seconds, memory.interval_end_seconds)
        held_seconds = max(held_until - memory.seconds, 0.0)
        memory.metered_kwh += memory.set_point["grid_kw"] * held_seconds / 3600
        memory.metered_seconds += held_seconds
        if seconds >= memory.interval_end_seconds:
            # Time that was not metered counts as no draw, since a peak that is put too high is not defended.
            demand_kw = 3600 * memory.metered_kwh / memory.interval_seconds
            for charge in memory.interval_charges:
                memory.peaks_kw[charge] = max(memory.peaks_kw[charge], demand_kw)
            memory.interval_end_seconds = memory.metered_kwh = memory.metered_seconds = 0.0

    def _begin_day(self, seconds: float) -> None:
        """Also after a restart, when the day may be the one that the memory is of."""
        memory, premises = self.memory, self.premises
        day, last_day = self._day_of(seconds), self._day_of(memory.seconds)
        self._day_end_seconds = self._midnight_seconds(seconds, days_ahead=1)
        self._site_needs = self._needs_from(day, _DAYS_AHEAD)
        memory.needs = [
            need
            for need in memory.needs
            if need.end_seconds > seconds or any(need.overlaps(own) for _, own in self._site_needs)
        ]
        if premises.billing_day and memory.peaks_kw and day > last_day:
            tariff = replace(NO_TARIFF, billing_day=premises.billing_day, is_yearly=premises.has_yearly_peak)
            if day >= tariff.peak_span(last_day)[1]:
                memory.earlier_peaks_kw[str(tariff.bill_of(last_day))] = memory.peaks_kw[0]
                memory.peaks_kw = []
            memory.midnight_peaks_kw = list(memory.peaks_kw)

    def _decide(self, step: int, elapsed: float, state: State, is_new_step: bool) -> SetPoint:
        policy: Any = self.policy
        memory, metering = self.memory, policy.metering(step)
        if is_new_step:
            memory.readings = 0
        if self._devices:
            self._note_habits(state, is_new_step)
        step_start = round(memory.seconds - elapsed * self.step_seconds)
        recent_kw = self._recent_kw(step, step_start)
        peaks_kw = self._peaks_kw(metering, state, step_start)
        interval_kw = 3600 * memory.metered_kwh / memory.metered_seconds if memory.metered_seconds else math.nan
        if isinstance(policy, Dispatching):
            expected = policy.expectation(
                step, max(elapsed, policy.controller.terms.elapsed - step), recent_kw, peaks_kw
            )
            found, net_kw = self._dispatch(policy, step, state, expected, interval_kw)
        else:  # one of the simpler policies of `peaks`, which takes all that it knows as a state
            metered_kw = 0.0 if math.isnan(interval_kw) else interval_kw
            known: dict[str, Any] = {
                "peak_kw": peaks_kw[0],
                "period_peaks_kw": dict(zip(metering.names[1:], peaks_kw[1:], strict=True)),
                "interval_kw": metered_kw if is_missing(state.interval_kw) else state.interval_kw,
                "recent_load_kw": state.recent_load_kw or recent_kw,
            }
            found = self._ask(step, elapsed, replace(state, **known))
            net_kw = net_load_kw(state, policy.terms.roles)
        if not is_missing(state.load_kw):
            memory.readings += 1
            mean_kw = memory.net_kw.get(step_start, 0.0)
            memory.net_kw[step_start] = mean_kw + (net_kw - mean_kw) / memory.readings
        return dict(found)

    def _recent_kw(self, step: int, step_start: int) -> FloatArray:
        """The mean net load of the policy's earlier steps. NaN is a gap."""
        length = round(self.step_seconds)
        starts = range(step_start - step * length, step_start, length)
        return np.fromiter(map(self.memory.net_kw.get, starts, itertools.repeat(math.nan)), np.float64, step)

    def _peaks_kw(self, metering: Metering, state: State, step_start: float) -> Any:
        """The bill's so far: as the meter gives them, or else as remembered. It also opens the billing interval."""
        memory, peaks_kw = self.memory, metering.opening_kw
        if self.premises.billing_day is None:
            return peaks_kw
        if len(memory.peaks_kw) == len(peaks_kw):
            peaks_kw = np.array(memory.peaks_kw)
        if state.period_peaks_kw or state.peak_kw is not None:
            peaks_kw = stated_peaks_kw(metering.names, peaks_kw, state)
        memory.peaks_kw = peaks_kw.tolist()
        memory.interval_seconds = metering.interval_steps * self.step_seconds
        memory.interval_end_seconds = step_start - metering.place * self.step_seconds + memory.interval_seconds
        memory.interval_charges = [charge for charge, applies in enumerate(metering.applies.tolist()) if applies]
        return peaks_kw

    def _dispatch(
        self, policy: Dispatching, step: int, state: State, expected: Seen, interval_kw: float
    ) -> tuple[SetPoint, float]:
        """The set-point, and the net load that it is for."""
        memory, warnings, self._warnings = self.memory, self._warnings, []
        recalled = expected._replace(
            soc_kwh=expected.soc_kwh if memory.soc_kwh is None else memory.soc_kwh,
            interval_kw=expected.interval_kw if math.isnan(interval_kw) else interval_kw,
            opening_kwh=memory.opening_kwh,
            is_asked_often=expected.is_asked_often or 0 < memory.seconds - memory.given_seconds < self.step_seconds,
        )
        seen = policy.seen(step, state, recalled, warnings, knows_the_meter=True)
        needs = self.needs() if self._devices else []
        if self._devices and self.may_reschedule and (not self._is_on_schedule or policy.is_upset_by_price(step, seen)):
            self.policy = policy = policy.meeting(needs, step, seen, warnings)
            self._is_on_schedule = True
        if needs and self.planning is None and self.may_reschedule:  # a live user may read nothing but set-points
            warnings += [
                text for need, text in policy.shortfalls if need.end_seconds > memory.seconds and text not in warnings
            ]
        found, self._last = policy.set_point(step, seen, needs, warnings), (step, seen)
        if needs and sum(found["flexible_kw"].values()) < policy.controller.flexible_kw[:, step].sum() - 1e-9:
            self.due_seconds = min(self.due_seconds, policy.controller.terms.seconds_at(step + 1))
            self._is_on_schedule = False
        return found, seen.load_kw - min(seen.supply_kw, policy.controller.terms.links[step, INVERTER])

    def saving_per_hour(self) -> float | None:
        found = self.memory.set_point
        if not isinstance(self.policy, Dispatching) or self._last is None or "is_fallback" in found:
            return None
        (step, seen), terms = self._last, self.policy.controller.terms
        link = terms.repriced_link(step, seen.price_per_kwh)
        load_kw = seen.load_kw + sum(found["flexible_kw"].values())
        idle_kw = grid_draw_kw(link, load_kw, seen.supply_kw, 0.0, math.inf)
        return energy_cost(link, idle_kw) - energy_cost(link, found["grid_kw"])
