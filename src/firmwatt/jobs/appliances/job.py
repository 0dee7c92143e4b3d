"""The `appliances` job: a policy, a bound, and the other policies on common random numbers."""

import contextlib
import datetime as dt
from dataclasses import replace

import numpy as np

from firmwatt.control.audit import require
from firmwatt.jobs.appliances.bound import lower_bound
from firmwatt.jobs.appliances.household import Household, household_of
from firmwatt.jobs.appliances.index import index_policy
from firmwatt.jobs.appliances.look_up import QUICK_CELLS, exact_cells, solve_adp, solve_exact
from firmwatt.jobs.appliances.policy import RULES, StartPolicy, rule_of_thumb
from firmwatt.jobs.appliances.recurring import folded, for_the_day, recurring
from firmwatt.jobs.appliances.result import ApplianceSchedule, CostRecord
from firmwatt.jobs.appliances.simulation import Runs, first_key, simulate
from firmwatt.jobs.appliances.table import AppliancesSettings
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import SolverError
from firmwatt.model.horizon import choose_day
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.deadline import Deadline, within_time
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.intervals import mean_interval

METHODS = ("exact", "index", "adp", *RULES)
_MOST_SIMULATED = 5_000_000_000
_LEAST_RUNS = 50
_UNDONE_SHARE = 0.01
_AUDITED_RUNS, _UNSEEN_SHARE = 1000, 0.01
_OWN_SHARE_OF_TIME = 0.25


def schedule_appliances(site: SiteData, day: dt.date | None, options: SolveOptions) -> ApplianceSchedule:
    options.method_among(METHODS)
    settings = site.settings(AppliancesSettings)
    day, warnings = choose_day(site, day, settings.days or 1)
    given, runs = household_of(site, day, options.seed), settings.runs
    home, steps = recurring(given) if settings.repeat else given, given.time.steps
    limits.require_at_most(
        runs * home.delay_cost.size, _MOST_SIMULATED, "runs x steps x appliances", "Lower appliances.runs."
    )
    is_small = exact_cells(home) <= QUICK_CELLS
    method = options.method_among(METHODS, "exact" if is_small else "index")
    deadline = Deadline(options.time_limit_seconds)
    policy, exact_cost = _solve(home, method, options.seed, deadline)
    seconds = deadline.elapsed_seconds
    deadline = options.simulation_deadline(seconds)
    bound = lower_bound(home, Deadline(deadline.remaining_seconds / 3))[0]
    names = list(dict.fromkeys([method, *(("exact", "adp") if is_small else ()), "index", *RULES]))
    found = _simulate_all(policy, names, runs, options.seed, deadline)
    audit(found, bound, exact_cost)
    warnings += [f"The time limit came first, so {name} is left out." for name in names if name not in found]
    if len(found[method].cost) < runs:
        warnings.append(f"The time limit allowed {len(found[method].cost):,} of the {runs:,} simulated runs.")
    records = {name: _record(each, found[method], home.time.step_hours) for name, each in found.items()}
    warnings += _step_doubts(site, given.time) + ([] if settings.repeat else _undone_work(records, method))
    return ApplianceSchedule(
        method=method,
        solve_seconds=seconds,
        seed=options.seed,
        policy=for_the_day(policy, steps),
        expected_cost=float(found[method].cost.mean()) if exact_cost is None else exact_cost,
        lower_bound=bound if exact_cost is None else min(bound, exact_cost),
        policies=records,
        _home=given,
        _repeats=settings.repeat,
        _loads_kw={name: folded(found[name].mean_load_kw, steps) for name in (method, "unmanaged")},
        _context=site.context.extended(
            {"day": day and day.isoformat(), **options.settings(method, has_gap=False)}, warnings
        ),
    )


def _simulate_all(ours: StartPolicy, names: list[str], runs: int, seed: int, deadline: Deadline) -> dict[str, Runs]:
    """All on the same runs, which are as many as ours can do in its share of the time. The first name is its own."""
    key, share = first_key(seed, 0), Deadline(_OWN_SHARE_OF_TIME * deadline.remaining_seconds)
    found = {names[0]: within_time(lambda count: simulate(ours, count, key), _LEAST_RUNS, runs, share)}
    runs = len(found[names[0]].cost)
    for name in sorted(names[1:], key=lambda name: name != "unmanaged"):
        if name == "unmanaged" or not deadline.passed:
            with contextlib.suppress(SolverError):  # the exact program ran out of time
                found[name] = simulate(_solve(ours.home, name, seed, deadline, is_rival=True)[0], runs, key)
    return {name: found[name] for name in names if name in found}


def _undone_work(records: dict[str, CostRecord], method: str) -> list[str]:
    ours_kwh, all_kwh = (records[name].energy_kwh for name in (method, "unmanaged"))
    if ours_kwh >= (1 - _UNDONE_SHARE) * all_kwh:
        return []
    return [
        f"Work is left undone: {method} runs {ours_kwh:,.4g} kWh, and unmanaged {all_kwh:,.4g}. What waits past the "
        "horizon costs nothing, and an appliance that waits is not requested again, so some of the saving is not "
        "real. Set repeat = true under [appliances] to count it."
    ]


def _step_doubts(site: SiteData, time: TimeGrid) -> list[str]:
    if time.step_minutes != 60 and site.step_minutes is None:
        return [
            f"Steps last {time.step_minutes:g} minutes, as in the series, and each appliance's costs and probabilities "
            "are for one step. If they are for an hour, set step_minutes = 60."
        ]
    if time.step_minutes != 60 and time.steps == 24 and site.steps is site.settings(AppliancesSettings).days is None:
        return ["To lay lists of 24 values over a day of shorter steps, set appliances.days = 1."]
    return []


def _solve(
    home: Household, name: str, seed: int, deadline: Deadline, is_rival: bool = False
) -> tuple[StartPolicy, float | None]:
    """The policy, and its expected cost if that is known exactly."""
    if name == "exact":
        return solve_exact(home, deadline)
    if name == "index":
        return index_policy(home, lower_bound(home, deadline)[1], seed, deadline, 0.2 if is_rival else 1.0), None
    return solve_adp(home, seed, deadline) if name == "adp" else rule_of_thumb(home, name), None


def audit(found: dict[str, Runs], bound: float, exact_cost: float | None) -> None:
    require(exact_cost is None or exact_cost >= bound - 1e-6 * (1 + abs(bound)), "the exact cost is below the bound")
    for name, runs in found.items():
        if name != "unmanaged":
            require(not runs.starts_past_limit.any(), f"{name} started an appliance beyond the limit")
            cost = mean_interval(runs.cost)
            # With few runs, a rare and costly wait may not have come up at all.
            highest = cost.mean + 4 * (cost.high - cost.mean) + _UNSEEN_SHARE * abs(bound) + 1e-6
            is_sampled_well = len(runs.cost) >= _AUDITED_RUNS and cost.high > cost.mean
            require(bound <= highest or not is_sampled_well, f"{name} costs less than the lower bound")


def _record(runs: Runs, ours: Runs, step_hours: float) -> CostRecord:
    cost = mean_interval(runs.cost)
    return CostRecord(
        mean_cost=cost.mean,
        low=cost.low,
        high=cost.high,
        extra_cost=mean_interval(runs.cost - ours.cost),
        energy_cost=float(runs.energy_cost.mean()),
        energy_kwh=float(step_hours * runs.mean_load_kw.sum()),
        mean_peak_kw=float(runs.peak_kw.mean()),
    )


def costs_by_limit(home: Household, highest_kw: float, seed: int, deadline: Deadline) -> FloatArray:
    """Rows of a flat limit, the cost of the exact or the index policy under it, and the bound.

    This takes seconds, so only a report asks. Limits that the deadline leaves no time for are left out.
    """
    rows, lowest_kw = [], max(home.power_kw.max(), 0.3 * highest_kw)
    for limit_kw in np.linspace(lowest_kw, max(1.25 * highest_kw, 1.5 * lowest_kw), 6):
        limited = replace(home, limit_kw=np.full(home.time.steps, limit_kw))
        if not deadline.passed:
            bound, gains = lower_bound(limited, deadline)
            if exact_cells(limited) <= QUICK_CELLS // 8:
                rows.append((limit_kw, solve_exact(limited, Deadline(np.inf))[1], bound))
                continue
            policy = index_policy(limited, gains, seed, deadline, effort=0.2)
        if not deadline.passed:
            runs = simulate(policy, min(10**7 // home.delay_cost.size + 2, 10_000), first_key(seed, 0))
            rows.append((limit_kw, runs.cost.mean(), bound))
    return np.array(rows).reshape(-1, 3)
