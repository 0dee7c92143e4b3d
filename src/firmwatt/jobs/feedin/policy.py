"""The interface of the feed-in policies, their simulator, and the two that need no table of values."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmwatt.jobs.feedin.terms import Run, Terms
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import State, WholeStepPolicy, net_load_kw, socs_of, within
from firmwatt.model.storage import power_to_drain_kw, step_battery
from firmwatt.model.timegrid import TimeGrid


class Seen(NamedTuple):
    """For days side by side."""

    soc_kwh: FloatArray
    solar_kw: FloatArray
    previous_kw: FloatArray  # the profile in the step before
    forfeit_steps: IntArray  # left unpaid, this one included


class Choice(NamedTuple):
    profile_kw: FloatArray
    delivered_kw: FloatArray
    battery_kw: FloatArray


@dataclass(frozen=True, eq=False)
class FeedinPolicy(WholeStepPolicy):
    terms: Terms

    @abstractmethod
    def choose(self, step: int, seen: Seen) -> Choice:
        """Within the battery's limits."""

    def follow(self, step: int, seen: Seen) -> tuple[Choice, FloatArray, IntArray]:
        """The choice, and the state of charge and the forfeit that it leaves."""
        terms, choice = self.terms, self.choose(step, seen)
        battery_kw, soc_kwh = step_battery(terms.storage, seen.soc_kwh, choice.battery_kw)
        left = seen.forfeit_steps
        if rules := terms.rules:
            left = np.where(choice.delivered_kw < choice.profile_kw - rules.slack_kw, rules.forfeit_steps, left)
        return choice._replace(battery_kw=battery_kw), soc_kwh, np.maximum(left - 1, 0)

    @property
    def _time(self) -> TimeGrid:
        return self.terms.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.terms.battery]

    def _act(self, step: int, state: State) -> dict[str, Any]:
        rules, solar_kw = self.terms.rules, max(-net_load_kw(state, self.terms.roles), 0.0)
        previous_kw = self._previous_kw(step, state.previous_kw) if rules and step else 0.0
        forfeit = within(
            state.forfeit_steps, "forfeit_steps", 0, rules.forfeit_steps - 1 if rules else 0, is_whole=True
        )
        seen = Seen(
            socs_of(state, [self.terms.battery]),
            np.array([solar_kw]),
            np.array([previous_kw]),
            np.array([int(forfeit)]),
        )
        choice, soc_kwh, left = self.follow(step, seen)
        curtailed_kw = max(solar_kw + choice.battery_kw[0] - choice.delivered_kw[0], 0.0)
        found = {
            "battery_kw": choice.battery_kw[0],
            "delivered_kw": choice.delivered_kw[0],
            "curtailed_kw": curtailed_kw,
        }
        return {
            **found,
            "soc_kwh": soc_kwh[0],
            **({"profile_kw": choice.profile_kw[0], "forfeit_steps": left[0]} if rules else {}),
        }

    def _previous_kw(self, step: int, given_kw: float | None) -> float:
        return 0.0

    def _warm_up(self) -> None:
        self._act(0, State(soc_kwh=self.terms.battery.initial_kwh, supply_kw=0, load_kw=0))


def simulate(policy: FeedinPolicy, solar_kw: FloatArray) -> Run:
    """Hand the policy each step's solar in turn, and nothing later."""
    days, run = len(solar_kw), np.empty((4, *solar_kw.shape))
    soc_kwh = np.full(days, policy.terms.battery.initial_kwh)
    previous_kw = np.zeros(days)
    left = np.zeros(days, np.int64)
    for step, now_kw in enumerate(solar_kw.T):
        choice, soc_kwh, left = policy.follow(step, Seen(soc_kwh, now_kw.copy(), previous_kw, left))
        run[:, :, step], previous_kw = (*choice, soc_kwh), choice.profile_kw
    return Run(*run + 0.0)


@dataclass(frozen=True, eq=False)
class Thresholds(FeedinPolicy):
    """Store up to one state of charge and sell down to another (the thesis's 4.49 and 4.50).

    Solar that cannot be sold, for the export limit or a price below zero, is stored up to a third.
    """

    store_up_to_kwh: FloatArray
    sell_down_to_kwh: FloatArray
    spill_above_kwh: FloatArray

    def choose(self, step: int, seen: Seen) -> Choice:
        storage, soc_kwh, solar_kw = self.terms.storage, seen.soc_kwh, seen.solar_kw
        storing_kw, saving_kw = (
            -power_to_drain_kw(storage, np.minimum(soc_kwh - kwh[step], 0.0))
            for kwh in (self.store_up_to_kwh, self.spill_above_kwh)
        )
        limit_kw = self.terms.paying_limit_kw[step]
        charge_kw = np.maximum(
            np.minimum(storing_kw, solar_kw), np.minimum(saving_kw, np.maximum(solar_kw - limit_kw, 0.0))
        )
        selling_kw = power_to_drain_kw(storage, np.maximum(soc_kwh - self.sell_down_to_kwh[step], 0.0))
        discharge_kw = np.minimum(selling_kw, np.maximum(limit_kw - solar_kw, 0.0))
        battery_kw = step_battery(storage, soc_kwh, discharge_kw - charge_kw)[0]
        delivered_kw = np.clip(solar_kw + battery_kw, 0.0, limit_kw)
        return Choice(delivered_kw, delivered_kw, battery_kw)


@dataclass(frozen=True, eq=False)
class FixedProfile(FeedinPolicy):
    """Follows a plan under rules: covers each deficit and stores each surplus. A forfeited breach delivers nothing."""

    profile_kw: FloatArray
    delivered_kw: FloatArray

    def choose(self, step: int, seen: Seen) -> Choice:
        terms, planned_kw = self.terms, self.delivered_kw[step]
        battery_kw = step_battery(terms.storage, seen.soc_kwh, planned_kw - seen.solar_kw)[0]
        delivered_kw = np.minimum(seen.solar_kw + battery_kw, planned_kw)
        if terms.rules is None or terms.rules.penalty_per_kw is not None:
            return Choice(delivered_kw, delivered_kw, battery_kw)
        delivered_kw = np.where(delivered_kw < planned_kw - terms.rules.slack_kw, 0.0, delivered_kw)
        return Choice(np.full_like(delivered_kw, self.profile_kw[step]), delivered_kw, delivered_kw - seen.solar_kw)


def following(terms: Terms, run: Run) -> FeedinPolicy:
    """The policy of a one-day plan. With no rules, it follows the planned state of charge and sells the rest."""
    if terms.rules is None:
        return Thresholds(terms, run.soc_kwh[0], run.soc_kwh[0], run.soc_kwh[0])
    return FixedProfile(terms, run.profile_kw[0], run.delivered_kw[0])
