"""What would have happened on real days."""

from collections.abc import Sequence

from firmwatt.api.arguments import Day, Progress, SiteLike, as_date, as_seed, as_workers, quietly
from firmwatt.api.site import site_data
from firmwatt.backtest.commit import backtest_commitment
from firmwatt.backtest.commit_result import POLICIES, CommitBacktest
from firmwatt.backtest.peaks import backtest_peak_shaving
from firmwatt.backtest.peaks_result import PeaksBacktest
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions


def backtest_commit(
    site: SiteLike,
    first_day: Day,
    last_day: Day,
    *,
    compare: Sequence[str] = POLICIES[1:],
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> CommitBacktest:
    """Promise each day at its gate, deliver it from the measured supply, and carry the battery's level over.

    `compare` names the policies to run beside ours: "forecast", "quantile", "fraction", "arma" and "perfect".
    More than one of `workers` runs them in new processes, with the same result; a script must then keep its
    work under `if __name__ == "__main__":`. `scheduler` is the address of a Dask cluster to use instead.
    The time limit is for each day's plan.
    """
    options = SolveOptions(time_limit_seconds=time_limit_seconds, seed=seed)
    period, data = (as_date(first_day), as_date(last_day)), site_data(site)
    with open_executor(min(as_workers(workers), len(compare) + 1), scheduler) as executor:
        return backtest_commitment(data, period, compare, options, executor, progress or quietly)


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

    `compare` names the policies to run beside ours: "last-month", "threshold-replan" and "saa". Perfect foresight
    and no battery are always there. `workers` and `scheduler` are as for `backtest_commit`.
    """
    period, data = (as_date(first_day), as_date(last_day)), site_data(site)
    with open_executor(min(as_workers(workers), len(compare) + 1), scheduler) as executor:
        return backtest_peak_shaving(data, period, compare, as_seed(seed), executor, progress or quietly)
