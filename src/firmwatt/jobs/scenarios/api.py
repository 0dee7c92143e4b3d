"""The public function."""

from firmwatt.jobs.answer import answer
from firmwatt.jobs.arguments import Day, Progress, as_seed, at_least, optional_date, quietly
from firmwatt.jobs.scenarios.job import ScenarioSet, draw_day
from firmwatt.jobs.site import SiteLike
from firmwatt.model import limits


def scenarios(
    site: SiteLike, *, day: Day | None = None, score_days: int = 0, seed: int = 0, progress: Progress | None = None
) -> ScenarioSet:
    """Equally likely outcomes of a day, from what was known at its gate.

    The site's `[scenarios]` table sets the `model` and the `count`.

    Args:
        site: A `Site`, or the path of a site file.
        day: Default: the day after the history ends. A site with no dated series needs none.
        score_days: Also score every model on so many days before.
        seed: Seeds all sampling.
        progress: Told how much is done, and of how much.

    Returns:
        The scenarios of each series and of the net supply, and any scores.

    Raises:
        InputError: The site has no series, or too little history.
    """
    count = at_least(0, score_days, "number of days to score")
    limits.require_at_most(count, limits.BACKTEST_DAYS, "days to score", "Score fewer.")
    return answer(site, draw_day, optional_date(day), count, as_seed(seed), progress or quietly)
