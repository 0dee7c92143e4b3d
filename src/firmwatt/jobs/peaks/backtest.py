"""`backtest peaks`: our controller and its rivals, each with a battery of its own, over the same real days."""

from dataclasses import dataclass

import pandas as pd

from firmwatt.control.backtest import Request
from firmwatt.control.building.backtest import ALWAYS, BuildingBacktest
from firmwatt.control.building.period import Period
from firmwatt.control.operator import OURS, Operator
from firmwatt.jobs.peaks.building import measured_building
from firmwatt.jobs.peaks.rivals import RivalPlanning
from firmwatt.model.battery import Battery
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.uncertainty.known import starting_on

RIVALS = ("last-month", "threshold-replan", "saa")


@dataclass(frozen=True, eq=False, kw_only=True)
class PeaksBacktest(BuildingBacktest):
    """What the bills would have been under each of the `policies`. Ours is "firmwatt"."""

    _job = "backtest peaks"

    def to_frame(self) -> pd.DataFrame:
        """The table of `trace.csv`. The load is net of solar and wind."""
        table = super().to_frame()
        table["load_kw"] -= table["supply_kw"]
        return table[["load_kw", "battery_kw", "grid_kw", "soc_kwh", "curtailed_kw"]]


class _Period(Period):
    def operator(self, kind: str, battery: Battery) -> Operator:
        operator = super().operator(kind, battery)
        if kind != OURS:
            operator.planning = RivalPlanning(self.planner, battery, self.earlier_peaks_kw, kind)
        return operator


def replay_peaks(site: SiteData, request: Request) -> PeaksBacktest:
    rivals, days = request.rivals(RIVALS, ALWAYS), checked_days(request.first, request.last)
    building, battery = measured_building(starting_on(site, days[0], days[-1], least_days=0), days[0], days[-1])
    return PeaksBacktest.replayed(
        request, _Period(building, days[0], days[-1], request.seed), battery, rivals, restarts=True
    )
