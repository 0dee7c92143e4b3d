"""The walk-forward loop. It knows nothing of any job."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Protocol, TypeVar

from firmwatt.model.errors import InputError, MissingDataError

Outcome = TypeVar("Outcome")
Outcome_co = TypeVar("Outcome_co", covariant=True)

_DAYS_PER_TASK = 14


class Walker(Protocol[Outcome_co]):
    """Lives through days in order, carrying its own state. None is a day that had to be skipped."""

    def run_day(self, day: dt.date) -> Outcome_co | None: ...


def walk_forward(
    walks: Mapping[str, tuple[Walker[Outcome], Sequence[dt.date]]],
    executor: Executor,
    advance: Callable[[int, int], None],
) -> dict[str, dict[dt.date, Outcome]]:
    """Take each walker through its days, side by side, and tell `advance` how many days are done, of how many.

    A walker travels to its task and back, so workers hold no state and need no shared disk.
    """
    outcomes: dict[str, dict[dt.date, Outcome]] = {name: {} for name in walks}
    done, total = 0, sum(len(days) for _, days in walks.values())
    running = {
        executor.submit(_walk, walker, days[:_DAYS_PER_TASK]): (name, 0) for name, (walker, days) in walks.items()
    }
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            name, start = running.pop(future)
            days, following = walks[name][1], start + _DAYS_PER_TASK
            walker, found = future.result()
            outcomes[name] |= found
            done += len(days[start:following])
            advance(done, total)
            if following < len(days):
                running[executor.submit(_walk, walker, days[following : following + _DAYS_PER_TASK])] = name, following
    return outcomes


def from_first_usable(days: list[dt.date], check: Callable[[dt.date], object]) -> list[dt.date]:
    """So that every battery starts on the same day. `check` raises `MissingDataError`; if for all, this says why."""
    reason = ""
    for index, day in enumerate(days):
        try:
            check(day)
        except MissingDataError as error:
            reason = str(error)
        else:
            return days[index:]
    raise InputError(f"No day from {days[0]} to {days[-1]} can be replayed. On the last: {reason}")


def _walk(walker: Walker[Outcome], days: Sequence[dt.date]) -> tuple[Walker[Outcome], dict[dt.date, Outcome]]:
    return walker, {day: outcome for day in days if (outcome := walker.run_day(day)) is not None}
