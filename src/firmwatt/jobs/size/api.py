"""The public function."""

from firmwatt.jobs.answer import answer
from firmwatt.jobs.site import SiteLike
from firmwatt.jobs.size.job import size_island
from firmwatt.jobs.size.result import IslandSize
from firmwatt.solvers.options import SolveOptions


def size(site: SiteLike, *, method: str | None = None, time_limit_seconds: float = 60.0, seed: int = 0) -> IslandSize:
    """The cheapest capacity and generator schedule that keep an island's loss of load within its `reliability`.

    Args:
        site: A `Site`, or the path of a site file.
        method: "gaussian" (the default), "deterministic", "bernstein", "dual" or "replay".
        time_limit_seconds: For the solver. Rivals and simulations get the time left, or half as long again.
        seed: Seeds all sampling.

    Returns:
        The capacity and the schedule. Every answer is replayed on the measured series, so look at `meets_target`.

    Raises:
        InputError: The site or an argument cannot be used.
        InfeasibleError: No size can work. The message gives the first hour and the missing kW.
    """
    return answer(site, size_island, SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed))
