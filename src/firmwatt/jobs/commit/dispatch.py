"""The linear program of running a feeder in given scenarios, and the two questions that it answers for one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmwatt.jobs.commit.feeder import Feeder
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.storage import power_to_drain_kw, storage_of_each
from firmwatt.solvers.builder import ModelBuilder, is_solved
from firmwatt.solvers.storage import BatteryColumns, add_battery
from firmwatt.solvers.warm_lp import check


class Dispatch(NamedTuple):
    balances: IntArray  # scenarios x buses x steps: what the bus is given, less what it sends, covers its load
    flows: list[BatteryColumns]


def add_dispatch(
    model: ModelBuilder, feeder: Feeder, step_hours: float, weight: float, drops: IntArray | None = None
) -> Dispatch:
    """The caller takes the promise off the grid's bus. A scenario whose drop is 1 need not reach `final_soc`."""
    scenarios, _, steps = feeder.supply_kw.shape
    balances, limits_kw = model.rows(lower=-feeder.supply_kw), feeder.limits_kw[:, None]
    sent = model.columns((scenarios, len(limits_kw), steps), -limits_kw, limits_kw)
    model.add(balances[:, 1:], (-1, sent))
    model.add(balances[:, feeder.parents], (1, sent))
    flows = []
    for battery, bus in zip(feeder.batteries, feeder.battery_buses, strict=True):
        rise_kwh = 0.0 if drops is None else max(battery.final_kwh - battery.initial_kwh, 0.0)
        flows.append(add_battery(model, battery, (scenarios, steps), step_hours, weight, battery.final_kwh - rise_kwh))
        model.add(balances[:, bus], (1, flows[-1].discharge), (-1, flows[-1].charge))
        if drops is not None and rise_kwh:
            model.rows((1, flows[-1].soc[:, -1]), (rise_kwh, drops), lower=battery.final_kwh)
    return Dispatch(balances, flows)


class _OneScenario:
    """A warm LP whose right side is the scenario."""

    def __init__(
        self, feeder: Feeder, promise_kw: FloatArray, step_hours: float, relief_kw: FloatArray | None = None
    ) -> None:
        model, self._supply_kw = ModelBuilder(), feeder.supply_kw
        self.dispatch = add_dispatch(
            model, replace(feeder, supply_kw=feeder.supply_kw[:1]), step_hours, float(relief_kw is None)
        )
        self._given = model.columns(feeder.supply_kw.shape[1:]).ravel().astype(np.int32)
        model.add(self.dispatch.balances.ravel(), (1, self._given))
        if relief_kw is not None:
            model.add(self.dispatch.balances[0, 0], (relief_kw, model.columns(1, 0, 1, np.abs(relief_kw).max() + 1e-9)))
        program = model.program()
        program.row_lower[self.dispatch.balances[0]] = 0.0
        program.row_lower[self.dispatch.balances[0, 0]] = promise_kw
        self.highs = program.highs(presolve="off", simplex_dual_edge_weight_strategy=1, dual_feasibility_tolerance=1e-9)

    def solve(self, scenario: int) -> bool:
        supply_kw = self._supply_kw[scenario].ravel()
        check(self.highs.changeColsBounds(len(supply_kw), self._given, supply_kw, supply_kw))
        return is_solved(self.highs)


@dataclass(frozen=True, eq=False)
class FeederRun:
    """The cheapest way to keep each scenario, if there is one. Arrays are scenarios x batteries x steps."""

    kept: BoolArray
    costs: FloatArray
    battery_kw: FloatArray
    soc_kwh: FloatArray


def run_feeder(feeder: Feeder, promise_kw: FloatArray, step_hours: float) -> FeederRun:
    """One LP for each scenario, which sees all of its day."""
    lp, scenarios = _OneScenario(feeder, promise_kw, step_hours), len(feeder.supply_kw)
    kept, costs = np.zeros(scenarios, np.bool_), np.zeros(scenarios)
    socs = np.array([flows.soc[0] for flows in lp.dispatch.flows], np.int64).reshape(-1, len(promise_kw) + 1)
    soc_kwh = np.zeros((scenarios, *socs.shape))
    for scenario in range(scenarios):
        if lp.solve(scenario):
            kept[scenario], costs[scenario] = True, lp.highs.getObjectiveValue()
            soc_kwh[scenario] = np.array(lp.highs.getSolution().col_value)[socs]
    falls_kwh = -np.diff(soc_kwh, axis=2).transpose(0, 2, 1)
    battery_kw = power_to_drain_kw(storage_of_each(feeder.batteries, step_hours), falls_kwh).transpose(0, 2, 1)
    return FeederRun(kept, costs, battery_kw, soc_kwh[..., 1:])


class Separator:
    """Finds how far a promise must be drawn towards the lowest one for a scenario to be kept."""

    def __init__(self, feeder: Feeder, promise_kw: FloatArray, lowest_kw: FloatArray, step_hours: float) -> None:
        self._lp = _OneScenario(feeder, promise_kw, step_hours, promise_kw - lowest_kw)
        self._supply_kw, self._promise_kw = feeder.supply_kw, promise_kw
        self.span_kw = float(np.abs(promise_kw - lowest_kw).max()) + 1e-9

    def excess_kw(self, scenario: int) -> float:
        """In the step where the promise is furthest above the lowest. Infinite if even that one fails."""
        return float(self._lp.highs.getObjectiveValue()) if self._lp.solve(scenario) else np.inf

    def cut(self, scenario: int, excess_kw: float) -> tuple[FloatArray, FloatArray]:
        """After `excess_kw`: slopes, and the most that `slopes @ promise` may be in each scenario.

        Scenarios differ in their right side alone, so the dual of one gives an inequality for all.
        """
        prices = np.maximum(np.array(self._lp.highs.getSolution().row_dual)[self._lp.dispatch.balances[0]], 0.0)
        supplied = self._supply_kw.reshape(len(self._supply_kw), -1) @ prices.ravel()
        limits = prices[0] @ self._promise_kw - excess_kw + supplied - supplied[scenario]
        return prices[0] / prices[0].max(), limits / prices[0].max()
