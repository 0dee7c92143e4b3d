"""The whole horizon as one sparse quadratic program."""

import numpy as np

from firmwatt.jobs.size.feasibility import capacity_range_kwh, within_limits_kwh
from firmwatt.jobs.size.problem import Island, Schedule, schedule_for
from firmwatt.model.errors import SolverError
from firmwatt.solvers.builder import ModelBuilder
from firmwatt.solvers.qp import solve_qp


def size_by_qp(island: Island, seconds: float) -> Schedule:
    """Power is scaled to about 1, and costs are for one hour of each step."""
    battery, settings, merit = island.battery, island.settings, island.merit
    model, steps, hours = ModelBuilder(), island.time.steps, island.time.step_hours
    sizes_kwh, unit = capacity_range_kwh(island), float(np.abs(island.net_kw).max()) or 1.0
    rate = battery.capacity_cost_per_kwh_day / 24 + settings.depth_cost * (1 - settings.depth_of_discharge)
    capacity = model.columns(1, sizes_kwh[0] / unit, sizes_kwh[1] / unit, steps * rate)
    lowest, highest = merit.outputs_kw[[0, -1]] / unit
    generators = model.columns((steps, len(lowest)), lowest, highest, merit.cost_terms[1])
    pull = -2 * settings.smoothing_cost * (island.net_kw - settings.smoothing_target_kw)
    curtailed = model.columns(steps, 0, island.renewable_kw / unit, pull)
    soc = model.columns(steps + 1, -np.inf, cost=-settings.depth_cost * (np.arange(steps + 1) > 0))
    least, most = island.allowed_kw / unit
    if (
        battery.charge_efficiency * battery.discharge_efficiency == 1
        and battery.charge_cost_per_kwh + battery.discharge_cost_per_kwh == 0
    ):
        flows = [(1.0, 1.0, model.columns(steps, least, most))]
    else:
        charge = model.columns(steps, np.maximum(least, 0), np.maximum(most, 0), battery.charge_cost_per_kwh)
        discharge = model.columns(steps, np.maximum(-most, 0), np.maximum(-least, 0), battery.discharge_cost_per_kwh)
        flows = [(1.0, battery.charge_efficiency, charge), (-1.0, -1 / battery.discharge_efficiency, discharge)]
    balances = model.equations((1, curtailed), *((sign, flow) for sign, _, flow in flows), equal=island.net_kw / unit)
    model.add(balances[:, None], (-1, generators))
    model.equations((1, soc[1:]), (-1, soc[:-1]), *((-hours * share, flow) for _, share, flow in flows))
    model.equations((1, soc[0]), (-battery.initial_soc, capacity))
    model.rows((1, soc[-1]), (-battery.final_soc, capacity), lower=0)
    model.rows((1, soc[1:]), (-battery.min_soc, capacity), lower=island.soc_margins_kwh[0] / unit)
    model.rows((1, soc[1:]), (-battery.max_soc, capacity), upper=-island.soc_margins_kwh[1] / unit)
    squares = np.zeros(model.column_count)
    squares[generators], squares[curtailed] = unit * merit.cost_terms[2], unit * settings.smoothing_cost
    if (values := solve_qp(model.program(), squares, seconds)) is None:
        raise SolverError("Clarabel found no solution to a model that has one.")
    capacity_kwh = float(np.clip(unit * values[capacity[0]] * (values[capacity[0]] > 1e-7), *sizes_kwh))
    return schedule_for(island, capacity_kwh, within_limits_kwh(island, capacity_kwh, unit * values[soc[1:]]))
