"""The plans of a building's operator: ours, and those of the rivals that share our controller."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.control.building.controller import Controller
from firmwatt.control.building.needs import CHEAPEST_HOURS, ON_ARRIVAL, placed_simply, within_plan
from firmwatt.control.building.operator import HOURS, BuildingOperator
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.policy import Dispatching, stated_peaks_kw
from firmwatt.control.operator import OURS, Memory
from firmwatt.control.simulator import Simulator
from firmwatt.model.battery import Battery
from firmwatt.model.flexible import Need
from firmwatt.model.policy import State, is_missing, soc_of

POINT_FORECAST = "point-forecast"
_ALL_THAT_FOLLOW = 366  # days


@dataclass(frozen=True, eq=False)
class BuildingPlanning:
    """The battery's `final_soc` is a floor at the end of `last`, if that is given. Otherwise the site runs on."""

    planner: Planner
    battery: Battery
    earlier_peaks_kw: Mapping[pd.Period, float]
    kind: str = OURS
    last: dt.date | None = None
    time_limit_seconds: float = np.inf  # for the exact schedule of a certain future

    def __call__(self, operator: BuildingOperator, seconds: float) -> Dispatching:
        position = Position.of(operator.memory, self.battery, self.earlier_peaks_kw)
        return self.policy(self.controller(seconds, position, operator.needs()))

    def position_now(self, step: int, memory: Memory, state: State, warnings: list[str]) -> Position:
        """From the state, and then the memory. Peaks that neither gives come from a replay of the bill so far."""
        building, calendar = self.planner.building, self.planner.building.calendar
        position = Position.of(memory, self.battery, self.earlier_peaks_kw)
        names = self.planner.span(calendar.day_of(step)).names
        if building.tariff.demand and building.tariff.billed_peaks_kw:  # a real bill outranks our own record
            position = replace(position, earlier_peaks_kw={**position.earlier_peaks_kw, **self.earlier_peaks_kw})
        is_remembered, peaks_kw = len(position.peaks_kw) == len(names), [0.0] * len(names)
        is_stated = not is_missing(state.peak_kw) and len(state.period_peaks_kw) == len(names) - 1
        if is_remembered:
            peaks_kw = list(position.peaks_kw)
        elif building.tariff.demand and step and not is_stated:
            is_measured = building.histories and all(each.is_measured for each in building.histories.values())
            replayed_kw = replay_bill(self.planner, self.battery, step).peaks_kw if is_measured else []
            peaks_kw = replayed_kw or peaks_kw
            warnings.append(
                f"This bill's peaks so far {'come from a replay' if replayed_kw else 'are taken as zero'}. Give the "
                f"meter's with --peak-kw{' and --period-peak-kw' * (len(names) > 1)}."
            )
        peaks_kw = stated_peaks_kw(names, np.array(peaks_kw), state).tolist()
        return replace(
            position,
            soc_kwh=position.soc_kwh if is_missing(state.soc_kwh) else soc_of(state, self.battery),
            peaks_kw=peaks_kw,
            midnight_peaks_kw=position.midnight_peaks_kw if is_remembered else peaks_kw,
        )

    def controller(self, seconds: float, position: Position, needs: Sequence[Need], count: int = 0) -> Controller:
        """For `count` steps from that moment, or for the usual horizon."""
        calendar, days = self.planner.building.calendar, _ALL_THAT_FOLLOW
        step = calendar.step_at(seconds)
        steps = slice(step, step + (count or round(60 * HOURS / calendar.step_minutes)))
        if self.last is not None:
            days, end = (self.last - calendar.day_of(step)).days, calendar.steps_of(self.last).stop
            if end <= steps.stop + calendar.steps_per_day // 2:
                return self.over(slice(step, end), seconds, position, needs, has_floor=True, days=days)
        return self.over(steps, seconds, position, needs, has_floor=False, days=days)

    def over(
        self, steps: slice, seconds: float, position: Position, needs: Sequence[Need], has_floor: bool, days: int = 0
    ) -> Controller:
        """With a floor, what is left above `final_soc` after these steps has no value. So many `days` follow."""
        battery = self.battery if has_floor else replace(self.battery, final_soc=self.battery.min_soc)
        controller = self.planner.controller(steps, seconds, battery, position, days)
        if has_floor:
            controller = replace(controller, terms=replace(controller.terms, closing_per_kwh=0.0))
        due = within_plan(needs, controller.terms)
        if self.kind == POINT_FORECAST:
            controller = replace(controller, paths=controller.paths.as_one(), guard=None, trades=True)
        if self.kind in (ON_ARRIVAL, CHEAPEST_HOURS):
            flexible_kw = placed_simply(self.kind, due, controller.terms, controller.paths.mean_kw)
            return replace(controller, needs=due, flexible_kw=flexible_kw)
        return controller.scheduled(due, self.time_limit_seconds, is_exact=self.kind == OURS)

    def policy(self, controller: Controller, kind: type[Dispatching] = Dispatching) -> Dispatching:
        """It expects the state of charge to stay as it is, which matters only where no reading of it is given."""
        building, terms = self.planner.building, controller.terms
        calendar, earlier_kw = building.calendar, np.full(controller.lead, np.nan)
        if controller.guard and controller.lead:  # nothing else looks back past the plan's start
            step = calendar.step_at(terms.seconds_at(0))
            slots = calendar.clock_steps[step - controller.lead : step] % calendar.steps_per_day
            earlier_kw = building.measured_net_kw(step)[-1][slots]
        draw_kw = max(controller.paths.mean_kw[0, 0] - controller.paths.mean_kw[1, 0], 0.0)
        expected = np.array([[terms.battery.initial_kwh], [draw_kw]]).repeat(terms.time.steps, axis=1)
        return kind(controller, building.roles or ("load",), earlier_kw, expected)


def replay_bill(planner: Planner, battery: Battery, until_step: int) -> Memory:
    """What our operator would remember, had it run the battery alone from the calendar's first day to that step."""
    building, calendar = planner.building, planner.building.calendar
    planning = BuildingPlanning(planner, battery, building.earlier_peaks_kw(calendar.first))
    operator = BuildingOperator(replace(building.premises(battery), flexible=()), planning=planning)
    if until_step:
        Simulator(operator, battery).run(building.readings(slice(0, until_step)))
    operator.note(float(calendar.seconds[until_step]), State())
    return operator.memory
