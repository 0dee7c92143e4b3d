"""`backtest peaks`: our controller and its rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from firmwatt.control.building.operation import OURS, Operation
from firmwatt.control.building.perfect import perfect_course
from firmwatt.control.building.period import Period
from firmwatt.control.building.planner import Planner
from firmwatt.control.walk import counted, walk_forward
from firmwatt.jobs.peaks.backtest_result import PEAK_POLICIES, PeaksBacktest
from firmwatt.jobs.peaks.building import measured_building
from firmwatt.jobs.peaks.operation import Rival
from firmwatt.model.ageing import use_of
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.known import starting_on


def backtest_peak_shaving(
    site: SiteData,
    first_and_last: tuple[dt.date, dt.date],
    rivals: Sequence[str],
    seed: int,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> PeaksBacktest:
    if unknown := [name for name in rivals if name not in PEAK_POLICIES]:
        raise InputError(f"Unknown policy {unknown[0]!r}. Choose among {', '.join(PEAK_POLICIES[1:])}.")
    checked_days(*first_and_last)
    building, battery = measured_building(site := starting_on(site, *first_and_last, least_days=0), *first_and_last)
    period, planner = Period(building, *first_and_last), Planner(building, seed)
    idle = period.trace(period.self_consumption(NO_BATTERY), NO_BATTERY)
    period.require_billable(idle.course.grid_kw)
    clock = Deadline(0)
    names = [name for name in PEAK_POLICIES[:-2] if name == OURS or name in rivals]
    walks = {
        name: ((Operation if name == OURS else Rival)(planner, battery, period.days[0], kind=name), period.days)
        for name in names
    }
    walked = walk_forward(walks, executor, counted(advance, len(names) * len(period.days)))
    traces = {name: period.audited(courses, battery) for name, courses in walked.items()}
    perfect = period.trace(perfect_course(period, battery, traces[OURS].course, restarts=True), battery)
    warnings = period.warnings(traces[OURS].course)
    if any(trace.cost < perfect.cost - 1e-6 * abs(perfect.bill) for trace in traces.values()):
        warnings.append(
            "A policy beat `perfect`, which resets its state of charge each month, while the others carry theirs over."
        )
    return PeaksBacktest(
        method=OURS,
        solve_seconds=clock.elapsed_seconds,
        seed=seed,
        steps_held=period.steps_held,
        steps_left_out=period.steps_left_out,
        _stamps=period.stamps,
        _step_minutes=building.step_minutes,
        _load_kw=period.real_kw[0] - period.real_kw[1],
        _traces=traces | {"perfect": perfect, "none": idle},
        _battery=battery,
        _use=use_of(battery, traces[OURS].course.soc_kwh, len(period.days), site.ageing),
        _tariff=building.tariff,
        _context=site.context.extended(dict(zip(("from", "to"), map(str, first_and_last), strict=True)), warnings),
    )
