"""`backtest dispatch`: the controller and its rivals, each with a battery of its own, over the same real days."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmwatt.control.backtest import Request
from firmwatt.control.building.backtest import ALWAYS, SELF_CONSUMPTION, BuildingBacktest
from firmwatt.control.building.needs import CHEAPEST_HOURS, ON_ARRIVAL
from firmwatt.control.building.period import replayed_period
from firmwatt.control.building.planning import POINT_FORECAST
from firmwatt.control.building.site import home_battery
from firmwatt.control.operator import OURS
from firmwatt.model.site import SiteData


@dataclass(frozen=True, eq=False, kw_only=True)
class DispatchBacktest(BuildingBacktest):
    """What the site would have paid under each of the `policies`. Ours is "firmwatt"."""

    _job = "backtest dispatch"

    def _fields(self) -> dict[str, Any]:
        unmet_kwh = self._record.unmet_kwh(self._accounts[OURS].trace)
        return super()._fields() | {"needs": len(unmet_kwh), "needs_missed": np.count_nonzero(unmet_kwh)}


def replay_dispatch(site: SiteData, request: Request) -> DispatchBacktest:
    rivals = request.rivals((POINT_FORECAST, ON_ARRIVAL, CHEAPEST_HOURS), (SELF_CONSUMPTION, *ALWAYS))
    battery, period = home_battery(site, "dispatch"), replayed_period(site, request.first, request.last, request.seed)
    return DispatchBacktest.replayed(request, period, battery, [*rivals, SELF_CONSUMPTION])
