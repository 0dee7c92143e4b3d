"""The answer of `appliances`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from firmwatt.jobs.appliances.household import Household
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import Estimate, Result
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class CostRecord:
    """How one policy did. `low` and `high` are the 95 % interval; `extra_cost` is run by run against the method."""

    mean_cost: float
    low: float
    high: float
    extra_cost: Estimate
    energy_cost: float
    energy_kwh: float
    mean_peak_kw: float


@dataclass(frozen=True, eq=False, kw_only=True)
class ApplianceSchedule(Result):
    """A policy beside the others. No policy that respects the limit has an expected cost below `lower_bound`.

    `expected_cost` is exact for that method, and simulated for the others.
    """

    policy: Policy = field(repr=False)
    expected_cost: float
    lower_bound: float
    policies: dict[str, CostRecord]
    _home: Household = field(repr=False)
    _repeats: bool = field(repr=False)
    _loads_kw: dict[str, FloatArray] = field(repr=False)
    _job = "appliances"

    @property
    def gap(self) -> float:
        """(expected_cost - lower_bound) / |lower_bound|; or 0 for "exact", which is optimal whatever the bound."""
        if self.method == "exact":
            return 0.0
        return (self.expected_cost - self.lower_bound) / (abs(self.lower_bound) or abs(self.expected_cost) or 1.0)

    @property
    def _horizon(self) -> TimeGrid:
        return self._home.time

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`: the mean load of each step."""
        home = self._home
        columns = {"mean_load_kw": self._loads_kw[self.method], "unmanaged_load_kw": self._loads_kw["unmanaged"]}
        return pd.DataFrame(
            {**columns, "limit_kw": home.limit_kw, "price_per_kwh": home.price_per_kwh}, home.time.index()
        )

    def _fields(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in ("expected_cost", "lower_bound", "gap", "policies")}
        return {
            **self._home.time.fields(),
            "appliances": len(self._home.names),
            **found,
        }
