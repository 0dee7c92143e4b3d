"""The public functions."""

from numpy.typing import ArrayLike

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, as_date, as_workers, optional_date, quietly
from firmwatt.jobs.feedin import DEFAULT_GAP
from firmwatt.jobs.feedin.checker import Settlement, settle
from firmwatt.jobs.feedin.day import terms_of
from firmwatt.jobs.feedin.job import plan_feedin, replay_feedin, require_plant
from firmwatt.jobs.feedin.result import FeedinPlan
from firmwatt.jobs.feedin.terms import Shape
from firmwatt.jobs.site import SiteLike, site_data
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import choose_day, horizon_of
from firmwatt.model.policy import needed
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions


def feedin(
    site: SiteLike,
    *,
    day: Day | None = None,
    last_day: Day | None = None,
    method: str | None = None,
    gap: float = DEFAULT_GAP,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> FeedinPlan:
    """The feed-in that earns most, under the grid's profile rules if the site has them.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        last_day: Run each measured day from `day` to this one, alone.
        method: Solar that is given or measured is taken as known, by "lp", or "mip" under rules. Otherwise it is "dp",
            a policy that sees only the past; ask for that to try it on a measured day.
        gap: Stop once the revenue is proved within this share of the best.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For each day's solver. Rivals get the time left, or half as long again.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        The audited feed-in, with its revenue, a bound and the baselines.

    Raises:
        InputError: The site or an argument cannot be used.
        InfeasibleError: The known solar cannot bring the battery to `final_soc`.
    """
    options = SolveOptions(method, gap, time_limit_seconds, seed)
    if last_day is None:
        return answer(site, plan_feedin, optional_date(day), options)
    period = as_date(day or last_day), as_date(last_day)
    with open_executor(as_workers(workers), scheduler) as executor:
        return answer(site, replay_feedin, period, options, executor, progress or quietly)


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

    Args:
        site: A `Site`, or the path of a site file.
        delivered_kw: One value for each step.
        day: Default: the day after the history ends. A site with no dated series needs none.
        profile_kw: The announced profile. Default: it follows the feed-in as closely as the rules allow.
        reference_kw: The announced height of the plateau, which rules need.
        plateau_steps: Its first step, and one past its last.

    Returns:
        The revenue, and what was paid and breached in each step.

    Raises:
        InputError: The profile or the plateau breaks the rules.
    """
    data = site_data(site)
    require_plant(data)
    terms = terms_of(data, horizon_of(data, choose_day(data, optional_date(day))[0]))
    series_kw = needed(delivered_kw, "delivered_kw", terms.time.steps)
    if series_kw.min() < 0:
        raise InputError(f"delivered_kw holds {series_kw.min():g}; the plant cannot buy.")
    shape = None if reference_kw is None or plateau_steps is None else Shape(reference_kw, *plateau_steps)
    announced_kw = None if profile_kw is None else needed(profile_kw, "profile_kw", len(series_kw))
    return settle(terms, series_kw, shape, announced_kw)
