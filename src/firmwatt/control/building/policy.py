"""The controller behind `act`: it takes a state as sensors give it, and keeps working when one of them is out."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.building.charges import Metering
from firmwatt.control.building.connection import BUYING, energy_cost, grid_draw_kw
from firmwatt.control.building.controller import Controller, Seen
from firmwatt.control.building.needs import MET_KWH, shortfall_warnings, stated_needs, within_plan, without_echoes
from firmwatt.control.trace import Trace
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Need
from firmwatt.model.policy import Policy, State, is_missing, recent_loads_kw, soc_of, total_of, within
from firmwatt.model.timegrid import TimeGrid

_DRIFT_HOURS = 1e-4  # a need is as planned if it differs by less than its device draws in so long


@dataclass(frozen=True, eq=False)
class Dispatching(Policy):
    """Alone, it takes the plan to have been followed. An operator gives it what really happened instead."""

    controller: Controller
    roles: tuple[str, ...]  # of the site's series
    earlier_kw: FloatArray  # the net load of the steps between midnight and the plan's start; NaN if not known
    expected: FloatArray  # rows of the state of charge and the billing interval's mean draw, before each step
    _READS_PRICE = True

    @property
    def _time(self) -> TimeGrid:
        return self.controller.terms.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.controller.terms.battery]

    def metering(self, step: int) -> Metering:
        return self.controller.charges.metering(step)

    def _warm_up(self) -> None:
        self._act_within(0, 0.0, State(soc_kwh=self.expected[0, 0], load_kw=1e9, supply_kw=0, peak_kw=0, interval_kw=0))
        link = self.controller.terms.links[0]
        energy_cost(link, grid_draw_kw(link, 0.0, 0.0, 0.0, math.inf))  # an operator counts its saving with these

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        terms, warnings, metering = self.controller.terms, list[str](), self.metering(step)
        elapsed = max(elapsed, terms.elapsed - step)
        peaks_kw = stated_peaks_kw(metering.names, metering.opening_kw, state)
        expected = self.expectation(step, elapsed, np.full(step, np.nan), peaks_kw)
        seen = self.seen(step, state, expected, warnings, knows_the_meter=False)
        needs = self.controller.needs_left(step + elapsed)
        if elapsed > max(terms.elapsed - step, 0):
            state = without_echoes(state, self.needs_after_kwh(step, self.controller.needs_left(step + 1)))
        if state.needs_kwh or state.deadlines or state.running:
            now = pd.Timestamp(round(terms.seconds_at(step + elapsed), 3), unit="s", tz=terms.time.timestamps().tz)
            needs = stated_needs(needs, state, terms.devices, now, terms.seconds_at(step), warnings)
        return self.meeting(needs, step, seen, warnings).set_point(step, seen, needs, warnings)

    def expectation(self, step: int, elapsed: float, recent_kw: FloatArray, peaks_kw: FloatArray) -> Seen:
        """What the plan expects to see, after those net loads since its start and those peaks of the step's bill."""
        controller, charges = self.controller, self.controller.charges
        all_peaks_kw = charges.opening_kw.copy()
        all_peaks_kw[charges.of_bill(step)] = peaks_kw
        soc_kwh, interval_kw = self.expected[:, step].tolist()
        if elapsed:
            moments = np.maximum(np.arange(self.expected.shape[1]), controller.terms.elapsed)
            soc_kwh = float(np.interp(step + elapsed, moments, self.expected[0]))
        load_kw, supply_kw = controller.paths.mean_kw[:, step].tolist()
        interval_kw = interval_kw if charges.places[step] else math.nan
        recent_kw = np.concatenate((self.earlier_kw, recent_kw))
        return Seen(
            soc_kwh, load_kw, supply_kw, recent_kw, all_peaks_kw, interval_kw, elapsed, is_asked_often=elapsed > 0
        )

    def seen(self, step: int, state: State, expected: Seen, warnings: list[str], knows_the_meter: bool) -> Seen:
        """The state's readings. What it leaves out is as `expected`, with a warning if that matters."""
        controller, battery = self.controller, self.controller.terms.battery
        readings = {name: getattr(state, name) for name in ("load_kw", "supply_kw", "interval_kw", "price_per_kwh")}
        given: dict[str, Any] = {
            name: total_of(value, name) for name, value in readings.items() if not is_missing(value)
        }
        if not is_missing(state.soc_kwh):
            given["soc_kwh"] = soc_of(state, battery)
        seen = expected._replace(recent_kw=recent_loads_kw(state, expected.recent_kw), **given)
        is_uncertain = not controller.paths.is_certain
        matters = {
            "soc_kwh": battery.capacity_kwh and (step or knows_the_meter),
            "load_kw": is_uncertain and "load" in self.roles,
            "supply_kw": is_uncertain and self.roles.count("load") < len(self.roles),
            "interval_kw": not knows_the_meter and controller.charges.places[step],
        }
        missing = [
            f"{name} ({getattr(seen, name):,.4g})" for name, does in matters.items() if does and name not in given
        ]
        if step and not knows_the_meter and is_missing(state.peak_kw) and controller.charges.prices_per_kw.any():
            missing.append(f"peak_kw ({seen.peaks_kw[controller.charges.of_bill(step)][0]:,.4g})")
        if missing:
            warnings.append(
                f"There is no reading of {' or '.join(missing)}, so the set-point is for what was expected."
            )
        return seen

    def meeting(self, needs: Sequence[Need], step: int, seen: Seen, warnings: list[str]) -> "Dispatching":
        """Itself, if its schedule meets these needs and the price does not upset it. Else one with a new schedule."""
        controller, terms = self.controller, self.controller.terms
        seconds = terms.seconds_at(step + seen.elapsed)
        due, planned = (
            [need for need in within_plan(each, terms) if need.end_seconds > seconds]
            for each in (needs, controller.needs_left(step + seen.elapsed))
        )
        is_as_planned = len(due) == len(planned) and all(map(self._is_alike, due, planned))
        is_upset = self.is_upset_by_price(step, seen)
        if is_as_planned and not is_upset:
            return self
        terms = replace(terms, elapsed=step + seen.elapsed)
        needs_left = within_plan(needs, terms)
        if not is_upset and (nudged := controller.nudged(terms, needs_left)):
            return replace(self, controller=nudged)
        terms = terms.repriced(step, seen.price_per_kwh) if terms.is_repriced(step, seen.price_per_kwh) else terms
        controller = controller.rescheduled(terms, needs_left, seen)
        warnings += shortfall_warnings(controller.needs, controller.flexible_kw, terms)
        return replace(self, controller=controller)

    @functools.cached_property
    def shortfalls(self) -> list[tuple[Need, str]]:
        """The needs that its schedule cannot meet, each with its warning."""
        controller = self.controller
        return [
            (need, warning)
            for need, row_kw in zip(controller.needs, controller.flexible_kw, strict=True)
            for warning in shortfall_warnings([need], row_kw[None], controller.terms)
        ]

    def _is_alike(self, need: Need, other: Need) -> bool:
        device = self.controller.terms.devices[need.device]
        return (
            (need.device, need.end_seconds) == (other.device, other.end_seconds)
            and abs(need.energy_kwh - other.energy_kwh) <= _DRIFT_HOURS * device.max_kw
            and (device.is_interruptible or need.is_running == other.is_running)
        )

    def is_upset_by_price(self, step: int, seen: Seen) -> bool:
        """Whether the measured price makes it pay to move a flexible load into this step, or out of it."""
        controller, terms = self.controller, self.controller.terms
        if not (controller.needs and terms.is_repriced(step, seen.price_per_kwh)):
            return False
        price, later_prices = terms.repriced_link(step, seen.price_per_kwh)[BUYING], terms.links[step + 1 :, BUYING]
        for need, row_kw in zip(controller.needs, controller.flexible_kw, strict=True):
            device, later_kw = terms.devices[need.device], row_kw[step + 1 :]
            most_kw = device.max_kw * need.shares(terms.time, device)
            may_leave = row_kw[step] > 0 and (later_prices[later_kw < most_kw[step + 1 :]] < price).any()
            may_enter = row_kw[step] < most_kw[step] and (later_prices[later_kw > 0] > price).any()
            if may_leave or may_enter:
                return True
        return False

    def set_point(self, step: int, seen: Seen, needs: Sequence[Need], warnings: list[str]) -> dict[str, Any]:
        """`needs` are as they stand now."""
        controller, devices = self.controller, self.controller.terms.devices
        setting = controller.decide(step, seen)
        flexible_kw = {device.name: 0.0 for device in devices}
        for need, power_kw in zip(controller.needs, setting.flexible_kw.tolist(), strict=True):
            flexible_kw[devices[need.device].name] += power_kw
        hours = (1 - seen.elapsed) * controller.terms.time.step_hours
        needs_kwh = self.needs_after_kwh(step, needs) if needs else {}
        for name, kwh in needs_kwh.items():
            left_kwh = kwh - hours * flexible_kw[name]
            needs_kwh[name] = left_kwh if left_kwh > MET_KWH else 0.0
        curtailed_kw = setting.grid_kw + setting.battery_kw + seen.supply_kw - seen.load_kw - sum(flexible_kw.values())
        return {
            "battery_kw": setting.battery_kw + 0.0,
            "grid_kw": setting.grid_kw + 0.0,
            "curtailed_kw": curtailed_kw if curtailed_kw > 1e-9 else 0.0,
            "soc_kwh": setting.soc_kwh,
            "flexible_kw": flexible_kw,
            "needs_kwh": needs_kwh,
            "warnings": warnings,
        }

    def needs_after_kwh(self, step: int, needs: Sequence[Need]) -> dict[str, float]:
        """The energy of those that are open when the step ends, by name."""
        terms = self.controller.terms
        seconds = terms.seconds_at(step + 1)
        return {
            terms.devices[need.device].name: need.energy_kwh
            for need in needs
            if need.start_seconds < seconds < need.end_seconds
        }


def stated_peaks_kw(names: Sequence[str], expected_kw: FloatArray, state: State) -> FloatArray:
    """The first is the highest demand of all. A period that the state leaves out has its expected peak."""
    highest_kw = np.inf if is_missing(state.peak_kw) else within(state.peak_kw, "peak_kw", 0)
    peaks_kw = np.minimum(expected_kw, highest_kw)
    for name, peak_kw in state.period_peaks_kw.items():
        if name not in names[1:]:
            raise InputError(f"The tariff has no period {name!r} this month. It has: {', '.join(names[1:]) or 'none'}.")
        peaks_kw[list(names).index(name, 1)] = within(peak_kw, f"The peak of {name}", 0, highest_kw)
    peaks_kw[0] = peaks_kw.max() if math.isinf(highest_kw) else highest_kw
    return peaks_kw


def expected_states(controller: Controller, trace: Trace, interval_kw: float) -> FloatArray:
    """The rows of `Dispatching.expected`."""
    means_kw, places = np.full(len(trace.grid_kw), interval_kw), controller.charges.places
    for step in range(1, len(means_kw)):
        means_kw[step] = (places[step - 1] * means_kw[step - 1] + trace.grid_kw[step - 1]) / (places[step - 1] + 1)
    return np.array([np.append(controller.terms.battery.initial_kwh, trace.soc_kwh[:-1]), means_kw])
