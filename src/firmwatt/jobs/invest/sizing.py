"""The size that an LP buys if it knows the whole year and its battery never ages, as most tools have it."""

from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.invest.finance import Finance, Size
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import SolverError
from firmwatt.solvers.builder import ModelBuilder
from firmwatt.solvers.qp import solve_qp

_TIE = 1e-4  # of a kWh's cost, on each kW: free power is not bought without end
_NOTHING = 1e-4  # of the site's largest power


@dataclass(frozen=True, eq=False)
class Demand:
    """One charge in one bill."""

    intervals: IntArray  # in which it applies
    price_per_kw: float
    floor_kw: float


@dataclass(frozen=True, eq=False)
class KnownYear:
    """By step. `weight` scales what it costs up to a whole year."""

    step_hours: float
    weight: float
    load_kw: FloatArray
    supply_kw: FloatArray
    solar_kw_per_kw: FloatArray
    buying: FloatArray
    selling: FloatArray
    limits_kw: FloatArray  # on imports, and on exports
    inverter_kw: float
    intervals: IntArray  # the billing interval of each
    demands: list[Demand]
    idle_grid_kw: FloatArray  # as the site stands

    @property
    def largest_kw(self) -> float:
        return float(max(np.abs(self.load_kw).max(), self.supply_kw.max()))

    def cost(self, grid_kw: FloatArray) -> float:
        energy = self.step_hours * np.where(grid_kw > 0, self.buying, np.minimum(self.selling, self.buying)) @ grid_kw
        demand_kw = np.bincount(self.intervals, grid_kw) / np.bincount(self.intervals)
        demand = sum(each.price_per_kw * max(demand_kw[each.intervals].max(), each.floor_kw) for each in self.demands)
        return float(self.weight * (energy + demand))


def size_with_foresight(year: KnownYear, battery: Battery, finance: Finance, bounds: FloatArray) -> tuple[Size, float]:
    """The size between the two rows of `bounds`, and its saving in a year. The year ends as full as it began."""
    model, settings, steps = ModelBuilder(), finance.settings, len(year.load_kw)
    unit_kw = year.largest_kw or float(bounds[1, 1])
    # Costs are by the year, for powers of about 1.
    share = (1 - settings.incentive_share) / finance.annuity + settings.upkeep_share
    unit_costs = share * np.maximum(finance.unit_costs, _TIE * finance.unit_costs[0]) / year.weight
    capacity, power, solar = model.columns(3, bounds[0] / unit_kw, bounds[1] / unit_kw, unit_costs)
    charge, discharge, stored = (model.columns(steps) for _ in range(3))  # `stored` is above the minimum
    for columns in (charge, discharge):
        model.rows((1, columns), (-1, power), upper=0)
    model.rows((1, stored), (battery.min_soc - battery.max_soc, capacity), upper=0)
    kept, hours = battery._retention(year.step_hours), year.step_hours
    flows = (-hours * battery.charge_efficiency, charge), (hours / battery.discharge_efficiency, discharge)
    balances = model.equations((1, stored), (-kept, np.roll(stored, 1)), *flows)
    if kept < 1:
        model.add(balances, ((1 - kept) * battery.min_soc, capacity))
    bought, sold = _add_grid(model, year, unit_kw, (charge, discharge, solar))
    if (values := solve_qp(model.program(), np.zeros(model.column_count), np.inf)) is None:
        raise SolverError("Clarabel found no size for a year that has one.")
    sizes = np.clip(unit_kw * np.where(values[:3] > _NOTHING, values[:3], 0.0), *bounds)
    if not sizes[:2].all():  # then it buys no battery, or if it must, one of an hour
        sizes[:2] = np.clip(sizes[0], *bounds[:, :2]) if bounds[0, 0] else 0.0
    return Size(*sizes.tolist()), year.cost(year.idle_grid_kw) - year.cost(unit_kw * (values[bought] - values[sold]))


def _add_grid(
    model: ModelBuilder, year: KnownYear, unit_kw: float, assets: tuple[IntArray, ...]
) -> tuple[IntArray, IntArray]:
    (charge, discharge, solar), steps, hours = assets, len(year.load_kw), year.step_hours
    most_bought_kw = np.maximum(year.limits_kw[0], year.idle_grid_kw)
    bought = model.columns(steps, 0, most_bought_kw / unit_kw, hours * year.buying)
    sold_cost = -hours * (np.minimum(year.selling, year.buying) - 1e-6 * np.abs(year.buying).mean())
    sold = model.columns(steps, 0, np.maximum(year.limits_kw[1], -year.load_kw) / unit_kw, sold_cost)
    balances = model.equations((1, bought), (-1, sold), (1, discharge), (-1, charge), equal=year.load_kw / unit_kw)
    lit = np.flatnonzero(year.supply_kw > 0)
    used = model.columns(len(lit))
    model.add(balances[lit], (1, used))
    model.rows((1, used), (-year.solar_kw_per_kw[lit], solar), upper=year.supply_kw[lit] / unit_kw)
    if np.isfinite(limit := year.inverter_kw / unit_kw):
        model.add(model.rows((1, discharge), (-1, charge), lower=-limit, upper=limit)[lit], (1, used))
    counts = np.bincount(year.intervals)
    for each in year.demands:
        rows = np.full(len(counts), -1)
        peak = model.columns(1, each.floor_kw / unit_kw, cost=each.price_per_kw)
        rows[each.intervals] = model.rows((counts[each.intervals], peak), lower=0)
        within = np.flatnonzero(rows[year.intervals] >= 0)
        model.add(rows[year.intervals[within]], (-1, bought[within]), (1, sold[within]))
    return bought, sold
