"""The answer of `bid`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.market.policy import Bidding
from firmwatt.control.market.sampled import Sampled
from firmwatt.model.arrays import FloatArray
from firmwatt.model.market import Market
from firmwatt.model.policy import Policy
from firmwatt.model.result import FAN_PERCENTILES, Result, fan_columns
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False, kw_only=True)
class BidPlan(Result):
    """A bid for each step. Revenues are after wear, and assume foresight within each scenario.

    `objective` is `expected_revenue`, or with `cvar_weight` its blend with the worst days. `upper_bound` is on that.
    """

    bid_kw: FloatArray = field(repr=False)
    expected_revenue: float
    revenue_p05: float
    objective: float
    upper_bound: float
    price_forecast_per_kwh: FloatArray = field(repr=False)
    policy: Policy = field(repr=False)
    _policy: Bidding = field(repr=False)
    _problem: Sampled = field(repr=False)
    _revenues: FloatArray = field(repr=False)
    _soc_fan_kwh: FloatArray = field(repr=False)
    _market: Market = field(repr=False)
    _job = "bid"

    @property
    def gap(self) -> float:
        """(bound - objective) / |bound|."""
        excess = self.upper_bound - self.objective
        scale = np.abs(self._problem.prices).mean() * (
            self._problem.storage.discharge_kw + np.abs(self._problem.supply_kw).max()
        )
        return float(excess / max(abs(self.upper_bound), 1e-3 * scale)) if excess > 0 else 0.0

    @property
    def _horizon(self) -> TimeGrid:
        return self._policy.time

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`."""
        fans = {
            "supply_{}_kw": np.percentile(self._problem.supply_kw, FAN_PERCENTILES, axis=0),
            "soc_{}_kwh": self._soc_fan_kwh,
        }
        columns = {"bid_kw": self.bid_kw, "price_forecast_per_kwh": self.price_forecast_per_kwh, **fan_columns(fans)}
        return pd.DataFrame(columns, self._horizon.index())

    def _fields(self) -> dict[str, Any]:
        names = (
            "bid_kw",
            "expected_revenue",
            "revenue_p05",
            "objective",
            "upper_bound",
            "gap",
            "price_forecast_per_kwh",
        )
        return {
            **self._horizon.fields(),
            **{name: getattr(self, name) for name in names},
            "scenarios": len(self._revenues),
        }
