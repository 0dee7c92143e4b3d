"""A plant's real days, and what it is paid for a trace through them. Its audit shares no code with the solvers."""

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from firmwatt.control.accounts import Account, by_month
from firmwatt.control.audit import battery_excesses, require_within
from firmwatt.control.market.plant import Auction, Plant, RealDay
from firmwatt.control.market.trader import Trader
from firmwatt.control.operator import Operator, Premises
from firmwatt.control.simulator import Readings
from firmwatt.control.trace import Trace
from firmwatt.control.walk import from_first_usable
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import site_zone
from firmwatt.model.series import History
from firmwatt.model.storage import storage_of
from firmwatt.model.usage import peeking
from firmwatt.uncertainty.outlook import is_uncertain

SCENARIOS = 100


def deviation_pay(deviation_kw: FloatArray, prices: FloatArray, bands: FloatArray) -> FloatArray:
    """For an hour, on top of the bid's price. `prices` has rows of the day-ahead, the long and the short price."""
    pay = prices[1] * np.maximum(deviation_kw, 0) - prices[2] * np.maximum(-deviation_kw, 0)
    for (start_kw, penalty), end_kw in zip(bands, [*bands[1:, 0], np.inf], strict=False):
        pay = pay - penalty * np.abs(prices[0]) * (np.clip(np.abs(deviation_kw), start_kw, end_kw) - start_kw)
    return np.asarray(pay)


class MarketDays:
    """From the first of the days that can be replayed. A later one that lacks prices, history or supply is skipped."""

    def __init__(self, plant: Plant, days: list[dt.date], time_limit_seconds: float = np.inf) -> None:
        self.plant, self._time_limit_seconds = plant, time_limit_seconds
        self._today: tuple[dt.date, Auction, RealDay] | None = None  # kept for the traders that run side by side
        self._ledger: Ledger | None = None
        with peeking():
            is_drawn = any(is_uncertain(part) and not isinstance(part.source, History) for part in plant.site.parts)
        if not plant.is_dated:
            raise InputError("A market is replayed on real days: give the prices or the supply as a dated `file`.")
        if is_drawn:
            raise InputError("A backtest needs measured history: give each series as a `file`, or as certain `values`.")
        if plant.site.steps is not None:
            raise InputError("A backtest runs whole days, so that the state of charge carries over. Leave out `steps`.")
        self.days = from_first_usable(days, self._day_at)
        self._step_minutes = self._day_at(self.days[0])[1].time.step_minutes

    def _day_at(self, day: dt.date) -> tuple[Auction, RealDay]:
        if self._today is None or self._today[0] != day:
            real = self.plant.real_day(day)
            for name, rows in (
                ("supply", real.real_kw),
                ("day-ahead price", real.prices[0]),
                ("imbalance price", real.prices),
            ):
                if np.isnan(rows).any():
                    raise MissingDataError(f"The {name} is missing in some of its steps.")
            self._today = day, self.plant.auction(day, self.plant.site.scenario_count or SCENARIOS), real
        return self._today[1:]

    def readings(self, day: dt.date) -> Readings | None:
        try:
            real = self._day_at(day)[1]
        except MissingDataError:
            return None
        net_kw, generation_kw = real.real_kw
        seen = [None if np.isnan(sum(sides)) else sides for sides in real.seen.T.tolist()]
        cleared = [real.prices[0]] * real.time.steps
        return Readings.of(
            real.time, generation_kw - net_kw, generation_kw, day_prices_per_kwh=cleared, imbalance_price_per_kwh=seen
        )

    def operator(self, kind: str, battery: Battery) -> Operator:
        storage = storage_of(battery, self._step_minutes / 60)
        premises = Premises(site_zone(self.plant.site), self._step_minutes, storage, battery.capacity_kwh)
        return Operator(premises, planning=Trader(self.plant, self._day_at, kind, battery, self._time_limit_seconds))

    @property
    def ledger(self) -> "Ledger":
        """Of the days that were replayed, which are known once any has been settled."""
        assert self._ledger is not None
        return self._ledger

    def account(self, traces: Mapping[dt.date, Trace], battery: Battery) -> Account:
        if self._ledger is None or self._ledger.days != list(traces):
            self._ledger = Ledger(self.plant, list(traces))
        return self._ledger.settled(Trace.joined(list(traces.values())), battery)


class Ledger:
    """The replayed days, end to end."""

    def __init__(self, plant: Plant, days: list[dt.date]) -> None:
        real_days = [plant.real_day(day) for day in days]
        self.days, self.market, self.hours = days, plant.market, real_days[0].time.step_hours
        self.stamps = pd.DatetimeIndex(
            real_days[0].time.timestamps().append([day.time.timestamps() for day in real_days[1:]])
        )
        self.real_kw = np.hstack([day.real_kw for day in real_days])
        self.prices = np.hstack([day.prices for day in real_days])
        self.limits_kw = np.hstack([day.limits_kw for day in real_days])
        self.shows_imbalance_prices = not np.isnan([day.seen.mean() for day in real_days]).all()

    def settled(self, trace: Trace, battery: Battery) -> Account:
        self._audit(trace, battery)
        pay = deviation_pay(-trace.grid_kw - trace.bid_kw, self.prices, self.market.bands)
        revenues = pd.DataFrame({"auction": self.prices[0] * trace.bid_kw, "imbalance": pay}) * self.hours
        return Account(trace, battery, self.hours, -by_month(revenues, self.stamps))

    def refill_cost(self, account: Account) -> float:
        day_ahead_per_kwh = self.prices[0].mean()
        return account.refill_cost(day_ahead_per_kwh, day_ahead_per_kwh)

    def _audit(self, trace: Trace, battery: Battery) -> None:
        (supply_kw, generation_kw), (import_kw, export_kw), delivered_kw = self.real_kw, self.limits_kw, -trace.grid_kw
        curtailed_kw = supply_kw + trace.battery_kw - delivered_kw
        excesses = {
            "the delivery does not balance": np.maximum(
                -curtailed_kw, curtailed_kw - np.maximum(generation_kw, supply_kw)
            ),
            "the bid is past the grid's limits": np.maximum(trace.bid_kw - export_kw, -trace.bid_kw - import_kw),
            "the delivery is past the grid's limits": np.maximum(
                delivered_kw - export_kw, np.minimum(-import_kw, supply_kw) - delivered_kw
            ),
        }
        if self.market.is_balance_only:
            excesses["a deviation was made larger"] = np.abs(delivered_kw - trace.bid_kw) - np.abs(
                supply_kw - trace.bid_kw
            )
        slack = 1e-6 * (1 + battery.capacity_kwh + np.abs(supply_kw).max())
        require_within(battery_excesses(battery, trace.battery_kw, trace.soc_kwh, self.hours) | excesses, slack)
