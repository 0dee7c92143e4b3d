"""The value of stored energy when the price of energy varies, and what peaks a typical day should pay for."""

from dataclasses import dataclass

import numpy as np

from firmwatt.control.value import Rewards, best_power, breakpoints_kw, soc_grid_kwh, solve_values
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import Storage
from firmwatt.solvers.builder import ModelBuilder, optimum
from firmwatt.solvers.storage import add_battery

_SOC_POINTS = 25
_HOLDING_BONUS = 1e-6  # of the highest price, for each kWh and slot: at equal prices, charge early and spend late


@dataclass(frozen=True, eq=False)
class Trading:
    prices_per_kwh: FloatArray  # slots x (buying, selling)
    values: FloatArray  # slots x states of charge, after each slot

    @classmethod
    def of(cls, storage: Storage, loads_kw: FloatArray, prices: FloatArray, grid_kw: FloatArray) -> "Trading":
        """`loads_kw` is slots x equally likely loads, and `grid_kw` is slots x (least, most)."""
        socs_kwh, (slots, loads) = soc_grid_kwh(storage, _SOC_POINTS), loads_kw.shape
        span_kw = loads_kw[..., None] - grid_kw[:, None, ::-1]
        rewards = Rewards(*_rewards(storage, loads_kw, prices[:, None, None]), np.ascontiguousarray(span_kw))
        closing = socs_kwh * prices[:, 0].min() / storage.charge_efficiency
        holding = _HOLDING_BONUS * np.abs(prices).max() * socs_kwh
        return cls(
            prices, solve_values(storage, rewards, np.full((slots, 1, loads), 1 / loads), closing, holding)[:, 0]
        )

    def power_kw(
        self, storage: Storage, slot: int, soc_kwh: float, load_kw: float, span_kw: tuple[float, float]
    ) -> float:
        """The power within `span_kw` that earns most."""
        powers_kw, amounts = _rewards(storage, np.array(load_kw), self.prices_per_kwh[slot])
        return best_power(storage, self.values[slot], soc_kwh, powers_kw, amounts, span_kw)[0]


def _rewards(storage: Storage, load_kw: FloatArray, prices: FloatArray) -> tuple[FloatArray, FloatArray]:
    powers_kw = breakpoints_kw(storage, load_kw)
    grid_kw = load_kw[..., None] - powers_kw
    return powers_kw, -storage.step_hours * grid_kw * np.where(grid_kw > 0, prices[..., 0], prices[..., 1])


def typical_thresholds_kw(
    battery: Battery,
    load_kw: FloatArray,
    prices: FloatArray,
    applies: BoolArray,
    day_prices_per_kw: FloatArray,
    peaks_kw: FloatArray,
) -> FloatArray:
    """The best peaks if this day came again and again. A higher peak can pay, by letting cheap energy in."""
    model, hours = ModelBuilder(), 24 / len(load_kw)
    flows = add_battery(model, battery, (len(load_kw),), hours, final_kwh=battery.min_kwh)
    bought = model.columns(len(load_kw), cost=hours * np.maximum(prices[:, 0], 0))
    sold = model.columns(len(load_kw), cost=-hours * np.clip(prices[:, 1], 0, np.maximum(prices[:, 0], 0)))
    peaks = model.columns(len(peaks_kw), peaks_kw, cost=day_prices_per_kw + 1e-9)
    model.equations((1, bought), (-1, sold), (1, flows.discharge), (-1, flows.charge), equal=load_kw)
    model.equations((1, flows.soc[0]), (-1, flows.soc[-1]))
    slots, charges = np.nonzero(applies)
    model.rows((1, peaks[charges]), (-1, bought[slots]), lower=0)
    highs = model.highs()
    highs.changeColBounds(int(flows.soc[0]), battery.min_kwh, battery.max_kwh)
    return optimum(highs)[peaks]
