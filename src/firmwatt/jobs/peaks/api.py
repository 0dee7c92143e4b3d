"""The public functions."""

from collections.abc import Sequence

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, optional_date, quietly
from firmwatt.jobs.backtests import run_backtest
from firmwatt.jobs.peaks.backtest import PeaksBacktest, replay_peaks
from firmwatt.jobs.peaks.job import plan_peaks
from firmwatt.jobs.peaks.result import PeakShaving
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.options import SolveOptions


def peaks(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> PeakShaving:
    """A day's policy against a demand charge, beside the other policies on common random numbers.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        method: With a measured load the default is "controller", which minimises the month's whole bill. Otherwise it
            is "dp", which minimises the day's expected peak. The others are "dp-blind", "saa", "threshold",
            "threshold-replan" and "threshold-tuned".
        time_limit_seconds: For the solver. Rivals and simulations get the time left, or half as long again.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        The policy, and each policy's expected peak.

    Raises:
        InputError: The site or an argument cannot be used.
        InfeasibleError: `final_soc` cannot be reached, or the import limit is exceeded on every simulated day.
    """
    options = SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed)
    return answer(site, plan_peaks, optional_date(day), options, progress or quietly)


def backtest_peaks(
    site: SiteLike,
    first_day: Day,
    last_day: Day,
    *,
    compare: Sequence[str] = ("last-month", "threshold-replan"),
    workers: int = 1,
    scheduler: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> PeaksBacktest:
    """Control the battery step by step on the measured load, and bill each month.

    Args:
        site: A `Site`, or the path of a site file.
        first_day: The first day to replay.
        last_day: The last, which is included.
        compare: The policies to run beside ours, of "last-month", "threshold-replan" and "saa". Perfect foresight
            and no battery are always there.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        Each policy's bill and saving, and the trace of ours.

    Raises:
        InputError: The site has no tariff, or no measured load in the period.
    """
    return run_backtest(replay_peaks, site, (first_day, last_day), compare, workers, scheduler, seed, progress)
