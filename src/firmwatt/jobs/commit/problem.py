"""The day-ahead problem, and what a method returns for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import recovery_kw, storage_of
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False)
class CommitProblem:
    """Promise a power for each step, and keep it in a share `reliability` of equally likely scenarios."""

    supply_kw: FloatArray  # scenarios x steps: solar plus wind less load
    price_per_kwh: FloatArray
    import_limit_kw: FloatArray
    export_limit_kw: FloatArray
    battery: Battery
    time: TimeGrid
    reliability: float
    feeder: Feeder | None = None  # then `supply_kw` and `battery` are its merged ones
    strayed: tuple[Battery, ...] = ()  # the real batteries, if any starts outside its limits
    real_supply_kw: FloatArray | None = None  # and then the supply before they take any of it

    @property
    def scenarios(self) -> int:
        return len(self.supply_kw)

    @property
    def allowed_failures(self) -> int:
        # The nudge undoes rounding: 10 * (1 - 0.9) is 0.9999999999999998.
        return min(math.floor(self.scenarios * (1 - self.reliability) + 1e-9), self.scenarios - 1)

    @property
    def lowest_promise_kw(self) -> FloatArray:
        """The largest purchase that is allowed and that any scenario could use, as a negative promise."""
        has_lines = self.feeder is not None and len(self.feeder.parents) > 0  # then a surplus may not reach a load
        supply_kw = np.minimum(self.as_feeder().supply_kw, 0.0).sum(axis=1) if has_lines else self.supply_kw
        useful_kw = np.minimum(supply_kw.min(axis=0) - self.battery.charge_kw, 0.0)
        return np.asarray(np.maximum(-self.import_limit_kw, useful_kw) + 0.0)

    @property
    def highest_promise_kw(self) -> FloatArray:
        """A promise above this fails too often in that step alone (the paper's Proposition 2)."""
        battery, failures = self.battery, self.allowed_failures
        emptying_kw = (battery.max_kwh - battery.min_kwh) * battery.discharge_efficiency / self.time.step_hours
        quantile_kw = np.partition(self.supply_kw, failures, axis=0)[failures]
        highest_kw = np.minimum(self.export_limit_kw, quantile_kw + min(battery.discharge_kw, emptying_kw))
        return np.asarray(np.maximum(highest_kw, self.lowest_promise_kw))

    def revenue(self, promise_kw: FloatArray) -> float:
        """Sales less purchases. A purchase at a negative price earns nothing: it may go untaken."""
        price = np.where(promise_kw < 0, np.maximum(self.price_per_kwh, 0.0), self.price_per_kwh)
        return float(self.time.step_hours * price @ promise_kw)

    def within_limits(self) -> "CommitProblem":
        """Batteries start at the limit that they have strayed from. The first spare supply makes up what one lacks."""
        feeder = self.as_feeder()
        if not any(battery._has_strayed for battery in feeder.batteries):
            return self
        supply_kw = feeder.supply_kw.copy()
        for battery, bus in zip(feeder.batteries, feeder.battery_buses, strict=True):
            available_kw = supply_kw.sum(axis=1) + self.import_limit_kw
            supply_kw[:, bus] -= recovery_kw(
                storage_of(battery, self.time.step_hours), battery.initial_kwh, available_kw
            )
        batteries = tuple(battery._at_its_limit() for battery in feeder.batteries)
        changed = self.with_plant(replace(feeder, batteries=batteries, supply_kw=supply_kw))
        return replace(changed, strayed=feeder.batteries, real_supply_kw=None if self.feeder else self.supply_kw)

    def with_plant(self, feeder: Feeder) -> "CommitProblem":
        """From a changed `as_feeder()`."""
        if self.feeder is None:
            return replace(self, supply_kw=np.ascontiguousarray(feeder.supply_kw[:, 0]), battery=feeder.batteries[0])
        merged_kw, battery = feeder.merged()
        return replace(self, supply_kw=np.ascontiguousarray(merged_kw), battery=battery, feeder=feeder)

    def with_supply(self, supply_kw: FloatArray) -> "CommitProblem":
        """The same plant on one bus, in other scenarios."""
        if not self.strayed:
            return replace(self, supply_kw=supply_kw)
        real = replace(self.strayed[0], final_soc=self.battery.final_soc)
        return replace(self, supply_kw=supply_kw, battery=real).within_limits()

    def on_scenarios(self, chosen: BoolArray | IntArray | slice) -> "CommitProblem":
        feeder = self.feeder and replace(self.feeder, supply_kw=self.feeder.supply_kw[chosen])
        real_kw = None if self.real_supply_kw is None else self.real_supply_kw[chosen]
        return replace(self, supply_kw=self.supply_kw[chosen], feeder=feeder, real_supply_kw=real_kw)

    def as_feeder(self) -> Feeder:
        return self.feeder or Feeder.of_one_bus(self.supply_kw, self.battery)


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's claim, before the audit."""

    promise_kw: FloatArray
    profit: float
    upper_bound: float


def relative_gap(profit: float, upper_bound: float) -> float:
    """(bound - profit) / |bound|; against the profit where the bound is zero."""
    if upper_bound <= profit:
        return 0.0
    return float((upper_bound - profit) / (abs(upper_bound) or abs(profit)))
