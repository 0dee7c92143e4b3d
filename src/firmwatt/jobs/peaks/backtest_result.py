"""The answer of `backtest peaks`."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.building.operation import OURS
from firmwatt.control.building.period import Trace, months_summary
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.result import Backtest
from firmwatt.model.tariff import Tariff

PEAK_POLICIES = (OURS, "last-month", "threshold-replan", "saa", "perfect", "none")


@dataclass(frozen=True, kw_only=True)
class BillRecord:
    """How one policy did. `captured_share` is its saving, after wear, over that of perfect foresight."""

    bill: float
    saving: float
    captured_share: float | None
    mean_peak_kw: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PeaksBacktest(Backtest):
    """What the bills would have been. `steps_held` lie in short gaps; `steps_left_out` have no load."""

    steps_held: int
    steps_left_out: int
    _stamps: pd.DatetimeIndex = field(repr=False)
    _step_minutes: float = field(repr=False)
    _load_kw: FloatArray = field(repr=False)
    _traces: dict[str, Trace] = field(repr=False)
    _battery: Battery = field(repr=False)
    _tariff: Tariff = field(repr=False)
    _job = "backtest peaks"
    _table_name = "trace.csv"

    @functools.cached_property
    def policies(self) -> dict[str, BillRecord]:
        """Ours is "firmwatt"."""
        savings = {name: self._traces["none"].bill - trace.bill - trace.wear for name, trace in self._traces.items()}
        can_save = savings["perfect"] > 1e-9 * (1 + abs(self._traces["none"].bill))
        return {
            name: BillRecord(
                bill=trace.bill,
                saving=savings[name],
                captured_share=savings[name] / savings["perfect"] if can_save else None,
                mean_peak_kw=float(np.mean([bill.peak_kw for bill in trace.bills])),
            )
            for name, trace in self._traces.items()
        }

    @property
    def captured_share(self) -> float | None:
        """None if not even perfect foresight saves anything."""
        return self.policies[OURS].captured_share

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`. The load is net of solar and wind."""
        ours = self._traces[OURS].course
        columns = {"load_kw": self._load_kw, "battery_kw": ours.battery_kw, "grid_kw": ours.grid_kw}
        curtailed_kw = np.maximum(ours.grid_kw + ours.battery_kw - self._load_kw, 0.0).round(9)
        return pd.DataFrame(
            {**columns, "soc_kwh": ours.soc_kwh, "curtailed_kw": curtailed_kw}, self._stamps.rename("timestamp")
        )

    def _fields(self) -> dict[str, Any]:
        return {
            "captured_share": self.captured_share,
            "policies": self.policies,
            "months": months_summary(self._traces[OURS], self._traces["none"]),
            "steps_held": self.steps_held,
            "steps_left_out": self.steps_left_out,
        }
