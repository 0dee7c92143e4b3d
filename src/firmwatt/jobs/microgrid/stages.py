"""The microgrid as stages of linear programs. They hand on capacities, states of charge and the load's error."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.jobs.microgrid.outcomes import Memory, Outcomes
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.builder import ModelBuilder
from firmwatt.solvers.sddp.stage import Stage
from firmwatt.solvers.storage import add_soc_balance

_NO_LOSS = 2e-5  # a line that loses less of its largest flow is planned as lossless
_LOSS_TANGENTS = 6  # on each side of zero


def capacity_ranges_kwh(grid: Microgrid) -> tuple[FloatArray, FloatArray]:
    """A battery that cannot be filled or emptied within the horizon gains nothing from more capacity."""
    given_kwh, hours = grid.of_batteries("capacity_kwh"), 24 * grid.time.days
    lowest, initial, highest = (grid.of_batteries(name) for name in ("min_soc", "initial_soc", "max_soc"))
    margins = np.array([initial - lowest, highest - initial, initial - grid.of_batteries("final_soc")])
    reach_kwh = hours * (
        grid.of_batteries("charge_kw") + grid.of_batteries("discharge_kw") / grid.of_batteries("discharge_efficiency")
    )
    useful_kwh = reach_kwh / np.where(margins > 1e-6, margins, 1.0).min(axis=0, initial=1.0)
    most_kwh = np.minimum(grid.of_batteries("max_capacity_kwh"), useful_kwh)
    return np.nan_to_num(given_kwh), np.where(np.isnan(given_kwh), most_kwh, given_kwh)


def first_stage(grid: Microgrid) -> Stage:
    model, count = ModelBuilder(), len(grid.batteries)
    costs = grid.time.days * grid.of_batteries("capacity_cost_per_kwh_day")
    capacity, soc, error = (
        model.columns(count, *capacity_ranges_kwh(grid), costs),
        model.columns(count),
        model.columns(1, 0, 0),
    )
    model.equations((1, soc), (-grid.of_batteries("initial_soc"), capacity))
    model.add(model.rows(upper=grid.max_total_capacity_kwh), (1, capacity))
    return Stage.certain(model.program(), np.empty(0, np.int64), np.concatenate([capacity, soc, error]))


class StepModel:
    """One step's program. Load that is not served costs, and solar or wind that is not used is free."""

    def __init__(self, grid: Microgrid, memory: Memory, step: int, has_strayed: bool = False) -> None:
        """With `has_strayed`, the columns `stray` let each battery end that far below, and above, its limits."""
        self._grid, self._model = grid, ModelBuilder()
        model, hours, series = self._model, grid.time.step_hours, len(grid.roles)
        self._add_batteries(step == grid.time.steps - 1, has_strayed)
        error, self._innovation = model.columns(2, -memory.largest_error, memory.largest_error)
        next_error = model.columns(1, -np.inf)
        model.equations((1, next_error), (-memory.persistence[step], error), (-1, self._innovation))
        self._incoming = np.concatenate([self._capacity, self._opening, [error]])
        self._outgoing = np.concatenate([self._capacity, self._closing, next_error])
        self.trade = model.columns(2, 0, [grid.import_limit_kw[step], grid.export_limit_kw[step]])
        self._demand, self.used = model.columns((2, series))
        self.shed = model.columns(series, cost=hours * grid.unserved_cost_per_kwh)
        # What the error carries over can be shed or spilt too. Its bounds cannot follow the state, so they are loose.
        self._carried_kw = np.abs(memory.loadings_kw[step]) * memory.largest_error * np.ones((2, 1))
        self._carries = np.flatnonzero(self._carried_kw[0])
        self._slack = model.columns((2, len(self._carries)), cost=[[hours * grid.unserved_cost_per_kwh], [0.0]])
        self._draws: list[tuple[ArrayLike, ArrayLike, IntArray | slice]] = [
            (1, self._demand, slice(None)), (-1, self.shed, slice(None)), (-1, self.used, slice(None)),
            (memory.loadings_kw[step], error, slice(None)), ([[-1], [1]], self._slack, self._carries),
        ]  # fmt: skip
        self._add_network()

    def _add_batteries(self, is_last: bool, has_strayed: bool) -> None:
        model, hours, each = self._model, self._grid.time.step_hours, self._grid.of_batteries
        count = len(self._grid.batteries)
        self._capacity, self._opening, self._closing = model.columns((3, count))
        self.charge = model.columns(count, 0, each("charge_kw"), hours * each("charge_cost_per_kwh"))
        self.discharge = model.columns(count, 0, each("discharge_kw"), hours * each("discharge_cost_per_kwh"))
        add_soc_balance(model, self._grid.storage, self._opening, self._closing, self.charge, self.discharge)
        above_min = model.rows((1, self._closing), (-each("min_soc"), self._capacity), lower=0)
        below_max = model.rows((1, self._closing), (-each("max_soc"), self._capacity), upper=0)
        if has_strayed:
            self.stray = model.columns((2, count), cost=np.outer([0.5, 0], self._grid.missing_cost_per_kwh))
            model.add([above_min, below_max], ([[1], [-1]], self.stray))
        if is_last:
            missing = model.columns(count, cost=self._grid.missing_cost_per_kwh / (1 + has_strayed))
            model.rows((1, self._closing), (1, missing), (-each("final_soc"), self._capacity), lower=0)

    def _add_network(self) -> None:
        grid, model, network = self._grid, self._model, self._grid.network
        balances, flow = self._add_flows("limit_kw", np.ones(len(grid.roles)), grid.largest_flows[0])
        model.add(balances[0], ([1, -1], self.trade))
        model.add(balances[grid.battery_buses], (1, self.discharge), (-1, self.charge))
        drops = [(-network.of_lines("resistance_ohm"), flow)]
        if grid.kvar_per_kw.any() and network.lines:
            balances, flow = self._add_flows("limit_kvar", grid.kvar_per_kw, grid.largest_flows[1])
            model.add(balances[0], (1, model.columns(1, -np.inf)))
            drops.append((-network.of_lines("reactance_ohm"), flow))
        if network.voltage_kv is not None:
            squares = (1 + np.array([[1], [-1]]) * network.voltage_tolerance) ** 2
            lowest, highest = (1 - squares) * grid.base_kw_ohm / 2 * (np.arange(len(network.buses)) > 0)
            drop = model.columns(len(network.buses), lowest, highest)
            model.equations((1, drop[1:]), (-1, drop[network.parents]), *drops)

    def _add_flows(self, limit: str, per_kw: FloatArray, largest: FloatArray) -> tuple[IntArray, IntArray]:
        """Each bus's balance and each line's flow, of active or reactive power."""
        grid, model, network = self._grid, self._model, self._grid.network
        flow = model.columns(len(network.lines), -network.of_lines(limit), network.of_lines(limit))
        balances = model.equations(equal=np.zeros(len(network.buses)))
        model.add(balances[1:], (1, flow))
        model.add(balances[network.parents], (-1, flow))
        for factor, columns, series in self._draws:
            model.add(balances[grid.series_buses[series]], (-np.asarray(factor) * per_kw[series], columns))
        rates = grid.loss_cost_per_kwh * grid.time.step_hours * network.of_lines("resistance_ohm") / grid.base_kw_ohm
        lossy = np.flatnonzero(rates * (network.of_lines("resistance_ohm") * largest > _NO_LOSS * grid.base_kw_ohm))
        # Tangents lie below the square, so the bound holds for the true losses.
        spacing = largest[lossy] / (_LOSS_TANGENTS - 1)
        widths = np.array([0.5, *[1] * (_LOSS_TANGENTS - 2), np.inf])[:, None] * spacing
        slopes = 2 * rates[lossy] * spacing * np.arange(_LOSS_TANGENTS)[:, None]
        pieces = model.columns((2, _LOSS_TANGENTS, len(lossy)), 0, widths, slopes)
        model.add(model.equations((-1, flow[lossy])), ([[[1]], [[-1]]], pieces))
        return balances, flow

    def bounds(self, demand_kw: FloatArray, innovations: FloatArray, carries: bool) -> tuple[FloatArray, FloatArray]:
        """For outcomes x series of demand. One that was measured has nothing carried over on top."""
        needed_kw, offered_kw = np.maximum(demand_kw, 0.0), np.maximum(-demand_kw, 0.0)
        slack_kw = np.tile(carries * self._carried_kw[:, self._carries].ravel(), (len(demand_kw), 1))
        lower = np.column_stack([innovations, needed_kw, 0 * needed_kw, 0 * needed_kw, 0 * slack_kw])
        return lower, np.column_stack([innovations, needed_kw, needed_kw, offered_kw, slack_kw])

    def costs(self, price_per_kwh: FloatArray) -> FloatArray:
        return self._grid.time.step_hours * np.column_stack([price_per_kwh, -self._grid.selling_price(price_per_kwh)])

    def stage(self, demand_kw: FloatArray, price_per_kwh: FloatArray) -> Stage:
        """With equally likely outcomes that were measured."""
        count = len(demand_kw)
        bounded = np.concatenate([[self._innovation], self._demand, self.shed, self.used, self._slack.ravel()])
        lower, upper = self.bounds(demand_kw, np.zeros(count), carries=False)
        return Stage(
            self._model.program(), self._incoming, self._outgoing, bounded, lower, upper, self.trade,
            self.costs(price_per_kwh), np.full((1, count), 1 / count), np.zeros(count, np.int64),
        )  # fmt: skip


def step_stages(grid: Microgrid, outcomes: Outcomes) -> list[Stage]:
    stages = []
    for step in range(grid.time.steps):
        model = StepModel(grid, outcomes.memory, step)
        lower, upper = model.bounds(outcomes.demand_kw[step], outcomes.innovations[step], carries=True)
        stage = model.stage(outcomes.demand_kw[step], outcomes.price_per_kwh[step])
        stages.append(
            replace(stage, lower=lower, upper=upper, chances=outcomes.chances(step), nodes=outcomes.nodes[step])
        )
    return stages
