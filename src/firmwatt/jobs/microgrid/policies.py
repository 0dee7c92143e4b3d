"""The trained policy and its causal rivals.

Each solves the same step program, and differs in how it values the future.
"""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from firmwatt.jobs.microgrid.outcomes import Memory
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.jobs.microgrid.stages import StepModel
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.policy import Policy, State, needed, series_of, socs_of
from firmwatt.model.storage import floors_kwh, power_to_drain_kw, step_battery
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.sddp.stage import Stage, joined
from firmwatt.solvers.sddp.subproblem import Cuts, QuickSubproblem, Subproblem

_DAYS_AT_ONCE = 20
_BOTH_WAYS_KW = 1e-7
_ROUNDING_KWH = 1e-9
_DEAREST_PRICE_SHARE = 0.45  # of a default cost of unserved load


class Decision(NamedTuple):
    battery_kw: FloatArray  # by battery; positive discharges
    drawn_kw: FloatArray  # by series: the load that is served, or the negative of the supply that is used


@dataclass(frozen=True, eq=False)
class StepPolicy(Policy):
    """Its batteries have their capacities."""

    grid: Microgrid
    memory: Memory
    _READS_PRICE = True

    @abstractmethod
    def _subproblem(self, step: int, node: int, model: StepModel, stage: Stage) -> Subproblem:
        """The step's program, with this policy's view of the future."""

    def _batches(
        self, step: int, stage: Stage, nodes: IntArray, prices: FloatArray
    ) -> list[tuple[IntArray, QuickSubproblem]]:
        """Days that can be solved at once, with their program."""
        return []

    def _node(self, step: int, price_per_kwh: float) -> int:
        return 0

    def _power_limits_kw(
        self, step: int, socs_kwh: FloatArray, net_kw: float, price_per_kwh: float
    ) -> FloatArray | None:
        """(charge, discharge) x batteries, if they are not the batteries' own."""
        return None

    @functools.cached_property
    def _sizes(self) -> FloatArray:
        return np.array([self.grid.of_batteries(name) for name in ("capacity_kwh", "charge_kw", "discharge_kw")])

    def decide(self, step: int, socs_kwh: FloatArray, demand_kw: FloatArray, price_per_kwh: FloatArray) -> Decision:
        """For days side by side, along the first axis. Its solvers last for this call alone."""
        storage = self.grid.storage
        stray_kwh = np.maximum([storage.min_kwh - socs_kwh, socs_kwh - storage.max_kwh], 0.0)
        has_strayed = bool(stray_kwh.max(initial=0.0) > _ROUNDING_KWH)
        model = StepModel(self.grid, self.memory, step, has_strayed)
        stage = model.stage(self.memory.mean_kw[step][None], np.zeros(1))
        subproblem_at = functools.cache(lambda node: self._subproblem(step, node, model, stage))
        if not self.grid.is_unserved_cost_given:  # then no price is so high that the load should go dark
            price_per_kwh = np.minimum(price_per_kwh, _DEAREST_PRICE_SHARE * self.grid.unserved_cost_per_kwh)
        has_memory = self.memory.spread_kw[step] > 0
        errors = (
            np.array([self.memory.error(step, row) for row in demand_kw]) if has_memory else np.zeros(len(demand_kw))
        )
        (lower, upper), costs = model.bounds(demand_kw, errors, carries=False), model.costs(price_per_kwh)
        states = np.column_stack([np.tile(self._sizes[0], (len(errors), 1)), socs_kwh, np.zeros(len(errors))])
        flows, wanted = np.array([model.charge, model.discharge]), model.shed.max() + 1
        values = np.empty((len(errors), wanted))
        nodes = np.array([self._node(step, price) for price in price_per_kwh.tolist()])
        is_due = np.ones(len(nodes), np.bool_)
        for days, quick in [] if has_strayed else self._batches(step, stage, nodes, price_per_kwh):
            values[days] = quick.solve_each(states[days], lower[days], upper[days], costs[days]).values[:, :wanted]
            is_due[days] = (values[days][:, flows].min(axis=1) > _BOTH_WAYS_KW).any(axis=1)
        for day in np.flatnonzero(is_due):
            subproblem = subproblem_at(nodes[day])
            limits_kw = self._power_limits_kw(step, socs_kwh[day], demand_kw[day].sum(), price_per_kwh[day])
            if has_strayed:
                subproblem.limit(model.stray, stray_kwh[:, day])
            if has_strayed:  # a battery above its maximum may not charge, even to end no higher
                limits_kw = (self._sizes[1:] if limits_kw is None else limits_kw) * (stray_kwh[::-1, day] <= 0)
            while True:
                if limits_kw is not None:
                    subproblem.limit(flows, limits_kw)
                values[day] = subproblem.solve(states[day], lower[day], upper[day], costs[day]).values[:wanted]
                power_kw = values[day, flows]
                if not (both := power_kw.min(axis=0) > _BOTH_WAYS_KW).any():
                    break
                # The LP would burn energy. A real battery goes one way, so the weaker direction is closed.
                limits_kw = self._sizes[1:].copy() if limits_kw is None else limits_kw
                limits_kw[power_kw.argmin(axis=0)[both], both] = 0.0
            if limits_kw is not None:
                subproblem.limit(flows, self._sizes[1:])
        drawn_kw = np.maximum(demand_kw, 0.0) - values[:, model.shed] - values[:, model.used]
        return Decision(values[:, model.discharge] - values[:, model.charge], drawn_kw)

    @property
    def _time(self) -> TimeGrid:
        return self.grid.time

    @property
    def _batteries(self) -> Sequence[Battery]:
        return self.grid.batteries

    def _act_within(self, step: int, elapsed: float, state: State) -> dict[str, Any]:
        """The cuts value the state at the step's end, however long is left until then."""
        rest = replace(self, grid=replace(self.grid, time=self._time.shortened(elapsed))) if elapsed else self
        return rest._act(step, state)

    def _act(self, step: int, state: State) -> dict[str, Any]:
        demand_kw = series_of(state, self.grid.roles) * [1 if role == "load" else -1 for role in self.grid.roles]
        socs_kwh, price = socs_of(state, self.grid.batteries), needed(state.price_per_kwh, "price_per_kwh", 1)
        battery_kw, drawn_kw = (each[0] for each in self.decide(step, socs_kwh[None], demand_kw[None], price))
        return {
            "battery_kw": battery_kw,
            "grid_kw": drawn_kw.sum() - battery_kw.sum(),
            "unserved_kw": np.maximum(demand_kw - drawn_kw, 0.0).sum(),
            "curtailed_kw": np.maximum(drawn_kw - demand_kw, 0.0).sum(),
            "soc_kwh": step_battery(self.grid.storage, socs_kwh, battery_kw)[1],
        }


@dataclass(frozen=True, eq=False)
class CutPolicy(StepPolicy):
    cuts: tuple[tuple[FloatArray, ...], ...]  # by step and node

    def _node(self, step: int, price_per_kwh: float) -> int:
        return int(np.searchsorted(self.memory.price_edges[step], price_per_kwh))

    def _subproblem(self, step: int, node: int, model: StepModel, stage: Stage) -> Subproblem:
        return Subproblem(stage, Cuts(self.cuts[step][node]), selects=True)

    def _batches(
        self, step: int, stage: Stage, nodes: IntArray, prices: FloatArray
    ) -> list[tuple[IntArray, QuickSubproblem]]:
        order = np.argsort(prices)
        return [
            (order[nodes[order] == node], QuickSubproblem(stage, Cuts(self.cuts[step][node]), selects=True))
            for node in (np.unique(nodes) if len(nodes) >= _DAYS_AT_ONCE else ())
        ]


def _with_no_cuts(stage: Stage) -> Subproblem:
    return Subproblem(stage, Cuts(np.empty((0, 1))), selects=False)


@dataclass(frozen=True, eq=False)
class PriceThreshold(StepPolicy):
    """The paper's myopic policy: charge all it can below the mean price, and discharge all it can above.

    It holds back what it needs to reach `final_soc`, unless the load needs it.
    With no battery, it just serves each step at least cost.
    """

    threshold_per_kwh: float

    def _subproblem(self, step: int, node: int, model: StepModel, stage: Stage) -> Subproblem:
        costs = stage.program.costs.copy()
        costs[[model.charge, model.discharge]] = -self.grid.time.step_hours * self.grid.unserved_cost_per_kwh / 2
        return _with_no_cuts(replace(stage, program=replace(stage.program, costs=costs)))

    @functools.cached_property
    def _floors_kwh(self) -> FloatArray:
        final_kwh: Any = self.grid.of_batteries("final_kwh")
        return floors_kwh(self.grid.storage, final_kwh, self.grid.time.steps)

    def _power_limits_kw(self, step: int, socs_kwh: FloatArray, net_kw: float, price_per_kwh: float) -> FloatArray:
        spare_kwh, beyond_grid_kw = socs_kwh - self._floors_kwh[step], net_kw - self.grid.import_limit_kw[step]
        charges = ((price_per_kwh < self.threshold_per_kwh) | (spare_kwh < 0)) & (beyond_grid_kw <= 0)
        spare_kw = np.maximum(power_to_drain_kw(self.grid.storage, spare_kwh), beyond_grid_kw)
        return np.array([charges * self._sizes[1], ~charges * np.clip(spare_kw, 0.0, self._sizes[2])])


@dataclass(frozen=True, eq=False)
class Replanning(StepPolicy):
    """Plans the rest of the day at each step, as if it will follow its mean."""

    mean_stages: tuple[Stage, ...]

    def _subproblem(self, step: int, node: int, model: StepModel, stage: Stage) -> Subproblem:
        stages = [stage, *self.mean_stages[step + 1 :]]
        return _with_no_cuts(joined(stages, np.zeros((1, len(stages)), np.int64)))
