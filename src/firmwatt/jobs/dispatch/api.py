"""The public functions."""

import datetime as dt
from collections.abc import Sequence

from firmwatt.control.building.needs import CHEAPEST_HOURS, ON_ARRIVAL
from firmwatt.jobs.answer import answer_unmeasured
from firmwatt.jobs.arguments import Day, Progress
from firmwatt.jobs.backtests import run_backtest
from firmwatt.jobs.dispatch.backtest import DispatchBacktest, replay_dispatch
from firmwatt.jobs.dispatch.job import plan_dispatch
from firmwatt.jobs.dispatch.result import DispatchPlan
from firmwatt.jobs.site import Site, SiteLike, site_data
from firmwatt.model.policy import State
from firmwatt.solvers.options import SolveOptions


def dispatch(
    site: SiteLike,
    *,
    at: dt.date | str | None = None,
    hours: float | None = None,
    state: State | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
) -> DispatchPlan:
    """What the battery and the flexible loads should do now, and for the next day and a half.

    Args:
        site: A `Site`, or the path of a site file.
        at: When the plan starts. With no offset it is in the site's zone. Default: the state's, or now.
        hours: How far the plan looks, up to a week. Default: 36.
        state: The present readings and needs. Default: `initial_soc`, and the expected load and supply.
        time_limit_seconds: For the exact schedule of a certain future.
        seed: Seeds all sampling.

    Returns:
        The set-point, the schedule for the expected load with its reasons, and the policy.

    Raises:
        InputError: The site, the state or an argument cannot be used.
    """
    options = SolveOptions(time_limit_seconds=time_limit_seconds, seed=seed)
    return answer_unmeasured(site_data(site), plan_dispatch, at, hours, state or State(), options)


def backtest_dispatch(
    site: SiteLike,
    first_day: Day,
    last_day: Day,
    *,
    compare: Sequence[str] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> DispatchBacktest:
    """Run the site step by step on its measured days, and bill them.

    Args:
        site: A `Site`, or the path of a site file.
        first_day: The first day to replay.
        last_day: The last, which is included.
        compare: Rivals with a controller of their own, of "point-forecast", "on-arrival" and "cheapest-hours".
            Default: the last two, if there are flexible loads. The self-consumption rule, perfect foresight and no
            battery are always there.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        Each policy's bill and cost, and the trace of ours.

    Raises:
        InputError: The site has no prices or tariff, or no measured load in the period.
    """
    site = site if isinstance(site, Site) else Site.read(site)
    if compare is None:
        compare = (ON_ARRIVAL, CHEAPEST_HOURS) if site_data(site).flexible else ()
    return run_backtest(replay_dispatch, site, (first_day, last_day), compare, workers, scheduler, seed, progress)
