"""The shared controller as a policy of `peaks`, and the policies that use its forecast."""

import datetime as dt
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmwatt.control.building import controller as shared
from firmwatt.control.building import thresholds
from firmwatt.control.building.guard import Guard, slots_so_far
from firmwatt.control.building.policy import Dispatching
from firmwatt.control.value import best_power, breakpoints_kw
from firmwatt.jobs.peaks.terms import PeakPolicy, Seen
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.policy import State, needed, net_load_kw, socs_of
from firmwatt.model.storage import Storage, power_to_drain_kw, storage_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.uncertainty.intraday import DayForecast

_FIRST_STRETCH = 1.25


@dataclass(frozen=True, eq=False)
class Shaving(Dispatching):
    """It is for the rest of one day, and every reading must be given."""

    @functools.cached_property
    def _time(self) -> TimeGrid:
        time = self.controller.terms.time
        assert time.start is not None
        day = TimeGrid.for_day(time.start.date(), time.start.tz or dt.UTC, time.step_minutes)
        return replace(time, steps=day.steps - self.controller.lead)

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        socs_of(state, self._batteries)
        net_load_kw(state, self.roles)
        for name in ("peak_kw", *["interval_kw"] * bool(self.controller.charges.places[step])):
            needed(getattr(state, name), name)
        found = super()._act_within(step, elapsed, replace(state, needs_kwh={}, deadlines={}, running=()))
        return {key: found[key] for key in ("battery_kw", "grid_kw", "curtailed_kw", "soc_kwh")}


@dataclass(frozen=True, eq=False)
class Simulated(PeakPolicy):
    """The controller on days of which only the net load is drawn."""

    controller: shared.Controller

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        powers_kw, opening_kw = np.empty(len(seen.soc_kwh)), self.controller.charges.opening_kw
        for day, net_kw in enumerate(seen.load_kw):
            supply_kw = max(self.controller.paths.mean_kw[1, step], -net_kw[-1])
            peaks_kw = np.append(seen.peaks_kw[day], opening_kw[self.controller.charges.own :])
            own = shared.Seen(
                seen.soc_kwh[day],
                net_kw[-1] + supply_kw,
                supply_kw,
                net_kw[:-1].copy(),
                peaks_kw,
                seen.interval_kw[day],
            )
            powers_kw[day] = self.controller.decide(step, own).battery_kw
        return powers_kw


@dataclass(frozen=True, eq=False)
class Forecasting(PeakPolicy):
    """At each step, the best thresholds if the load follows the mean of the guard's paths."""

    forecast: DayForecast
    slots: IntArray  # of each step
    masks: IntArray  # by slot to the end of tomorrow, a bit for each charge that costs something there
    prices_per_kw: FloatArray  # by charge
    floors_kw: FloatArray  # by charge, the demand that is billed anyway

    @functools.cached_property
    def slot_storage(self) -> Storage:
        return storage_of(self.terms.battery, self.terms.time.step_hours * self.terms.interval_steps)

    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        share = 1 - step % self.terms.interval_steps / self.terms.interval_steps
        powers_kw = np.empty(len(seen.soc_kwh))
        for day, load_kw in enumerate(seen.load_kw):
            today_kw = slots_so_far(self.slots, np.ascontiguousarray(load_kw), share, seen.interval_kw[day])
            peaks_kw = np.maximum(seen.peaks_kw[day], self.floors_kw)
            powers_kw[day] = self.power_kw(step, today_kw, load_kw[-1], seen.soc_kwh[day], peaks_kw, share)
        return powers_kw

    def power_kw(
        self, step: int, today_kw: FloatArray, load_kw: float, soc_kwh: float, peaks_kw: FloatArray, share: float
    ) -> float:
        paths_kw, weights = self.forecast.scenarios(today_kw)
        masks = self.masks[self.slots[step] :]
        thresholds.raise_until_held(self.slot_storage, weights @ paths_kw, masks, soc_kwh, peaks_kw, self.prices_per_kw)
        return float(today_kw[-1] - thresholds.cap_kw(peaks_kw, masks[0])) / share


@dataclass(frozen=True, eq=False)
class StoredTrading:
    prices_per_kwh: FloatArray  # slots x (buying, selling)
    values: FloatArray  # slots x states of charge, after each slot


@dataclass(frozen=True, eq=False)
class StoredController(Forecasting):
    """Runs a stored "peaks controller", which holds a guard's fields and finished values. No job makes one."""

    later_kw: FloatArray
    trading: StoredTrading | None

    def power_kw(
        self, step: int, today_kw: FloatArray, load_kw: float, soc_kwh: float, peaks_kw: FloatArray, share: float
    ) -> float:
        storage, slot = self.slot_storage, self.slots[step]
        guard = Guard(self.forecast, self.masks, self.prices_per_kw, self.later_kw, _FIRST_STRETCH, blind_share=0.0)
        cap_kw, reserve_kwh = guard.limits(storage, today_kw, soc_kwh, peaks_kw, share, None, self.trading is not None)
        least_kw = float(today_kw[-1] - cap_kw) / share
        if self.trading is None:
            return least_kw
        most_kw = min(power_to_drain_kw(storage, soc_kwh - reserve_kwh), load_kw + self.terms.export_limit_kw[step])
        powers_kw, (buying, selling) = breakpoints_kw(storage, np.array(load_kw)), self.trading.prices_per_kwh[slot]
        amounts = storage.step_hours * (powers_kw - load_kw) * np.where(powers_kw < load_kw, buying, selling)
        return max(
            least_kw,
            best_power(storage, self.trading.values[slot], soc_kwh, powers_kw, amounts, (least_kw, most_kw))[0],
        )
