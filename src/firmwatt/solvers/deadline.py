"""A time limit that can be handed from one stage of a solve to the next."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

Found = TypeVar("Found")
_GROWTH = 8


class Clock:
    """Seconds that stand still while kernels are compiled or loaded, so that no answer depends on a first run."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._stopped_at = self._lost_seconds = 0.0

    def now(self) -> float:
        with self._lock:
            return (self._stopped_at if self._holders else time.perf_counter()) - self._lost_seconds

    def stop(self) -> None:
        with self._lock:
            self._stopped_at = self._stopped_at if self._holders else time.perf_counter()
            self._holders += 1

    def resume(self) -> None:
        with self._lock:
            self._holders -= 1
            self._lost_seconds += 0.0 if self._holders else time.perf_counter() - self._stopped_at


CLOCK = Clock()


class Deadline:
    """Starts counting when it is made."""

    def __init__(self, seconds: float) -> None:
        self._started = CLOCK.now()
        self._seconds = seconds

    @property
    def elapsed_seconds(self) -> float:
        return CLOCK.now() - self._started

    @property
    def remaining_seconds(self) -> float:
        return max(self._seconds - self.elapsed_seconds, 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_seconds == 0.0


def within_time(simulate: Callable[[int], Found], least: int, wanted: int, deadline: Deadline) -> Found:
    """Simulate `wanted` days, or as many as fit by the deadline, and at least `least`.

    Small trials measure the pace. With time enough, the answer is `simulate(wanted)` whatever the clock says.
    """
    count = min(least, wanted)
    while True:
        clock = Deadline(0)
        found = simulate(count)
        affordable = count * deadline.remaining_seconds / max(clock.elapsed_seconds, 1e-9)
        if count == wanted or affordable < min(2 * count, wanted):
            return found
        count = wanted if affordable >= wanted else int(min(_GROWTH * count, affordable))
