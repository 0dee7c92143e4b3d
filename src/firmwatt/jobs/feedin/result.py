"""The answer of `feedin`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.jobs.feedin.checker import Settlement, settle
from firmwatt.jobs.feedin.day import DayResult
from firmwatt.jobs.feedin.policy import Thresholds
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result
from firmwatt.model.timegrid import TimeGrid


def settlement_of(day: DayResult) -> Settlement:
    return settle(day.terms, day.run.delivered_kw[0], day.shape, day.run.profile_kw[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class FeedinPlan(Result):
    """The audited feed-in of one day, or of many end to end. Many days have no `policy`, reference or plateau.

    `revenue` is after penalties and wear, and with the salvage. Under `dp` it is what the policy earned on the
    measured solar; or if there is none yet, what it is expected to earn.
    """

    policy: Policy | None = field(repr=False)
    _days: list[DayResult] = field(repr=False)
    _job = "feedin"

    @property
    def revenue(self) -> float:
        return sum(day.revenue for day in self._days)

    @property
    def upper_bound(self) -> float:
        """Not even perfect foresight earns more."""
        return sum(day.upper_bound for day in self._days)

    @property
    def gap(self) -> float:
        """(upper_bound - revenue) / |upper_bound|."""
        return (self.upper_bound - self.revenue) / (abs(self.upper_bound) or abs(self.revenue) or 1.0)

    @property
    def baselines(self) -> dict[str, float]:
        return {name: sum(day.baselines[name] for day in self._days) for name in self._days[0].baselines}

    @property
    def delivered_kw(self) -> FloatArray:
        return np.concatenate([day.run.delivered_kw[0] for day in self._days])

    @property
    def profile_kw(self) -> FloatArray | None:
        return np.concatenate([day.run.profile_kw[0] for day in self._days]) if self._days[0].shape else None

    @property
    def reference_kw(self) -> float | None:
        return _shape_fields(self._days[0]).get("reference_kw") if len(self._days) == 1 else None

    @property
    def plateau_steps(self) -> tuple[int, int] | None:
        """The first, and one past the last."""
        return _shape_fields(self._days[0]).get("plateau_steps") if len(self._days) == 1 else None

    @property
    def _horizon(self) -> TimeGrid:
        return self._days[0].terms.time

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`."""
        return pd.concat(map(_frame, self._days))

    def _fields(self) -> dict[str, Any]:
        first = self._days[0]
        ruled = ("profile_kw", "reference_kw", "plateau_steps") if first.shape else ()
        return {
            **first.terms.time.fields(),
            **{
                name: getattr(self, name)
                for name in ("revenue", "upper_bound", "gap", "baselines", "delivered_kw", *ruled)
            },
            **(
                {"expected_revenue": first.expected, **_thresholds(first)}
                if self.method == "dp" and len(self._days) == 1
                else {}
            ),
            "days": [
                {
                    "day": day.terms.time.start and day.terms.time.start.date().isoformat(),
                    "revenue": day.revenue,
                    "upper_bound": day.upper_bound,
                    "baselines": day.baselines,
                    "breaches": settlement_of(day).breached.sum(),
                    **_shape_fields(day),
                    "solve_seconds": day.seconds,
                }
                for day in self._days
            ],
        }


def _shape_fields(day: DayResult) -> dict[str, Any]:
    return (
        {"reference_kw": day.shape.reference_kw, "plateau_steps": (day.shape.first, day.shape.past_last)}
        if day.shape
        else {}
    )


def _thresholds(day: DayResult) -> dict[str, FloatArray]:
    is_dp = isinstance(day.policy, Thresholds) and day.expected is not None
    return {name: getattr(day.policy, name) for name in ("store_up_to_kwh", "sell_down_to_kwh") if is_dp}


def _frame(day: DayResult) -> pd.DataFrame:
    run, settlement = day.run, settlement_of(day)
    ruled = {"profile_kw": run.profile_kw[0], "breach": settlement.breached.astype(np.int64)} if day.shape else {}
    columns = {
        "solar_kw": day.solar_kw,
        "delivered_kw": run.delivered_kw[0],
        "paid_kw": settlement.paid_kw,
        **ruled,
        "battery_kw": run.battery_kw[0],
        "curtailed_kw": np.maximum(day.solar_kw + run.battery_kw[0] - run.delivered_kw[0], 0.0).round(9),
        "soc_kwh": run.soc_kwh[0],
        "price_per_kwh": day.terms.price_per_kwh,
    }
    return pd.DataFrame(columns | _thresholds(day), day.terms.time.index())
