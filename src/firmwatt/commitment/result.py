"""The answer of `commit`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from firmwatt.commitment.problem import CommitProblem, relative_gap
from firmwatt.commitment.validation import Validation
from firmwatt.model.arrays import FloatArray
from firmwatt.model.site import FORMAT_VERSION, CommitSettings, Context

FAN_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class ForecastPlan:
    """The best promise if the plain forecast came true: what caution costs, and what it guards against."""

    profit: float
    reliability: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Commitment:
    """An audited promise. Money is in the currency of the prices.

    No promise earns more than `upper_bound` on these scenarios. `scenarios_failed` counts those that the plan
    was fitted to, so judge its reliability by `validation`.
    """

    promise_kw: FloatArray
    profit: float
    revenue: float
    upper_bound: float
    scenarios_failed: int
    validation: Validation
    method: str
    solve_seconds: float
    seed: int
    _problem: CommitProblem = field(repr=False)
    _settings: CommitSettings = field(repr=False)
    _margin: float = field(repr=False)  # standard deviations by which `confidence` lowered the scenarios
    _supply_fan_kw: FloatArray = field(repr=False)  # FAN_PERCENTILES x steps
    _level_fan_kwh: FloatArray = field(repr=False)
    _forecast_plan: ForecastPlan | None = field(repr=False)
    _context: Context = field(repr=False)

    @property
    def gap(self) -> float:
        """(upper_bound - profit) / |upper_bound|."""
        return relative_gap(self.profit, self.upper_bound)

    @property
    def scenarios(self) -> int:
        return self._problem.scenarios

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._context.warnings

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`. It is indexed by `timestamp`, or by `step` if the plan has no date."""
        time = self._problem.time
        columns = {"promise_kw": self.promise_kw, "price_per_kwh": self._problem.price_per_kwh}
        for name, fan in (("supply_p{:02}_kw", self._supply_fan_kw), ("soc_p{:02}_kwh", self._level_fan_kwh)):
            columns |= {
                name.format(percentile): row for percentile, row in zip(FAN_PERCENTILES[::2], fan[::2], strict=True)
            }
        index = pd.RangeIndex(time.steps, name="step") if time.start is None else time.timestamps().rename("timestamp")
        return pd.DataFrame(columns, index)

    def summary(self) -> dict[str, object]:
        """What `--json` prints and `summary.json` holds."""
        problem, checked, plain = self._problem, self.validation, self._forecast_plan
        return {
            "format_version": FORMAT_VERSION,
            "job": "commit",
            "name": self._context.name,
            "method": self.method,
            "start": None if problem.time.start is None else problem.time.start.isoformat(),
            "step_minutes": problem.time.step_minutes,
            "promise_kw": np.asarray(self.promise_kw).tolist(),
            "currency": self._context.currency,
            "revenue": self.revenue,
            "profit": self.profit,
            "upper_bound": self.upper_bound,
            "gap": self.gap,
            "scenarios": self.scenarios,
            "scenarios_failed": self.scenarios_failed,
            "scenarios_allowed_to_fail": problem.allowed_failures,
            "validation": {
                name: getattr(checked, name)
                for name in ("reliability", "low", "high", "kept", "trials", "confidence", "method")
            },
            "forecast_plan": plain and {"profit": plain.profit, "reliability": plain.reliability},
            "solve_seconds": self.solve_seconds,
            "seed": self.seed,
            "settings": self._context.settings,
            "warnings": list(self.warnings),
        }
