"""The best promise for a given choice of dropped scenarios: a small LP, solved by cutting planes."""

from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.fast.plant import CUT_TOLERANCE, Plant, largest_above
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.warm_lp import PERMANENT, LpSolution, WarmLp

# Row tags. A scenario's cut is tagged with the scenario's index.
_COST, _AVERAGED = -2, -3
_CUTS_PER_ROUND = 30
_PLAIN_ROUNDS = 12  # most solves end sooner
_MOST_ROUNDS = 60
_STEP_SHARE = 0.3  # how far a cautious step goes towards the LP's answer


@dataclass(frozen=True, eq=False)
class PricedPatterns:
    """The patterns of the cuts that bind, with their shadow prices."""

    slopes: FloatArray
    allowances: FloatArray
    prices: FloatArray


def cost_model(plant: Plant) -> WarmLp:
    """An LP with no rows yet, whose columns are the promise, each step's cost and the total cost."""
    steps = plant.steps
    return WarmLp(
        objective=np.concatenate([plant.price, np.zeros(steps), [-1.0]]),
        lower=np.concatenate([plant.lowest, np.zeros(steps + 1)]),
        upper=np.concatenate([plant.highest, np.full(steps + 1, np.inf)]),
    )


class PromiseLp:
    """One warm model for every choice of dropped scenarios.

    Its cost cuts describe all the scenarios, so they outlive any choice. What the dropped ones would
    have cost is handed back through the objective, as a tangent at the latest promise.
    """

    def __init__(self, plant: Plant, near: FloatArray, deadline: Deadline) -> None:
        self._plant, self._deadline = plant, deadline
        self._lp = cost_model(plant)
        self._rates, rebates = plant.cost_lines(plant.scan(near)[1])
        sum_of_steps = np.concatenate([np.zeros(plant.steps), np.ones(plant.steps), [-1.0]])
        self._lp.add_rows(sum_of_steps[None], np.array([rebates.sum()]), PERMANENT)
        self.ran_out = False  # whether the last solve was cut short
        self._prices = plant.price

    def best_promise(self, dropped: BoolArray, near: FloatArray, accuracy: float, beat: float) -> FloatArray | None:
        """The best promise that keeps every scenario but `dropped`, with its cost right to `accuracy`.

        Gives up with None as soon as the profit cannot reach `beat`. With hundreds of steps it may run out of
        rounds, and then returns the best that it has.
        """
        plant, lp = self._plant, self._lp
        lp.delete_rows((lp.tags >= 0) & dropped[np.maximum(lp.tags, 0)] | (lp.tags == _AVERAGED))
        lp.purge(idle_solves=30, at_least=50)
        refund, inner = self._refund(dropped, near), plant.lowest
        self.ran_out = False
        for rounds in range(_MOST_ROUNDS):
            solution = lp.solve(self._deadline)
            if solution is None or solution.objective + refund < beat:
                return None
            promise = solution.values[: plant.steps]
            overdraft, discharged = self._scan_kept(promise, dropped)
            cut_at = promise
            if rounds == _PLAIN_ROUNDS:
                inner = self._approach(inner, plant.candidate(near).promise, dropped)[0]
            if rounds >= _PLAIN_ROUNDS and overdraft.max() > CUT_TOLERANCE:
                inner, cut_at = self._approach(inner, promise, dropped)
                if solution.objective - self._value(inner) <= accuracy:
                    return inner
                overdraft = self._scan_kept(cut_at, dropped)[0]
            if not self._cut_overdrafts(cut_at, overdraft) | self._cut_cost(solution, discharged, accuracy):
                return promise
            lp.purge(idle_solves=15, at_least=200)
        self.ran_out = True
        lowered = plant.candidate(promise)
        return lowered.promise if lowered.profit > plant.candidate(inner).profit else inner

    def _scan_kept(self, promise: FloatArray, dropped: BoolArray) -> tuple[FloatArray, FloatArray]:
        overdraft, discharged = self._plant.scan(promise)
        overdraft[dropped] = 0.0
        return overdraft, discharged

    def _approach(self, inner: FloatArray, outer: FloatArray, dropped: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Step from a promise that holds towards one that fails. Returns the last that holds and the first that fails.

        With many steps the LP's answers jump about, and cuts taken near a good promise are value far more.
        """
        for _ in range(20):
            between = inner + _STEP_SHARE * (outer - inner)
            if self._scan_kept(between, dropped)[0].max() > CUT_TOLERANCE:
                return inner, between
            inner = between
        return inner, outer

    def _value(self, promise: FloatArray) -> float:
        """The LP's objective, with the true cost."""
        return float(self._prices @ promise - self._plant.costs(self._plant.scan(promise)[1]).sum())

    def binding_scenarios(self) -> IntArray:
        """The scenarios that held the last promise back, those with the highest shadow price first."""
        prices = self._lp.prices_by_tag()
        return largest_above(prices, 1e-9, len(prices))

    def priced_patterns(self) -> PricedPatterns:
        """What held the last promise back."""
        lp, plant = self._lp, self._plant
        rows = np.flatnonzero((lp.tags >= 0) & (np.abs(lp.row_duals) > 1e-9))[: plant.steps]
        slopes = lp.dense_rows(rows)[:, : plant.steps]
        allowances = lp.limits[rows] - (slopes * plant.supply[:, lp.tags[rows]].T).sum(axis=1)
        return PricedPatterns(slopes, allowances.round(12), np.abs(lp.row_duals[rows]))

    def smoothed_promise(self, near: FloatArray, band: int, rounds: int, accuracy: float) -> FloatArray:
        """Cut on the mean overdraft of the scenarios ranked within `band` of the last one that may fail.

        With many scenarios that is a smooth and nearly convex stand-in for the chance constraint. Its cuts
        hold only nearby, so each step is kept short, and `best_promise` discards them.
        """
        plant, promise = self._plant, near
        self._refund(plant.worst(near), near)
        radius = 2 * plant.spread * (band + 1) / (plant.failures + 1)
        for _ in range(rounds):
            self._cut_band(promise, band)
            self._lp.set_bounds(
                0, np.maximum(plant.lowest, promise - radius), np.minimum(plant.highest, promise + radius)
            )
            solution = self._lp.solve(self._deadline)
            if solution is None:
                radius = 2 * radius
                continue
            target = solution.values[: plant.steps]
            promise = promise + _STEP_SHARE * (target - promise)
            self._cut_cost(solution, plant.scan(target)[1], accuracy)
            if np.abs(target - promise).max() < 1e-4:
                break
        self._lp.set_bounds(0, plant.lowest, plant.highest)
        return promise

    def _cut_band(self, promise: FloatArray, band: int) -> None:
        plant = self._plant
        first, last = max(plant.failures - band, 0), min(plant.failures + band, plant.scenarios - 1)
        margin = np.where(plant.hopeless, -np.inf, -plant.scan(promise)[0])
        worst = np.argpartition(margin, last)[: last + 1]
        in_band = worst[np.argpartition(margin[worst], first)[first:]]
        slopes, limits = plant.cuts(promise, in_band[~plant.hopeless[in_band]])
        self._lp.add_rows(slopes.mean(axis=0)[None], np.array([limits.mean()]), _AVERAGED)

    def _refund(self, dropped: BoolArray, near: FloatArray) -> float:
        """Put the slope of the dropped scenarios' cost in the objective, and return its constant part."""
        plant = self._plant
        discharged = plant.scan(near)[1]
        slopes = plant.weigh_deficits(near, plant.cost_lines(discharged)[0] * dropped)[1]
        self._prices = plant.price + slopes
        self._lp.set_objective(self._prices)
        return float(plant.costs(discharged[dropped]).sum() - slopes @ near)

    def _cut_overdrafts(self, promise: FloatArray, overdraft: FloatArray) -> bool:
        failing = largest_above(overdraft, CUT_TOLERANCE, 4 * _CUTS_PER_ROUND)
        slopes, limits = self._plant.cuts(promise, failing)
        # Of the cuts over one run of steps, the deepest is enough for this round.
        runs = (slopes > 0).argmax(axis=1) * self._plant.steps + (slopes[:, ::-1] > 0).argmax(axis=1)
        deepest = np.union1d(np.unique(runs, return_index=True)[1], np.arange(min(len(runs), 8)))
        deepest = deepest[:_CUTS_PER_ROUND]
        self._lp.add_rows(slopes[deepest], limits[deepest], failing[deepest])
        return len(failing) > 0

    def _cut_cost(self, solution: LpSolution, discharged: FloatArray, accuracy: float) -> bool:
        plant, steps = self._plant, self._plant.steps
        promise, step_costs, total = np.split(solution.values, [steps, 2 * steps])
        true_total = plant.costs(discharged).sum()
        if true_total - total[0] <= max(accuracy, CUT_TOLERANCE):
            return False
        values, slopes = plant.weigh_deficits(promise, self._rates)
        short = np.flatnonzero(values - step_costs > accuracy / (4 * steps))
        rows = np.zeros((len(short) + 1, 2 * steps + 1))
        rows[np.arange(len(short)), short] = slopes[short]
        rows[np.arange(len(short)), steps + short] = -1.0
        # The steps' cuts assume that the same scenarios need refilling as at first; this one does not.
        rows[-1, :steps] = plant.weigh_deficits(promise, plant.cost_lines(discharged)[0])[1]
        rows[-1, -1] = -1.0
        limits = rows[:, :steps] @ promise - np.append(values[short], true_total)
        self._lp.add_rows(rows, limits, _COST)
        return True
