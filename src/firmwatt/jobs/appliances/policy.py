"""The policy object, and the thesis's rules of thumb (section 2.4)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmwatt.jobs.appliances import choice
from firmwatt.jobs.appliances.household import IDLE, RUNNING, Household
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.policy import State, WholeStepPolicy, within
from firmwatt.model.timegrid import TimeGrid

RULES = ("random", "delay-a", "delay-b", "delay-c", "price-a", "price-b", "price-c", "unmanaged")


@dataclass(frozen=True, eq=False)
class StartPolicy(WholeStepPolicy):
    """Its fields are those of `choice.Rule`."""

    home: Household
    kind: int
    scores: FloatArray
    slopes: FloatArray | None = None
    table: FloatArray = field(default_factory=lambda: np.zeros(1, np.float32))
    strides: IntArray = field(default_factory=lambda: np.zeros(1, np.int64))

    @functools.cached_property
    def rule(self) -> choice.Rule:
        home, slopes = self.home, np.zeros(self.scores.shape[:2]) if self.slopes is None else self.slopes
        scores, table = np.ascontiguousarray(self.scores), np.asarray(self.table, np.float32)
        return choice.Rule(
            self.kind, home.power_kw, np.array(home.limit_kw), home.max_delay_steps, scores, slopes, table, self.strides
        )

    @functools.cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.home.names)}

    @property
    def _time(self) -> TimeGrid:
        return self.home.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return ()

    def _act(self, step: int, state: State) -> dict[str, Any]:
        states = np.full(len(self._numbers), IDLE)
        running = [state.running] if isinstance(state.running, str) else state.running
        waiting = state.waiting if hasattr(state.waiting, "items") else dict.fromkeys(state.waiting, 0)
        for name, waited in (*waiting.items(), *((name, None) for name in running)):
            if name not in self._numbers:
                raise InputError(f"There is no appliance {name!r}. The first are: {', '.join(self.home.names[:10])}.")
            if states[self._numbers[name]] != IDLE:
                raise InputError(f"The appliance {name!r} is named twice in the state.")
            is_plain = isinstance(waited, int) and 0 <= waited < 1e6
            states[self._numbers[name]] = (
                RUNNING
                if waited is None
                else waited
                if is_plain
                else within(waited, f"The wait of {name!r}", 0, 1e6, is_whole=True)
            )
        was_waiting = states >= 0
        choice.start_some(self.rule, step, states, step * len(states), choice.new_scratch(self.rule))
        return {
            "start_now": [self.home.names[each] for each in np.flatnonzero(was_waiting & (states == RUNNING))],
            "keep_waiting": [self.home.names[each] for each in np.flatnonzero(states >= 0)],
            "load_kw": self.home.power_kw @ (states == RUNNING),
        }

    def _warm_up(self) -> None:
        self._act(0, State())


def rule_of_thumb(home: Household, name: str) -> StartPolicy:
    """Rule (a) serves the longest wait first, (b) the highest delay cost, and (c) the highest product of the two."""
    costs = home.waiting_costs()
    if name in ("random", "unmanaged"):
        return StartPolicy(
            home, choice.AT_RANDOM if name == "random" else choice.UNLIMITED, np.zeros((*costs.shape[:2], 1))
        )
    family, letter = name.split("-")
    urgency = np.ones_like(home.delay_cost) if letter == "a" else home.delay_cost
    scores, slopes = urgency[..., None] + 0 * costs, urgency * (letter != "b")
    if family == "price":  # where the price is about to fall, wait if that pays, and sort the rest by cost per kW
        falls = -np.diff(home.price_per_kw, append=np.inf)
        by_cost = np.where(
            falls.clip(min=0)[:, None, None] * home.power_kw[:, None] > costs,
            -1.0,
            (home.delay_cost / (home.power_kw + 1e-12))[..., None],
        )
        scores[falls > 0], slopes[falls > 0] = by_cost[falls > 0], 0.0
    return StartPolicy(home, choice.IN_ORDER, scores, slopes)
