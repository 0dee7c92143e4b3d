"""The jobs."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from firmwatt.api.arguments import (
    Day,
    Progress,
    SiteLike,
    as_date,
    as_seed,
    as_workers,
    at_least,
    optional_date,
    quietly,
)
from firmwatt.api.site import site_data
from firmwatt.commitment.job import plan_commitment
from firmwatt.commitment.result import Commitment
from firmwatt.feed_in.checker import Settlement, settle
from firmwatt.feed_in.day import terms_of
from firmwatt.feed_in.job import plan_feedin, replay_feedin, require_plant
from firmwatt.feed_in.result import FeedinPlan
from firmwatt.feed_in.terms import Shape
from firmwatt.microgrids.job import plan_microgrid
from firmwatt.microgrids.result import MicrogridPlan
from firmwatt.model import limits
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import choose_day, horizon_of
from firmwatt.model.policy import needed
from firmwatt.peak_shaving.job import plan_peaks
from firmwatt.peak_shaving.result import PeakShaving
from firmwatt.scheduling.job import schedule_appliances
from firmwatt.scheduling.result import ApplianceSchedule
from firmwatt.sizing.job import size_island
from firmwatt.sizing.result import IslandSize
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.job import ScenarioSet, draw_day

_MOST_THREADS = 32


def commit(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    gap: float = 0.005,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Commitment:
    """The most profitable promise for each step of a day that the site keeps with its `reliability`.

    `day` defaults to the day after the history ends; a site with no dated series needs none. With history,
    the days before are replayed first, to steer the plan's risk and give its record.
    Solving stops once the profit is proved within the share `gap` of the best, or at the time limit.
    `method` is "fast", or one of Singh and Knueven's: "big-m", "ranking", "lagrangian" or "hedging". The last
    solves its bundles on `workers` or a `scheduler`, as for `backtest_commit`.

    Raises `InputError` for bad input, and `InfeasibleError` if no promise can be kept.
    """
    options = SolveOptions(method, gap, time_limit_seconds, seed)
    data, count = site_data(site), as_workers(workers)
    with open_executor(*((count, scheduler) if method == "hedging" else (1, None))) as executor:
        return plan_commitment(data, optional_date(day), options, executor, progress or quietly)


def peaks(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> PeakShaving:
    """A day's policy against a demand charge, beside the other policies on common random days.

    With a measured load the default `method` is "controller", which minimises the month's whole bill. Otherwise it
    is "dp", which minimises the day's expected peak. The others are "dp-blind", "saa", "threshold",
    "threshold-replan" and "threshold-tuned". Rivals that have not started by the time limit are left out.
    """
    options = SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed)
    return plan_peaks(site_data(site), optional_date(day), options, progress or quietly)


def microgrid(
    site: SiteLike,
    *,
    day: Day | None = None,
    last_day: Day | None = None,
    method: str | None = None,
    gap: float = 0.001,
    workers: int = 1,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Callable[[int, float], None] | None = None,
) -> MicrogridPlan:
    """Battery capacities, and a policy that buys, sells and stores at the least expected cost on a radial network.

    `method` is "sddp-select" (the default), "sddp", "sddp-jensen", "two-stage" or "extensive". Training stops once
    the policy's cost is within the share `gap` of the bound, or at the time limit. The policy is also run on the
    measured days from `day` to `last_day`. `workers` are threads. `progress` is told each iteration and its bound.

    Raises `InfeasibleError` if the voltage limits cannot be met.
    """
    options, period = SolveOptions(method, gap, time_limit_seconds, seed), (optional_date(day), optional_date(last_day))
    threads = min(as_workers(workers), _MOST_THREADS)
    return plan_microgrid(site_data(site), period, options, threads, progress or quietly)


def size(
    site: SiteLike,
    *,
    method: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
) -> IslandSize:
    """The cheapest capacity and generator schedule that keep an island's loss of load within its `reliability`.

    `method` is "gaussian" (the default), "deterministic", "bernstein", "dual" or "replay". Every answer is replayed
    on the measured series, so look at `meets_target`.

    Raises `InfeasibleError`, with the first hour and the missing kW, if no size can work.
    """
    return size_island(site_data(site), SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed))


def feedin(
    site: SiteLike,
    *,
    day: Day | None = None,
    last_day: Day | None = None,
    method: str | None = None,
    gap: float = 0.001,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> FeedinPlan:
    """The feed-in that earns most, under the grid's profile rules if the site has them.

    Solar that is given or measured is taken as known, and `method` is "lp", or "mip" under rules. Otherwise it is
    "dp", a policy that sees only the past; ask for that to try it on a measured day. With `last_day`, each measured day
    from `day` on is run alone, on `workers` or a `scheduler` as for `backtest_commit`. The time limit is for each day.
    """
    options, data = SolveOptions(method, gap, time_limit_seconds, seed), site_data(site)
    if last_day is None:
        return plan_feedin(data, optional_date(day), options)
    with open_executor(as_workers(workers), scheduler) as executor:
        return replay_feedin(
            data, (as_date(day or last_day), as_date(last_day)), options, executor, progress or quietly
        )


def settle_feedin(
    site: SiteLike,
    delivered_kw: ArrayLike,
    *,
    day: Day | None = None,
    profile_kw: ArrayLike | None = None,
    reference_kw: float | None = None,
    plateau_steps: tuple[int, int] | None = None,
) -> Settlement:
    """What any day of feed-in is paid, under the site's prices and rules.

    Rules need the announced `reference_kw` and `plateau_steps`, the first and one past the last. With no
    `profile_kw`, the profile follows the feed-in as closely as they allow.
    """
    data = site_data(site)
    require_plant(data)
    terms = terms_of(data, horizon_of(data, choose_day(data, optional_date(day))[0]))
    series_kw = needed(delivered_kw, "delivered_kw", terms.time.steps)
    if series_kw.min() < 0:
        raise InputError(f"delivered_kw holds {series_kw.min():g}; the plant cannot buy.")
    shape = None if reference_kw is None or plateau_steps is None else Shape(reference_kw, *plateau_steps)
    return settle(
        terms, series_kw, shape, None if profile_kw is None else needed(profile_kw, "profile_kw", len(series_kw))
    )


def appliances(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
) -> ApplianceSchedule:
    """A policy for starting appliances under a power limit, beside the others on common random numbers.

    The default `method` is "exact" where that is quick, and else "index". The others are "adp", "random",
    "delay-a", "delay-b", "delay-c", "price-a", "price-b", "price-c" and "unmanaged".
    """
    return schedule_appliances(
        site_data(site), optional_date(day), SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed)
    )


def scenarios(
    site: SiteLike,
    *,
    day: Day | None = None,
    score_days: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
) -> ScenarioSet:
    """Equally likely outcomes of a day, from what was known at its gate.

    The site's `[scenarios]` table sets the `model` and the `count`. With `score_days`, every model is also
    scored on that many days before.
    """
    limits.require_at_most(
        at_least(0, score_days, "number of days to score"), limits.BACKTEST_DAYS, "days to score", "Score fewer."
    )
    return draw_day(site_data(site), optional_date(day), score_days, as_seed(seed), progress or quietly)
