"""Checks of the arguments that the public functions share."""

import datetime as dt
from collections.abc import Callable
from typing import TypeAlias

from firmwatt.model.errors import InputError

Day: TypeAlias = dt.date | str
Progress: TypeAlias = Callable[[int, int], None]  # told how much is done, and of how much


def quietly(*progress: object) -> None:
    """Progress that nobody asked for."""


def at_least(least: int, number: int, name: str) -> int:
    if not (number >= least and number == int(number)):
        raise InputError(f"The {name} is {number}; it must be a whole number, {least} or more.")
    return int(number)


def as_seed(seed: int) -> int:
    return at_least(0, seed, "seed")


def as_workers(workers: int) -> int:
    return at_least(1, workers, "number of workers")


def as_date(day: Day) -> dt.date:
    try:
        date = dt.date.fromisoformat(day.strip()) if isinstance(day, str) else dt.date(day.year, day.month, day.day)
    except ValueError:
        hint = " A day's plan starts at midnight; `firmwatt dispatch --at` starts at any time." * (":" in str(day))
        raise InputError(f"The day {day!r} is not a date. Write it as 2024-05-12.{hint}") from None
    if not 1950 <= date.year < 2200:
        raise InputError(f"The day {date} is outside the years 1950 to 2199.")
    return date


def optional_date(day: Day | None) -> dt.date | None:
    return None if day is None else as_date(day)
