"""The public function."""

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Progress, as_workers, quietly
from firmwatt.jobs.invest.job import size_investment
from firmwatt.jobs.invest.result import Investment
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions

_TASKS_ON_A_CLUSTER = 8


def invest(
    site: SiteLike,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 300.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Investment:
    """The battery, and optionally the solar, with the best net present value under our own controller.

    Args:
        site: A `Site`, or the path of a site file.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: No further round of the search starts after this.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        The size, its cash flows and their range, and what sizing with perfect foresight would have claimed.

    Raises:
        InputError: A cost is missing, or there is too little history.
    """
    options, count = SolveOptions(time_limit_seconds=time_limit_seconds, seed=seed), as_workers(workers)
    with open_executor(count, scheduler) as executor:
        tasks = _TASKS_ON_A_CLUSTER if scheduler else count
        return answer(site, size_investment, options, executor, tasks, progress or quietly)
