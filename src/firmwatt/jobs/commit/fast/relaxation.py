"""The LP that bounds the profit: the promise, and a share of each scenario that is dropped."""

from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.fast.anchored import anchored_cuts
from firmwatt.jobs.commit.fast.chains import products
from firmwatt.jobs.commit.fast.mixing import LOCAL, Cap, MixingCuts, PatternPool
from firmwatt.jobs.commit.fast.plant import CUT_TOLERANCE, Candidate, Plant
from firmwatt.jobs.commit.fast.promise_lp import cost_model
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.warm_lp import PERMANENT, WarmLp

_BUDGET_ROW = 0
FREE = -1  # in a node's fixings: neither kept (0) nor dropped (1)
_CUTS_PER_ROUND = 20
_LEAST_GAIN = 1e-11  # that earns a scenario a column
_FIRST_RADII = (0.0, 0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3)  # in spreads of the supply
_COST = -2  # a mixing cut's row is tagged with its pattern's slot


@dataclass(frozen=True, eq=False)
class Relaxed:
    """An optimum of the LP as it stands. `bound` is valid however few cuts it holds."""

    bound: float
    promise: FloatArray
    step_costs: FloatArray
    cost: float
    drop: FloatArray
    reduced_costs: FloatArray

    @property
    def fractional(self) -> IntArray:
        return np.flatnonzero(np.abs(self.drop - 0.5) < 0.5 - 1e-7)


class Relaxation:
    """Only scenarios that might be dropped get a column, which keeps the cost cuts short."""

    def __init__(self, plant: Plant, near: Candidate, deadline: Deadline) -> None:
        self._plant, self._deadline = plant, deadline
        self._pool, self._caps = PatternPool(plant), tuple[Cap, ...]()
        self._rates, self._rebates = plant.cost_lines(plant.scan(near.promise)[1])
        self._first_drop = 2 * plant.steps + 1
        self._listed: IntArray = np.empty(0, np.int64)
        self._is_listed = np.zeros(plant.scenarios, np.bool_)
        self._lp: WarmLp = cost_model(plant)
        self._lp.add_rows(np.zeros((1, 1)), np.array([float(plant.failures)]), PERMANENT)
        self._list(plant.worst(near.promise, 2 * plant.failures + 20) | near.dropped)
        sum_of_steps = np.concatenate([np.zeros(plant.steps), np.ones(plant.steps), [-1.0]])
        self._add(sum_of_steps[None], self._rebates[None], np.array([self._rebates.sum()]), PERMANENT)

    def gather_cuts(self, near: FloatArray) -> None:
        """Cut close to a good promise first. Cuts taken far away would list many scenarios for nothing."""
        plant = self._plant
        for radius in np.outer(_FIRST_RADII, plant.spread):
            self._lp.set_bounds(0, np.maximum(plant.lowest, near - radius), np.minimum(plant.highest, near + radius))
            if point := self.solve():
                self.tighten(point, 1e-4 * abs(point.bound), balance=True)
        self._lp.set_bounds(0, plant.lowest, plant.highest)

    def enter(self, caps: tuple[Cap, ...], near: FloatArray) -> None:
        """Take up these caps in place of the last ones, with cuts for the drops `near`."""
        self._caps = caps
        self._lp.delete_rows(self._lp.tags == LOCAL)
        for cuts in (cap.cut(near) for cap in caps):
            self._list(cuts.gains[0] != 0)
            self._add(cuts.slopes, -cuts.gains, cuts.limits, LOCAL)

    def cap(self, point: Relaxed) -> Cap | None:
        return self._pool.cap(self._lp.prices_by_tag(), point.drop, self._caps)

    def fix(self, fixings: IntArray) -> None:
        """Force scenarios to be kept (0) or dropped (1), and free all others."""
        self._list(fixings == 1)
        listed = fixings[self._listed]
        self._lp.set_bounds(self._first_drop, (listed == 1).astype(float), (listed != 0).astype(float))

    def solve(self) -> Relaxed | None:
        """None if the fixings allow no promise."""
        solution = self._lp.solve(self._deadline)
        if solution is None:
            return None
        steps = self._plant.steps
        drop, reduced_costs = np.zeros((2, self._plant.scenarios))
        drop[self._listed] = np.clip(solution.values[self._first_drop :], 0.0, 1.0)
        reduced_costs[self._listed] = solution.reduced_costs[self._first_drop :]
        values = solution.values
        return Relaxed(
            solution.objective,
            values[:steps],
            values[steps : 2 * steps],
            values[2 * steps],
            drop,
            reduced_costs,
        )

    def tighten(self, point: Relaxed, accuracy: float, balance: bool) -> bool:
        """Add cuts that `point`, the latest solution, breaks. False if there are none."""
        balanced = self._balanced_cuts(point) if balance else None
        self._lp.purge(idle_solves=5, at_least=20)
        if balanced is not None:
            self._add_mixing(balanced, point)
        added = self._add_mixing(self._pool.separate(point.promise, point.drop, _CUTS_PER_ROUND), point)
        capped = [self._add_mixing(cap.cut(point.drop), point) for cap in self._caps]
        return self._cut_cost(point, accuracy) or added or any(capped)

    def _balanced_cuts(self, point: Relaxed) -> MixingCuts:
        prices = self._lp.prices_by_tag()
        slots = np.flatnonzero(prices > 1e-9)
        return self._pool.balance(slots, prices[slots], self._plant.costs(self._plant.scan(point.promise)[1]))

    def _add_mixing(self, cuts: MixingCuts, point: Relaxed) -> bool:
        violation = products(cuts.slopes, point.promise) - products(cuts.gains, point.drop) - cuts.limits
        broken = violation > CUT_TOLERANCE / 2
        self._list(cuts.gains[broken].max(axis=0, initial=0.0) > _LEAST_GAIN)
        self._add(cuts.slopes[broken], -cuts.gains[broken], cuts.limits[broken], cuts.slots[broken])
        return bool(broken.any())

    def _cut_cost(self, point: Relaxed, accuracy: float) -> bool:
        plant, steps = self._plant, self._plant.steps
        slopes, savings, constants = self._anchored(point, self._rates)
        spare = plant.failures - point.drop.sum()
        if spare > 1e-6 and not self._is_listed.all():
            # The LP is spending drops on scenarios that it cannot see: show it the likeliest.
            unlisted = np.where(self._is_listed, -np.inf, savings.sum(axis=0) + savings.max(axis=0))
            self._list(unlisted >= np.sort(unlisted)[-min(int(spare) + 10, (~self._is_listed).sum())])
        shortfalls = constants + slopes * point.promise - products(savings, point.drop) - point.step_costs
        short = np.flatnonzero(shortfalls > max(accuracy / steps, CUT_TOLERANCE / 4))
        rows = np.zeros((len(short), self._first_drop))
        rows[np.arange(len(short)), short] = slopes[short]
        rows[np.arange(len(short)), steps + short] = -1.0
        self._add(rows, -savings[short], -constants[short])
        by_steps = (point.step_costs + np.maximum(shortfalls, 0)).sum() - self._rebates @ (1 - point.drop)

        rates, rebates = plant.cost_lines(plant.scan(point.promise)[1])
        if (rates != self._rates).any():
            slopes, savings, constants = self._anchored(point, rates)
        constant, saving = constants.sum() - rebates.sum(), savings.sum(axis=0) - rebates
        total = constant + slopes @ point.promise - saving @ point.drop
        if total - max(point.cost, by_steps if len(short) else 0) <= max(accuracy, CUT_TOLERANCE):
            return len(short) > 0
        self._add(np.concatenate([slopes, np.zeros(steps), [-1.0]])[None], -saving[None], np.array([-constant]))
        return True

    def _anchored(self, point: Relaxed, rates: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        plant = self._plant
        slopes, constants = np.empty((2, plant.steps))
        savings = np.zeros_like(plant.supply)
        anchor = np.clip(point.promise, plant.lowest, plant.highest)
        anchored_cuts(
            *plant.sorted_supply, rates, plant.largest_sum(rates), plant.lowest, plant.highest, anchor, point.drop,
            slopes, savings, constants,
        )  # fmt: skip
        return slopes, savings, constants

    def _add(self, leading: FloatArray, of_drops: FloatArray, limits: FloatArray, tags: IntArray | int = _COST) -> None:
        """Add rows over the leading columns and all the scenarios.

        An unlisted scenario has no coefficient of its own. As exactly k are dropped, subtracting the most
        lenient of those coefficients from all makes zero a valid one, for now and once it is listed.
        """
        unlisted = of_drops[:, ~self._is_listed]
        lenient = unlisted.min(axis=1) if unlisted.size else np.zeros(len(limits))
        rows = np.zeros((len(limits), self._lp.columns))
        rows[:, : leading.shape[1]] = leading
        rows[:, self._first_drop :] = of_drops[:, self._listed] - lenient[:, None]
        self._lp.add_rows(rows, limits - lenient * self._plant.failures, tags)

    def _list(self, wanted: BoolArray) -> None:
        new = np.flatnonzero(wanted & ~self._is_listed)
        if len(new):
            self._lp.add_columns(np.zeros(len(new)), np.zeros(len(new)), np.ones(len(new)), _BUDGET_ROW)
            self._listed = np.concatenate([self._listed, new])
            self._is_listed[new] = True
