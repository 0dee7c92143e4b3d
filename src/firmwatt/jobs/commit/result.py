"""The answer of `commit`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.jobs.commit.feeder_job import FeederUse
from firmwatt.jobs.commit.problem import CommitProblem, relative_gap
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.jobs.commit.validation import Validation
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result, fan_columns
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True)
class ForecastPlan:
    """The best promise if the plain forecast came true: what caution costs, and what it guards against."""

    profit: float
    reliability: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Commitment(Result):
    """An audited promise. Money is in the currency of the prices.

    No promise earns more than `upper_bound` on these scenarios. `scenarios_failed` counts those in sample, so
    judge its reliability by `validation`.
    """

    promise_kw: FloatArray
    profit: float
    revenue: float
    upper_bound: float
    scenarios_failed: int
    validation: Validation
    unsold_share: float | None  # of the expected supply, which is not promised; None if none is expected
    policy: Policy = field(repr=False)
    _feeder_use: FeederUse | None = field(repr=False)
    _problem: CommitProblem = field(repr=False)
    _settings: CommitSettings = field(repr=False)
    _margin: float = field(repr=False)  # standard deviations by which `confidence` lowered the scenarios
    _supply_fan_kw: FloatArray = field(repr=False)  # FAN_PERCENTILES x steps
    _soc_fan_kwh: FloatArray = field(repr=False)
    _forecast_plan: ForecastPlan | None = field(repr=False)
    _job = "commit"

    @property
    def gap(self) -> float:
        """(upper_bound - profit) / |upper_bound|."""
        return relative_gap(self.profit, self.upper_bound)

    @property
    def _horizon(self) -> TimeGrid:
        return self._problem.time

    @property
    def scenarios(self) -> int:
        return self._problem.scenarios

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`. It is indexed by `timestamp`, or by `step` if the plan has no date."""
        columns = {"promise_kw": self.promise_kw, "price_per_kwh": self._problem.price_per_kwh}
        columns |= fan_columns({"supply_{}_kw": self._supply_fan_kw, "soc_{}_kwh": self._soc_fan_kwh})
        return pd.DataFrame(columns, self._problem.time.index())

    def _fields(self) -> dict[str, Any]:
        return {
            **self._problem.time.fields(),
            "promise_kw": self.promise_kw,
            "revenue": self.revenue,
            "profit": self.profit,
            "unsold_share": self.unsold_share,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "scenarios": self.scenarios,
            "scenarios_failed": self.scenarios_failed,
            "scenarios_allowed_to_fail": self._problem.allowed_failures,
            "validation": {
                name: getattr(self.validation, name)
                for name in ("reliability", "low", "high", "kept", "trials", "confidence", "method")
            },
            "forecast_plan": self._forecast_plan,
            **({"feeder": _feeder_fields(self._feeder_use)} if self._feeder_use else {}),
        }


def _feeder_fields(use: FeederUse) -> dict[str, Any]:
    flows_kw = zip(use.network.lines, np.abs(use.flow_kw).max(axis=(0, 1)), strict=True)
    return {
        "highest_flow_kw": {line.name: kw for line, kw in flows_kw},
        "discharged_kwh": use.discharged_kwh,
        "delivered_with_no_foresight": use.live_share,
    }
