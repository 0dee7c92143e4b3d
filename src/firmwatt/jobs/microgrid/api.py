"""The public function."""

from collections.abc import Callable

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, as_workers, optional_date, quietly
from firmwatt.jobs.microgrid.job import plan_microgrid
from firmwatt.jobs.microgrid.result import MicrogridPlan
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.options import SolveOptions

_MOST_THREADS = 32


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

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        last_day: Also run the policy on the measured days from `day` to this one.
        method: "sddp-select" (the default), "sddp", "sddp-jensen", "two-stage" or "extensive".
        gap: Stop training once the policy's cost is within this share of the bound.
        workers: Threads.
        time_limit_seconds: For the solver. Rivals and simulations get the time left, or half as long again.
        seed: Seeds all sampling.
        progress: Told each iteration and its bound.

    Returns:
        The capacities and the policy, with its simulated cost, a lower bound and the baselines.

    Raises:
        InputError: The site or an argument cannot be used.
        InfeasibleError: The voltage limits cannot be met.
    """
    options, period = SolveOptions(method, gap, time_limit_seconds, seed), (optional_date(day), optional_date(last_day))
    return answer(site, plan_microgrid, period, options, min(as_workers(workers), _MOST_THREADS), progress or quietly)
