"""The answer of `size`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from firmwatt.jobs.size.methods import Sizer
from firmwatt.jobs.size.problem import Schedule
from firmwatt.jobs.size.replay import LossOfLoad, Run
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result
from firmwatt.model.timegrid import TimeGrid


@dataclass(frozen=True, eq=False, kw_only=True)
class IslandSize(Result):
    """An audited capacity and schedule. `replay` is their closed-loop record; for that method, on the unseen half."""

    policy: Policy = field(repr=False)
    replay: LossOfLoad
    _sizer: Sizer = field(repr=False)
    _schedule: Schedule = field(repr=False)
    _run: Run = field(repr=False)
    _job = "size"

    @property
    def capacity_kwh(self) -> float:
        return self._schedule.capacity_kwh

    @property
    def cost(self) -> float:
        """Of the schedule, over the whole horizon."""
        return self._schedule.cost

    @property
    def meets_target(self) -> bool:
        return self.replay.loss_of_load_probability <= 1 - self._sizer.settings.reliability + 1e-12

    @property
    def _horizon(self) -> TimeGrid:
        return self._sizer.series.time

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`: the schedule for the forecast, and then the replay."""
        series, schedule, run = self._sizer.series, self._schedule, self._run
        columns = {
            "load_kw": series.load_kw,
            "renewable_kw": series.renewable_kw,
            **{f"generator_{number + 1}_kw": kw for number, kw in enumerate(schedule.generator_kw.T)},
            "curtailed_kw": schedule.curtailed_kw,
            "battery_kw": schedule.battery_kw,
            "soc_kwh": schedule.soc_kwh,
            "replay_error_kw": self._sizer.error_kw,
            **{
                f"replay_{name}": getattr(run, name)
                for name in ("generated_kw", "battery_kw", "curtailed_kw", "unserved_kw")
            },
            "replay_soc_kwh": run.soc_kwh,
        }
        return pd.DataFrame(columns, series.time.index()) + 0.0

    def _fields(self) -> dict[str, Any]:
        return {
            **self._sizer.series.time.fields(),
            "capacity_kwh": self.capacity_kwh,
            "cost": self.cost,
            "costs": self._schedule.costs,
            "replay": self.replay,
            "meets_target": self.meets_target,
        }
