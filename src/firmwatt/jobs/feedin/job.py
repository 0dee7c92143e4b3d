"""The `feedin` job, for one day or many."""

import datetime as dt
from collections.abc import Callable
from concurrent.futures import Executor

from firmwatt.jobs.declaration import Unasked
from firmwatt.jobs.feedin.day import DayResult, known_solar_kw, plan_day, replay_day
from firmwatt.jobs.feedin.result import FeedinPlan
from firmwatt.jobs.feedin.table import FeedinSettings
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import choose_day, horizon_of
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

METHODS = ("lp", "mip", "dp")


def require_plant(site: SiteData) -> None:
    if not any(part.role != "load" for part in site.supply):
        raise InputError("feedin needs a [solar] or [wind] series. `firmwatt init feedin` writes an example.")
    site.require_prices("feedin")


def _method(site: SiteData, options: SolveOptions, is_known: bool) -> str:
    fitting = "lp" if site.settings(FeedinSettings).rules is None else "mip"
    method = options.method_among(METHODS, fitting if is_known else "dp")
    if method not in (fitting, "dp"):
        has = "no [feedin.rules]" if fitting == "lp" else "[feedin.rules]"
        raise InputError(f"The site has {has}, so the method for known solar is {fitting}, not {method}.")
    return method


def plan_feedin(site: SiteData, day: dt.date | None, options: SolveOptions) -> FeedinPlan:
    require_plant(site)
    day, warnings = choose_day(site, day)
    method = _method(site, options, is_known=known_solar_kw(site, horizon_of(site, day)) is not None)
    site = starting_on(site, day) if method == "dp" else site
    found = plan_day(site, day, method == "dp", options)
    return _result(site, [found], method, options, {"day": day and day.isoformat()}, warnings)


def replay_feedin(
    site: SiteData,
    period: tuple[dt.date, dt.date],
    options: SolveOptions,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> FeedinPlan:
    """Each day stands alone, and starts at the initial state of charge."""
    require_plant(site)
    days, method = checked_days(*period), _method(site, options, is_known=True)
    site = starting_on(site, *period) if method == "dp" else site
    tasks, found = [], list[DayResult | None]()
    for day in days:
        tasks.append(executor.submit(replay_day, site, day, method == "dp", options))
        advance(sum(task.done() for task in tasks), len(days))
    for task in tasks:
        found.append(task.result())
        advance(len(found), len(days))
    if not (kept := [each for each in found if each]):
        plan_day(site, days[-1], method == "dp", options)  # which says what is missing, if it can
        raise InputError(f"No day from {days[0]} to {days[-1]} was measured. Give [solar] a file that covers them.")
    skipped = len(days) - len(kept)
    warnings = [f"{skipped:,} days lack measurements, prices or enough history before them, and were skipped."] * bool(
        skipped
    )
    return _result(site, kept, method, options, {"from": days[0].isoformat(), "to": days[-1].isoformat()}, warnings)


def _result(
    site: SiteData,
    days: list[DayResult],
    method: str,
    options: SolveOptions,
    settings: dict[str, object],
    warnings: list[str],
) -> FeedinPlan:
    if missing := sum(day.steps_missing for day in days):
        warnings.append(f"{missing:,} steps of the solar were not measured, and count as zero.")
    if any(part.role == "load" for part in site.supply):
        warnings.append("The load is taken from the solar. The plant cannot buy, so any load above it is left out.")
    if late := sum(not day.is_proved(options.gap) for day in days):
        warnings.append(
            f"On {late:,} of {len(days):,} days, the time limit came before the plan "
            f"{'with perfect foresight ' * (method == 'dp')}was proved within {100 * options.gap:g} %."
        )
    if method == "dp" and not isinstance(options.gap, Unasked):
        warnings.append(
            f"The gap of {100 * options.gap:g} % applies only to the plan with perfect foresight. The result's gap is "
            "the policy's distance from that plan, which more time would not close."
        )
    if low := sum(
        day.run.soc_kwh[0, -1] < day.terms.battery.final_kwh - 1e-3 * day.terms.battery.capacity_kwh for day in days
    ):
        warnings.append(f"On {low:,} of {len(days):,} days, too little sun came for the battery to end at final_soc.")
    return FeedinPlan(
        method=method,
        solve_seconds=sum(day.seconds for day in days),
        seed=options.seed,
        policy=days[0].policy,
        _days=days,
        _context=site.context.extended({**settings, **options.settings(method)}, warnings),
    )
