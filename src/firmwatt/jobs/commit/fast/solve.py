"""The stages of the `fast` method, in order."""

import contextlib

import numpy as np

from firmwatt.jobs.commit.fast import direct
from firmwatt.jobs.commit.fast.climb import climb
from firmwatt.jobs.commit.fast.plant import Candidate, Plant
from firmwatt.jobs.commit.fast.priced_bound import priced_bound
from firmwatt.jobs.commit.fast.relaxation import Relaxation
from firmwatt.jobs.commit.fast.search import FEW_FAILURES, Search
from firmwatt.jobs.commit.fast.tree import Tree, cutoff
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import SolverError
from firmwatt.solvers.deadline import Deadline

_SEARCH_ACCURACY = 1e-5
_QUICK_ACCURACY = 1e-4
# Past this many allowed failures the LP bound takes seconds a round, so more smoothing is tried first.
_MANY_FAILURES = 1000
_EXTRA_PASSES = 4
_BRIEF_ROUNDS = 5
_FAILURES_TO_CLIMB = 10  # with fewer, the chance constraint is too rough for `climb`
_CLIMBS, _FIRST_REACH = 36, 2.0


def solve_fast(problem: CommitProblem, gap: float, deadline: Deadline, is_brief: bool = False) -> Solution:
    """The best promise found by the deadline, and a valid bound. The problem must be feasible."""
    plant = Plant(problem)
    if direct.suits(problem):
        promise_kw, profit = direct.solve_directly(problem)
        best = plant.candidate(promise_kw / plant.unit_kw)
        bound = max(profit / plant.unit_money, best.profit)
    elif is_brief and plant.failures > FEW_FAILURES // 2:
        best, bound = _briefly(plant, gap, deadline)
    else:
        best, bound = search_and_prove(plant, gap, deadline)
    return Solution(best.promise * plant.unit_kw, best.profit * plant.unit_money, bound * plant.unit_money)


def _briefly(plant: Plant, gap: float, deadline: Deadline) -> tuple[Candidate, float]:
    """The plan, and the bound after a few rounds of cuts."""
    search = Search(plant, _QUICK_ACCURACY, deadline)
    with contextlib.suppress(TimeoutError):
        search.refine(climbed(plant))
    bound = float(plant.price @ plant.highest)
    with contextlib.suppress(TimeoutError, SolverError):
        relaxation = Relaxation(plant, search.best, deadline)
        relaxation.gather_cuts(search.best.promise)
        for _ in range(_BRIEF_ROUNDS):
            if (point := relaxation.solve()) is None or (bound := min(bound, point.bound)) <= cutoff(
                search.best.profit, gap
            ):
                break
            relaxation.tighten(point, (point.bound - search.best.profit) / 20, balance=True)
    return search.best, max(bound, search.best.profit)


def climbed(plant: Plant, rounds: int = _CLIMBS) -> FloatArray:
    promise = np.clip(plant.supply.mean(axis=1) - plant.spread, plant.lowest, plant.highest)
    reach = np.full(plant.steps, _FIRST_REACH * plant.spread.max() / max(plant.price.mean(), 1e-9))
    rates = np.array([plant.flat_cost, plant.refill_cost, plant.free_discharge])
    climb(
        plant.supply,
        plant.store,
        plant.price,
        np.array([plant.lowest, plant.highest, reach]),
        rates,
        plant.failures,
        rounds,
        promise,
    )
    return np.asarray(promise)


def search_and_prove(plant: Plant, gap: float, deadline: Deadline) -> tuple[Candidate, float]:
    search = Search(plant, min(_SEARCH_ACCURACY, gap / 20), deadline)
    with contextlib.suppress(TimeoutError):
        search.run()
    bound = min(float(plant.price @ plant.highest), priced_bound(plant, search.best, search.priced))
    tree = None
    # An LP that HiGHS cannot solve ends the proof as a time limit does: the plan and the bound so far stand.
    with contextlib.suppress(TimeoutError, SolverError):
        for _ in range(_EXTRA_PASSES if plant.failures > _MANY_FAILURES else 0):
            if bound > cutoff(search.best.profit, gap):
                search.smooth_once()
                bound = min(bound, priced_bound(plant, search.best, search.priced))
        if (bound > cutoff(search.best.profit, gap) or plant.failures <= FEW_FAILURES) and not deadline.passed:
            tree = Tree(plant, search, bound, gap, deadline)
            tree.run()
    return search.best, max(tree.bound if tree else bound, search.best.profit)


def search_promise(problem: CommitProblem, deadline: Deadline, is_quick: bool = False) -> FloatArray:
    """A promise from the same search, without the proof. Where none keeps enough scenarios, it is the lowest.

    A quick search takes a few milliseconds, for replaying hundreds of days.
    """
    plant = Plant(problem)
    if plant.hopeless.sum() > plant.failures:
        return problem.lowest_promise_kw
    if direct.suits(problem):
        return plant.candidate(direct.solve_directly(problem)[0] / plant.unit_kw).promise * plant.unit_kw
    if is_quick and plant.failures - plant.hopeless.sum() >= _FAILURES_TO_CLIMB:
        return plant.candidate(climbed(plant)).promise * plant.unit_kw
    search = Search(plant, _QUICK_ACCURACY if is_quick else _SEARCH_ACCURACY, deadline)
    with contextlib.suppress(TimeoutError):
        (search.glance if is_quick else search.run)()
    return search.best.promise * plant.unit_kw
