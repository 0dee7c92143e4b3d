"""The controller behind `act`: it takes a state as sensors give it, and keeps working when one of them is out."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmwatt.control.building.controller import Controller, Seen
from firmwatt.control.building.course import Course
from firmwatt.control.building.needs import MET_KWH, shortfall_warnings, stated_needs, within_plan
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Need
from firmwatt.model.policy import Policy, State, is_missing, needed, socs_of, within
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False)
class Dispatching(Policy):
    controller: Controller
    roles: tuple[str, ...]  # of the site's series
    earlier_kw: FloatArray  # the net load of the steps between midnight and the plan's start; NaN if not known
    expected: FloatArray  # rows of the state of charge and the billing interval's mean draw, before each step

    @property
    def _time(self) -> TimeGrid:
        return self.controller.terms.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.controller.terms.battery]

    def _warm_up(self) -> None:
        self._act(0, State(soc_kwh=self.expected[0, 0], load_kw=1e9, supply_kw=0, peak_kw=0, interval_kw=0))

    def _act(self, step: int, state: State) -> dict[str, Any]:
        warnings: list[str] = []
        seen = self.seen(step, state, warnings)
        controller, at = self._in_force(step, state, seen, warnings)
        setting, terms = controller.decide(at, seen), controller.terms
        flexible_kw, needs_kwh = dict.fromkeys((device.name for device in terms.devices), 0.0), {}
        for need, row_kw, power_kw in zip(
            controller.needs, controller.flexible_kw, setting.flexible_kw.tolist(), strict=True
        ):
            name = terms.devices[need.device].name
            flexible_kw[name] += power_kw
            if need.start_seconds < self._seconds[step + 1] < need.end_seconds:
                left_kwh = need.energy_kwh - terms.time.step_hours * float(row_kw[:at].sum() + power_kw)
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

    @functools.cached_property
    def _seconds(self) -> FloatArray:
        return replace(self._time, steps=self._time.steps + 1).start_seconds()

    def seen(self, step: int, state: State, warnings: list[str]) -> Seen:
        """What the state leaves out is taken to be as expected."""
        controller, missing = self.controller, []

        def reading(name: str, expected: float, is_due: bool) -> float:
            if not is_missing(value := getattr(state, name)):
                return float(needed(value, name).sum())
            missing.extend([f"{name} ({expected:,.4g})"] * is_due)
            return float(expected)

        battery, (load_kw, supply_kw) = controller.terms.battery, controller.paths.mean_kw[:, step]
        soc_kwh = reading("soc_kwh", self.expected[0, step], bool(step and battery.capacity_kwh))
        is_uncertain, is_within_interval = not controller.paths.is_certain, bool(controller.charges.places[step])
        seen = Seen(
            float(socs_of(replace(state, soc_kwh=soc_kwh) if is_missing(state.soc_kwh) else state, [battery])[0]),
            reading("load_kw", load_kw, is_uncertain and "load" in self.roles),
            reading("supply_kw", supply_kw, is_uncertain and bool(set(self.roles) - {"load"})),
            self._recent_kw(step, state),
            self._peaks_kw(step, state),
            reading("interval_kw", self.expected[1, step], is_within_interval) * is_within_interval,
        )
        if step and is_missing(state.peak_kw) and controller.charges.prices_per_kw.any():
            missing.append(f"peak_kw ({seen.peaks_kw[self._first_charge(step)]:,.4g})")
        if missing:
            warnings.append(
                f"There is no reading of {' or '.join(missing)}, so the set-point is for what was expected."
            )
        return seen

    def _recent_kw(self, step: int, state: State) -> FloatArray:
        recent_kw = np.append(self.earlier_kw, np.full(step, np.nan))
        is_gap = [is_missing(each) for each in np.ravel(state.recent_load_kw).tolist()]
        given_kw = needed(
            np.where(is_gap, 0.0, state.recent_load_kw) if any(is_gap) else state.recent_load_kw, "recent_load_kw"
        )
        if count := min(len(given_kw), len(recent_kw)):
            recent_kw[-count:] = np.where(is_gap, np.nan, given_kw)[-count:]
        return recent_kw

    def _first_charge(self, step: int) -> int:
        charges = self.controller.charges
        return 0 if charges.applies[step, 0] else charges.own

    def _peaks_kw(self, step: int, state: State) -> FloatArray:
        charges, first = self.controller.charges, self._first_charge(step)
        peaks_kw, bill = charges.opening_kw.copy(), slice(first, None if first else charges.own)
        peaks_kw[bill] = stated_peaks_kw(charges.names[bill], peaks_kw[bill], state)
        return peaks_kw

    def _in_force(self, step: int, state: State, seen: Seen, warnings: list[str]) -> tuple[Controller, int]:
        """The controller and its step. It plans again if the state has other needs than the plan expected."""
        controller, hours = self.controller, self._time.step_hours
        if not (state.needs_kwh or state.deadlines or state.running):
            return controller, step
        planned = [
            replace(
                need,
                energy_kwh=need.energy_kwh - hours * row_kw[:step].sum(),
                is_running=need.is_running or bool(row_kw[:step].any()),
            )
            for need, row_kw in zip(controller.needs, controller.flexible_kw, strict=True)
        ]
        later = controller.after(step, seen.soc_kwh, seen.peaks_kw)
        expected, stated = (
            within_plan(needs, later.terms) for needs in (planned, stated_needs(planned, state, later.terms, warnings))
        )
        if [_rounded(need) for need in stated] == [_rounded(need) for need in expected]:
            return controller, step
        later = later.scheduled(stated, is_exact=False)
        warnings += shortfall_warnings(later.needs, later.flexible_kw, later.terms)
        return later, 0


def _rounded(need: Need) -> tuple[object, ...]:
    return need.device, need.end_seconds, round(need.energy_kwh, 5), need.is_running


def stated_peaks_kw(names: Sequence[str], expected_kw: FloatArray, state: State) -> FloatArray:
    """The first is the highest demand of all. A period that the state leaves out has its expected peak."""
    highest_kw = np.inf if is_missing(state.peak_kw) else within(state.peak_kw, "peak_kw", 0)
    peaks_kw = np.minimum(expected_kw, highest_kw)
    for name, peak_kw in state.period_peaks_kw.items():
        if name not in names[1:]:
            raise InputError(f"The tariff has no period {name!r} this month. It has: {', '.join(names[1:]) or 'none'}.")
        peaks_kw[list(names).index(name, 1)] = within(peak_kw, f"The peak of {name}", 0, highest_kw)
    peaks_kw[0] = peaks_kw.max() if np.isinf(highest_kw) else highest_kw
    return peaks_kw


def expected_states(controller: Controller, course: Course, interval_kw: float) -> FloatArray:
    """The rows of `Dispatching.expected`."""
    means_kw, places = np.full(len(course.grid_kw), interval_kw), controller.charges.places
    for step in range(1, len(means_kw)):
        means_kw[step] = (places[step - 1] * means_kw[step - 1] + course.grid_kw[step - 1]) / (places[step - 1] + 1)
    return np.array([np.append(controller.terms.battery.initial_kwh, course.soc_kwh[:-1]), means_kw])
