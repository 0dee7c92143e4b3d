"""The plans of a live site."""

from typing import Any

import pandas as pd

from firmwatt.control.operator import Memory
from firmwatt.jobs.answer import answer_unmeasured
from firmwatt.jobs.dispatch.job import plan_dispatch
from firmwatt.jobs.dispatch.result import DispatchPlan
from firmwatt.jobs.site import Site
from firmwatt.model.policy import State
from firmwatt.solvers.options import SolveOptions


def plan_live(
    site: Site, moment: pd.Timestamp, memory: Memory, state: State, arguments: dict[str, Any]
) -> DispatchPlan:
    options = SolveOptions(time_limit_seconds=arguments["time_limit_seconds"], seed=arguments["seed"])
    at = moment.to_pydatetime(warn=False)
    return answer_unmeasured(site._data, plan_dispatch, at, arguments["hours"], state, options, memory)
