"""The answer of `dispatch`."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from firmwatt.control.building.connection import BUYING, SELLING
from firmwatt.control.building.controller import Controller
from firmwatt.control.trace import Trace
from firmwatt.jobs.dispatch.reasons import Stretch, stretches
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False, kw_only=True)
class DispatchPlan(Result):
    """A set-point for now, and a schedule for the expected load. Its first step lasts from now to that step's end.

    `expected_cost` is energy, wear and any rise in demand charges over the plan. `expected_saving` is against the
    self-consumption rule with flexible loads that start at once, and counts what each leaves in the battery.
    """

    policy: Policy = field(repr=False)
    setpoint: dict[str, Any]
    expected_cost: float
    expected_saving: float
    _controller: Controller = field(repr=False)
    _real_kw: FloatArray = field(repr=False)
    _trace: Trace = field(repr=False)
    _job = "dispatch"

    @property
    def _horizon(self) -> TimeGrid:
        return self._controller.terms.time

    @functools.cached_property
    def _stretches(self) -> list[Stretch]:
        return stretches(self._controller, self._real_kw, self._trace)

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`."""
        terms = self._controller.terms
        reasons = [each.reason for each in self._stretches for _ in range(each.steps.start, each.steps.stop)]
        prices = {"price_per_kwh": terms.links[:, BUYING], "export_price_per_kwh": terms.links[:, SELLING]}
        return pd.DataFrame(
            {**self._trace.columns(self._real_kw, terms.devices), **prices, "reason": reasons}, terms.time.index()
        )

    def _fields(self) -> dict[str, Any]:
        terms, trace = self._controller.terms, self._trace
        columns = trace.columns(self._real_kw, terms.devices)
        edges = replace(terms.time, steps=terms.time.steps + 1).timestamps()
        return {
            **terms.time.fields(),
            "first_step_minutes": (1 - terms.elapsed) * terms.time.step_minutes,
            "setpoint": self.setpoint,
            "expected_cost": self.expected_cost,
            "expected_saving": self.expected_saving,
            **{
                key: columns[key]
                for key in ("load_kw", "supply_kw", "battery_kw", "curtailed_kw", "grid_kw", "soc_kwh")
            },
            "flexible_kw": {
                device.name: row_kw for device, row_kw in zip(terms.devices, trace.flexible_kw, strict=True)
            },
            "reasons": [
                {
                    "start": edges[each.steps.start].isoformat(),
                    "end": edges[each.steps.stop].isoformat(),
                    "reason": each.reason,
                }
                for each in self._stretches
            ],
        }
