"""The public function."""

from firmwatt.jobs.answer import answer
from firmwatt.jobs.appliances.job import schedule_appliances
from firmwatt.jobs.appliances.result import ApplianceSchedule
from firmwatt.jobs.arguments import Day, optional_date
from firmwatt.jobs.site import SiteLike
from firmwatt.solvers.options import SolveOptions


def appliances(
    site: SiteLike,
    *,
    day: Day | None = None,
    method: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
) -> ApplianceSchedule:
    """A policy for starting appliances under a power limit, beside the others on common random numbers.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the last that dated prices cover. A site with no dated series needs none.
        method: The default is "exact" where that is quick, and else "index". The others are "adp", "random",
            "delay-a", "delay-b", "delay-c", "price-a", "price-b", "price-c" and "unmanaged".
        time_limit_seconds: For the solver. Rivals and simulations get the time left, or half as long again.
        seed: Seeds all sampling.

    Returns:
        The policy, its expected cost, a lower bound, and each policy's record.

    Raises:
        InputError: The site or an argument cannot be used.
    """
    options = SolveOptions(method, time_limit_seconds=time_limit_seconds, seed=seed)
    return answer(site, schedule_appliances, optional_date(day), options)
