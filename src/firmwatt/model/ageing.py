"""How a battery's life is used up, from what a datasheet gives."""

import math
from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery

DAYS_PER_YEAR = 365


@dataclass(frozen=True)
class Ageing:
    """Cycles and time each use a share of the life, and the shares add. Capacity falls in proportion."""

    cycle_life: float = math.inf
    calendar_years: float = math.inf
    end_of_life: float = 0.7
    depth_exponent: float = 1.5
    cost_per_kwh: float = 0.0  # of new capacity

    def wear_per_kwh(self, battery: Battery) -> float:
        """What the life costs that a discharged kWh uses, in a cycle over the whole allowed range."""
        depth = max(battery.max_soc - battery.min_soc, 1e-9)
        per_stored_kwh = self.cost_per_kwh * depth ** (self.depth_exponent - 1) / self.cycle_life
        return float(per_stored_kwh / battery.discharge_efficiency)

    def health(self, life_used: FloatArray) -> FloatArray:
        return 1 - (1 - self.end_of_life) * life_used


@dataclass(frozen=True)
class BatteryUse:
    cycles: float  # equivalent full ones
    life_used: float | None  # a share; None without `Ageing`


def rainflow_counts(series: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The range of each cycle, and whether it counts as a half or a whole one, by ASTM E1049."""
    import rainflow

    moves = series[np.append(True, np.diff(series) != 0)]
    if len(moves) < 3:
        return np.abs(np.diff(moves)), np.full(len(moves) - 1, 0.5)
    found = np.array([(size, count) for size, _, count, _, _ in rainflow.extract_cycles(moves.tolist())])
    return found[:, 0], found[:, 1]


def use_of(battery: Battery, soc_kwh: FloatArray, days: float, ageing: Ageing | None) -> BatteryUse:
    """`soc_kwh` is that at the end of each step."""
    if not battery.capacity_kwh:
        return BatteryUse(0.0, 0.0 if ageing else None)
    depths, counts = rainflow_counts(np.append(battery.initial_kwh, soc_kwh) / battery.capacity_kwh)
    if ageing is None:
        return BatteryUse(float(depths @ counts), None)
    by_cycles = depths**ageing.depth_exponent @ counts / ageing.cycle_life
    return BatteryUse(float(depths @ counts), float(by_cycles + days / DAYS_PER_YEAR / ageing.calendar_years))
