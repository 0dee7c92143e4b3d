"""The jobs, and saving their results."""

import datetime as dt
import os
from pathlib import Path

from firmwatt.api.site import Site, site_data
from firmwatt.commitment.job import SolveOptions, plan_commitment
from firmwatt.commitment.result import Commitment
from firmwatt.files.results import csv_text, json_text, write_files
from firmwatt.model.errors import InputError
from firmwatt.report.commit import commit_page
from firmwatt.report.page import render


def commit(
    site: Site | str | os.PathLike[str],
    *,
    day: dt.date | str | None = None,
    method: str = "fast",
    gap: float = 0.005,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
) -> Commitment:
    """The most profitable promise for each step of a day that the site keeps with its `reliability`.

    `day` defaults to the day after the history ends; a site with no dated series needs none.
    Solving stops once the profit is proved within the share `gap` of the best, or at the time limit.
    `method` is "fast", or "big-m" for the mixed-integer program of Singh and Knueven.

    Raises `InputError` for bad input, and `InfeasibleError` if no promise can be kept.
    """
    options = SolveOptions(method, gap, time_limit_seconds, seed)
    date = None if day is None else as_date(day)
    return plan_commitment(site_data(site), date, options)


def save(result: Commitment, folder: str | os.PathLike[str]) -> None:
    """Write `summary.json`, `plan.csv` and `report.html`, each replaced atomically."""
    texts = {
        "plan.csv": csv_text(result.to_frame()),
        "report.html": render(commit_page(result)),
        "summary.json": json_text(result.summary()),
    }
    write_files(Path(folder), texts)


def as_date(day: dt.date | str) -> dt.date:
    try:
        date = dt.date.fromisoformat(day.strip()) if isinstance(day, str) else dt.date(day.year, day.month, day.day)
    except ValueError:
        raise InputError(f"The day {day!r} is not a date. Write it as 2024-05-12.") from None
    if not 1950 <= date.year < 2200:
        raise InputError(f"The day {date} is outside the years 1950 to 2199.")
    return date
