"""The answer of `microgrid`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.jobs.microgrid.outcomes import Outcomes
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.jobs.microgrid.simulation import Run
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import FAN_PERCENTILES, Estimate, Result, fan_columns
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.sddp.training import Training

OURS = "firmwatt"


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The mean cost of measured days, under the policy and under each baseline."""

    days: int
    cost: float
    baselines: dict[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class MicrogridPlan(Result):
    """Capacities and a policy. No causal policy has an expected cost below `lower_bound` on the same outcomes.

    `simulated_cost` is the policy's on those outcomes. If they were sampled, `fresh_cost` is its cost on new draws.
    """

    policy: Policy = field(repr=False)
    lower_bound: float
    simulated_cost: Estimate
    fresh_cost: Estimate | None
    capacity_kwh: FloatArray
    baselines: dict[str, float]
    real_days: Trial | None
    _grid: Microgrid = field(repr=False)
    _outcomes: Outcomes = field(repr=False)
    _training: Training = field(repr=False)
    _run: Run = field(repr=False)
    _cumulative: dict[str, FloatArray] = field(repr=False)
    _job = "microgrid"

    @property
    def gap(self) -> float:
        """(simulated cost - lower_bound) / |lower_bound|. Sampling noise can take it below zero."""
        mean = self.simulated_cost.mean
        return (mean - self.lower_bound) / (abs(self.lower_bound) or abs(mean) or 1.0)

    @property
    def _horizon(self) -> TimeGrid:
        return self._grid.time

    @property
    def _flows(self) -> tuple[FloatArray, FloatArray]:
        return self._grid.line_flows(self._run.drawn_kw, self._run.battery_kw)

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`: percentiles over the simulated days, summed over the batteries."""
        run = self._run
        values = {
            "grid_{}_kw": run.grid_kw,
            "battery_{}_kw": run.battery_kw.sum(axis=2),
            "soc_{}_kwh": run.soc_kwh.sum(axis=2),
        }
        columns = fan_columns({name: np.percentile(each, FAN_PERCENTILES, axis=0) for name, each in values.items()})
        columns |= {
            "mean_price_per_kwh": self._outcomes.price_per_kwh.mean(axis=1),
            "mean_unserved_kw": run.unserved_kw.mean(axis=0),
        }
        return pd.DataFrame(columns, self._grid.time.index())

    def _fields(self) -> dict[str, Any]:
        network, flows = self._grid.network, self._flows
        voltages = self._grid.voltages(*flows)
        return {
            **self._grid.time.fields(),
            **{
                name: getattr(self, name)
                for name in ("lower_bound", "simulated_cost", "gap", "capacity_kwh", "baselines")
            },
            "fresh_cost": self.fresh_cost,
            "real_days": self.real_days,
            "iterations": len(self._training.bounds),
            "solves": self._training.solves,
            "voltages": {
                bus: {"lowest": values.min(), "mean": values.mean(), "highest": values.max()}
                for bus, values in zip(network.buses, voltages.T, strict=True)
                if network.voltage_kv
            },
            "highest_flow_kw": {
                line.name: np.abs(kw).max() for line, kw in zip(network.lines, flows[0].T, strict=True)
            },
        }
