"""A plant on a radial network with several batteries, and the exact ways to make it smaller.

Flows are lossless, and any bus may curtail, so each balance is an inequality.
"""

from dataclasses import dataclass

import numpy as np

from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.battery import NO_BATTERY, Battery


@dataclass(frozen=True, eq=False)
class Feeder:
    """Bus 0 is the grid's, and line k joins bus k + 1 to an earlier one."""

    parents: IntArray
    limits_kw: FloatArray
    batteries: tuple[Battery, ...]
    battery_buses: IntArray
    supply_kw: FloatArray  # scenarios x buses x steps

    @classmethod
    def of_one_bus(cls, supply_kw: FloatArray, battery: Battery) -> "Feeder":
        return cls(np.empty(0, np.int64), np.empty(0), (battery,), np.zeros(1, np.int64), supply_kw[:, None])

    def at_buses(self, field: str) -> FloatArray:
        values = [getattr(battery, field) for battery in self.batteries]
        return np.bincount(self.battery_buses, values, len(self.parents) + 1).astype(np.float64)

    def reduced(self) -> tuple["Feeder", BoolArray]:
        """A feeder that keeps the same promises, and the scenarios in which a lateral cannot be served at all.

        A lateral with no battery passes on its net supply, clipped to its line. A line that can never fill joins
        its two buses.
        """
        supply_kw, is_starved = self.supply_kw.copy(), np.zeros(len(self.supply_kw), np.bool_)
        parents, homes = np.append(0, self.parents), np.arange(len(self.parents) + 1)
        stores = np.bincount(self.battery_buses, minlength=len(homes))
        reach_kw = np.zeros((2, *supply_kw.shape[1:]))  # the most that those beyond a bus can give, and take
        reach_kw += np.array([self.at_buses("discharge_kw"), self.at_buses("charge_kw")])[..., None]
        for bus in range(len(homes) - 1, 0, -1):
            parent, limit_kw, own_kw = parents[bus], self.limits_kw[bus - 1], supply_kw[:, bus]
            most_kw = reach_kw[:, bus] + np.maximum([own_kw.max(axis=0), -own_kw.min(axis=0)], 0.0)
            stores[parent] += stores[bus]
            if stores[bus] and most_kw.max() > limit_kw:
                reach_kw[:, parent] += np.minimum(most_kw, limit_kw)
                continue
            is_starved |= (own_kw < -limit_kw - 1e-9).any(axis=1)
            supply_kw[:, parent] += np.minimum(own_kw, limit_kw)
            reach_kw[:, parent] += reach_kw[:, bus]
            homes[homes == bus] = parent
        kept, numbers = np.unique(homes, return_inverse=True)
        smaller = Feeder(
            numbers[parents[kept[1:]]],
            self.limits_kw[kept[1:] - 1],
            self.batteries,
            numbers[self.battery_buses],
            supply_kw[:, kept],
        )
        return smaller, is_starved

    def merged(self) -> tuple[FloatArray, Battery]:
        """One bus and one battery that can do all that the feeder can, at no more cost."""
        smaller = self.reduced()[0]
        supply_kw, charge_kw = smaller.supply_kw.copy(), smaller.at_buses("charge_kw")
        for line, parent in reversed(list(enumerate(smaller.parents))):
            supply_kw[:, parent] += np.minimum(supply_kw[:, line + 1], smaller.limits_kw[line] + charge_kw[line + 1])
            charge_kw[parent] += charge_kw[line + 1]
        return supply_kw[:, 0], _merged_battery(self.batteries)

    def flows_kw(self, promise_kw: FloatArray, battery_kw: FloatArray) -> FloatArray:
        """Scenarios x lines x steps, towards the grid. What is not needed is curtailed in proportion."""
        stored_kw = np.eye(len(self.parents) + 1)[self.battery_buses].T @ battery_kw
        span_kw = np.array([np.minimum(self.supply_kw, 0.0) + stored_kw, self.supply_kw + stored_kw])
        passed_kw = span_kw.copy()
        for line, parent in reversed(list(enumerate(self.parents))):
            passed_kw[:, :, line + 1] = np.clip(span_kw[:, :, line + 1], -self.limits_kw[line], self.limits_kw[line])
            span_kw[:, :, parent] += passed_kw[:, :, line + 1]
        sent_kw = np.empty_like(self.supply_kw)
        sent_kw[:, 0] = promise_kw
        for line, parent in enumerate(self.parents):
            (low_kw, high_kw), (least_kw, most_kw) = span_kw[:, :, parent], passed_kw[:, :, line + 1]
            share = np.clip((sent_kw[:, parent] - low_kw) / np.maximum(high_kw - low_kw, 1e-12), 0.0, 1.0)
            sent_kw[:, line + 1] = least_kw + share * (most_kw - least_kw)
        return sent_kw[:, 1:]


def _merged_battery(batteries: tuple[Battery, ...]) -> Battery:
    def each(field: str) -> list[float]:
        return [getattr(battery, field) for battery in batteries]

    if not (capacity_kwh := sum(each("capacity_kwh"))):
        return NO_BATTERY
    low, initial, final, high = (
        sum(each(name)) / capacity_kwh for name in ("min_kwh", "initial_kwh", "final_kwh", "max_kwh")
    )
    return Battery(
        capacity_kwh=capacity_kwh,
        min_soc=low,
        initial_soc=initial,
        final_soc=final,
        max_soc=high,
        charge_kw=sum(each("charge_kw")),
        discharge_kw=sum(each("discharge_kw")),
        charge_efficiency=max(each("charge_efficiency")),
        discharge_efficiency=max(each("discharge_efficiency")),
        charge_cost_per_kwh=min(each("charge_cost_per_kwh")),
        discharge_cost_per_kwh=min(each("discharge_cost_per_kwh")),
    )
