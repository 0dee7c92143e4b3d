"""What a plan takes as given, other than the load and the supply."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.control.building.connection import BUYING, SELLING
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.flexible import Device
from firmwatt.model.storage import Storage, storage_of, wear
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False)
class Terms:
    time: TimeGrid
    battery: Battery  # as it is before the first step; its `final_soc` is a floor after the last
    retention: float  # the share of its energy that a step's self-discharge leaves
    links: FloatArray  # steps x the columns of `connection`
    closing_per_kwh: float  # the value of what is stored at the end
    devices: tuple[Device, ...] = ()

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    @property
    def dearest_per_kwh(self) -> float:
        """A scale for penalties."""
        wear_per_kwh = self.battery.charge_cost_per_kwh + self.battery.discharge_cost_per_kwh
        return float(np.abs(self.links[:, [BUYING, SELLING]]).max() + wear_per_kwh) or 1e-3

    def after(self, step: int, soc_kwh: float) -> "Terms":
        time = TimeGrid(self.time.steps - step, self.time.step_minutes, self.time.timestamps()[step])
        return replace(self, time=time, battery=at_level(self.battery, soc_kwh), links=self.links[step:])

    def cost(self, battery_kw: FloatArray, grid_kw: FloatArray) -> float:
        """Energy and wear."""
        prices = np.where(grid_kw > 0, self.links[:, BUYING], self.links[:, SELLING])
        return float(self.time.step_hours * prices @ grid_kw + wear(self.storage, battery_kw).sum())


def at_level(battery: Battery, soc_kwh: float) -> Battery:
    return (
        replace(battery, initial_soc=min(max(soc_kwh / battery.capacity_kwh, 0), 1))
        if battery.capacity_kwh
        else battery
    )
