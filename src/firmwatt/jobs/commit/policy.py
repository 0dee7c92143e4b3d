"""Deliver a promise as the day unfolds."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from firmwatt.control.simulator import step_one_battery
from firmwatt.jobs.commit.dispatch import add_dispatch
from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.network import Network
from firmwatt.model.policy import Policy, State, net_load_kw, series_of, soc_of, socs_of
from firmwatt.model.storage import Storage, power_to_drain_kw, step_battery, storage_of, storage_of_each
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.builder import ModelBuilder, Program, optimum, set_bounds

_BANDS = np.linspace(-1, 1, 21)  # of a state of charge around its planned one, in shares of the usable capacity
_TILT = 0.02  # of the value of stored energy over those; too little to pay for moving it between batteries
_SHORTFALL_COST, _UNSERVED_COST = 1e3, 2e3


@dataclass(frozen=True, eq=False)
class Promised(Policy):
    """Covers each deficit and stores each surplus, which keeps the promise if anything can."""

    time: TimeGrid
    battery: Battery
    roles: tuple[str, ...]
    promise_kw: FloatArray

    @property
    def _time(self) -> TimeGrid:
        return self.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.battery]

    @functools.cached_property
    def _storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    def _warm_up(self) -> None:
        step_one_battery(self._storage, self.battery.initial_kwh, 0.0)

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        soc_kwh, supply_kw = soc_of(state, self.battery), -net_load_kw(state, self.roles)
        promise_kw = float(self.promise_kw[step])
        battery_kw, soc_kwh = step_one_battery(self._storage.shortened(elapsed), soc_kwh, promise_kw - supply_kw)
        found = _set_point(promise_kw, supply_kw + battery_kw, max(promise_kw - supply_kw - battery_kw, 0.0))
        return {"battery_kw": battery_kw, **found, "soc_kwh": soc_kwh}


def _set_point(promise_kw: float, available_kw: float, shortfall_kw: float) -> dict[str, float]:
    delivered_kw = promise_kw - shortfall_kw
    return {
        "promise_kw": promise_kw,
        "delivered_kw": delivered_kw,
        "shortfall_kw": shortfall_kw,
        "surplus_kw": max(available_kw - delivered_kw, 0.0),
    }


@dataclass(frozen=True, eq=False)
class PromisedOnFeeder(Policy):
    """Delivers what it can, and stores what it can. It leans on the batteries that are furthest above their plan."""

    time: TimeGrid
    network: Network
    batteries: tuple[Battery, ...]
    battery_buses: IntArray
    roles: tuple[str, ...]
    series_buses: IntArray
    promise_kw: FloatArray
    import_limit_kw: FloatArray
    planned_kwh: FloatArray  # batteries x steps

    @functools.cached_property
    def _lp(self) -> tuple[Program, IntArray, IntArray, IntArray]:
        """The model, the columns that a step fixes, the states of charge, and the shortfalls: promise, then loads."""
        model, network, buses = ModelBuilder(), self.network, len(self.network.buses)
        free = tuple(replace(battery, final_soc=0) for battery in self.batteries)
        feeder = Feeder(
            network.parents, network.of_lines("limit_kw"), free, self.battery_buses, np.zeros((1, buses, 1))
        )
        balances, flows = add_dispatch(model, feeder, self.time.step_hours, 0.0)
        given, short = model.columns(buses), model.columns(1 + buses, cost=[_SHORTFALL_COST] + [_UNSERVED_COST] * buses)
        model.add(balances.ravel(), (1, given), (1, short[1:]))
        model.add(balances.ravel()[:1], (1, short[:1]))
        socs = np.array([each.soc[0] for each in flows], np.int64).reshape(-1, 2)
        planned = model.columns(len(flows))
        usable_kwh = np.array([battery.max_kwh - battery.min_kwh for battery in self.batteries])
        bands = model.columns(
            (len(_BANDS) - 1, len(flows)), 0, np.diff(_BANDS)[:, None] * usable_kwh, _TILT * _BANDS[1:, None] - 1
        )
        model.add(model.equations((-1, socs[:, 1]), (1, planned), equal=usable_kwh), (1, bands))
        return model.program(), np.concatenate([given, socs[:, 0], planned]), socs[:, 1], short

    def _solver(self) -> highspy.Highs:
        """A solver remembers its last basis, which decides ties, and only one thread may use it."""
        return self._lp[0].highs(presolve="off")

    def follow(
        self, highs: highspy.Highs, step: int, socs_kwh: FloatArray, supply_kw: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From the supply by bus: each battery's power and new state of charge, and what is short, as in the model."""
        _, fixed, after, short = self._lp
        storage = storage_of_each(self.batteries, self.time.step_hours)
        within_kwh = np.clip(socs_kwh, storage.min_kwh, storage.max_kwh)
        known = np.concatenate(
            [[supply_kw[0] - self.promise_kw[step]], supply_kw[1:], within_kwh, self.planned_kwh[:, step]]
        )
        set_bounds(highs, fixed, known, known)
        most_short_kw = max(self.promise_kw[step] + self.import_limit_kw[step], 0.0)
        set_bounds(highs, short, 0.0, np.append(most_short_kw, np.maximum(-supply_kw, 0.0)))
        values = optimum(highs)
        battery_kw, socs_kwh = step_battery(storage, socs_kwh, power_to_drain_kw(storage, within_kwh - values[after]))
        return battery_kw, socs_kwh, np.maximum(values[short], 0.0)

    def delivers(self, supply_kw: FloatArray) -> BoolArray:
        """Whether it delivers every step of each of scenarios x buses x steps."""
        highs, shortfalls_kw = self._solver(), np.zeros(len(supply_kw))
        for scenario, day_kw in enumerate(supply_kw):
            socs_kwh = np.array([battery.initial_kwh for battery in self.batteries])
            for step in range(self.time.steps):
                _, socs_kwh, short_kw = self.follow(highs, step, socs_kwh, day_kw[:, step])
                shortfalls_kw[scenario] += short_kw.sum()
        return np.asarray(shortfalls_kw <= 1e-6 * (1 + np.abs(self.promise_kw).max()))

    @property
    def _time(self) -> TimeGrid:
        return self.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return self.batteries

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        return (replace(self, time=self.time.shortened(elapsed)) if elapsed else self)._act(step, state)

    def _act(self, step: int, state: State) -> dict[str, Any]:
        series_kw = series_of(state, self.roles) * [-1 if role == "load" else 1 for role in self.roles]
        supply_kw = np.bincount(self.series_buses, series_kw, len(self.network.buses)).astype(np.float64)
        battery_kw, socs_kwh, short_kw = self.follow(self._solver(), step, socs_of(state, self.batteries), supply_kw)
        unserved_kw = short_kw[1:].sum()
        found = _set_point(self.promise_kw[step], supply_kw.sum() + battery_kw.sum() + unserved_kw, short_kw[0])
        return {"battery_kw": battery_kw, **found, "unserved_kw": unserved_kw, "soc_kwh": socs_kwh}
