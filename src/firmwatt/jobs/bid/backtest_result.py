"""The answer of `backtest bid`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.market.operation import KNOWN_PRICES, KNOWN_SUPPLY, OURS, Delivered
from firmwatt.control.market.settlement import BidRecord, Ledger
from firmwatt.model.battery import Battery
from firmwatt.model.result import Backtest


@dataclass(frozen=True, eq=False, kw_only=True)
class BidBacktest(Backtest):
    """What each policy would have earned. Ours is "firmwatt".

    Each of `policies` has `revenue`, its parts `auction`, `imbalance` and `wear`, and `imbalance_kwh`.
    """

    policies: dict[str, BidRecord]
    days_skipped: int
    _ledger: Ledger = field(repr=False)
    _runs: dict[str, Delivered] = field(repr=False)
    _battery: Battery = field(repr=False)
    _job = "backtest bid"
    _table_name = "trace.csv"

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`. The supply is net of the load."""
        ledger, ours = self._ledger, self._runs[OURS]
        columns = {
            "bid_kw": ours.bid_kw,
            "supply_kw": ledger.real_kw[0],
            "curtailed_kw": np.maximum(ledger.real_kw[0] + ours.battery_kw - ours.delivered_kw, 0.0).round(9),
            "battery_kw": ours.battery_kw + 0.0,
            "delivered_kw": ours.delivered_kw + 0.0,
            "soc_kwh": ours.soc_kwh,
            "price_per_kwh": ledger.prices[0],
        }
        return pd.DataFrame(columns, ledger.stamps.rename("timestamp"))

    def _gain_of(self, name: str) -> float | None:
        return self.policies[name].revenue - self.policies[OURS].revenue if name in self.policies else None

    def _fields(self) -> dict[str, Any]:
        return {
            "days": len(self._ledger.days),
            "days_skipped": self.days_skipped,
            "policies": self.policies,
            "battery_earned": self.policies[OURS].revenue - self.policies["none"].revenue,
            "worth_of_supply_forecast": self._gain_of(KNOWN_SUPPLY),
            "worth_of_price_forecast": self._gain_of(KNOWN_PRICES),
        }
