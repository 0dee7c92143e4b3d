"""Algorithm 2: evaluate the Lagrangian by progressive hedging over bundles of scenarios.

Each bundle makes its own promise, and weights pull those together. As the weights average to zero, the bundles'
optima without the proximal term add up to a valid bound (Gade et al., 2016).
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.commit.audit import costs_if_kept
from firmwatt.jobs.commit.big_m import BigM
from firmwatt.jobs.commit.paper.lagrangian import INNER_GAP, INNER_OPTIONS
from firmwatt.jobs.commit.paper.ranking import Relaxed
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.table import HedgingSettings
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import InputError, SolverError
from firmwatt.solvers.builder import solve_mip
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.qp import solve_qp

_AGREED_KW = 1e-3
_TANGENTS = 12  # on each side of the mean promise, ever further apart


@dataclass(frozen=True, eq=False)
class _Task:
    problem: CommitProblem
    drop_price: float
    seconds: float
    mean_kw: FloatArray | None = None  # with `rho`, the proximal term
    rho: FloatArray | None = None
    is_quadratic: bool = False


def _try_bundle(task: _Task, part: slice, weights: FloatArray) -> tuple[FloatArray | None, float]:
    """A bundle that defeats the solver gives no promise and no bound, and the best so far stand."""
    try:
        return _solve_bundle(task, part, weights)
    except SolverError:
        return None, np.inf


def _solve_bundle(task: _Task, part: slice, weights: FloatArray) -> tuple[FloatArray | None, float]:
    """The bundle's promise, and a bound on its share of the profit if there is no proximal term."""
    big_m = BigM(task.problem, part, task.drop_price)
    model, promise = big_m.model, big_m.promise
    model.equations((1, model.columns(len(promise), -np.inf, cost=big_m.share * weights)), (-1, promise))
    if task.mean_kw is not None and task.rho is not None:
        distance = model.columns(len(promise), -np.inf)
        model.equations((1, promise), (-1, distance), equal=task.mean_kw)
        if task.is_quadratic:
            return _by_two_qps(big_m, distance, big_m.share * task.rho / 2), np.inf
        span_kw = task.problem.highest_promise_kw - task.problem.lowest_promise_kw
        points_kw = np.array([1, -1])[:, None, None] * 0.6 ** np.arange(_TANGENTS)[:, None] * span_kw
        square = model.columns(len(promise), cost=big_m.share * task.rho / 2)
        model.rows((1, square), (-2 * points_kw, distance), lower=-(points_kw**2))
    values, lowest = solve_mip(model.highs(**INNER_OPTIONS), INNER_GAP, task.seconds)
    return None if values is None else values[promise], -lowest


def _by_two_qps(big_m: BigM, distance: IntArray, curvature: FloatArray) -> FloatArray | None:
    """One scenario is either kept or dropped."""
    program, found = big_m.model.program(), []
    squares = np.zeros(len(program.costs))
    squares[distance] = curvature
    for drop in (0, 1):
        program.lower[big_m.drops] = program.upper[big_m.drops] = drop
        if (values := solve_qp(program, squares)) is not None:
            found.append(values)
    return min(found, key=lambda values: program.costs @ values + squares @ values**2)[big_m.promise] if found else None


class Hedging:
    """The weights start at the LP relaxation's duals, so even the first bound is no worse than the LP's."""

    def __init__(self, problem: CommitProblem, settings: HedgingSettings, executor: Executor) -> None:
        if settings.proximal == "quadratic" and settings.bundle_size > 1:
            raise InputError("HiGHS solves no mixed-integer QP, so a quadratic proximal term needs bundle_size = 1.")
        self._problem, self._settings, self._executor = problem, settings, executor
        starts = range(0, problem.scenarios, settings.bundle_size)
        self._parts = [slice(start, min(start + settings.bundle_size, problem.scenarios)) for start in starts]
        self._shares = np.array([part.stop - part.start for part in self._parts]) / problem.scenarios

    def evaluate(self, relaxed: Relaxed, price: float, deadline: Deadline) -> tuple[float, BoolArray | None]:
        problem, settings = self._problem, self._settings
        paid = np.array([relaxed.promise_prices[part].sum(axis=0) for part in self._parts])
        weights = paid.sum(axis=0) - paid / self._shares[:, None]
        task = _Task(problem, price, deadline.remaining_seconds / len(self._parts))
        promises_kw, bound = self._solve_all(task, weights)
        if promises_kw is None:
            return bound, None
        mean_kw = self._shares @ promises_kw
        rho = self._rho(np.abs(promises_kw - mean_kw))
        for _ in range(settings.hedging_iterations - 1):
            if deadline.passed or np.linalg.norm(promises_kw - mean_kw, axis=1).sum() <= _AGREED_KW:
                break
            task = replace(task, seconds=deadline.remaining_seconds / len(self._parts) / 2)
            pulled = replace(task, mean_kw=mean_kw, rho=rho, is_quadratic=settings.proximal == "quadratic")
            if (pulled_kw := self._solve_all(pulled, weights)[0]) is None:
                break
            promises_kw, mean_kw = pulled_kw, self._shares @ pulled_kw
            weights = weights + rho * (promises_kw - mean_kw)
            bound = min(bound, self._solve_all(task, weights)[1])
        return bound, costs_if_kept(problem, mean_kw) / problem.scenarios > price

    def _rho(self, distances_kw: FloatArray) -> FloatArray:
        """As set; or by cost (Watson and Woodruff, 2011): each step's price over how far the bundles disagree."""
        problem = self._problem
        if self._settings.rho != "cost":
            return np.full(problem.time.steps, float(self._settings.rho))
        return np.asarray(
            problem.time.step_hours * np.abs(problem.price_per_kwh) / np.maximum(self._shares @ distances_kw, 1.0)
        )

    def _solve_all(self, task: _Task, weights: FloatArray) -> tuple[FloatArray | None, float]:
        tasks = [
            self._executor.submit(_try_bundle, task, part, row) for part, row in zip(self._parts, weights, strict=True)
        ]
        promises_kw, bounds = zip(*(each.result() for each in tasks), strict=True)
        bound = sum(bounds) + task.drop_price * self._problem.allowed_failures
        return None if any(promise is None for promise in promises_kw) else np.array(promises_kw), bound
