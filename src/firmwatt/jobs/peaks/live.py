"""The plans of a live site."""

from dataclasses import replace
from typing import Any

import pandas as pd

from firmwatt.control.building.planner import Planner
from firmwatt.control.building.planning import BuildingPlanning
from firmwatt.control.operator import Memory
from firmwatt.jobs.peaks.api import peaks
from firmwatt.jobs.peaks.building import measured_building, require_tariff
from firmwatt.jobs.peaks.controller import Shaving
from firmwatt.jobs.peaks.result import PeakShaving
from firmwatt.jobs.peaks.table import PeaksSettings
from firmwatt.jobs.site import Site
from firmwatt.model.policy import State
from firmwatt.uncertainty.known import starting_on


def plan_live(site: Site, moment: pd.Timestamp, memory: Memory, state: State, arguments: dict[str, Any]) -> PeakShaving:
    """The day's figures. The controller itself is made for this moment and this memory, as a backtest's is."""
    day, data = moment.date(), site._data
    result = peaks(site, **arguments | {"day": day})
    if not isinstance(result.policy, Shaving):
        return result
    tariff = require_tariff(data)
    building, battery = measured_building(
        starting_on(data, day, least_days=7), tariff.first_day_of(tariff.bill_of(day)), day
    )
    planning = BuildingPlanning(Planner(building, result.seed), battery, building.earlier_peaks_kw(day))
    if state.peak_kw is None and not (
        memory.peaks_kw or memory.earlier_peaks_kw
    ):  # the site's figure is of its first bill
        state = replace(state, peak_kw=data.settings(PeaksSettings).peak_so_far_kw)
    position = planning.position_now(building.calendar.step_at(moment.timestamp()), memory, state, [])
    return replace(result, policy=planning.policy(planning.controller(moment.timestamp(), position, ()), Shaving))
