"""A time limit that can be handed from one stage of a solve to the next."""

import time


class Deadline:
    """Starts counting when it is made."""

    def __init__(self, seconds: float) -> None:
        self._started = time.perf_counter()
        self._seconds = seconds

    @property
    def elapsed_seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining_seconds(self) -> float:
        return max(self._seconds - self.elapsed_seconds, 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_seconds == 0.0
