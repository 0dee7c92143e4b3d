"""Algorithm 1: price the budget of dropped scenarios, and move the price by subgradient steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firmwatt.jobs.commit.big_m import BigM
from firmwatt.jobs.commit.paper.ranking import Relaxed, plan_dropping, profits_alone, relax
from firmwatt.jobs.commit.problem import CommitProblem, Solution, relative_gap
from firmwatt.model.arrays import BoolArray
from firmwatt.solvers.builder import LEAN_MIP, solve_mip
from firmwatt.solvers.deadline import Deadline

# Takes the LP relaxation, a price and a deadline. Gives a bound on the Lagrangian, and whom it drops, if known.
Evaluate = Callable[[Relaxed, float, Deadline], tuple[float, BoolArray | None]]

INNER_GAP = 1e-3
INNER_OPTIONS = {**LEAN_MIP, "mip_allow_restart": False, "mip_pool_soft_limit": 10, "mip_lp_age_limit": 2}
_SHARES_OF_TIME = 1.5  # one evaluation may take two thirds of what is left: a MIP cut short bounds poorly


def by_one_mip(problem: CommitProblem) -> Evaluate:
    """Model (4). A MIP that is cut short still gives a valid bound."""

    def evaluate(relaxed: Relaxed, price: float, deadline: Deadline) -> tuple[float, BoolArray | None]:
        big_m = BigM(problem, drop_price=price)
        values, lowest = solve_mip(big_m.model.highs(**INNER_OPTIONS), INNER_GAP, deadline.remaining_seconds)
        return price * problem.allowed_failures - lowest, None if values is None else values[big_m.drops] > 0.5

    return evaluate


def solve_by_prices(
    problem: CommitProblem, gap: float, deadline: Deadline, iterations: int, evaluate: Evaluate
) -> Solution:
    """Beyond the paper, each evaluation's drops are also repaired into a plan."""
    merits = profits_alone(problem)
    best, relaxed = plan_dropping(problem, merits, deadline), relax(problem, deadline)
    bound, price, scale, stalls = min(best.upper_bound, relaxed.bound), relaxed.drop_price, 1.0, 0
    for iteration in range(iterations):
        if deadline.passed or relative_gap(best.profit, bound) <= gap:
            break
        found, dropped = evaluate(
            relaxed, price, Deadline(deadline.remaining_seconds / min(_SHARES_OF_TIME, iterations - iteration))
        )
        bound, stalls = min(bound, found), 0 if found < bound else stalls + 1
        if dropped is None:
            continue
        ranks = np.where(np.isinf(merits), -np.inf, merits.argsort().argsort() + len(merits) * ~dropped)
        best = max(best, plan_dropping(problem, ranks, deadline), key=lambda plan: plan.profit)
        if (spare := problem.allowed_failures - int(dropped.sum())) == 0:
            break
        scale, stalls = (scale / 2, 0) if stalls == 2 else (scale, stalls)
        price = max(price - scale * (bound - best.profit) / spare, 0.0)
    return replace(best, upper_bound=bound)
