"""The problem in the solver's units, with the operations that every stage needs."""

import functools
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.fast import scan
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.solvers.jit import in_threads

KEPT_WITHIN = 1e-12  # an overdraft this small is rounding
CUT_TOLERANCE = 1e-7  # a cut must be broken by this much to be worth adding; above HiGHS's own tolerance


@dataclass(frozen=True, eq=False)
class Candidate:
    """A promise that keeps enough scenarios, with its exact profit."""

    promise: FloatArray
    profit: float
    dropped: BoolArray


class Plant:
    """Power and money scaled to about 1, so that one set of tolerances serves a roof and a power station.

    A kept scenario costs `flat_cost * D + refill_cost * max(0, D - free_discharge)`, where D is its
    total deficit: energy must be charged back only once the margin over the final state of charge is spent.
    Both rates already carry the scenario's probability.
    """

    def __init__(self, problem: CommitProblem) -> None:
        battery, hours = problem.battery, problem.time.step_hours
        lowest_kw = problem.lowest_promise_kw
        # At a price of zero or less a sale earns nothing, and a purchase is free and can only help.
        highest_kw = np.where(problem.price_per_kwh > 0, problem.highest_promise_kw, lowest_kw)
        price = np.maximum(problem.price_per_kwh, 0.0)
        refill = battery.charge_cost_per_kwh / (battery.charge_efficiency * battery.discharge_efficiency)
        self.unit_kw = _power_of_two(max(np.abs(problem.supply_kw).max(), (highest_kw - lowest_kw).max()))
        unit_price = _power_of_two(max(price.mean(), refill + battery.discharge_cost_per_kwh))
        unit_kwh = self.unit_kw * hours
        self.unit_money = unit_price * unit_kwh

        self.supply = np.divide(problem.supply_kw.T, self.unit_kw, order="C")  # steps x scenarios
        self.steps, self.scenarios = self.supply.shape
        self.failures = problem.allowed_failures
        self.price = price / unit_price
        self.lowest, self.highest = lowest_kw / self.unit_kw, highest_kw / self.unit_kw
        # States of charge count from the initial one, so that a huge battery costs no precision.
        self.store = scan.Store(
            charge_limit=battery.charge_kw / self.unit_kw,
            discharge_limit=battery.discharge_kw / self.unit_kw,
            charge_slope=battery.charge_efficiency,
            discharge_slope=1 / battery.discharge_efficiency,
            top=(battery.max_kwh - battery.initial_kwh) / unit_kwh,
            bottom=(battery.min_kwh - battery.initial_kwh) / unit_kwh,
            initial=0.0,
            final=(battery.final_kwh - battery.initial_kwh) / unit_kwh,
        )
        self.flat_cost = battery.discharge_cost_per_kwh / unit_price / self.scenarios
        self.refill_cost = refill / unit_price / self.scenarios
        self.free_discharge = -self.store.final * battery.discharge_efficiency
        # On a feeder: inequalities `slopes @ promise <= limits[scenario]` that the merged battery does not imply.
        self.learnt_slopes, self.learnt_limits = np.empty((0, self.steps)), np.empty((0, self.scenarios))
        self.hopeless = self.scan(self.lowest)[0] > KEPT_WITHIN  # these fail whatever is promised

    @functools.cached_property
    def sorted_supply(self) -> tuple[FloatArray, IntArray]:
        """Each step's supplies in rising order, and whose they are."""
        orders = np.argsort(self.supply, axis=1)
        return np.take_along_axis(self.supply, orders, axis=1), orders

    @functools.cached_property
    def spread(self) -> FloatArray:
        """How far each step's promise may sensibly move at once: about the supply's standard deviation."""
        deviation: FloatArray = self.supply.std(axis=1)
        return deviation.clip(min=max(0.3 * float(deviation.max()), 0.01))

    def largest_sum(self, values: FloatArray) -> float:
        """The most that the dropped scenarios' values can add up to."""
        return float(values[largest(values, self.failures)].sum())

    def scan(self, promise: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each scenario's worst overdraft, and its total deficit."""
        overdraft, discharged = np.empty(self.scenarios), np.empty(self.scenarios)

        def scan_slice(first: int, past_last: int) -> None:
            scan.scan_scenarios(self.supply, promise, self.store, first, past_last, overdraft, discharged)

        in_threads(scan_slice, self.scenarios, self.steps)
        if len(self.learnt_slopes):
            scan.scan_learnt(self.learnt_slopes @ promise, self.learnt_limits, overdraft)
        return overdraft, discharged

    def learn(self, slopes: FloatArray, limits: FloatArray) -> None:
        self.learnt_slopes = np.vstack([self.learnt_slopes, slopes])
        self.learnt_limits = np.vstack([self.learnt_limits, limits])

    def tightest_learnt(self, promise: FloatArray, chosen: IntArray) -> IntArray:
        return np.asarray(((self.learnt_slopes @ promise)[:, None] - self.learnt_limits[:, chosen]).argmax(axis=0))

    def patterns(self, promise: FloatArray, supplies: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each row of `supplies`, its tightest inequality `slopes @ (promise - supply) <= allowance`."""
        slopes, allowances = np.empty(supplies.shape), np.empty(len(supplies))
        scan.worst_patterns(np.ascontiguousarray(promise - supplies), self.store, slopes, allowances)
        return slopes, allowances

    def cuts(self, promise: FloatArray, chosen: IntArray) -> tuple[FloatArray, FloatArray]:
        """The tightest inequality `slopes @ promise <= limit` of each chosen scenario."""
        supplies = self.supply[:, chosen].T
        slopes, allowances = self.patterns(promise, supplies)
        limits = allowances + (slopes * supplies).sum(axis=1)
        if len(self.learnt_slopes):
            rows = self.tightest_learnt(promise, chosen)
            deeper = self.learnt_slopes[rows] @ promise - self.learnt_limits[rows, chosen] > slopes @ promise - limits
            slopes[deeper], limits[deeper] = self.learnt_slopes[rows[deeper]], self.learnt_limits[rows, chosen][deeper]
        return slopes, limits

    def limits(self, slopes: FloatArray, allowances: FloatArray) -> FloatArray:
        """Patterns x scenarios: the most that `slopes @ promise` may be if that scenario is to be kept."""
        limits = np.repeat(allowances[:, None], self.scenarios, axis=1)

        def apply_slice(first: int, past_last: int) -> None:
            scan.apply_patterns(self.supply, slopes, first, past_last, limits)

        in_threads(apply_slice, len(slopes), self.supply.size // 4)
        return limits

    def costs(self, discharged: FloatArray) -> FloatArray:
        """Each scenario's share of the mean battery cost, were it kept."""
        refilled = np.maximum(discharged - self.free_discharge, 0.0)
        return np.asarray(self.flat_cost * discharged + self.refill_cost * refilled)

    def cost_lines(self, discharged: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each scenario's cost as `rate * D - rebate`: exact at `discharged`, never too high elsewhere."""
        refill_rates = self.refill_cost * (discharged >= self.free_discharge)
        return self.flat_cost + refill_rates, refill_rates * self.free_discharge

    def weigh_deficits(self, promise: FloatArray, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each step, the sum of rate x deficit over the scenarios, and its slope in the promise."""
        values, slopes = np.empty(self.steps), np.empty(self.steps)
        scan.weigh_deficits(self.supply, promise, rates, values, slopes)
        return values, slopes

    def worst(self, promise: FloatArray, count: int | None = None) -> BoolArray:
        """The scenarios to drop for `promise`: those that fail by most, and then the costliest."""
        overdraft, discharged = self.scan(promise)
        rank = np.where(overdraft > CUT_TOLERANCE, overdraft, -1 / (1 + discharged))
        return largest(np.where(self.hopeless, np.inf, rank), self.failures if count is None else count)

    def candidate(self, promise: FloatArray) -> Candidate:
        """Lower `promise` until it keeps enough scenarios: by a hair, if it comes from a solved LP."""
        promise = np.clip(promise, self.lowest, self.highest)
        shaved, shave = promise, KEPT_WITHIN
        while True:
            overdraft, discharged = self.scan(shaved)
            failed = overdraft > KEPT_WITHIN
            if failed.sum() <= self.failures or (shaved == self.lowest).all():
                break
            shave = max(2 * shave, np.partition(overdraft, -self.failures - 1)[-self.failures - 1] / self.steps)
            shaved = np.maximum(promise - shave, self.lowest)
        costs = self.costs(discharged)
        dropped = largest(np.where(failed, np.inf, costs), self.failures)
        return Candidate(shaved, float(self.price @ shaved - costs[~dropped].sum()), dropped)


def largest(values: FloatArray, count: int) -> BoolArray:
    """A mask of the `count` largest values."""
    mask = np.zeros(len(values), np.bool_)
    if count > 0:
        count = min(count, len(values))
        mask[np.argpartition(values, -count)[-count:]] = True
    return mask


def largest_above(values: FloatArray, threshold: float, count: int) -> IntArray:
    """Indices of the values above `threshold`, largest first, at most `count` of them."""
    above = np.flatnonzero(values > threshold)
    if len(above) > count:
        above = above[np.argpartition(values[above], -count)[-count:]]
    return above[np.argsort(-values[above], kind="stable")]


def _power_of_two(size: float) -> float:
    """Dividing by a power of two rounds nothing."""
    return float(2.0 ** np.round(np.log2(size))) if size > 1e-100 else 1.0
