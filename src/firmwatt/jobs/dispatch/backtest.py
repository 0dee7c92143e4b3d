"""`backtest dispatch`: the controller and its rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.control.building.needs import CHEAPEST_HOURS, ON_ARRIVAL
from firmwatt.control.building.operation import OURS, POINT_FORECAST, Operation
from firmwatt.control.building.perfect import perfect_course
from firmwatt.control.building.period import replayed_period
from firmwatt.control.building.planner import Planner
from firmwatt.control.building.site import home_battery
from firmwatt.control.walk import counted, walk_forward
from firmwatt.jobs.dispatch.backtest_result import SELF_CONSUMPTION, DispatchBacktest
from firmwatt.model.ageing import use_of
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline

_CONTROLLERS = (POINT_FORECAST, ON_ARRIVAL, CHEAPEST_HOURS)


@peeking()
def chosen_rivals(site: SiteData, names: Sequence[str] | None) -> list[str]:
    if names is None:
        return [ON_ARRIVAL, CHEAPEST_HOURS] * bool(site.flexible)
    if unknown := [name for name in names if name not in (*_CONTROLLERS, SELF_CONSUMPTION, "perfect", "none")]:
        raise InputError(f"Unknown policy {unknown[0]!r}. Choose among {', '.join(_CONTROLLERS)}.")
    return [name for name in _CONTROLLERS if name in names]


def replay_dispatch(
    site: SiteData,
    first_and_last: tuple[dt.date, dt.date],
    rivals: Sequence[str],
    seed: int,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> DispatchBacktest:
    battery, period = home_battery(site, "dispatch"), replayed_period(site, *first_and_last)
    clock, planner, free = Deadline(0), Planner(period.building, seed), replace(battery, final_soc=battery.min_soc)
    last = period.days[-1] if "battery.final_soc" in site.written_keys else None
    walks = {
        name: (Operation(planner, battery, period.days[0], period.needs, name, last), period.days)
        for name in (OURS, *rivals)
    }
    walked = walk_forward(walks, executor, counted(advance, len(walks) * len(period.days)))
    traces = {name: period.audited(courses, battery) for name, courses in walked.items()}
    traces[SELF_CONSUMPTION] = period.trace(period.self_consumption(free), free)
    perfect = period.trace(perfect_course(period, battery, traces[OURS].course), battery)
    traces["perfect"] = min(perfect, traces[OURS], key=lambda trace: trace.cost)
    traces["none"] = period.trace(period.self_consumption(NO_BATTERY), NO_BATTERY)
    period.require_billable(traces[OURS].course.grid_kw)
    unmet_kwh = {name: period.unmet_kwh(trace.course) for name, trace in traces.items()}
    warnings = period.warnings(traces[OURS].course)
    if (missed := np.flatnonzero(unmet_kwh[OURS])).size:
        need = period.needs[missed[0]]
        device, deadline = (
            period.building.flexible[need.device].device,
            pd.Timestamp(need.end_seconds, unit="s", tz=period.building.zone),
        )
        warnings.append(
            f"{len(missed):,} needs cannot fit within max_kw and the import limit by their deadline, and lack "
            f"{unmet_kwh[OURS].sum():,.4g} kWh. The first is of {device.name!r}, due at {deadline:%Y-%m-%d %H:%M}."
        )
    return DispatchBacktest(
        method=OURS,
        solve_seconds=clock.elapsed_seconds,
        seed=seed,
        _period=period,
        _traces=traces,
        _unmet_kwh=unmet_kwh,
        _battery=battery,
        _use=use_of(battery, traces[OURS].course.soc_kwh, len(period.days), site.ageing),
        _context=period.building.site.context.extended(
            dict(zip(("from", "to"), map(str, first_and_last), strict=True)), warnings
        ),
    )
