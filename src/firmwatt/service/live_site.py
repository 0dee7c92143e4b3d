"""One live site: its operator, its clock, and how its planning goes."""

import math
import re
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from firmwatt.api.saving import stored_policy
from firmwatt.control.operator import Memory, Operator
from firmwatt.files.carried import carrying
from firmwatt.model.policy import Policy, moment_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.service.operators import memory_of, memory_text

_RETRY_SECONDS = 300
_REPLAY_SECONDS = 3600
_AHEAD_SECONDS = 120  # of the server's clock, past which a measurement's time may be a slip
_STORED = Path("policy.npz")


def policy_of(content: bytes) -> Policy:
    with carrying({_STORED.name: content}):
        policy = stored_policy(_STORED)
    policy._warm_up()
    return policy


@dataclass(eq=False)
class LiveSite:
    name: str
    job: str
    request: str
    operator: Operator
    summary: str | None = None  # of the plan in force
    error: str | None = None  # of the last try to plan
    is_replay: bool = False  # its latest measurement was far from the server's clock when it came
    failed_seconds: float = -math.inf  # when planning last failed, by the site's clock
    latest: tuple[float, dict[str, Any]] | None = None  # the newest measurement, and its time
    memory_before_future: str | None = None  # as it was when the measurements ran ahead of the server's clock
    turn: threading.Lock = field(default_factory=threading.Lock)  # of one measurement, also while it waits for a plan
    lock: threading.Lock = field(default_factory=threading.Lock)  # on the operator

    @property
    def clock_seconds(self) -> float:
        """The server's clock, unless the site is being fed another time."""
        seconds = self.latest[0] if self.latest else 0.0
        return seconds if self.is_replay else max(time.time(), seconds)

    def take(self, seconds: float, state: dict[str, Any]) -> bool:
        """Go by this measurement, unless it is an older one that is sent late.

        When measurements come back from the future to the present, what was remembered there is dropped.
        """
        now = time.time()
        is_replay, is_ahead = abs(seconds - now) > _REPLAY_SECONDS, seconds > now + _AHEAD_SECONDS
        latest_seconds = self.latest[0] if self.latest else -math.inf
        was_ahead = latest_seconds > now + _AHEAD_SECONDS
        if seconds < latest_seconds:
            if is_replay or is_ahead or not was_ahead:
                return False
            memory = memory_of(self.memory_before_future)
            self.operator.restore(memory if memory.seconds <= seconds else Memory())  # a restart loses the copy
            self.hear_news()
        elif is_ahead and not was_ahead:
            self.memory_before_future = memory_text(self.operator)
        self.latest, self.is_replay = (seconds, state), is_replay
        return True

    def moment(self, seconds: float) -> pd.Timestamp:
        return pd.Timestamp(seconds, unit="s", tz=self.operator.premises.zone)

    def seconds_of(self, text: str) -> float:
        text = re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text)  # a query turns + into a space
        return moment_of(text, TimeGrid(1, 60, self.moment(0))).timestamp()

    def hear_news(self) -> None:
        self.operator.due_seconds, self.failed_seconds = 0.0, -math.inf

    def is_due(self, seconds: float) -> bool:
        is_old = self.error is not None or self.operator.is_due(seconds)
        return is_old and not 0 <= seconds - self.failed_seconds < _RETRY_SECONDS

    def presented(self, found: dict[str, Any]) -> dict[str, Any]:
        if "is_fallback" not in found:
            return found | {"is_fallback": False}
        reason = f"Planning failed: {self.error}" if self.error else "One is being made."
        warning = f"No plan is in force, so this is the safe rule: store any surplus, and cover any deficit. {reason}"
        return found | {"warnings": [warning]}
