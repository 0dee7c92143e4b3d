"""The public functions."""

from collections.abc import Sequence

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, optional_date
from firmwatt.jobs.backtests import run_backtest
from firmwatt.jobs.bid.backtest import RIVALS, BidBacktest, replay_bids
from firmwatt.jobs.bid.job import plan_bid
from firmwatt.jobs.bid.result import BidPlan
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.options import SolveOptions


def bid(
    site: SiteLike, *, day: Day | None = None, gap: float = 0.001, time_limit_seconds: float = 60.0, seed: int = 0
) -> BidPlan:
    """What to offer for each step of a day, when the plant is paid for its bid and charged for its deviations.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        gap: Stop once the bid is proved within this share of the best for its scenarios.
        time_limit_seconds: For the solver.
        seed: Seeds all sampling.

    Returns:
        The bid, its expected revenue and its bound, and the policy that runs the plant against it.

    Raises:
        InputError: The site or an argument cannot be used.
    """
    return answer(site, plan_bid, optional_date(day), SolveOptions(None, gap, time_limit_seconds, seed))


def backtest_bid(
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
) -> BidBacktest:
    """Bid each day at its gate, run the plant on the measured supply, and settle it at the real prices.

    Args:
        site: A `Site`, or the path of a site file.
        first_day: The first day to replay.
        last_day: The last, which is included.
        compare: The policies to run beside ours, of "point-scheduled", "point-replanned", "commit", "known-supply"
            and "known-prices". Perfect foresight and no battery are always there.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For each day's bid.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        Each policy's revenue, and the trace of ours.

    Raises:
        InputError: The site has no history, or no day can be replayed.
    """
    options = SolveOptions(time_limit_seconds=time_limit_seconds, seed=seed)
    workers = min(workers, 1 + ("commit" in compare))  # the other policies run side by side
    return run_backtest(replay_bids, site, (first_day, last_day), compare, workers, scheduler, seed, progress, options)
