"""The walk-forward loop. It knows nothing of any job."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from typing import Protocol, TypeVar

Outcome = TypeVar("Outcome")
Outcome_co = TypeVar("Outcome_co", covariant=True)

_DAYS_PER_TASK = 14


class Walker(Protocol[Outcome_co]):
    """Lives through days in order, carrying its own state. None is a day that had to be skipped."""

    def run_day(self, day: dt.date) -> Outcome_co | None: ...


def walk_forward(
    walks: Mapping[str, tuple[Walker[Outcome], Sequence[dt.date]]], executor: Executor, advance: Callable[[int], None]
) -> dict[str, dict[dt.date, Outcome]]:
    """Take each walker through its days, side by side, and tell `advance` how many more days are done.

    A walker travels to its task and back, so workers hold no state and need no shared disk.
    """
    outcomes: dict[str, dict[dt.date, Outcome]] = {name: {} for name in walks}
    running = {
        executor.submit(_walk, walker, days[:_DAYS_PER_TASK]): (name, 0) for name, (walker, days) in walks.items()
    }
    while running:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            name, start = running.pop(future)
            days, following = walks[name][1], start + _DAYS_PER_TASK
            walker, found = future.result()
            outcomes[name] |= found
            advance(len(days[start:following]))
            if following < len(days):
                running[executor.submit(_walk, walker, days[following : following + _DAYS_PER_TASK])] = name, following
    return outcomes


def counted(advance: Callable[[int, int], None], total: int) -> Callable[[int], None]:
    """Turn "so many more" into "so many of the total"."""
    done = 0

    def count(more: int) -> None:
        nonlocal done
        done += more
        advance(done, total)

    return count


def _walk(walker: Walker[Outcome], days: Sequence[dt.date]) -> tuple[Walker[Outcome], dict[dt.date, Outcome]]:
    return walker, {day: outcome for day in days if (outcome := walker.run_day(day)) is not None}
