"""The one way into a backtest, for each job's public function."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from firmwatt.control.backtest import Backtest, Request
from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, as_date, as_seed, as_workers, quietly
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.executor import open_executor

Replayed = TypeVar("Replayed", bound=Backtest)


def run_backtest(
    work: Callable[..., Replayed],
    site: SiteLike,
    period: tuple[Day, Day],
    compare: Sequence[str],
    workers: int,
    scheduler: str | None,
    seed: int,
    progress: Progress | None,
    *more: Any,
) -> Replayed:
    """`work` takes the site, the request and `more`. No more workers are started than there are policies."""
    first, last = map(as_date, period)
    with open_executor(min(as_workers(workers), len(compare) + 1), scheduler) as executor:
        return answer(site, work, Request(first, last, compare, as_seed(seed), executor, progress or quietly), *more)
