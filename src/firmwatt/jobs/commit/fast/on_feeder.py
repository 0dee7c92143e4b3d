"""`fast` on a feeder.

One merged battery on one bus is a relaxation, which the single-plant method solves and bounds. Each scenario's own
LP then checks the promise. Where it fails, its dual is an inequality for every scenario, and the plant learns it.
"""

import contextlib
from dataclasses import replace

import numpy as np

from firmwatt.jobs.commit.audit import audit
from firmwatt.jobs.commit.big_m import solve_big_m
from firmwatt.jobs.commit.dispatch import Separator
from firmwatt.jobs.commit.fast.plant import CUT_TOLERANCE, Candidate, Plant
from firmwatt.jobs.commit.fast.promise_lp import PromiseLp
from firmwatt.jobs.commit.fast.search import Search
from firmwatt.jobs.commit.fast.solve import search_and_prove
from firmwatt.jobs.commit.problem import CommitProblem, Solution, relative_gap
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.solvers.deadline import Deadline

_CUTS_PER_ROUND = 8
_CHECKS_AFTER_A_CUT = 60  # once a round has a cut, it looks only this much further
_SEARCHES = 3  # before the first proof
_SMALL_CELLS = 30_000  # scenarios x steps x (buses + batteries), up to which the big-M model finishes a proof
_MARGIN = 1e-8  # of the promise's range, so that another solver's tolerance agrees that a scenario is kept


class _Learner:
    def __init__(self, problem: CommitProblem) -> None:
        assert problem.feeder is not None
        self._problem, self.plant, (self.feeder, is_starved) = problem, Plant(problem), problem.feeder.reduced()
        self._lowest_kw = problem.lowest_promise_kw
        easiest = self._separator(self._lowest_kw)
        is_hopeless = is_starved | np.isinf([easiest.excess_kw(each) for each in range(problem.scenarios)])
        if (is_hopeless & ~self.plant.hopeless).any():
            self.plant.learn(np.zeros(problem.time.steps), np.where(is_hopeless, -1.0, 1e3))
            self.plant.hopeless |= is_hopeless

    def _separator(self, promise_kw: FloatArray) -> Separator:
        return Separator(self.feeder, promise_kw, self._lowest_kw, self._problem.time.step_hours)

    def _learn_from(self, promise: FloatArray, dropped: BoolArray) -> bool:
        """Check the kept scenarios, the tightest first. False if all hold."""
        plant, separator = self.plant, self._separator(promise * self.plant.unit_kw)
        is_done, cuts, checks = dropped.copy(), 0, 0
        for scenario in np.argsort(-plant.scan(promise)[0]).tolist():
            if cuts == _CUTS_PER_ROUND or checks > _CHECKS_AFTER_A_CUT:
                break
            checks += bool(cuts and not is_done[scenario])
            if not is_done[scenario] and (excess_kw := separator.excess_kw(scenario)) > CUT_TOLERANCE * plant.unit_kw:
                slopes, limits = separator.cut(scenario, excess_kw)
                if (is_cut := slopes @ promise - limits / plant.unit_kw > 2 * CUT_TOLERANCE)[scenario]:
                    plant.learn(slopes, limits / plant.unit_kw)
                    is_done, cuts = is_done | is_cut, cuts + 1
        return cuts > 0

    def settle(self, candidate: Candidate, deadline: Deadline) -> FloatArray:
        """The best promise for the candidate's dropped scenarios that the feeder can keep, or the last on the way."""
        promise, lp = candidate.promise, PromiseLp(self.plant, candidate.promise, deadline)
        with contextlib.suppress(TimeoutError):
            while self._learn_from(promise, candidate.dropped):
                if (
                    better := lp.best_promise(candidate.dropped, promise, 1e-5 * abs(candidate.profit), -np.inf)
                ) is None:
                    break
                promise = better
        return np.clip(promise * self.plant.unit_kw, self._lowest_kw, None)

    def made_safe_kw(self, promise_kw: FloatArray) -> FloatArray:
        """Drawn towards the lowest promise until enough scenarios are kept: by a hair, if it was settled."""
        separator, hopeless = self._separator(promise_kw), self.plant.hopeless
        excesses_kw = [np.inf if hopeless[each] else separator.excess_kw(each) for each in range(len(hopeless))]
        share = np.sort(excesses_kw)[-self.plant.failures - 1] / separator.span_kw + _MARGIN
        return np.asarray(promise_kw - min(share, 1.0) * (promise_kw - self._lowest_kw))

    def searched(self, deadline: Deadline) -> Candidate:
        search = Search(self.plant, 1e-4, deadline)
        with contextlib.suppress(TimeoutError):
            search.run()
        return search.best


def search_on_feeder(problem: CommitProblem, deadline: Deadline) -> FloatArray:
    """A promise without the proof."""
    learner = _Learner(problem)
    if learner.plant.hopeless.sum() > problem.allowed_failures:
        return problem.lowest_promise_kw
    learner.settle(learner.searched(deadline), deadline)
    return learner.made_safe_kw(learner.settle(learner.searched(deadline), deadline))


def solve_on_feeder(problem: CommitProblem, gap: float, deadline: Deadline) -> Solution:
    """The best promise found by the deadline, and a valid bound. The problem must be feasible."""
    learner, best = _Learner(problem), Solution(problem.lowest_promise_kw, -np.inf, np.inf)
    plant, inner_gap = learner.plant, gap / 2
    for _ in range(_SEARCHES):
        known = len(plant.learnt_slopes)
        promise_kw = learner.settle(learner.searched(deadline), deadline)
        if len(plant.learnt_slopes) == known:
            break
    best = _better(problem, best, learner.made_safe_kw(promise_kw))
    is_small = (
        learner.feeder.supply_kw[:, 0].size * (len(learner.feeder.parents) + 1 + len(learner.feeder.batteries))
        <= _SMALL_CELLS
    )
    while True:
        known, relaxed_gap = len(plant.learnt_slopes), max(inner_gap, 1e-9)
        candidate, bound = search_and_prove(plant, relaxed_gap, Deadline(deadline.remaining_seconds / 2))
        best = replace(best, upper_bound=min(best.upper_bound, bound * plant.unit_money))
        if relative_gap(best.profit, best.upper_bound) > gap:
            best = _better(problem, best, learner.made_safe_kw(learner.settle(candidate, deadline)))
        if relative_gap(best.profit, best.upper_bound) <= gap + 1e-7 or deadline.remaining_seconds < 0.1:
            return best
        if len(plant.learnt_slopes) == known:
            # What is left is the relaxation's own gap, or wear that it does not see.
            unseen = relative_gap(best.profit, candidate.profit * plant.unit_money)
            if is_small or unseen >= gap or inner_gap < gap / 10:
                break
            inner_gap = min(gap - unseen, inner_gap) / 2
    if is_small:
        exact = solve_big_m(problem, gap, deadline)
        best = replace(
            max(best, exact, key=lambda each: each.profit), upper_bound=min(best.upper_bound, exact.upper_bound)
        )
    return best


def _better(problem: CommitProblem, best: Solution, promise_kw: FloatArray) -> Solution:
    profit = audit(problem, promise_kw).profit
    return Solution(promise_kw, profit, best.upper_bound) if profit > best.profit else best
