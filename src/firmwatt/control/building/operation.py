"""Run a building from day to day, planning again whenever there is news."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmwatt.control.building.controller import Controller
from firmwatt.control.building.course import Course, follow
from firmwatt.control.building.needs import CHEAPEST_HOURS, MET_KWH, ON_ARRIVAL, due_within, placed_simply
from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.prices import DatedPrices
from firmwatt.model.battery import Battery
from firmwatt.model.flexible import Need

OURS, POINT_FORECAST = "firmwatt", "point-forecast"
HOURS = 36.0


class Operation:
    """Days must come in order. The battery's `final_soc` is a floor at the end of `last`, if that is given."""

    def __init__(
        self,
        planner: Planner,
        battery: Battery,
        first: dt.date,
        needs: Sequence[Need] = (),
        kind: str = OURS,
        last: dt.date | None = None,
    ) -> None:
        self.planner, self.battery, self.kind, self._last = planner, battery, kind, last
        self.position = Position(battery.initial_kwh, planner.building.earlier_peaks_kw(first))
        self._waiting, self._open = sorted(needs, key=lambda need: -need.start_seconds), list[Need]()
        self._day = first

    def begin(self, day: dt.date) -> None:
        """A new bill starts with no peak."""
        tariff, position = self.planner.building.tariff, self.position
        if day >= self.planner.span(self._day).following:
            if position.peaks_kw is not None:
                position.earlier_peaks_kw[tariff.bill_of(self._day)] = float(position.peaks_kw[0])
            position.peaks_kw = None
        self._day = day

    def run_day(self, day: dt.date, until: int | None = None) -> Course | None:
        """None for a day with no load at all. With `until`, it stops before that step."""
        building, today = self.planner.building, self.planner.building.calendar.steps_of(day)
        self.begin(day)
        real_kw, step, parts = building.real_kw, today.start, []
        net_kw = real_kw[0, today] - np.minimum(real_kw[1, today], building.inverter_kw)
        if np.isnan(net_kw).all():
            self.position.soc_kwh *= self.battery._retention(len(net_kw) * building.step_minutes / 60)
            return None
        while step < (end := today.stop if until is None else until):
            controller, owners = self.plan(step)
            stop = min(news for news in (*self._news(day), end) if news > step)
            course, given_kwh = follow(
                controller, real_kw[:, step:stop], net_kw[: step - today.start], self.position, True
            )
            for at, energy_kwh in zip(owners, given_kwh, strict=True):
                if energy_kwh:
                    self._open[at] = replace(
                        self._open[at], energy_kwh=self._open[at].energy_kwh - energy_kwh, is_running=True
                    )
            parts.append(course)
            step += len(course.grid_kw)
        return Course.joined(parts) if parts else None

    def _known_step(self, need: Need) -> int:
        """A daily need is known well ahead, and a session from the first step that it may use."""
        building = self.planner.building
        flexible, step = building.flexible[need.device], building.calendar.step_at(need.start_seconds)
        if flexible.daily:
            return step - round(60 * HOURS / building.step_minutes)
        return step + int(need.shares(building.calendar.time_of(slice(step, step + 1)), flexible.device)[0] == 0)

    def _news(self, day: dt.date) -> list[int]:
        building = self.planner.building
        today, markets = (
            building.calendar.steps_of(day),
            (each for each in building.markets if isinstance(each, DatedPrices)),
        )
        news = [step for market in markets if (step := market.publication_step(day)) is not None]
        for need in reversed(self._waiting):
            if building.calendar.step_at(need.start_seconds) >= today.stop:
                break
            news.append(self._known_step(need))
        return news

    def plan(self, step: int) -> tuple[Controller, list[int]]:
        """The controller from that step on, and where each of its needs stands among the open ones."""
        building, calendar = self.planner.building, self.planner.building.calendar
        steps, seconds = slice(step, step + round(60 * HOURS / building.step_minutes)), calendar.seconds[step]
        battery, days = replace(self.battery, final_soc=self.battery.min_soc), 366
        if self._last is not None:
            days = (self._last - calendar.day_of(step)).days
            if (end := calendar.steps_of(self._last).stop) <= steps.stop + calendar.steps_per_day // 2:
                steps, battery = slice(step, end), self.battery
        controller = self.planner.controller(steps, seconds, battery, self.position, days)
        if battery is self.battery:
            controller = replace(controller, terms=replace(controller.terms, closing_per_kwh=0.0))
        if self.kind == POINT_FORECAST:
            controller = replace(controller, paths=controller.paths.as_one(), guard=None, trades=True)
        self._learn_of_needs(step, steps.stop)
        needs = {at: part for at, need in enumerate(self._open) if (part := due_within(need, controller.terms))}
        if self.kind in (ON_ARRIVAL, CHEAPEST_HOURS):
            flexible_kw = placed_simply(self.kind, list(needs.values()), controller.terms, controller.paths.mean_kw)
            return replace(controller, needs=tuple(needs.values()), flexible_kw=flexible_kw), list(needs)
        return controller.scheduled(tuple(needs.values()), is_exact=self.kind == OURS), list(needs)

    def _learn_of_needs(self, step: int, end: int) -> None:
        calendar, unknown = self.planner.building.calendar, list[Need]()
        self._open = [
            need for need in self._open if need.energy_kwh > MET_KWH and need.end_seconds > calendar.seconds[step]
        ]
        while self._waiting and calendar.step_at(self._waiting[-1].start_seconds) < end:
            need = self._waiting.pop()
            (self._open if self._known_step(need) <= step else unknown).append(need)
        self._waiting += reversed(unknown)
