"""The sizing problem (docs/size.md), its merit order, and a schedule with its cost."""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.size.table import Generator, SizeSettings
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import drain_kwh, power_to_drain_kw, storage_of, wear
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """The cheapest way to share out each total. Between its rows, outputs are linear in the total."""

    prices_per_kwh: FloatArray
    outputs_kw: FloatArray  # rows x generators
    cost_terms: FloatArray  # (an hour, a kWh, a kW squared and hour) x generators

    @classmethod
    def of(cls, generators: tuple[Generator, ...]) -> "MeritOrder":
        fields = ("min_kw", "max_kw", "cost_per_hour", "cost_per_kwh", "quadratic_cost")
        low, high, fixed, linear, square = np.array(
            [[getattr(each, name) for each in generators] for name in fields], np.float64
        )
        prices = np.repeat(np.unique(np.concatenate([[0.0], linear + 2 * square * low, linear + 2 * square * high])), 2)
        # At its own price, a generator with no quadratic cost is at its least in one row and its most in the next.
        is_on = (prices[:, None] > linear) | ((prices[:, None] == linear) & (np.arange(len(prices))[:, None] % 2 == 1))
        curved_kw = (prices[:, None] - linear) / np.where(square, 2 * square, 1.0)
        return cls(
            prices, np.clip(np.where(square, curved_kw, is_on * high), low, high), np.array([fixed, linear, square])
        )

    @property
    def totals_kw(self) -> FloatArray:
        return np.asarray(self.outputs_kw.sum(axis=1))

    def split_kw(self, total_kw: FloatArray) -> FloatArray:
        """Steps x generators."""
        return (
            np.array([np.interp(total_kw, self.totals_kw, each) for each in self.outputs_kw.T])
            .reshape(-1, len(total_kw))
            .T
        )

    def cost_per_hour(self, generator_kw: FloatArray) -> FloatArray:
        fixed, linear, square = self.cost_terms
        return np.asarray(fixed.sum() + generator_kw @ linear + generator_kw**2 @ square)


@dataclass(frozen=True, eq=False)
class Island:
    """Margins are (below, above) x steps: what the battery must keep free for errors."""

    time: TimeGrid
    battery: Battery
    merit: MeritOrder
    net_kw: FloatArray  # the forecast of renewables less load
    renewable_kw: FloatArray  # what can be curtailed
    power_margins_kw: FloatArray
    soc_margins_kwh: FloatArray
    variance_kw2: float  # of the error, summed over the steps
    settings: SizeSettings

    @functools.cached_property
    def allowed_kw(self) -> FloatArray:
        """(least, most) x steps of the planned charging power."""
        below, above = self.power_margins_kw
        return np.array([below - self.battery.discharge_kw, self.battery.charge_kw - above])

    @functools.cached_property
    def possible_kw(self) -> FloatArray:
        """The same, within what the generators and curtailment can do."""
        least_kw, most_kw = self.merit.totals_kw[[0, -1]]
        return np.array([
            np.maximum(self.allowed_kw[0], self.net_kw - self.renewable_kw + least_kw),
            np.minimum(self.allowed_kw[1], self.net_kw + most_kw),
        ])  # fmt: skip

    @functools.cached_property
    def rises_kwh(self) -> FloatArray:
        """The same, as changes of the state of charge."""
        return -drain_kwh(storage_of(self.battery, self.time.step_hours), -self.possible_kw)

    def soc_limits_kwh(self, capacity_kwh: float) -> FloatArray:
        below, above = self.soc_margins_kwh
        limits_kwh = np.array(
            [self.battery.min_soc * capacity_kwh + below, self.battery.max_soc * capacity_kwh - above]
        )
        limits_kwh[0, -1] = max(limits_kwh[0, -1], self.battery.final_soc * capacity_kwh)
        return limits_kwh


@dataclass(frozen=True, eq=False)
class Schedule:
    capacity_kwh: float
    generator_kw: FloatArray  # steps x generators
    curtailed_kw: FloatArray
    battery_kw: FloatArray  # positive discharges
    soc_kwh: FloatArray
    costs: dict[str, float]

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def schedule_for(island: Island, capacity_kwh: float, soc_kwh: FloatArray) -> Schedule:
    """The cheapest way to follow these states of charge. The battery goes one way in each step."""
    battery, settings, hours = island.battery, island.settings, island.time.step_hours
    storage = storage_of(battery, hours)
    battery_kw = power_to_drain_kw(storage, -np.diff(soc_kwh, prepend=battery.initial_soc * capacity_kwh))
    needed_kw = -battery_kw - island.net_kw
    curtailed_kw = _curtailed_kw(island, needed_kw)
    generator_kw = island.merit.split_kw(needed_kw + curtailed_kw)
    unevenness = ((island.net_kw - curtailed_kw - settings.smoothing_target_kw) ** 2).sum() + island.variance_kw2
    costs = {
        "fuel": hours * island.merit.cost_per_hour(generator_kw).sum(),
        "capacity": battery.capacity_cost_per_kwh_day * island.time.days * capacity_kwh,
        "wear": wear(storage, battery_kw).sum(),
        "depth": hours * settings.depth_cost * ((1 - settings.depth_of_discharge) * capacity_kwh - soc_kwh).sum(),
        "smoothing": hours * settings.smoothing_cost * unevenness,
    }
    return Schedule(
        capacity_kwh,
        generator_kw,
        curtailed_kw,
        battery_kw,
        soc_kwh,
        {key: float(cost) + 0.0 for key, cost in costs.items()},
    )


def _curtailed_kw(island: Island, needed_kw: FloatArray) -> FloatArray:
    """As little as can be, unless smoothing makes more worth its fuel."""
    merit, settings = island.merit, island.settings
    low_kw, high_kw = (np.clip(total_kw - needed_kw, 0.0, island.renewable_kw) for total_kw in merit.totals_kw[[0, -1]])
    for _ in range(40 if settings.smoothing_cost else 0):
        middle_kw = (low_kw + high_kw) / 2
        gain = 2 * settings.smoothing_cost * (island.net_kw - middle_kw - settings.smoothing_target_kw)
        pays = gain > np.interp(needed_kw + middle_kw, merit.totals_kw, merit.prices_per_kwh)
        low_kw, high_kw = np.where(pays, middle_kw, low_kw), np.where(pays, high_kw, middle_kw)
    return np.asarray(low_kw)
