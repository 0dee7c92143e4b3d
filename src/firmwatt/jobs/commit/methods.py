"""Choose a method and time it."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

from firmwatt.jobs.commit.audit import audit, require_feasible
from firmwatt.jobs.commit.big_m import solve_big_m
from firmwatt.jobs.commit.fast.on_feeder import solve_on_feeder
from firmwatt.jobs.commit.fast.solve import solve_fast
from firmwatt.jobs.commit.finishing import deliverable, useful_purchases
from firmwatt.jobs.commit.paper.hedging import Hedging
from firmwatt.jobs.commit.paper.lagrangian import by_one_mip, solve_by_prices
from firmwatt.jobs.commit.paper.ranking import solve_ranking
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.jobs.commit.table import HedgingSettings
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import InlineExecutor
from firmwatt.solvers.options import SolveOptions

METHODS = ("fast", "big-m", "ranking", "lagrangian", "hedging")

Method = Callable[[CommitProblem, float, Deadline], Solution]


def solve(
    problem: CommitProblem,
    options: SolveOptions,
    settings: HedgingSettings | None = None,
    executor: Executor | None = None,
    is_brief: bool = False,
) -> tuple[Solution, float]:
    """A method's solution, and the seconds that it took.

    `settings` and `executor` are for the paper's decompositions. With `is_brief`, `fast` spends little on its proof.
    """
    require_feasible(problem)
    method = _method(
        options.method_among(METHODS), problem, settings or HedgingSettings(), executor or InlineExecutor()
    )
    if is_brief and method is solve_fast:
        method = functools.partial(solve_fast, is_brief=True)
    deadline = Deadline(options.time_limit_seconds)
    solution = method(problem, options.gap, deadline)
    if problem.strayed:
        promise_kw = deliverable(problem, solution.promise_kw)
        solution = replace(solution, promise_kw=promise_kw, profit=audit(problem, promise_kw).profit)
    return replace(solution, promise_kw=useful_purchases(problem, solution.promise_kw)), deadline.elapsed_seconds


def _method(name: str, problem: CommitProblem, settings: HedgingSettings, executor: Executor) -> Method:
    if name in ("lagrangian", "hedging"):
        evaluate = by_one_mip(problem) if name == "lagrangian" else Hedging(problem, settings, executor).evaluate
        return functools.partial(solve_by_prices, iterations=settings.iterations, evaluate=evaluate)
    if name == "fast":
        return solve_fast if problem.feeder is None else solve_on_feeder
    return solve_big_m if name == "big-m" else solve_ranking
