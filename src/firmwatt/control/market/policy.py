"""Run the plant against its bid: a dynamic program over the state of charge, the supply's level and a price signal."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from firmwatt.control.market.delivery import deals_of, rewards_of, run_steps
from firmwatt.control.value import solve_values
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import Policy, State, is_missing, needed, net_load_kw, socs_of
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
        scores, lag = (
            scores / np.sqrt(np.maximum((scores**2).mean(axis=0), 1e-12)),
            max(round(_MEMORY_HOURS / step_hours), 1),
        )
        near, far = (np.clip((scores * np.roll(scores, back, axis=1)).mean(axis=0), 0, 1) for back in (1, lag))
        memory = np.minimum((near + np.maximum(far ** (1 / lag) * (near > 0), near)) / 2, 0.995)[:, None, None]
        middles = ndtri((_LEVEL_EDGES[1:] + _LEVEL_EDGES[:-1]) / 2)[:, None]
        chances = np.diff(ndtr((ndtri(_LEVEL_EDGES) - memory * middles) / np.sqrt(1 - memory**2)))
        return cls(levels_kw[0], levels_kw[1], chances)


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

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.battery, self.time.step_hours)

    def deals(
        self, prices: FloatArray, sides: FloatArray, supply_kw: FloatArray, generation_kw: FloatArray
    ) -> FloatArray:
        return deals_of(self.bid_kw, prices, *sides, supply_kw, generation_kw, *self.limits_kw, self.is_balance_only)

    def values(self, prices: FloatArray) -> FloatArray:
        """Steps x supply levels x signals x states of charge, after each step, once the day's prices are these."""
        chain, imbalance, steps = self.chain, self.imbalance, self.time.steps
        sides = imbalance.prices(prices, chain.supply_kw)[:, :, None] + imbalance.shifts[:, None, :, None]
        deals = self.deals(prices, _uncrossed(sides), chain.supply_kw[:, None], chain.generation_kw[:, None])
        nodes = deals.shape[0] * deals.shape[1]
        chances = np.einsum("tab,cd->tacbd", chain.chances, imbalance.transitions).reshape(steps, nodes, nodes)
        rewards = rewards_of(self.storage, deals.reshape(nodes, steps, -1).transpose(1, 0, 2), self.bands)
        values = solve_values(self.storage, rewards, np.ascontiguousarray(chances), self.closing, 0 * self.closing)
        return values.reshape(steps, *deals.shape[:2], -1)

    def run(
        self,
        prices: FloatArray,
        values: FloatArray,
        real_kw: FloatArray,
        seen: FloatArray,
        steps: slice,
        soc_kwh: float,
    ) -> FloatArray:
        """Rows of the battery's power, the delivery and the state of charge, in those steps.

        `real_kw` has rows of the net supply and the generation. `seen` has the latest long and short price that each
        step knew, or NaN. A step's decision takes nothing from the other steps' columns.
        """
        imbalance, lagged_prices = (
            self.imbalance,
            prices[np.maximum(np.arange(len(prices)) - self.imbalance.lag_steps, 0)],
        )
        signal_shares = _shares(imbalance.signals[:, None], np.nan_to_num(seen.mean(axis=0) - lagged_prices))
        sides = _uncrossed(imbalance.prices(prices, real_kw[0]) + imbalance.shifts @ signal_shares)
        sides = np.where(np.isnan(seen) | (imbalance.lag_steps > 0), sides, seen)
        later = np.einsum("at,ct,tacs->ts", _shares(self.chain.supply_kw, real_kw[0]), signal_shares, values)
        deals = self.deals(prices, sides, *real_kw)[steps]
        return run_steps(
            self.storage, soc_kwh, deals, self.bands, np.ascontiguousarray(later[steps]), np.full(len(deals), np.nan)
        )

    @property
    def _time(self) -> TimeGrid:
        return self.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.battery]

    def _warm_up(self) -> None:
        self._act(0, State(soc_kwh=self.battery.initial_kwh, load_kw=0, supply_kw=0))

    def _act(self, step: int, state: State) -> dict[str, Any]:
        steps, prices, warnings = self.time.steps, self.expected_prices.copy(), []
        if state.day_prices_per_kwh is not None:
            prices = needed(state.day_prices_per_kwh, "day_prices_per_kwh", steps)
        elif not self.are_prices_known:
            warnings.append(
                "The day's cleared prices were not given (--day-prices-per-kwh), so their forecast is used."
            )
        if state.price_per_kwh is not None:
            prices = np.where(np.arange(steps) == step, needed(state.price_per_kwh, "price_per_kwh", 1), prices)
        supply_kw = -net_load_kw(state, self.roles) if self.roles else 0.0
        generation_kw = 0.0 if state.supply_kw is None else max(needed(state.supply_kw, "supply_kw").sum(), 0.0)
        seen = np.full((2, steps), np.nan)
        if not is_missing(given := state.imbalance_price_per_kwh) and len(self.bands) == 0:
            seen[:, step] = needed(given, "imbalance_price_per_kwh", min(np.asarray(given).size, 2))
        real_kw, soc_kwh = np.tile([[supply_kw], [generation_kw]], steps), float(socs_of(state, [self.battery])[0])
        battery_kw, delivered_kw, soc_kwh = self.run(
            prices, self.values(prices), real_kw, seen, slice(step, step + 1), soc_kwh
        )[:, 0]
        return {
            "battery_kw": battery_kw,
            "bid_kw": self.bid_kw[step],
            "delivered_kw": delivered_kw,
            "curtailed_kw": max(supply_kw + battery_kw - delivered_kw, 0.0),
            "soc_kwh": soc_kwh,
            "warnings": warnings,
        }


def _uncrossed(sides: FloatArray) -> FloatArray:
    """An expected long price is never above the short one."""
    return np.where(sides[0] > sides[1], sides.mean(axis=0), sides)


def _shares(levels: FloatArray, amounts: FloatArray) -> FloatArray:
    """Levels x steps: the weights that interpolate each step's amount between its rising levels."""
    gaps = np.diff(levels, axis=0)
    passed = np.where(
        gaps > 1e-12, np.clip((amounts - levels[:-1]) / np.maximum(gaps, 1e-12), 0, 1), amounts > levels[:-1]
    )
    return np.asarray(-np.diff(passed, axis=0, prepend=1.0, append=0.0))
