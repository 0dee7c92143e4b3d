"""One day's plan or policy, audited and set beside its baselines."""

import contextlib
import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.feedin.checker import audited_bound, audited_revenues
from firmwatt.jobs.feedin.free_dp import solve_thresholds
from firmwatt.jobs.feedin.known import bounding, plan_known, reachable, relaxed_revenues
from firmwatt.jobs.feedin.policy import FeedinPolicy, following, simulate
from firmwatt.jobs.feedin.ruled_dp import RuledPolicy, solve_under_rules
from firmwatt.jobs.feedin.table import FeedinSettings
from firmwatt.jobs.feedin.terms import Run, Shape, Terms, rules_of
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import NO_BATTERY
from firmwatt.model.errors import MissingDataError
from firmwatt.model.horizon import Horizon, horizon_of
from firmwatt.model.result import FAN_PERCENTILES, Estimate
from firmwatt.model.series import History, Profile
from firmwatt.model.site import SiteData
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.intervals import mean_interval
from firmwatt.uncertainty.outlook import draws_asked, expected_prices, is_uncertain, outlook_of

_SCENARIOS = 2000
_TRIAL_DAYS = 400
_BASELINE_GAP, _BASELINE_SECONDS = 0.02, 20.0


@dataclass(frozen=True, eq=False)
class DayResult:
    """`run` is on the measured or given solar.

    If there is none, it is on a middling scenario, and `revenue` is expected.
    """

    terms: Terms
    solar_kw: FloatArray
    run: Run
    shape: Shape | None
    revenue: float
    upper_bound: float
    baselines: dict[str, float]
    seconds: float
    policy: FeedinPolicy | None
    expected: Estimate | None = None
    solar_fan_kw: FloatArray | None = None
    is_real: bool = True
    steps_missing: int = 0

    def is_proved(self, gap: float) -> bool:
        """Whether the plan that knows the solar, if there is one, is within `gap` of the bound."""
        if self.terms.battery._has_strayed:  # its bound is from a relaxation, which no time would close
            return True
        foreseen = self.revenue if self.expected is None else self.baselines.get("perfect", self.upper_bound)
        return self.upper_bound - foreseen <= (gap + 1e-6) * abs(self.upper_bound) + 1e-6


def terms_of(site: SiteData, horizon: Horizon) -> Terms:
    settings = site.settings(FeedinSettings)
    return Terms(
        time=horizon.time,
        battery=site.one_battery("feedin"),
        price_per_kwh=expected_prices(site.require_prices("feedin"), horizon),
        export_limit_kw=horizon.limit_kw(site.export_limit_kw, "export_limit_kw"),
        salvage_per_kwh=settings.salvage_per_kwh,
        rules=None if settings.rules is None else rules_of(settings.rules, horizon.time),
        roles=site.roles,
    )


def known_solar_kw(site: SiteData, horizon: Horizon) -> tuple[FloatArray, int] | None:
    """The day's supply with its gaps as zero, and how many steps those are.

    None if it is uncertain or mostly missing.
    """
    total_kw, is_missing = np.zeros(horizon.time.steps), np.zeros(horizon.time.steps, np.bool_)
    for part in site.supply:
        if isinstance(part.source, History):
            measured = part.source.actual.measured()
            values = replace(measured, values=np.nan_to_num(measured.values)).over(horizon.time)
            is_missing |= np.isnan(measured.over(horizon.time))
            if np.isnan(values).mean() > 0.5 or (is_missing.any() and not np.nan_to_num(values).any()):
                return None
        elif isinstance(part.source, Profile) and not is_uncertain(part):
            values = horizon.lay(part.source.values, part.name)
        else:
            return None
        total_kw += part.sign * np.nan_to_num(values)
    return np.maximum(total_kw, 0.0), int(is_missing.sum())


def plan_day(
    site: SiteData, day: dt.date | None, is_dp: bool, options: SolveOptions, may_end_low: bool = False
) -> DayResult:
    horizon = horizon_of(site, day)
    terms, known = terms_of(site, horizon), known_solar_kw(site, horizon)
    if is_dp:
        result = _with_dp(site, horizon, terms, None if known is None else known[0], options)
    elif known is None:
        raise MissingDataError(
            f"The solar {f'of {day} was not measured' if site.has_supply_history else 'is uncertain'}, so it cannot be "
            "taken as known. Use --method dp."
        )
    else:
        deadline = Deadline(options.time_limit_seconds)
        plan = plan_known(reachable(terms, known[0]) if may_end_low else terms, known[0], options.gap, deadline)
        seconds = deadline.elapsed_seconds
        bare = plan_known(
            replace(terms, battery=NO_BATTERY), known[0], max(options.gap, _BASELINE_GAP), _short(options)
        )
        baselines, policy = {"no-battery": bare.revenue}, following(terms, plan.run)
        result = DayResult(
            terms, known[0], plan.run, plan.shape, plan.revenue, plan.upper_bound, baselines, seconds, policy
        )
    return replace(result, steps_missing=known[1] if known else 0)


def replay_day(site: SiteData, day: dt.date, is_dp: bool, options: SolveOptions) -> DayResult | None:
    """One day of many. None if it lacks measurements, prices or history."""
    with contextlib.suppress(MissingDataError):
        if known_solar_kw(site, horizon_of(site, day)) is not None:
            return replace(plan_day(site, day, is_dp, options, may_end_low=True), policy=None)
    return None


def _short(options: SolveOptions) -> Deadline:
    return Deadline(min(options.time_limit_seconds / 2, _BASELINE_SECONDS))


def _train(terms: Terms, solar_kw: FloatArray, deadline: Deadline, hint: Shape | None = None) -> FeedinPolicy:
    return (
        solve_thresholds(terms, solar_kw) if terms.rules is None else solve_under_rules(terms, solar_kw, deadline, hint)
    )


def _shape(policy: FeedinPolicy) -> Shape | None:
    return policy.shape if isinstance(policy, RuledPolicy) else None


def _with_dp(
    site: SiteData, horizon: Horizon, terms: Terms, real_kw: FloatArray | None, options: SolveOptions
) -> DayResult:
    rng = np.random.default_rng([options.seed, horizon.time.start.toordinal() if horizon.time.start else 0])
    outlook = outlook_of(site, horizon, rng, draws_asked(site) or _SCENARIOS)
    solar_kw, forecast_kw = np.maximum(outlook.supply_kw, 0.0), np.maximum(outlook.forecast_kw, 0.0)
    deadline = Deadline(options.time_limit_seconds)
    plan = plan_known(reachable(terms, forecast_kw), forecast_kw, max(options.gap, _BASELINE_GAP / 10), _short(options))
    policy, seconds = _train(terms, solar_kw, deadline, plan.shape), deadline.elapsed_seconds
    fresh_kw = np.maximum(outlook_of(site, horizon, rng, _TRIAL_DAYS).supply_kw, 0.0)
    fresh_kw = fresh_kw[:: len(fresh_kw) // (2 * _TRIAL_DAYS) + 1]
    days_kw = fresh_kw if real_kw is None else real_kw[None]

    def revenues(policy: FeedinPolicy, shape: Shape | None, solar_kw: FloatArray) -> FloatArray:
        return audited_revenues(policy.terms, solar_kw, simulate(policy, solar_kw), shape)

    deadline = options.simulation_deadline(seconds)
    bare = _train(
        replace(terms, battery=NO_BATTERY), solar_kw, Deadline(min(deadline.remaining_seconds / 2, _BASELINE_SECONDS))
    )
    baselines = {
        "forecast-plan": float(revenues(following(terms, plan.run), plan.shape, days_kw).mean()),
        "no-battery": float(revenues(bare, _shape(bare), days_kw).mean()),
    }
    expected = mean_interval(revenues(policy, _shape(policy), fresh_kw))
    shown_kw = days_kw[days_kw.sum(axis=1).argsort()[len(days_kw) // 2]]
    run = simulate(policy, shown_kw[None])
    if real_kw is None:
        revenue, bound = expected.mean, float(relaxed_revenues(terms, days_kw).mean())
    else:
        revenue = float(audited_revenues(terms, days_kw, run, _shape(policy))[0])
        # The policy may miss the final state of charge, so foresight is held to no more than it reached.
        perfect = plan_known(reachable(bounding(terms, run.soc_kwh[0, -1]), real_kw), real_kw, options.gap, deadline)
        baselines["perfect"], bound = max(perfect.revenue, revenue), perfect.upper_bound
    fan_kw = np.percentile(solar_kw, FAN_PERCENTILES, axis=0)
    return DayResult(
        terms,
        shown_kw,
        run,
        _shape(policy),
        revenue,
        audited_bound(terms, revenue, bound, days_kw),
        baselines,
        seconds,
        policy,
        expected,
        fan_kw,
        real_kw is not None,
    )
