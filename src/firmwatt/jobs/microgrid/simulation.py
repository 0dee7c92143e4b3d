"""Run a policy through days, and cost them apart from the solver."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmwatt.control.audit import battery_excesses, require_within
from firmwatt.jobs.microgrid.outcomes import Days, Memory
from firmwatt.jobs.microgrid.policies import StepPolicy
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.jobs.microgrid.stages import StepModel
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.storage import step_battery, wear
from firmwatt.solvers.sddp.stage import joined
from firmwatt.solvers.sddp.subproblem import Cuts, Subproblem


class Run(NamedTuple):
    """Days x steps, and then batteries or series. The first step's cost includes that of the capacity."""

    cost: FloatArray
    grid_kw: FloatArray
    unserved_kw: FloatArray
    battery_kw: FloatArray
    soc_kwh: FloatArray
    drawn_kw: FloatArray

    @property
    def totals(self) -> FloatArray:
        return np.asarray(self.cost.sum(axis=1))


def simulate(policy: StepPolicy, days: Days, workers: int = 1) -> Run:
    shares = [share for share in np.array_split(np.arange(len(days.demand_kw)), workers) if len(share)]

    def run_share(share: IntArray) -> Run:
        return _run(policy, Days(*(each[share] for each in days)))

    with ThreadPoolExecutor(len(shares)) as pool:
        others = pool.map(run_share, shares[1:])
        runs = [run_share(shares[0]), *others]
        return Run(*map(np.concatenate, zip(*runs, strict=True)))


def _run(policy: StepPolicy, days: Days) -> Run:
    grid, (count, steps, _) = policy.grid, days.demand_kw.shape
    battery_kw, soc_kwh = np.empty((2, count, steps, len(grid.batteries)))
    drawn_kw, socs_kwh = np.empty_like(days.demand_kw), np.tile(grid.of_batteries("initial_kwh"), (count, 1))
    for step in range(steps):
        wanted_kw, drawn_kw[:, step] = policy.decide(
            step, socs_kwh, days.demand_kw[:, step], days.price_per_kwh[:, step]
        )
        battery_kw[:, step], socs_kwh = step_battery(grid.storage, socs_kwh, wanted_kw)
        soc_kwh[:, step] = socs_kwh
    grid_kw = drawn_kw.sum(axis=2) - battery_kw.sum(axis=2)
    unserved_kw = np.maximum(days.demand_kw - drawn_kw, 0.0).sum(axis=2)
    run = Run(np.empty(0), grid_kw, unserved_kw, battery_kw, soc_kwh, drawn_kw)
    audit(grid, run, days)
    return run._replace(cost=_costs(grid, run, days.price_per_kwh))


def _costs(grid: Microgrid, run: Run, price_per_kwh: FloatArray) -> FloatArray:
    each = grid.of_batteries
    trade = run.grid_kw * np.where(run.grid_kw > 0, price_per_kwh, grid.selling_price(price_per_kwh))
    losses = grid.loss_cost_per_kwh * grid.losses_kw(*grid.line_flows(run.drawn_kw, run.battery_kw))
    costs = grid.time.step_hours * (trade + losses + grid.unserved_cost_per_kwh * run.unserved_kw)
    costs += wear(grid.storage, run.battery_kw).sum(axis=2)
    costs[:, 0] += grid.capacity_cost
    costs[:, -1] += np.maximum(each("final_kwh") - run.soc_kwh[:, -1], 0.0) @ grid.missing_cost_per_kwh
    return np.asarray(costs)


def audit(grid: Microgrid, run: Run, days: Days) -> None:
    network, (flow_kw, flow_kvar) = grid.network, grid.line_flows(run.drawn_kw, run.battery_kw)
    slack_kw, demand_kw = 1e-5 * (1 + np.abs(run.drawn_kw).max()), days.demand_kw
    for at, battery in enumerate(grid.batteries):
        excesses = battery_excesses(battery, run.battery_kw[..., at], run.soc_kwh[..., at], grid.time.step_hours)
        require_within(excesses, 1e-6 * (1 + battery.capacity_kwh))
    excesses = {
        "it uses supply or serves load that is not there": np.maximum(
            run.drawn_kw - np.maximum(demand_kw, 0.0), np.minimum(demand_kw, 0.0) - run.drawn_kw
        ),
        "a grid limit is exceeded": np.maximum(run.grid_kw - grid.import_limit_kw, -run.grid_kw - grid.export_limit_kw),
        "a line's limit is exceeded": np.maximum(
            np.abs(flow_kw) - network.of_lines("limit_kw"), np.abs(flow_kvar) - network.of_lines("limit_kvar")
        ),
    }
    require_within(excesses, slack_kw)
    deviations = np.abs(grid.voltages(flow_kw, flow_kvar) - 1)
    require_within({"a voltage limit is exceeded": deviations - network.voltage_tolerance}, 1e-5)


def perfect_costs(grid: Microgrid, memory: Memory, days: Days) -> FloatArray:
    """Each day's least cost if it were known from the start, with these capacities."""
    count, steps = days.price_per_kwh.shape
    grid, memory = grid.widened(), replace(memory, loadings_kw=0 * memory.loadings_kw)
    stages = [
        StepModel(grid, memory, step).stage(days.demand_kw[:, step], days.price_per_kwh[:, step])
        for step in range(steps)
    ]
    whole = joined(stages, np.tile(np.arange(count)[:, None], steps))
    subproblem = Subproblem(whole, Cuts(np.empty((0, 1))), selects=False)
    state = np.concatenate([grid.of_batteries("capacity_kwh"), grid.of_batteries("initial_kwh"), [0.0]])
    solved = (subproblem.solve(state, *outcome) for outcome in zip(whole.lower, whole.upper, whole.costs, strict=True))
    return grid.capacity_cost + np.array([each.cost for each in solved])
