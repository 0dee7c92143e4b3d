"""The jobs."""

import datetime as dt
import os
from collections.abc import Callable, Sequence
from typing import TypeAlias

from firmwatt.api.site import Site, site_data
from firmwatt.backtest.commit import backtest_commitment
from firmwatt.backtest.commit_result import POLICIES, CommitBacktest
from firmwatt.backtest.executor import local_executor
from firmwatt.commitment.job import plan_commitment
from firmwatt.commitment.methods import SolveOptions
from firmwatt.commitment.result import Commitment
from firmwatt.model import limits
from firmwatt.model.errors import InputError
from firmwatt.uncertainty.job import ScenarioSet, draw_day

SiteLike: TypeAlias = Site | str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int], None]  # told how many days are replayed, and of how many


def commit(
    site: SiteLike,
    *,
    day: dt.date | str | None = None,
    method: str = "fast",
    gap: float = 0.005,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Commitment:
    """The most profitable promise for each step of a day that the site keeps with its `reliability`.

    `day` defaults to the day after the history ends; a site with no dated series needs none. With history,
    the days before are replayed first, to steer the plan's risk and give its record.
    Solving stops once the profit is proved within the share `gap` of the best, or at the time limit.
    `method` is "fast", or "big-m" for the mixed-integer program of Singh and Knueven.

    Raises `InputError` for bad input, and `InfeasibleError` if no promise can be kept.
    """
    options = SolveOptions(method, gap, time_limit_seconds, _at_least(0, seed, "seed"))
    date = None if day is None else as_date(day)
    return plan_commitment(site_data(site), date, options, progress or _quietly)


def backtest_commit(
    site: SiteLike,
    first_day: dt.date | str,
    last_day: dt.date | str,
    *,
    compare: Sequence[str] = POLICIES[1:],
    workers: int = 1,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> CommitBacktest:
    """Promise each day at its gate, deliver it from the measured supply, and carry the battery's level over.

    `compare` names the policies to run beside ours: "forecast", "quantile", "fraction", "arma" and "perfect".
    More than one of `workers` runs them in new processes, with the same result; a script must then keep its
    work under `if __name__ == "__main__":`. The time limit is for each day's plan.
    """
    options = SolveOptions(time_limit_seconds=time_limit_seconds, seed=_at_least(0, seed, "seed"))
    period, data = (as_date(first_day), as_date(last_day)), site_data(site)
    with local_executor(min(_at_least(1, workers, "number of workers"), len(compare) + 1)) as executor:
        return backtest_commitment(data, period, compare, options, executor, progress or _quietly)


def scenarios(
    site: SiteLike,
    *,
    day: dt.date | str | None = None,
    score_days: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
) -> ScenarioSet:
    """Equally likely outcomes of a day, from what was known at its gate.

    The site's `[scenarios]` table sets the `model` and the `count`. With `score_days`, every model is also
    scored on that many days before.
    """
    limits.require_at_most(
        _at_least(0, score_days, "number of days to score"), limits.BACKTEST_DAYS, "days to score", "Score fewer."
    )
    date = None if day is None else as_date(day)
    return draw_day(site_data(site), date, score_days, _at_least(0, seed, "seed"), progress or _quietly)


def _quietly(done: int, total: int) -> None:
    """Progress that nobody asked for."""


def _at_least(least: int, number: int, name: str) -> int:
    if not (number >= least and number == int(number)):
        raise InputError(f"The {name} is {number}; it must be a whole number, {least} or more.")
    return int(number)


def as_date(day: dt.date | str) -> dt.date:
    try:
        date = dt.date.fromisoformat(day.strip()) if isinstance(day, str) else dt.date(day.year, day.month, day.day)
    except ValueError:
        raise InputError(f"The day {day!r} is not a date. Write it as 2024-05-12.") from None
    if not 1950 <= date.year < 2200:
        raise InputError(f"The day {date} is outside the years 1950 to 2199.")
    return date
