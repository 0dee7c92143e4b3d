"""Find out, before training, whether the voltage limits can be met at all."""

from dataclasses import replace

import numpy as np

from firmwatt.jobs.microgrid.outcomes import Days, Memory
from firmwatt.jobs.microgrid.policies import CutPolicy, Decision
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.model.errors import InfeasibleError


def require_voltages(grid: Microgrid, memory: Memory) -> None:
    """At the mean load, with every battery helping at full power, they must not force any load to be shed."""
    if grid.network.voltage_kv is None:
        return
    endless_kwh = 1e3 * grid.time.step_hours * (grid.of_batteries("charge_kw") + grid.of_batteries("discharge_kw"))
    batteries = tuple(
        replace(battery, capacity_kwh=kwh, min_soc=0, max_soc=1, initial_soc=0.5, final_soc=0)
        for battery, kwh in zip(grid.batteries, endless_kwh, strict=True)
    )
    helped = replace(grid, batteries=batteries, unserved_cost_per_kwh=1e3 * (1 + grid.unserved_cost_per_kwh))
    unlimited = replace(helped, network=replace(grid.network, voltage_kv=None))
    days = Days(memory.mean_kw[None], np.zeros((1, grid.time.steps)))
    for step in range(grid.time.steps):
        limited = _best_effort(helped, memory, days, step)
        unserved_kw = np.maximum(days.demand_kw[0, step] - limited.drawn_kw, 0.0).sum()
        if unserved_kw < 1e-6:
            continue
        free = _best_effort(unlimited, memory, days, step)
        if (shed_kw := unserved_kw - np.maximum(days.demand_kw[0, step] - free.drawn_kw, 0.0).sum()) > 1e-6:
            voltages = grid.voltages(*grid.line_flows(free.drawn_kw, limited.battery_kw))[0]
            bus = int(np.abs(voltages - 1).argmax())
            raise InfeasibleError(
                f"The voltage at bus {grid.network.buses[bus]!r} cannot be held within voltage_tolerance "
                f"({grid.network.voltage_tolerance:g}): at {grid.time.labels()[step]} the mean load takes it to "
                f"{voltages[bus]:.6g} of the grid's, with the batteries helping. {shed_kw:,.4g} kW would have to be "
                "shed. Widen the tolerance, or check voltage_kv and the lines."
            )


def _best_effort(grid: Microgrid, memory: Memory, days: Days, step: int) -> Decision:
    no_cuts = ((np.empty((0, 1)),) * (memory.price_edges.shape[1] + 1),) * grid.time.steps
    socs_kwh = grid.of_batteries("initial_kwh")[None]
    return CutPolicy(grid, memory, no_cuts).decide(step, socs_kwh, days.demand_kw[:, step], days.price_per_kwh[:, step])
