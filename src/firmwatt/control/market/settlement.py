"""What a plant is paid for a run of days, and the audit of that run. It shares no code with the solvers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.control.audit import battery_excesses, replayed_wear, require_within
from firmwatt.control.market.operation import Delivered, TradedDay
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.market import Market


@dataclass(frozen=True, kw_only=True)
class BidRecord:
    """How one policy did. `revenue` is `auction` plus `imbalance` less `wear`; `imbalance_kwh` sums deviations."""

    revenue: float
    auction: float
    imbalance: float
    wear: float
    imbalance_kwh: float


def deviation_pay(deviation_kw: FloatArray, prices: FloatArray, bands: FloatArray) -> FloatArray:
    """For an hour, on top of the bid's price. `prices` has rows of the day-ahead, the long and the short price."""
    pay = prices[1] * np.maximum(deviation_kw, 0) - prices[2] * np.maximum(-deviation_kw, 0)
    for (start_kw, penalty), end_kw in zip(bands, [*bands[1:, 0], np.inf], strict=False):
        pay = pay - penalty * np.abs(prices[0]) * (np.clip(np.abs(deviation_kw), start_kw, end_kw) - start_kw)
    return np.asarray(pay)


class Ledger:
    """The replayed days, end to end."""

    def __init__(self, days: Sequence[TradedDay], market: Market) -> None:
        self.days, self.market, self.hours = days, market, days[0].time.step_hours
        self.stamps = pd.DatetimeIndex(days[0].time.timestamps().append([day.time.timestamps() for day in days[1:]]))
        self.real_kw, self.prices = (
            np.hstack([day.real.real_kw for day in days]),
            np.hstack([day.real.prices for day in days]),
        )
        self.limits_kw = np.hstack([day.limits_kw for day in days])

    def joined(self, name: str) -> Delivered:
        return Delivered._make(np.hstack([np.array(day.by_trader[name]) for day in self.days]))

    def revenues(self, run: Delivered, battery: Battery) -> FloatArray:
        """Rows of what each step earns in the auction and for its deviation, and of its wear."""
        pay = deviation_pay(run.delivered_kw - run.bid_kw, self.prices, self.market.bands)
        worn = replayed_wear(battery, run.battery_kw[:, None], self.hours)
        return np.array([self.hours * self.prices[0] * run.bid_kw, self.hours * pay, worn])

    def record(self, run: Delivered, battery: Battery) -> BidRecord:
        self._audit(run, battery)
        auction, imbalance, worn = self.revenues(run, battery).sum(axis=1).tolist()
        deviation_kwh = float(self.hours * np.abs(run.delivered_kw - run.bid_kw).sum())
        return BidRecord(
            revenue=auction + imbalance - worn,
            auction=auction,
            imbalance=imbalance,
            wear=worn,
            imbalance_kwh=deviation_kwh,
        )

    def _audit(self, run: Delivered, battery: Battery) -> None:
        (supply_kw, generation_kw), (import_kw, export_kw) = self.real_kw, self.limits_kw
        curtailed_kw = supply_kw + run.battery_kw - run.delivered_kw
        excesses = {
            "the delivery does not balance": np.maximum(
                -curtailed_kw, curtailed_kw - np.maximum(generation_kw, supply_kw)
            ),
            "the bid is past the grid's limits": np.maximum(run.bid_kw - export_kw, -run.bid_kw - import_kw),
            "the delivery is past the grid's limits": np.maximum(
                run.delivered_kw - export_kw, np.minimum(-import_kw, supply_kw) - run.delivered_kw
            ),
        }
        if self.market.is_balance_only:
            excesses["a deviation was made larger"] = np.abs(run.delivered_kw - run.bid_kw) - np.abs(
                supply_kw - run.bid_kw
            )
        slack = 1e-6 * (1 + battery.capacity_kwh + np.abs(supply_kw).max())
        require_within(battery_excesses(battery, run.battery_kw, run.soc_kwh, self.hours) | excesses, slack)
