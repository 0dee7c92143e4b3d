"""Run an island in closed loop.

Generators follow the schedule and the battery takes every error. At each correction, the generators start to make up
what the state of charge has drifted from its plan. Between corrections they do not react, as in the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmwatt.jobs.size.problem import Island, MeritOrder, Schedule
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import State, WholeStepPolicy, net_load_kw, socs_of, within
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw, power_to_drain_kw, storage_of
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.jit import compiled

_HOURS_PER_YEAR = 8760
_LOST_KW = 1e-6


class Run(NamedTuple):
    generated_kw: FloatArray
    battery_kw: FloatArray
    curtailed_kw: FloatArray
    unserved_kw: FloatArray
    soc_kwh: FloatArray
    owed_kwh: FloatArray


@compiled
def _run(
    storage: Storage,
    plan: FloatArray,
    least_kw: float,
    is_correction: BoolArray,
    net_kw: FloatArray,
    start_kwh: tuple[float, float],
) -> FloatArray:
    """The fields of `Run` x steps. `start_kwh` is the state of charge, and what the generators owe."""
    (soc_kwh, owed_kwh), run = start_kwh, np.empty((6, len(net_kw)))
    for step in range(len(net_kw)):
        generated_kw, curtailed_kw, planned_kw, opening_kwh, fastest_charge_kw, fastest_discharge_kw = plan[step]
        if is_correction[step]:
            owed_kwh = opening_kwh - soc_kwh
        aimed_kw = power_to_drain_kw(storage, drain_kwh(storage, planned_kw) - owed_kwh)
        aimed_kw = min(max(aimed_kw, fastest_charge_kw), fastest_discharge_kw)
        owed_kwh -= drain_kwh(storage, planned_kw) - drain_kwh(storage, aimed_kw)
        extra_kw = planned_kw - aimed_kw
        change_kw = max(extra_kw - curtailed_kw, 0.0) if extra_kw > 0 else max(extra_kw, least_kw - generated_kw)
        generated_kw, curtailed_kw = generated_kw + change_kw, curtailed_kw + change_kw - extra_kw
        low_kw, high_kw = power_range_kw(storage, soc_kwh)
        battery_kw = min(max(curtailed_kw - net_kw[step] - generated_kw, low_kw), high_kw)
        surplus_kw = net_kw[step] + generated_kw + battery_kw
        soc_kwh -= drain_kwh(storage, battery_kw)
        run[0, step], run[1, step], run[2, step] = generated_kw, battery_kw, max(surplus_kw, 0.0)
        run[3, step], run[4, step], run[5, step] = max(-surplus_kw, 0.0), soc_kwh, owed_kwh
    return run


@dataclass(frozen=True, eq=False)
class IslandPolicy(WholeStepPolicy):
    time: TimeGrid
    battery: Battery
    merit: MeritOrder
    plan: FloatArray  # steps x what `_run` unpacks
    block_steps: int
    roles: tuple[str, ...] = ("load",)  # of the site's series

    @classmethod
    def of(cls, island: Island, schedule: Schedule, block_steps: int) -> "IslandPolicy":
        battery = island.battery._with_capacity(schedule.capacity_kwh)
        opening_kwh = np.append(battery.initial_kwh, schedule.soc_kwh[:-1])
        columns = [schedule.generator_kw.sum(axis=1), schedule.curtailed_kw, schedule.battery_kw, opening_kwh]
        return cls(
            island.time, battery, island.merit, np.column_stack([*columns, *-island.possible_kw[::-1]]), block_steps
        )

    def run(self, net_kw: FloatArray, first: int = 0, start_kwh: tuple[float, float] | None = None) -> Run:
        """`net_kw` is the supply less the load that came, from step `first` on. Each step sees only its own."""
        storage, steps = storage_of(self.battery, self.time.step_hours), np.arange(first, first + len(net_kw))
        plan, least_kw = self.plan[first : first + len(net_kw)], float(self.merit.totals_kw[0])
        return Run(
            *_run(
                storage,
                plan,
                least_kw,
                steps % self.block_steps == 0,
                net_kw,
                start_kwh or (self.battery.initial_kwh, 0.0),
            )
        )

    @property
    def _time(self) -> TimeGrid:
        return self.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return [self.battery]

    def _act(self, step: int, state: State) -> dict[str, Any]:
        most_kwh = self.battery.capacity_kwh + 1e-6
        start_kwh = float(socs_of(state, [self.battery])[0]), within(state.owed_kwh, "owed_kwh", -most_kwh, most_kwh)
        run = self.run(np.array([-net_load_kw(state, self.roles)]), step, start_kwh)
        found = {name: getattr(run, name)[0] for name in ("battery_kw", "curtailed_kw", "unserved_kw", "owed_kwh")}
        return {"generator_kw": self.merit.split_kw(run.generated_kw)[0], **found, "soc_kwh": run.soc_kwh[0]}

    def _warm_up(self) -> None:
        self.run(np.zeros(1))


@dataclass(frozen=True, kw_only=True)
class LossOfLoad:
    """A replay's record. The probability is the share of steps in which some load went unserved."""

    loss_of_load_probability: float
    unserved_kwh: float
    hours_per_year: float
    events_per_year: float
    hours_replayed: float


def is_lost(run: Run) -> BoolArray:
    return run.unserved_kw > _LOST_KW


def loss_of_load(run: Run, step_hours: float, is_counted: BoolArray) -> LossOfLoad:
    lost = is_lost(run)[is_counted]
    hours = step_hours * len(lost)
    return LossOfLoad(
        loss_of_load_probability=float(lost.mean()),
        unserved_kwh=float(step_hours * run.unserved_kw[is_counted] @ lost),
        hours_per_year=float(_HOURS_PER_YEAR * lost.mean()),
        events_per_year=float(_HOURS_PER_YEAR / hours * (np.diff(lost, prepend=0) > 0).sum()),
        hours_replayed=hours,
    )
