"""The public functions."""

from collections.abc import Sequence

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, as_workers, optional_date, quietly
from firmwatt.jobs.backtests import run_backtest
from firmwatt.jobs.commit import DEFAULT_GAP
from firmwatt.jobs.commit.backtest import replay_promises
from firmwatt.jobs.commit.backtest_result import RIVALS, CommitBacktest
from firmwatt.jobs.commit.job import plan_commitment
from firmwatt.jobs.commit.result import Commitment
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions


def commit(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    gap: float = DEFAULT_GAP,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Commitment:
    """The most profitable promise for each step of a day that the site keeps with its `reliability`.

    With history, the days before are replayed first, to steer the plan's risk and give its record.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        method: "fast" (the default), or Singh and Knueven's "big-m", "ranking", "lagrangian" or "hedging".
        gap: Stop once the profit is proved within this share of the best. Left out, a calibrated day gets a
            brief proof, and a warning if that falls short.
        workers: Local processes for the bundles of "hedging".
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For the solver. Rivals and simulations get the time left, or half as long again.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        The audited promise, its bound, and its reliability out of sample.

    Raises:
        InputError: The site or an argument cannot be used.
        InfeasibleError: No promise can be kept.
    """
    options, count = SolveOptions(method, gap, time_limit_seconds, seed), as_workers(workers)
    with open_executor(*((count, scheduler) if method == "hedging" else (1, None))) as executor:
        return answer(site, plan_commitment, optional_date(day), options, executor, progress or quietly)


def backtest_commit(
    site: SiteLike,
    first_day: Day,
    last_day: Day,
    *,
    compare: Sequence[str] = RIVALS,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> CommitBacktest:
    """Promise each day at its gate, deliver it from the measured supply, and carry the state of charge over.

    Args:
        site: A `Site`, or the path of a site file.
        first_day: The first day to replay.
        last_day: The last, which is included.
        compare: The policies to run beside ours, of "forecast", "quantile", "fraction", "arma" and "perfect".
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For each day's plan.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        Each policy's reliability and revenue, and the trace of ours.

    Raises:
        InputError: The site has no measured history, or no day can be replayed.
    """
    options = SolveOptions(time_limit_seconds=time_limit_seconds, seed=seed)
    return run_backtest(
        replay_promises, site, (first_day, last_day), compare, workers, scheduler, seed, progress, options
    )
