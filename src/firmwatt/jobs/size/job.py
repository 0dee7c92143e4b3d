"""The `size` job: a capacity and a schedule, their audit, and their replay."""

from dataclasses import replace

import numpy as np

from firmwatt.jobs.size.audit import audit
from firmwatt.jobs.size.dual import size_by_prices
from firmwatt.jobs.size.methods import METHODS, ReplaySearch, Sizer
from firmwatt.jobs.size.problem import Island, MeritOrder, Schedule
from firmwatt.jobs.size.qp import size_by_qp
from firmwatt.jobs.size.replay import IslandPolicy, LossOfLoad, loss_of_load
from firmwatt.jobs.size.result import IslandSize
from firmwatt.jobs.size.series import series_of
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions

_NOTABLY = 1.25


def size_island(site: SiteData, options: SolveOptions) -> IslandSize:
    method = options.method_among(METHODS)
    _require_island(site)
    sizer = Sizer(site, series_of(site), options.seed)
    warnings = list(sizer.series.warnings)
    deadline, is_safe = Deadline(options.time_limit_seconds), True
    if method == "replay":
        best = ReplaySearch(sizer).best(sizer.settings.reliability, deadline)
        island, schedule = best.island, best.schedule
        if not (is_safe := best.risk <= 1 - sizer.settings.reliability):
            cause = (
                "before the time limit" if deadline.passed else "within the limits of the battery and the generators"
            )
            warnings.append(f"No size met the target in the resampled replays {cause}. This is the safest one tried.")
    else:
        island = sizer.island_for(method, sizer.settings.reliability)
        schedule = size_by_prices(island) if method == "dual" else _by_qp(island, deadline, warnings)
    seconds = deadline.elapsed_seconds
    audit(island, sizer.generators, schedule)
    warnings += _forced_running(sizer, island, schedule)
    run = sizer.replayed(island, schedule)
    record = loss_of_load(
        run, island.time.step_hours, sizer.series.is_unseen if method == "replay" else sizer.series.is_known
    )
    return IslandSize(
        method=method,
        solve_seconds=seconds,
        seed=options.seed,
        policy=replace(IslandPolicy.of(island, schedule, sizer.block_steps), roles=site.roles),
        replay=record,
        _sizer=sizer,
        _schedule=schedule,
        _run=run,
        _context=site.context.extended(
            options.settings(method, has_gap=False), warnings + _verdict(sizer, method, record, is_safe)
        ),
    )


def _require_island(site: SiteData) -> None:
    if not any(part.role == "load" for part in site.supply):
        raise InputError("size needs a [load] series. `firmwatt init size` writes an example.")
    if not site.battery_count:
        raise InputError("size needs a [battery] with its power and capacity_cost_per_kwh_day.")
    site.one_battery("size", may_size=True)


def _by_qp(island: Island, deadline: Deadline, warnings: list[str]) -> Schedule:
    try:
        schedule, battery = size_by_qp(island, deadline.remaining_seconds), island.battery
    except TimeoutError:
        warnings.append("The time limit came first, so the method dual solved the same model, a little less exactly.")
        return size_by_prices(island)
    # Where shedding energy is dear, the QP may burn it by charging and discharging at once, and so choose badly.
    is_lossy = battery.charge_efficiency * battery.discharge_efficiency < 1
    may_burn = is_lossy and (
        island.settings.smoothing_cost > 0
        or (island.net_kw - island.renewable_kw).max() + island.merit.totals_kw[0] > 0
    )
    return min(schedule, size_by_prices(island), key=lambda each: each.cost) if may_burn else schedule


def _forced_running(sizer: Sizer, island: Island, schedule: Schedule) -> list[str]:
    """Generators never stop in this model. Say so if their minimum, and not the load, sets the size or the fuel."""
    if not (least_kw := float(island.merit.totals_kw[0])):
        return []
    stopping = MeritOrder.of(tuple(each.model_copy(update={"min_kw": 0.0}) for each in sizer.generators))
    free = size_by_prices(replace(island, merit=stopping))
    is_larger = schedule.capacity_kwh > _NOTABLY * free.capacity_kwh + 1e-6
    if not (is_larger or schedule.cost > _NOTABLY * free.cost):
        return []
    cause = "The battery is this large to take up" if is_larger else "The cost is this high because of"
    return [
        f"{cause} the generators' minimum, min_kw = {least_kw:,.6g}: they never stop in this model. If they could "
        f"run down to zero, {free.capacity_kwh:,.4g} kWh would do, at a cost of {free.cost:,.6g}. To allow that, set "
        "min_kw = 0."
    ]


def _verdict(sizer: Sizer, method: str, record: LossOfLoad, is_safe: bool) -> list[str]:
    settings, warnings = sizer.settings, []
    if not sizer.error_kw.any():
        warnings.append(
            "No error is known, so the forecast is taken as certain. Give a file, std or size.error_std_kw."
        )
    elif sizer.series.error_kw is None:
        warnings.append("Nothing was measured, so the replay is on independent normal errors. Real ones last longer.")
    if not sizer.battery._is_unsized:
        warnings.append(
            "The battery's capacity_kwh is given, so only the schedule is chosen. Leave it out to have it sized."
        )
    if record.loss_of_load_probability <= 1 - settings.reliability + 1e-12:
        return warnings
    if method == "replay":
        cause = "The unseen half was unlike the first. Give a longer series, or ask for more reliability." * is_safe
    elif method == "deterministic":
        cause = "This method keeps no margin for errors. Try --method replay."
    else:
        found_kw, assumed_kw = (np.sqrt((kw**2).mean()) for kw in (sizer.error_kw, sizer.spread(method).power_kw))
        cause = (
            f"The method assumed errors of {assumed_kw:,.5g} kW that are made up at once at each correction; the real "
            f"ones are {found_kw:,.5g} kW, and may persist. Try --method replay."
        )
    missed = (
        f"The target was missed: the replay lost load in {100 * record.loss_of_load_probability:.3g} % of the steps, "
        f"and {100 * (1 - settings.reliability):.3g} % was asked. "
    )
    return [*warnings, (missed + cause).strip()]
