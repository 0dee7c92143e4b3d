"""Run the plant against its bid: a dynamic program over the state of charge, the supply's level and a price signal."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from firmwatt.control.market.delivery import GENERATION, LONG, SHORT, SUPPLY, deals_of, rewards_of, run_on_values
from firmwatt.control.value import solve_values
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import Policy, State, is_missing, needed, net_load_kw, soc_of, total_of
from firmwatt.model.storage import Storage, storage_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.uncertainty.imbalance import Imbalance

SOC_POINTS = 41
_LEVEL_EDGES = np.array([0, 0.04, 0.16, 0.38, 0.62, 0.84, 0.96, 1])  # quantiles of the supply
_MEMORY_HOURS = 3.0  # errors are matched in how they last so long, as well as one step


@dataclass(frozen=True, eq=False)
class SupplyChain:
    """The supply as a Markov chain."""

    supply_kw: FloatArray  # levels x steps, rising
    generation_kw: FloatArray
    chances: FloatArray  # steps x the level before x the level

    @classmethod
    def of(cls, supply_kw: FloatArray, generation_kw: FloatArray, step_hours: float) -> "SupplyChain":
        """From scenarios x steps."""
        count, steps = supply_kw.shape
        if not np.ptp(supply_kw, axis=0).any():
            return cls(supply_kw[:1].copy(), generation_kw[:1].copy(), np.ones((steps, 1, 1)))
        order, edges = np.argsort(supply_kw, axis=0, kind="stable"), np.arange(count + 1) / count
        shares = np.maximum(
            np.minimum(edges[1:], _LEVEL_EDGES[1:, None]) - np.maximum(edges[:-1], _LEVEL_EDGES[:-1, None]), 0
        )
        levels_kw = [
            shares @ np.take_along_axis(each, order, 0) / np.diff(_LEVEL_EDGES)[:, None]
            for each in (supply_kw, generation_kw)
        ]
        scores = ndtri((order.argsort(axis=0) + 0.5) / count) * (np.ptp(supply_kw, axis=0) > 0)
        scores = scores / np.sqrt(np.maximum((scores**2).mean(axis=0), 1e-12))
        lag = max(round(_MEMORY_HOURS / step_hours), 1)
        near, far = (np.clip((scores * np.roll(scores, back, axis=1)).mean(axis=0), 0, 1) for back in (1, lag))
        memory = np.minimum((near + np.maximum(far ** (1 / lag) * (near > 0), near)) / 2, 0.995)[:, None, None]
        middles = ndtri((_LEVEL_EDGES[1:] + _LEVEL_EDGES[:-1]) / 2)[:, None]
        chances = np.diff(ndtr((ndtri(_LEVEL_EDGES) - memory * middles) / np.sqrt(1 - memory**2)))
        return cls(levels_kw[0], levels_kw[1], chances)


class _Cleared(NamedTuple):
    """What follows from the day's prices."""

    values: FloatArray  # steps x supply levels x signals x states of charge, after each step
    deals: FloatArray  # by step, with no supply and no signal
    lagged_prices: list[float]  # by step, the day-ahead price of the step that its signal is of


@dataclass(frozen=True, eq=False)
class Bidding(Policy):
    time: TimeGrid
    battery: Battery
    roles: tuple[str, ...]
    bid_kw: FloatArray
    limits_kw: FloatArray  # (import, export) x steps
    bands: FloatArray
    is_balance_only: bool
    expected_prices: FloatArray
    are_prices_known: bool
    chain: SupplyChain
    imbalance: Imbalance
    closing: FloatArray  # the value at midnight, on a grid of states of charge
    _READS_PRICE = True

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    def deals(
        self, prices: FloatArray, sides: FloatArray, supply_kw: FloatArray, generation_kw: FloatArray
    ) -> FloatArray:
        return deals_of(self.bid_kw, prices, *sides, supply_kw, generation_kw, *self.limits_kw, self.is_balance_only)

    def _cleared(self, prices: FloatArray) -> _Cleared:
        chain, imbalance, steps = self.chain, self.imbalance, self.time.steps
        sides = imbalance.prices(prices, chain.supply_kw)[:, :, None] + imbalance.shifts[:, None, :, None]
        deals = self.deals(prices, _uncrossed(sides), chain.supply_kw[:, None], chain.generation_kw[:, None])
        nodes = deals.shape[0] * deals.shape[1]
        chances = np.einsum("tab,cd->tacbd", chain.chances, imbalance.transitions).reshape(steps, nodes, nodes)
        rewards = rewards_of(self.storage, deals.reshape(nodes, steps, -1).transpose(1, 0, 2), self.bands)
        values = solve_values(self.storage, rewards, np.ascontiguousarray(chances), self.closing, 0 * self.closing)
        nothing_kw = np.zeros(steps)
        return _Cleared(
            values.reshape(steps, *deals.shape[:2], -1),
            self.deals(prices, imbalance.prices(prices, nothing_kw), nothing_kw, nothing_kw),
            prices[np.maximum(np.arange(steps) - imbalance.lag_steps, 0)].tolist(),
        )

    @functools.cached_property
    def _levels(self) -> tuple[FloatArray, FloatArray]:
        """Of the supply and of the signal, as `run_on_values` takes them."""
        return self.chain.supply_kw.T.copy(), np.vstack([self.imbalance.signals, self.imbalance.shifts])

    def run(self, prices: FloatArray, real_kw: FloatArray, seen: FloatArray, soc_kwh: float) -> FloatArray:
        """Rows of the battery's power, the delivery and the state of charge, for a whole day at once.

        `real_kw` has rows of the net supply and the generation. `seen` has the latest long and short price that each
        step knew, or NaN. A step's decision takes nothing from the other steps' columns.
        """
        cleared, (levels_kw, signals) = _cleared_at(self, prices.tobytes()), self._levels
        deals = self.deals(prices, self.imbalance.prices(prices, real_kw[0]), *real_kw)
        signal = np.nan_to_num(seen.mean(axis=0) - cleared.lagged_prices)
        news = np.column_stack([signal, *(seen + (np.nan if self.imbalance.lag_steps else 0.0))])
        return run_on_values(self.storage, soc_kwh, deals, self.bands, cleared.values, levels_kw, signals, news)

    @property
    def _time(self) -> TimeGrid:
        return self.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.battery]

    def _warm_up(self) -> None:
        self._act_within(0, 0.0, State(soc_kwh=self.battery.initial_kwh, load_kw=0, supply_kw=0))

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        prices, warnings = self.expected_prices, []
        if state.day_prices_per_kwh is not None:
            prices = needed(state.day_prices_per_kwh, "day_prices_per_kwh", self.time.steps)
        elif not self.are_prices_known:
            warnings.append(
                "The day's cleared prices were not given (--day-prices-per-kwh), so their forecast is used."
            )
        if state.price_per_kwh is not None:
            prices = np.where(np.arange(len(prices)) == step, needed(state.price_per_kwh, "price_per_kwh", 1), prices)
        supply_kw = -net_load_kw(state, self.roles) if self.roles else 0.0
        generation_kw = 0.0 if state.supply_kw is None else max(total_of(state.supply_kw, "supply_kw"), 0.0)
        battery_kw, delivered_kw, soc_kwh = (
            self._run_step(step, elapsed, state, prices, (supply_kw, generation_kw)).ravel().tolist()
        )
        return {
            "battery_kw": battery_kw + 0.0,
            "bid_kw": self.bid_kw[step],
            "delivered_kw": delivered_kw + 0.0,
            "curtailed_kw": max(supply_kw + battery_kw - delivered_kw, 0.0),
            "soc_kwh": soc_kwh,
            "warnings": warnings,
        }

    def _run_step(
        self, step: int, elapsed: float, state: State, prices: FloatArray, real_kw: tuple[float, float]
    ) -> FloatArray:
        cleared, (levels_kw, signals), now = _cleared_at(self, prices.tobytes()), self._levels, slice(step, step + 1)
        deal, news = cleared.deals[step].tolist(), [0.0, math.nan, math.nan]
        deal[SUPPLY], deal[GENERATION] = real_kw
        deal[LONG] += self.imbalance.slopes[0, 2] * real_kw[0]
        deal[SHORT] += self.imbalance.slopes[1, 2] * real_kw[0]
        if not is_missing(given := state.imbalance_price_per_kwh) and len(self.bands) == 0:
            sides = needed(given, "imbalance_price_per_kwh", min(np.asarray(given).size, 2)).tolist()
            news[0] = sum(sides) / len(sides) - cleared.lagged_prices[step]
            if self.imbalance.lag_steps == 0:
                news[1:] = sides[0], sides[-1]
        storage, soc_kwh = self.storage.shortened(elapsed), soc_of(state, self.battery)
        return run_on_values(
            storage,
            soc_kwh,
            np.array([deal]),
            self.bands,
            cleared.values[now],
            levels_kw[now],
            signals,
            np.array([news]),
        )


@functools.lru_cache(maxsize=16)
def _cleared_at(policy: Bidding, prices: bytes) -> _Cleared:
    """A day's steps all come with the same prices, and the values take a hundred times as long as a step."""
    return policy._cleared(np.frombuffer(prices).copy())


def _uncrossed(sides: FloatArray) -> FloatArray:
    """An expected long price is never above the short one."""
    return np.where(sides[0] > sides[1], sides.mean(axis=0), sides)
