"""The answer of `backtest dispatch`."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.building.operation import OURS
from firmwatt.control.building.period import Period, Trace, months_summary
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.result import Backtest

SELF_CONSUMPTION = "self-consumption"


@dataclass(frozen=True, kw_only=True)
class DispatchRecord:
    """How one policy did. `cost` is the bill and the wear, and `saving` is against no battery."""

    bill: float
    cost: float
    saving: float
    captured_share: float | None
    unmet_kwh: float


@dataclass(frozen=True, eq=False, kw_only=True)
class DispatchBacktest(Backtest):
    """What the site would have paid under each policy."""

    _period: Period = field(repr=False)
    _traces: dict[str, Trace] = field(repr=False)
    _unmet_kwh: dict[str, FloatArray] = field(repr=False)
    _battery: Battery = field(repr=False)
    _job = "backtest dispatch"
    _table_name = "trace.csv"

    @functools.cached_property
    def policies(self) -> dict[str, DispatchRecord]:
        """Ours is "firmwatt". Each has `bill`, `cost`, `saving`, `captured_share` and `unmet_kwh`."""
        idle = self._traces["none"].cost
        most = idle - self._traces["perfect"].cost
        return {
            name: DispatchRecord(
                bill=trace.bill,
                cost=trace.cost,
                saving=idle - trace.cost,
                captured_share=(idle - trace.cost) / most if most > 1e-9 * (1 + abs(idle)) else None,
                unmet_kwh=float(self._unmet_kwh[name].sum()),
            )
            for name, trace in self._traces.items()
        }

    @property
    def captured_share(self) -> float | None:
        """Our saving over that of perfect foresight. None if not even that saves anything."""
        return self.policies[OURS].captured_share

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`."""
        period, devices = self._period, [each.device for each in self._period.building.flexible]
        return pd.DataFrame(
            self._traces[OURS].course.columns(period.real_kw, devices), period.stamps.rename("timestamp")
        )

    def _fields(self) -> dict[str, Any]:
        return {
            "captured_share": self.captured_share,
            "policies": self.policies,
            "months": months_summary(self._traces[OURS], self._traces["none"]),
            "needs": len(self._period.needs),
            "needs_missed": int(np.count_nonzero(self._unmet_kwh[OURS])),
            "steps_held": self._period.steps_held,
            "steps_left_out": self._period.steps_left_out,
        }
