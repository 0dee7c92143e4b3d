"""One live site: its plan in force, and the answer to a measurement."""

import json
import math
import re
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.api.saving import stored_policy
from firmwatt.files.carried import carrying
from firmwatt.model.arrays import FloatArray
from firmwatt.model.policy import Policy, State, moment_of, within
from firmwatt.model.timegrid import TimeGrid, find_zone
from firmwatt.service.planning import Plan
from firmwatt.service.store import Store

_RETRY_SECONDS = 300
_LATE_SECONDS = 120  # a measurement may arrive so long after the plan for the next step
_REPLAY_SECONDS = 3600
_STORED = Path("policy.npz")


@dataclass(frozen=True, eq=False)
class InForce:
    due_seconds: float
    summary: str
    policy: Policy
    prices: FloatArray  # of imports and of exports, by step; empty if the job has none

    @classmethod
    def of(cls, plan: Plan) -> "InForce":
        with carrying({_STORED.name: plan.policy}):
            policy = stored_policy(_STORED)
        policy._warm_up()
        summary = json.loads(plan.summary)
        keys = ("price_per_kwh", "export_price_per_kwh") * ("export_price_per_kwh" in summary)
        return cls(plan.due_seconds, plan.summary, policy, np.array([summary[key] for key in keys], np.float64))

    def step_at(self, seconds: float) -> int | None:
        """None outside its steps. A plan with no date holds on any day, and gives 0."""
        steps = self.policy._time
        if steps.start is None:
            return 0
        since = seconds - steps.start.timestamp()
        step = 0 if -_LATE_SECONDS < since < 0 else math.floor(since / 60 / steps.step_minutes)
        return step if 0 <= step < steps.steps else None


@dataclass(eq=False)
class LiveSite:
    name: str
    job: str
    request: str
    facts: dict[str, Any]
    plan: InForce | None = None
    error: str | None = None  # of the last try to plan
    has_news: bool = False
    is_replay: bool = False  # its latest measurement was far from the server's clock when it came
    failed_seconds: float = -math.inf  # when planning last failed, by the site's clock
    latest: tuple[float, dict[str, Any]] | None = None  # the newest measurement, and its time
    lock: threading.Lock = field(default_factory=threading.Lock)
    _recent: tuple[InForce, int, list[float]] | None = None

    @property
    def is_rolling(self) -> bool:
        return self.job == "dispatch"

    @property
    def clock_seconds(self) -> float:
        """The server's clock, unless the site is being fed another time."""
        seconds = self.latest[0] if self.latest else 0.0
        return seconds if self.is_replay else max(time.time(), seconds)

    def take(self, seconds: float, state: dict[str, Any]) -> None:
        """Go by this measurement, unless it is an older one that is sent late."""
        is_replay = abs(seconds - time.time()) > _REPLAY_SECONDS
        if self.latest is None or seconds >= self.latest[0] or (self.is_replay and not is_replay):
            self.latest, self.is_replay = (seconds, state), is_replay

    def moment(self, seconds: float) -> pd.Timestamp:
        return pd.Timestamp(seconds, unit="s", tz=find_zone(self.facts["timezone"]))

    def seconds_of(self, text: str) -> float:
        text = re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text)  # a query turns + into a space
        return moment_of(text, TimeGrid(1, 60, self.moment(0))).timestamp()

    def is_due(self, seconds: float) -> bool:
        if self.has_news:
            return True
        is_old = self.plan is None or seconds >= self.plan.due_seconds or self.plan.step_at(seconds) is None
        is_old = is_old or self.error is not None
        return is_old and not 0 <= seconds - self.failed_seconds < _RETRY_SECONDS

    def setpoint(self, seconds: float, state: dict[str, Any], store: Store) -> tuple[dict[str, Any], float | None]:
        """And what it saves by the hour against no battery, where the plan has prices."""
        plan = self.plan
        if plan is None or (step := plan.step_at(seconds)) is None:
            return self._by_rule(state), None
        start = plan.policy._time.start
        moment = max(self.moment(seconds), start) if start is not None else self.moment(seconds)
        known = state | {"time": None if "step" in state else moment.isoformat()}
        if self.job in ("dispatch", "peaks") and "recent_load_kw" not in state:
            known["recent_load_kw"] = self._recent_kw(plan, step, store)
        setpoint = plan.policy.act(State(**known)) | {"is_fallback": False}
        if self.facts["battery"] and "soc_kwh" not in state and "soc_kwh" not in "".join(setpoint.get("warnings", ())):
            setpoint["warnings"] = [
                *setpoint.get("warnings", ()),
                "There is no reading of soc_kwh, so it is taken to be as planned.",
            ]
        if not plan.prices.size or "load_kw" not in state:
            return setpoint, None
        idle_kw = setpoint["grid_kw"] + setpoint["battery_kw"] - setpoint["curtailed_kw"]
        if setpoint["curtailed_kw"]:  # it would have exported no more without the battery
            idle_kw = max(idle_kw, min(setpoint["grid_kw"], 0.0))
        draws_kw = np.array([idle_kw, setpoint["grid_kw"]])
        without, ours = draws_kw * np.where(draws_kw > 0, *plan.prices[:, step])
        return setpoint, float(without - ours)

    def _recent_kw(self, plan: InForce, step: int, store: Store) -> list[float]:
        """The net load of the plan's earlier steps, as measured."""
        steps = plan.policy._time
        if steps.start is None:
            return []
        if self._recent is None or self._recent[:2] != (plan, step):
            first, length = steps.start.timestamp(), 60 * steps.step_minutes
            rows = store.rows(
                "SELECT CAST((seconds - ?) / ? AS INTEGER), avg(load_kw - coalesce(supply_kw, 0)) FROM measurements "
                "WHERE site = ? AND seconds >= ? AND seconds < ? AND load_kw IS NOT NULL GROUP BY 1",
                *(first, length, self.name, first, first + step * length),
            )
            means_kw = dict(map(tuple, rows))
            self._recent = plan, step, [means_kw.get(earlier, math.nan) for earlier in range(step)]
        return self._recent[2]

    def _by_rule(self, state: dict[str, Any]) -> dict[str, Any]:
        """Self-consumption, within the battery's limits. With a reading missing, it rests."""
        battery, hours, battery_kw = self.facts["battery"], self.facts["step_minutes"] / 60, 0.0
        net_kw = (total_kw(state, "load_kw") or 0.0) - (total_kw(state, "supply_kw") or 0.0)
        if battery and (soc_kwh := total_kw(state, "soc_kwh")) is not None and "load_kw" in state:
            capacity_kwh = battery["capacity_kwh"]
            within(soc_kwh, "soc_kwh", 0, capacity_kwh * (1 + 1e-6))
            room_kw = max(battery["max_soc"] * capacity_kwh - soc_kwh, 0.0) / battery["charge_efficiency"] / hours
            held_kw = max(soc_kwh - battery["min_soc"] * capacity_kwh, 0.0) * battery["discharge_efficiency"] / hours
            battery_kw = max(min(net_kw, battery["discharge_kw"], held_kw), -battery["charge_kw"], -room_kw) + 0.0
        reason = f"Planning failed: {self.error}" if self.error else "One is being made."
        warning = f"No plan is in force, so this is the safe rule: store any surplus, and cover any deficit. {reason}"
        return {"battery_kw": battery_kw, "grid_kw": net_kw - battery_kw, "is_fallback": True, "warnings": [warning]}


def total_kw(state: dict[str, Any], key: str) -> float | None:
    return float(np.sum(state[key])) if key in state else None
