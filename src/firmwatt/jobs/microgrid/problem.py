"""The microgrid, and its physics: linearised DistFlow on squared voltages (Baran and Wu, 1989)."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.microgrid.outcomes import Outcomes
from firmwatt.jobs.microgrid.table import MicrogridSettings
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon
from firmwatt.model.network import Network
from firmwatt.model.site import SiteData
from firmwatt.model.storage import Storage, storage_of_each
from firmwatt.model.timegrid import TimeGrid

_UNSERVED_OVER_PRICE = 10.0
_FLOOR_OVER_LOAD = 0.9


@dataclass(frozen=True, eq=False)
class Microgrid:
    time: TimeGrid
    network: Network
    batteries: tuple[Battery, ...]
    battery_buses: IntArray
    roles: tuple[str, ...]  # of each series
    series_buses: IntArray
    kvar_per_kw: FloatArray
    import_limit_kw: FloatArray
    export_limit_kw: FloatArray
    unserved_cost_per_kwh: float
    is_unserved_cost_given: bool
    loss_cost_per_kwh: float
    sell_price_share: float
    max_total_capacity_kwh: float
    largest_flows: FloatArray  # (kW, kvar) x lines: the range over which losses are linearised

    def of_batteries(self, field: str) -> FloatArray:
        return np.array([getattr(battery, field) for battery in self.batteries], np.float64)

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of_each(self.batteries, self.time.step_hours)

    @property
    def missing_cost_per_kwh(self) -> FloatArray:
        """Of each battery's energy below `final_soc`. It is less than that energy saves by serving load."""
        served = self.unserved_cost_per_kwh - self.of_batteries("discharge_cost_per_kwh")
        return np.asarray(_FLOOR_OVER_LOAD * np.maximum(served, 0.0) * self.of_batteries("discharge_efficiency"))

    def widened(self) -> "Microgrid":
        """For bounds: a battery that starts outside its limits may stay there."""
        return replace(self, batteries=tuple(battery._widened() for battery in self.batteries))

    def with_capacities(self, capacities_kwh: FloatArray) -> "Microgrid":
        pairs = zip(self.batteries, capacities_kwh.tolist(), strict=True)
        return replace(self, batteries=tuple(battery._with_capacity(kwh) for battery, kwh in pairs))

    def without_storage(self) -> "Microgrid":
        return replace(self, batteries=(), battery_buses=np.empty(0, np.int64))

    @property
    def capacity_cost(self) -> float:
        return float(
            self.time.days * self.of_batteries("capacity_cost_per_kwh_day") @ self.of_batteries("capacity_kwh")
        )

    def selling_price(self, price_per_kwh: FloatArray) -> FloatArray:
        """Never above the buying price, also where that is negative."""
        return np.asarray(price_per_kwh - (1 - self.sell_price_share) * np.abs(price_per_kwh))

    @property
    def base_kw_ohm(self) -> float:
        """The squared voltage, in the units of power times resistance."""
        return 1000 * (self.network.voltage_kv or np.inf) ** 2

    def line_flows(self, drawn_kw: FloatArray, battery_kw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """kW and kvar on each line, from what each series draws and each battery gives, along the last axis."""
        buses = np.eye(len(self.network.buses))
        active_kw = drawn_kw @ buses[self.series_buses] - battery_kw @ buses[self.battery_buses]
        return self.network.flows(active_kw), self.network.flows(drawn_kw * self.kvar_per_kw @ buses[self.series_buses])

    def voltages(self, flow_kw: FloatArray, flow_kvar: FloatArray) -> FloatArray:
        """Of each bus, as a share of the grid's."""
        network = self.network
        drops = network.of_lines("resistance_ohm") * flow_kw + network.of_lines("reactance_ohm") * flow_kvar
        on_path = network.flows(np.eye(len(network.buses)))
        return np.asarray(np.sqrt(np.maximum(1 - 2 * drops @ on_path.T / self.base_kw_ohm, 0.0)))

    def losses_kw(self, flow_kw: FloatArray, flow_kvar: FloatArray) -> FloatArray:
        return np.asarray((flow_kw**2 + flow_kvar**2) @ self.network.of_lines("resistance_ohm") / self.base_kw_ohm)


def require_microgrid(site: SiteData) -> None:
    if not site.supply:
        raise InputError(
            "microgrid needs a [load], [solar] or [wind] series. `firmwatt init microgrid` writes an example."
        )
    site.require_prices("microgrid")
    network = site.network
    if network.voltage_kv is None and any(line.resistance_ohm or line.reactance_ohm for line in network.lines):
        raise InputError("[grid] needs voltage_kv, since lines have a resistance or reactance.")
    site.bus_numbers()


def microgrid_of(site: SiteData, horizon: Horizon, outcomes: Outcomes) -> Microgrid:
    settings, (battery_buses, series_buses) = site.settings(MicrogridSettings), site.bus_numbers()
    batteries, has_lines = site.batteries("microgrid", may_size=True), bool(site.network.lines)
    budget_kwh = np.inf if settings.max_total_capacity_kwh is None else settings.max_total_capacity_kwh
    if (given_kwh := np.nansum([battery.capacity_kwh for battery in batteries])) > budget_kwh:
        raise InputError(
            f"The batteries have {given_kwh:g} kWh, and max_total_capacity_kwh is {budget_kwh:g}. Raise it."
        )
    grid = Microgrid(
        time=horizon.time,
        network=site.network,
        batteries=batteries,
        battery_buses=battery_buses,
        roles=site.roles,
        series_buses=series_buses,
        kvar_per_kw=np.array([part.kvar_per_kw if has_lines else 0.0 for part in site.supply]),
        import_limit_kw=horizon.limit_kw(site.import_limit_kw, "import_limit_kw"),
        export_limit_kw=horizon.limit_kw(site.export_limit_kw, "export_limit_kw"),
        unserved_cost_per_kwh=settings.unserved_cost_per_kwh
        or max(_UNSERVED_OVER_PRICE * outcomes.price_per_kwh.max(), 1.0),
        is_unserved_cost_given=settings.unserved_cost_per_kwh is not None,
        loss_cost_per_kwh=settings.loss_cost_per_kwh if has_lines else 0.0,
        sell_price_share=settings.sell_price_share,
        max_total_capacity_kwh=budget_kwh,
        largest_flows=np.empty(0),
    )
    demand_kw = outcomes.demand_kw.reshape(-1, len(site.supply))
    extremes = [
        grid.line_flows(demand_kw, power_kw)
        for power_kw in (grid.of_batteries("discharge_kw"), -grid.of_batteries("charge_kw"))
    ]
    limits = np.array([site.network.of_lines("limit_kw"), site.network.of_lines("limit_kvar")])
    return replace(grid, largest_flows=np.minimum(np.abs(extremes).max(axis=(0, 2)), limits))
