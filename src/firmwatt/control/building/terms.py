"""What a plan takes as given, other than the load and the supply."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.control.building.connection import BUYING, SELLING, follow_powers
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
    elapsed: float = 0.0  # the steps that had passed when it was made, such as 0.5
    market_per_kwh: FloatArray | None = None  # what [prices] adds to each step's import price; None if it is unknown
    exports_earn_market: bool = False

    @functools.cached_property
    def start_seconds(self) -> FloatArray:
        """Of each step, and of the one after the last."""
        return replace(self.time, steps=self.time.steps + 1).start_seconds()

    def seconds_at(self, steps: float) -> float:
        return float(self.start_seconds[0] + 60 * self.time.step_minutes * steps)

    def shares_until(self, steps: float = np.inf) -> FloatArray:
        """The share of each step that lies between the making of the plan and that many steps from its start."""
        starts = np.arange(self.time.steps)
        return np.asarray(np.maximum(np.minimum(starts + 1, steps) - np.maximum(starts, self.elapsed), 0.0))

    def _expected_price(self, step: int) -> float:
        """With no [prices], a price that is measured stands for the whole price of imports."""
        return float(self.links[step, BUYING] if self.market_per_kwh is None else self.market_per_kwh[step])

    def is_repriced(self, step: int, price_per_kwh: float) -> bool:
        """Whether that price is another than the plan's. NaN is none."""
        return abs(price_per_kwh - self._expected_price(step)) > 1e-9

    def repriced_link(self, step: int, price_per_kwh: float) -> FloatArray:
        if not self.is_repriced(step, price_per_kwh):
            return np.asarray(self.links[step])
        link, rise = self.links[step].copy(), price_per_kwh - self._expected_price(step)
        link[BUYING] += rise
        link[SELLING] += rise * self.exports_earn_market
        return np.asarray(link)

    def repriced(self, step: int, price_per_kwh: float) -> "Terms":
        links, market_per_kwh = self.links.copy(), self.market_per_kwh
        links[step] = self.repriced_link(step, price_per_kwh)
        if market_per_kwh is not None:
            market_per_kwh = np.where(np.arange(len(links)) == step, price_per_kwh, market_per_kwh)
        return replace(self, links=links, market_per_kwh=market_per_kwh)

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    @property
    def dearest_per_kwh(self) -> float:
        """A scale for penalties."""
        wear_per_kwh = self.battery.charge_cost_per_kwh + self.battery.discharge_cost_per_kwh
        return float(np.abs(self.links[:, [BUYING, SELLING]]).max() + wear_per_kwh) or 1e-3

    def rest(self, soc_kwh: float) -> "Terms":
        """From the step in which it was made, and that state of charge."""
        step, elapsed = int(self.elapsed), self.elapsed % 1
        time = (
            TimeGrid(self.time.steps - step, self.time.step_minutes, self.time.timestamps()[step])
            if step
            else self.time
        )
        battery, links = at_level(self.battery, soc_kwh), self.links[step:]
        return replace(self, time=time, battery=battery, links=links, elapsed=elapsed, market_per_kwh=None)

    def follow(self, real_kw: FloatArray, wanted_kw: FloatArray, caps_kw: FloatArray) -> FloatArray:
        """As `follow_powers`, from the battery's initial state of charge."""
        soc_kwh = self.battery.initial_kwh
        return follow_powers(
            self.storage, self.retention, soc_kwh, self.shares_until(), self.links, real_kw, wanted_kw, caps_kw
        )

    def cost(self, battery_kw: FloatArray, grid_kw: FloatArray) -> float:
        """Energy and wear."""
        prices = np.where(grid_kw > 0, self.links[:, BUYING], self.links[:, SELLING])
        return float(self.shares_until() @ (self.time.step_hours * prices * grid_kw + wear(self.storage, battery_kw)))


def at_level(battery: Battery, soc_kwh: float) -> Battery:
    return (
        replace(battery, initial_soc=min(max(soc_kwh / battery.capacity_kwh, 0), 1))
        if battery.capacity_kwh
        else battery
    )
