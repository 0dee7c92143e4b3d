"""The `commit` job: scenarios, a plan, its audit, and how well it holds."""

import datetime as dt
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np

from firmwatt.jobs.commit.audit import audit_claim, failures_at_least, require_feasible
from firmwatt.jobs.commit.calibration import Calibration, calibrate
from firmwatt.jobs.commit.feeder_job import operate, require_servable, validate_on_feeder
from firmwatt.jobs.commit.holdout import Holdout, find_holdout
from firmwatt.jobs.commit.methods import METHODS, solve
from firmwatt.jobs.commit.policy import Promised
from firmwatt.jobs.commit.problem import CommitProblem, Solution, relative_gap
from firmwatt.jobs.commit.replay import replay
from firmwatt.jobs.commit.result import Commitment, ForecastPlan
from firmwatt.jobs.commit.setup import day_prices, feeder_problem, is_feeder, problem_of, require_plant, with_load_first
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.jobs.commit.tightening import Caution, cautions_to_try, vouches
from firmwatt.jobs.commit.validation import Validation, from_record, replan
from firmwatt.jobs.declaration import Unasked
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InfeasibleError
from firmwatt.model.horizon import Horizon, choose_day, horizon_of
from firmwatt.model.policy import Policy
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.model.series import History
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import Known, starting_on
from firmwatt.uncertainty.outlook import Outlook, is_measured, is_uncertain, outlook_of

Advance = Callable[[int, int], None]  # told how many days are replayed, and of how many
Solver = Callable[[CommitProblem], tuple[Solution, float]]

_FAN_SAMPLE = 10_000
_SHORT_RECORD_DAYS = 60
_STALE = dt.timedelta(days=2)


@dataclass(frozen=True, eq=False)
class _Planned:
    problem: CommitProblem  # as solved, which may be more or less cautious than the site's reliability
    solution: Solution
    solve_seconds: float
    validation: Validation
    margin: float = 0.0
    is_brief: bool = False  # its proof was
    deadline: Deadline = field(default_factory=lambda: Deadline(np.inf))  # for simulations that are still to come


def plan_commitment(
    site: SiteData, day: dt.date | None, options: SolveOptions, executor: Executor, advance: Advance
) -> Commitment:
    method = options.method_among(METHODS)
    require_plant(site)
    day, warnings = choose_day(site, day)
    site = starting_on(site, day)
    horizon, rng = horizon_of(site, day), np.random.default_rng(options.seed)
    outlook, settings = outlook_of(site, horizon, rng), site.settings(CommitSettings)
    solver = functools.partial(solve, options=options, settings=settings.decomposition, executor=executor)
    if is_feeder(site):
        problem = feeder_problem(site, horizon, outlook)
        require_servable(site, problem)
        problem, doubts = with_load_first(problem)
        warnings += doubts
        solution, seconds = solver(problem)
        deadline = options.simulation_deadline(seconds)
        validation = validate_on_feeder(site, horizon, problem, solution.promise_kw, rng, deadline)
        planned = _Planned(problem, solution, seconds, validation, deadline=deadline)
    else:
        problem, doubts = with_load_first(problem_of(site, horizon, outlook.supply_kw).within_limits())
        warnings += doubts
        require_feasible(problem)
        is_replayable = day is not None and is_measured(site) and settings.validate_on is None
        calibration = calibrate(site, day, problem.price_per_kwh, options, advance) if day and is_replayable else None
        if calibration and calibration.record:
            is_brief = method == "fast" and site.scenario_count is None and isinstance(options.gap, Unasked)
            planned = _plan_calibrated(
                site, horizon, problem, calibration, functools.partial(solver, is_brief=is_brief), options.seed
            )
            planned = replace(planned, is_brief=is_brief)
        else:
            holdout, doubts = find_holdout(site, horizon, outlook, rng)
            holdout = replace(holdout, seconds=options.time_limit_seconds / 2)
            plan = _plan_as_asked if settings.confidence is None else _plan_with_confidence
            planned, warnings = plan(problem, holdout, solver), warnings + doubts
    warnings += _shortcomings(site, planned, options) + _assumptions(site, horizon)
    context = site.context.extended({"day": day and day.isoformat(), **options.settings(method)}, warnings)
    return _audited(site.changed(context=context), planned, outlook, options)


def _plan_as_asked(
    problem: CommitProblem, holdout: Holdout, solver: Solver, caution: Caution | None = None
) -> _Planned:
    caution = caution or Caution(problem.reliability)
    solution, seconds = solver(solved := caution.applied_to(problem))
    validation = holdout.judge(problem, lambda fitted: replan(caution.applied_to(fitted)), solution.promise_kw)
    return _Planned(solved, solution, seconds, validation, caution.margin)


def _plan_with_confidence(problem: CommitProblem, holdout: Holdout, solver: Solver) -> _Planned:
    for caution in cautions_to_try(problem, holdout):
        planned = _plan_as_asked(problem, holdout, solver, caution)
        if vouches(planned.validation, problem.reliability):
            return planned
    raise InfeasibleError(
        "No promise, however cautious, is kept in enough unseen scenarios to show a reliability of "
        f"{problem.reliability:g} with a confidence of {holdout.confidence:g}. Lower one of the two, or raise "
        "import_limit_kw."
    )


def _plan_calibrated(
    site: SiteData, horizon: Horizon, problem: CommitProblem, calibration: Calibration, solver: Solver, seed: int
) -> _Planned:
    outlook = outlook_of(site, horizon, np.random.default_rng(seed), calibration.scenario_count)
    problem = problem.with_supply(outlook.supply_kw)
    # The site can meet its own reliability, so a steered one that it cannot meet gives way.
    problem = replace(problem, reliability=1 - max(calibration.risk, failures_at_least(problem) / problem.scenarios))
    record = [(delivery.day, delivery.run) for delivery in calibration.record if delivery.run]
    return _Planned(problem, *solver(problem), from_record(problem, record))


def _audited(site: SiteData, planned: _Planned, outlook: Outlook, options: SolveOptions) -> Commitment:
    problem, solution = planned.problem, planned.solution
    account = audit_claim(problem, solution)
    promise_kw = solution.promise_kw + 0.0
    promise_kw.flags.writeable = False
    supply_kw = outlook.supply_kw if problem.feeder is None else problem.supply_kw
    sample_kw, battery = supply_kw[:: len(supply_kw) // _FAN_SAMPLE + 1], (*problem.strayed, problem.battery)[0]
    socs_kwh = replay(promise_kw, sample_kw, battery, problem.time.step_hours).soc_kwh
    policy: Policy = Promised(problem.time, battery, site.roles, promise_kw)
    soc_fan_kwh, use = np.percentile(socs_kwh, FAN_PERCENTILES, axis=0), None
    if problem.feeder is not None:
        policy, use = operate(site, problem, promise_kw, planned.deadline)
        soc_fan_kwh = use.soc_fans_kwh.sum(axis=0)
    is_proved_best = solution.upper_bound <= max(solution.profit, account.profit)
    return Commitment(
        promise_kw=promise_kw,
        profit=account.profit,
        revenue=account.revenue,
        upper_bound=account.profit if is_proved_best else float(solution.upper_bound),
        scenarios_failed=account.scenarios_failed,
        validation=planned.validation,
        unsold_share=_unsold_share(outlook, promise_kw),
        method=options.method_among(METHODS),
        solve_seconds=planned.solve_seconds,
        seed=options.seed,
        _problem=problem,
        _settings=site.settings(CommitSettings),
        _margin=planned.margin,
        _supply_fan_kw=np.percentile(sample_kw, FAN_PERCENTILES, axis=0),
        _soc_fan_kwh=soc_fan_kwh,
        _feeder_use=use,
        policy=policy,
        _forecast_plan=None
        if problem.feeder
        else _forecast_plan(problem.with_supply(outlook.forecast_kw[None]), sample_kw),
        _context=site.context,
    )


def _unsold_share(outlook: Outlook, promise_kw: FloatArray) -> float | None:
    """Of the expected supply, net of the load. Purchases that are sold again count for nothing."""
    expected_kw = outlook.supply_kw.mean(axis=0).sum()
    return float(np.clip(1 - promise_kw.sum() / expected_kw, 0.0, 1.0)) if expected_kw > 1e-9 else None


def _forecast_plan(forecast: CommitProblem, supply_kw: FloatArray) -> ForecastPlan | None:
    if len(supply_kw) == 1 or failures_at_least(forecast):
        return None
    solution, _ = solve(forecast, SolveOptions())
    kept = replay(solution.promise_kw, supply_kw, forecast.battery, forecast.time.step_hours).kept
    return ForecastPlan(solution.profit, float(kept.mean()))


def _shortcomings(site: SiteData, planned: _Planned, options: SolveOptions) -> list[str]:
    gap, checked = relative_gap(planned.solution.profit, planned.solution.upper_bound), planned.validation
    warnings, asked = [], site.settings(CommitSettings).reliability
    if gap > options.gap + 1e-6:
        is_late = planned.solve_seconds >= options.time_limit_seconds
        cause = "The time limit came first" if is_late else "The solver reached the end of its precision"
        if not is_late and (is_feeder(site) or options.method in ("ranking", "lagrangian", "hedging")):
            cause = "This method's bound goes no lower"
        elif not is_late and planned.is_brief:
            cause = "With no --gap, the proof is brief"
        warnings.append(
            f"{cause}: the plan is proved within {100 * gap:.3g} % of the best, not {100 * options.gap:g} %."
        )
    if checked.reliability is None or checked.high is None:
        warnings.append(
            "The supply is taken as certain, so the reliability is unknown. Give std, scenarios or history."
        )
    elif checked.high < asked:
        remedy = (
            "This plan is steered to be more cautious."
            if checked.method == "replay"
            else "Ask for a higher reliability, or give more scenarios."
            if is_feeder(site)
            else "Set commit.confidence = 0.95 to tighten it until it holds."
        )
        warnings.append(
            f"Out of sample, the promise held {100 * checked.reliability:.1f} % of the time, clearly less than the "
            f"{100 * asked:.6g} % asked. {remedy}"
        )
    if checked.method == "replay" and checked.trials < _SHORT_RECORD_DAYS:
        warnings.append(
            f"Only {checked.trials} past days could be replayed, so the record says little. Give more history, "
            "or if the time limit cut the replay short, more time."
        )
    if site.has_supply_history and checked.method in ("fresh draws", "cross-validation"):
        warnings.append(
            f"No past day {'is replayed on a feeder' if is_feeder(site) else 'could be replayed'}, so the plan is not "
            "calibrated: its reliability rests on the scenario model."
        )
    return warnings


def _assumptions(site: SiteData, horizon: Horizon) -> list[str]:
    warnings = []
    for part in site.supply:
        if isinstance(part.source, History) and part.source.actual.align is None and horizon.time.start:
            last = part.source.actual.span[1]
            if Known.at_gate(site, horizon.time.start.date()).moment - last > _STALE:
                warnings.append(
                    f"[{part.name}] ends on {last:%Y-%m-%d}, so the plan and its record know nothing of the days since."
                )
    if site.prices and not isinstance(site.prices.source, History) and is_uncertain(site.prices):
        warnings.append("The prices are uncertain; the promise is priced at their mean.")
    if (negative := int((day_prices(site, horizon) < 0).sum())) > 0:
        warnings.append(
            f"Prices are below zero in {negative:,} steps. commit earns nothing at negative prices: it sells nothing "
            "then, and is not paid for buying. `firmwatt bid` is."
        )
    return warnings
