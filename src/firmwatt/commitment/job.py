"""The `commit` job: scenarios, a plan, its audit, and how well it holds."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.commitment.audit import audit_claim, require_feasible
from firmwatt.commitment.fast.solve import load_kernels, solve_fast
from firmwatt.commitment.problem import CommitProblem, Solution, relative_gap
from firmwatt.commitment.replay import replay
from firmwatt.commitment.result import FAN_PERCENTILES, Commitment, ForecastPlan
from firmwatt.commitment.setup import gate_closure, problem_of, require_single_plant
from firmwatt.commitment.validation import ENOUGH_TRIALS, Validation, folds, unseen, validate
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.horizon import Horizon, dated_series, default_day, horizon_of
from firmwatt.model.series import History, Profile
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.outlook import Outlook, is_uncertain, net_supply, outlook_of

METHODS = ("fast", "big-m")
_FAN_SAMPLE = 10_000


@dataclass(frozen=True)
class SolveOptions:
    method: str = "fast"
    gap: float = 0.005
    time_limit_seconds: float = 60.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method {self.method!r}. Choose {' or '.join(METHODS)}.")
        if not 0 <= self.gap < 1:
            raise InputError(f"The gap is {self.gap:g}; it is a share, from 0 to below 1. For 0.5 %, write 0.005.")
        if not self.time_limit_seconds > 0:
            raise InputError(f"The time limit is {self.time_limit_seconds:g}; it must be more than 0 seconds.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}; it must be 0 or more.")


def solve(problem: CommitProblem, options: SolveOptions) -> tuple[Solution, float]:
    """A method's solution, and the seconds that it took."""
    require_feasible(problem)
    method: Callable[[CommitProblem, float, Deadline], Solution] = solve_fast
    if options.method == "big-m":
        from firmwatt.commitment.big_m import solve_big_m as method
    load_kernels()
    deadline = Deadline(options.time_limit_seconds)
    return method(problem, options.gap, deadline), deadline.elapsed_seconds


def plan_commitment(site: SiteData, day: dt.date | None, options: SolveOptions) -> Commitment:
    require_single_plant(site)
    warnings = list(site.context.warnings)
    if day is None and dated_series(site):
        day = default_day(site)
        warnings.append(f"No day was given, so the plan is for {day}, the latest that the series allow.")
    horizon, rng = horizon_of(site, day), np.random.default_rng(options.seed)
    outlook = outlook_of(site, horizon, None if day is None else gate_closure(site, day), rng)
    problem = problem_of(site, horizon, outlook.supply_kw)
    holdout_kw = _given_holdout(site, horizon, outlook, problem, warnings)

    solution, solve_seconds = solve(problem, options)
    account = audit_claim(problem, solution)
    promise_kw = solution.promise_kw + 0.0
    promise_kw.flags.writeable = False
    upper_bound = max(solution.upper_bound, account.profit)
    if relative_gap(solution.profit, upper_bound) > options.gap + 1e-6 and solve_seconds >= options.time_limit_seconds:
        warnings.append(
            f"The time limit came first: the plan is proved within {relative_gap(account.profit, upper_bound):.2%} of "
            f"the best, not {options.gap:.2%}. Its reliability is not affected."
        )
    validation = _validate(site, horizon, problem, promise_kw, holdout_kw, rng, options)
    sample = problem.supply_kw[:: problem.scenarios // _FAN_SAMPLE + 1]
    levels_kwh = replay(promise_kw, sample, problem.battery, problem.time.step_hours).level_kwh
    return Commitment(
        promise_kw=promise_kw,
        profit=account.profit,
        revenue=account.revenue,
        upper_bound=upper_bound if upper_bound > solution.profit else account.profit,
        scenarios_failed=account.scenarios_failed,
        validation=validation,
        method=options.method,
        solve_seconds=solve_seconds,
        seed=options.seed,
        _problem=problem,
        _supply_fan_kw=np.percentile(sample, FAN_PERCENTILES, axis=0),
        _level_fan_kwh=np.percentile(levels_kwh, FAN_PERCENTILES, axis=0),
        _forecast_plan=_forecast_plan(problem, outlook.forecast_kw, sample),
        _context=replace(
            site.context,
            warnings=(*warnings, *_cautions(site, problem, validation)),
            settings={
                **site.context.settings,
                "day": day and day.isoformat(),
                "method": options.method,
                "gap": options.gap,
                "time_limit_seconds": options.time_limit_seconds,
            },
        ),
    )


def _given_holdout(
    site: SiteData, horizon: Horizon, outlook: Outlook, problem: CommitProblem, warnings: list[str]
) -> FloatArray | None:
    """The supply in the scenarios of `validate_on` that the plan will not have seen."""
    if site.commit.validate_on is None:
        return None
    supply_kw = horizon.lay(site.commit.validate_on, "validate_on")
    uncertain = [is_uncertain(part) for part in site.supply]
    if sum(uncertain) == 1:
        supply_kw = net_supply(
            site.supply,
            [supply_kw if swap else table for swap, table in zip(uncertain, outlook.tables, strict=True)],
        )
    fresh_kw = unseen(supply_kw, problem.supply_kw)
    if len(fresh_kw) < len(supply_kw):
        warnings.append(
            f"{len(supply_kw) - len(fresh_kw):,} of the {len(supply_kw):,} scenarios in validate_on are ones the plan "
            "is fitted to, and do not count."
        )
    return fresh_kw if len(fresh_kw) else None


def _validate(
    site: SiteData,
    horizon: Horizon,
    problem: CommitProblem,
    promise_kw: FloatArray,
    holdout_kw: FloatArray | None,
    rng: np.random.Generator,
    options: SolveOptions,
) -> Validation:
    sources = [part.source for part in site.supply if is_uncertain(part)]
    if holdout_kw is not None:
        return validate(problem, [(promise_kw, holdout_kw)], "validate_on")
    if sources and all(isinstance(source, Profile) for source in sources):
        return validate(
            problem,
            [(promise_kw, outlook_of(site, horizon, None, rng, ENOUGH_TRIALS).supply_kw)],
            "fresh draws",
        )
    is_history = any(isinstance(source, History) for source in sources)
    # Re-plans that are cut short would be timid, and so look more reliable than the plan is.
    seconds = max(options.time_limit_seconds, 60.0)
    return validate(problem, folds(problem, None if is_history else rng, seconds), "cross-validation")


def _forecast_plan(problem: CommitProblem, forecast_kw: FloatArray, supply_kw: FloatArray) -> ForecastPlan | None:
    if problem.scenarios == 1:
        return None
    try:
        solution, _ = solve(replace(problem, supply_kw=forecast_kw[None]), SolveOptions())
    except InfeasibleError:
        return None
    kept = replay(solution.promise_kw, supply_kw, problem.battery, problem.time.step_hours).kept
    return ForecastPlan(solution.profit, float(kept.mean()))


def _cautions(site: SiteData, problem: CommitProblem, validation: Validation) -> list[str]:
    cautions = []
    if validation.high is None:
        cautions.append(
            "The supply is taken as certain, so the reliability is unknown. Give std, scenarios or history."
        )
    elif validation.high < problem.reliability:
        cautions.append(
            f"On unseen scenarios the promise holds {validation.reliability:.1%} of the time, clearly less than the "
            f"{problem.reliability:.4g} asked. Give more scenarios, or raise `reliability`."
        )
    if site.prices and not isinstance(site.prices.source, History) and is_uncertain(site.prices):
        cautions.append("The prices are uncertain; the promise is priced at their mean.")
    if site.step_minutes is None and problem.time.step_minutes == 60 and problem.time.steps in (48, 96, 144, 288):
        cautions.append(
            f"The {problem.time.steps} steps are taken as hours. If they are one day, set step_minutes = "
            f"{1440 // problem.time.steps}."
        )
    return cautions
