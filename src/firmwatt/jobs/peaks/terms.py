"""The terms of one day, the policy interface, and the trial of a policy on many drawn days at once."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmwatt.control.building.charges import Metering
from firmwatt.control.building.policy import stated_peaks_kw
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import State, WholeStepPolicy, needed, net_load_kw, recent_loads_kw, soc_of, total_of
from firmwatt.model.storage import Storage, power_to_drain_kw, step_battery, storage_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.jit import compiled


@dataclass(frozen=True, eq=False)
class DayTerms:
    """Charge 0 is the highest demand of all. The others are those of the tariff's periods."""

    time: TimeGrid
    battery: Battery
    import_limit_kw: FloatArray
    export_limit_kw: FloatArray
    floor_kwh: FloatArray  # the least state of charge after each step
    charge_names: tuple[str, ...]
    applies: BoolArray  # steps x charges
    interval_steps: int  # over which demand is averaged
    opening_peaks_kw: FloatArray  # of the month, by charge
    roles: tuple[str, ...] = ("load",)  # of the site's series

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)


class Seen(NamedTuple):
    """What is known once a step's load is in, for many days side by side."""

    soc_kwh: FloatArray
    load_kw: FloatArray  # days x steps so far; earlier ones may be NaN
    peaks_kw: FloatArray  # days x charges
    interval_kw: FloatArray  # the mean grid draw in the earlier steps of this billing interval


@compiled
def _step_each(storage: Storage, soc_kwh: FloatArray, wanted_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compiled, since an operator asks for one day at a time."""
    power_kw, after_kwh = np.empty(len(soc_kwh)), np.empty(len(soc_kwh))
    for day in range(len(soc_kwh)):
        power_kw[day], after_kwh[day] = step_battery(storage, soc_kwh[day], wanted_kw[day])
    return power_kw, after_kwh


@dataclass(frozen=True, eq=False)
class PeakPolicy(WholeStepPolicy):
    terms: DayTerms

    @abstractmethod
    def wanted_kw(self, step: int, seen: Seen) -> FloatArray:
        """The battery's power for each day, before its limits and the grid's."""

    def follow(self, step: int, seen: Seen) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The battery's power, the grid draw and the new state of charge. What has nowhere to go is curtailed."""
        terms, load_kw = self.terms, seen.load_kw[:, -1]
        storage, least_kw = terms.storage, load_kw - terms.import_limit_kw[step]
        within_kwh = np.minimum(np.maximum(seen.soc_kwh, storage.min_kwh), storage.max_kwh)
        wanted_kw = self.wanted_kw(step, seen._replace(soc_kwh=within_kwh))
        if (is_low := seen.soc_kwh < within_kwh).any():  # it returns to its minimum as far as that raises no peak
            free_kw = np.minimum(load_kw - seen.peaks_kw[:, terms.applies[step]].min(axis=1), 0.0)
            returning_kw = np.maximum(power_to_drain_kw(storage, seen.soc_kwh - within_kwh), free_kw)
            wanted_kw = np.where(is_low, np.minimum(wanted_kw, returning_kw), wanted_kw)
        # The load that the grid cannot carry comes before the floor.
        has_floor = terms.floor_kwh[step] > storage.min_kwh
        most_kw = power_to_drain_kw(storage, (seen.soc_kwh if has_floor else within_kwh) - terms.floor_kwh[step])
        wanted_kw = np.maximum(np.minimum(wanted_kw, most_kw), least_kw)
        wanted_kw = np.minimum(wanted_kw, load_kw + terms.export_limit_kw[step])
        power_kw, soc_kwh = _step_each(terms.storage, seen.soc_kwh, wanted_kw)
        return power_kw, np.maximum(load_kw - power_kw, -terms.export_limit_kw[step]), soc_kwh

    @property
    def _time(self) -> TimeGrid:
        return self.terms.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.terms.battery]

    def metering(self, step: int) -> Metering:
        terms = self.terms
        return Metering(
            terms.charge_names,
            terms.applies[step],
            terms.opening_peaks_kw,
            step % terms.interval_steps,
            terms.interval_steps,
        )

    def _act(self, step: int, state: State) -> dict[str, Any]:
        load_kw = np.append(recent_loads_kw(state, np.full(step, np.nan)), net_load_kw(state, self.terms.roles))
        interval_kw = needed(state.interval_kw, "interval_kw", 1) if step % self.terms.interval_steps else np.zeros(1)
        seen = Seen(
            np.array([soc_of(state, self.terms.battery)]), load_kw[None], self._peaks_kw(state)[None], interval_kw
        )
        battery_kw, grid_kw, soc_kwh = (float(each[0]) for each in self.follow(step, seen))
        curtailed_kw = max(grid_kw + battery_kw - load_kw[-1], 0.0)
        return {"battery_kw": battery_kw, "grid_kw": grid_kw, "curtailed_kw": curtailed_kw, "soc_kwh": soc_kwh}

    def _peaks_kw(self, state: State) -> FloatArray:
        total_of(state.peak_kw, "peak_kw")
        return stated_peaks_kw(self.terms.charge_names, self.terms.opening_peaks_kw, state)

    def _warm_up(self) -> None:
        self._act(0, State(soc_kwh=self.terms.battery.initial_kwh, load_kw=1e9, supply_kw=0, peak_kw=0))


class Run(NamedTuple):
    """Days x steps, and each day's closing peaks by charge."""

    battery_kw: FloatArray
    grid_kw: FloatArray
    soc_kwh: FloatArray
    peaks_kw: FloatArray


def simulate(policy: PeakPolicy, load_kw: FloatArray) -> Run:
    """Hand the policy each step's load in turn, and nothing later."""
    terms, days = policy.terms, len(load_kw)
    soc_kwh, peaks_kw = np.full(days, terms.battery.initial_kwh), np.tile(terms.opening_peaks_kw, (days, 1))
    battery_kw, grid_kw, socs_kwh = np.full((3, *load_kw.shape), np.nan)
    total_kw, count = np.zeros(days), 0
    for step in range(terms.time.steps):
        seen = Seen(soc_kwh, load_kw[:, : step + 1], peaks_kw, total_kw / max(count, 1))
        battery_kw[:, step], grid_kw[:, step], soc_kwh = policy.follow(step, seen)
        socs_kwh[:, step], total_kw, count = soc_kwh, total_kw + grid_kw[:, step], count + 1
        if count == terms.interval_steps or step == terms.time.steps - 1:
            peaks_kw = np.maximum(peaks_kw, terms.applies[step] * (total_kw / count)[:, None])
            total_kw, count = np.zeros(days), 0
    return Run(battery_kw, grid_kw, socs_kwh, peaks_kw)
