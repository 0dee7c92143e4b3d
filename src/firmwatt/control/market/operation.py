"""Bid and deliver from day to day. Several traders go side by side, since the forecasts take longest."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from firmwatt.control.market.bidder import plan_day
from firmwatt.control.market.delivery import run_steps
from firmwatt.control.market.plant import Auction, Plant, RealDay
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.series import History
from firmwatt.model.storage import drain_kwh
from firmwatt.model.timegrid import TimeGrid
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.outlook import is_uncertain

OURS, SCHEDULED, REPLANNED, KNOWN_SUPPLY, KNOWN_PRICES = (
    "firmwatt",
    "point-scheduled",
    "point-replanned",
    "known-supply",
    "known-prices",
)
SCENARIOS = 100
_FEW_SCENARIOS = 40  # for the traders that show what a better forecast is worth
_MIDNIGHTS = 5  # scenarios of the rest of today, for the state of charge that tomorrow begins with
_GAP = 0.005


class Delivered(NamedTuple):
    """By step."""

    bid_kw: FloatArray
    battery_kw: FloatArray
    delivered_kw: FloatArray
    soc_kwh: FloatArray


class Trader:
    def __init__(self, kind: str, battery: Battery, has_floor: bool = False) -> None:
        self._kind, self.battery, self._has_floor = kind, battery, has_floor
        self._soc_kwh = battery.initial_kwh
        self._midnights_kwh = np.array([self._soc_kwh])

    def rest(self) -> None:
        self._midnights_kwh = np.array([self._soc_kwh])

    def trade(self, plant: Plant, auction: Auction, real: RealDay, seconds: float) -> Delivered:
        auction = self._as_seen(auction, real)
        _, bid, policy = plan_day(
            plant, auction, self.battery, self._midnights_kwh, self._has_floor, _GAP, Deadline(seconds)
        )
        prices, start_kwh, seen = (
            real.prices[0],
            self._soc_kwh,
            real.seen + (0 if self._kind not in (SCHEDULED, REPLANNED) else np.nan),
        )
        if self._kind == SCHEDULED:
            is_cut = bid.delivered_kw[0] < auction.supply_kw[0] + bid.battery_kw[0] - 1e-3 * (
                1 + auction.generation_kw[0]
            )
            deals = policy.deals(prices, np.array([1.0 - 2 * is_cut, np.ones(len(prices))]), *real.real_kw)
            run = run_steps(
                policy.storage, start_kwh, deals, np.empty((0, 2)), np.empty((1, 2)), bid.battery_kw[0].copy()
            )
            self._midnights_kwh = run[2, real.known_steps - 1 :][:1] if real.known_steps else np.array([start_kwh])
            self._midnights_kwh = (
                self._midnights_kwh - drain_kwh(policy.storage, bid.battery_kw[0, real.known_steps :]).sum()
            )
        else:
            values = policy.values(prices)
            run = policy.run(prices, values, real.real_kw, seen, slice(None), start_kwh)
            at_gate_kwh, rest = np.append(start_kwh, run[2])[real.known_steps], slice(real.known_steps, None)
            futures_kw = np.stack([auction.supply_kw, auction.generation_kw], axis=1)[:_MIDNIGHTS]
            self._midnights_kwh = np.array([
                np.append(at_gate_kwh, policy.run(prices, values, each_kw, np.nan * seen, rest, at_gate_kwh)[2])[-1]
                for each_kw in futures_kw
            ])  # fmt: skip
        self._soc_kwh = float(run[2, -1])
        return Delivered(bid.bid_kw, run[0], run[1], run[2])

    def _as_seen(self, auction: Auction, real: RealDay) -> Auction:
        if self._kind in (SCHEDULED, REPLANNED):
            return auction.as_one()
        few = auction.first(_FEW_SCENARIOS)
        if self._kind == KNOWN_SUPPLY:
            supply_kw, generation_kw = (np.broadcast_to(each, few.prices.shape) for each in real.real_kw)
            return replace(few, supply_kw=supply_kw, generation_kw=generation_kw)
        if self._kind == KNOWN_PRICES:
            return replace(few, prices=np.broadcast_to(real.prices[0], few.prices.shape))
        return auction


@dataclass(frozen=True, eq=False)
class TradedDay:
    time: TimeGrid
    real: RealDay
    limits_kw: FloatArray
    by_trader: dict[str, Delivered]


class Traders:
    """Days must come in order. One that lacks prices, history or measurements is skipped, and the batteries rest."""

    def __init__(self, plant: Plant, traders: Mapping[str, Trader], seconds: float = np.inf) -> None:
        self._plant, self._traders, self._seconds = plant, traders, seconds

    def run_day(self, day: dt.date) -> TradedDay | None:
        try:
            auction, real = tradable_day(self._plant, day)
        except MissingDataError:
            for trader in self._traders.values():
                trader.rest()
            return None
        found = {
            name: trader.trade(self._plant, auction, real, self._seconds) for name, trader in self._traders.items()
        }
        return TradedDay(auction.time, real, auction.limits_kw, found)


def tradable_day(plant: Plant, day: dt.date) -> tuple[Auction, RealDay]:
    real = plant.real_day(day)
    for name, rows in (("supply", real.real_kw), ("day-ahead price", real.prices[0]), ("imbalance price", real.prices)):
        if np.isnan(rows).any():
            raise MissingDataError(f"The {name} is missing in some of its steps.")
    return plant.auction(day, plant.site.scenario_count or SCENARIOS), real


def tradable_days(plant: Plant, days: list[dt.date]) -> list[dt.date]:
    """From the first that can be replayed. If none can, say why."""
    with peeking():
        uncertain = [
            part.name for part in plant.site.parts if is_uncertain(part) and not isinstance(part.source, History)
        ]
    if uncertain or not plant.is_dated:
        raise InputError("A backtest needs measured history: give each series as a `file`, or as certain `values`.")
    if plant.site.steps is not None:
        raise InputError("A backtest runs whole days, so that the state of charge carries over. Leave out `steps`.")
    reason = ""
    for index, day in enumerate(days):
        try:
            tradable_day(plant, day)
        except MissingDataError as error:
            reason = str(error)
        else:
            return days[index:]
    raise InputError(f"No day from {days[0]} to {days[-1]} can be replayed. On the last: {reason}")
