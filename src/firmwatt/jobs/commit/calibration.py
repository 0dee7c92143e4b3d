"""Our own policy: plan on the scenario model at a risk level that is steered by what was really kept."""

import datetime as dt
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.operation import Delivery, Gate, Operation, Promise
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.arrays import FloatArray
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import days_before_gate
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions

REPLAYED_DAYS = 120
# The work of a solve, and how much it overfits, both go by the failures allowed rather than the scenarios.
_REPLAYED_FAILURES, _PLANNED_FAILURES = 60, 400
_REPLAYED_RANGE, _PLANNED_RANGE = (300, 4000), (1500, 16_000)
_MOST_REPLAYED_CELLS, _MOST_PLANNED_CELLS = 150_000, 600_000
_REPLAY_SEED = 0  # a record that moved with the seed would move the plan by more than its own sample does
_FIRST_RISK_SHARE = 0.8  # a plan fails more often than on its own scenarios
_GAIN = 0.07
_TIMED_DAYS = 2
_MIDNIGHTS = 400  # scenarios that say what state of charge tomorrow may begin with


class SteeredRisk:
    """The share of scenarios that a plan may fail. It falls at each miss, and creeps up with each day kept.

    Its logarithm moves by a gain times (target - missed), as in adaptive conformal inference (Gibbs and Candes,
    2021). Between its limits, misses therefore exceed the target's by log(first risk / last risk) / gain: a few
    days in all, however wrong the scenarios and however long the run. Rare misses get a higher gain.
    """

    def __init__(self, reliability: float) -> None:
        self._target = 1 - reliability
        self.risk = _FIRST_RISK_SHARE * self._target

    def learn(self, was_kept: bool) -> None:
        if self._target > 0:
            step = _GAIN / math.sqrt(self._target) * (self._target - (not was_kept))
            highest = max(min(8 * self._target, 0.6), self._target)
            self.risk = min(max(self.risk * math.exp(step), self._target / 50), highest)

    def scenario_count(self, steps: int, is_replayed: bool) -> int:
        failures, (least, most), cells = (
            (_REPLAYED_FAILURES, _REPLAYED_RANGE, _MOST_REPLAYED_CELLS)
            if is_replayed
            else (_PLANNED_FAILURES, _PLANNED_RANGE, _MOST_PLANNED_CELLS)
        )
        affordable = max(cells // steps, math.ceil(20 / max(self.risk, 1e-9)))
        return int(np.clip(min(math.ceil(failures / max(self.risk, 1e-9)), affordable), least, most))


def plan_at_gate(gate: Gate, supply_kw: FloatArray, risk: float) -> Promise:
    return Promise(
        gate.best_promise_kw(supply_kw, risk, gate.soc_at_midnight_kwh(risk)),
        supply_kw[: max(_MIDNIGHTS, math.ceil(10 / max(risk, 1e-9)))],
    )


class CalibratedPolicy:
    def __init__(self, site: SiteData) -> None:
        self.steering = SteeredRisk(site.settings(CommitSettings).reliability)
        self._count = site.scenario_count

    def scenario_count(self, steps: int, is_replayed: bool = True) -> int:
        return self._count or self.steering.scenario_count(steps, is_replayed)

    def promise(self, gate: Gate) -> Promise:
        return plan_at_gate(
            gate, gate.outlook(self.scenario_count(gate.terms.time.steps)).supply_kw, self.steering.risk
        )

    def learn(self, was_kept: bool) -> None:
        self.steering.learn(was_kept)


@dataclass(frozen=True, eq=False)
class Calibration:
    risk: float
    scenario_count: int
    record: list[Delivery]


def calibrate(
    site: SiteData, day: dt.date, prices: FloatArray, options: SolveOptions, advance: Callable[[int, int], None]
) -> Calibration:
    """Replay the recent past. `prices`, the planned day's, stand in on days that have none.

    If the time limit cannot hold all the days, the older ones are passed over.
    """
    policy, days = CalibratedPolicy(site), days_before_gate(day, REPLAYED_DAYS)
    operation, record = Operation(site, policy, SolveOptions(seed=_REPLAY_SEED), prices), list[Delivery]()
    deadline, quickest_seconds = Deadline(options.time_limit_seconds), math.inf
    for done, past_day in enumerate(days, start=1):
        if len(record) >= _TIMED_DAYS and (len(days) - done) * quickest_seconds > deadline.remaining_seconds:
            continue
        clock = Deadline(0)
        if delivery := operation.run_day(past_day):
            record.append(delivery)
            quickest_seconds = min(quickest_seconds, clock.elapsed_seconds)
        advance(done, len(days))
    operation.report_until(day)
    return Calibration(policy.steering.risk, policy.scenario_count(len(prices), is_replayed=False), record)
