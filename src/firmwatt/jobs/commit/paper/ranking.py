"""The lower-bound heuristic of section 3, and the LP relaxation."""

from dataclasses import dataclass, replace

import numpy as np

from firmwatt.jobs.commit.big_m import BigM, priced
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.builder import Program, is_solved, set_bounds
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.warm_lp import Status


@dataclass(frozen=True, eq=False)
class Relaxed:
    bound: float
    drop_price: float
    promise_prices: FloatArray  # scenarios x steps: what each scenario pays for a kW more of the promise


def _linear(program: Program) -> Program:
    return replace(program, is_integer=np.zeros_like(program.is_integer))


def relax(problem: CommitProblem, deadline: Deadline) -> Relaxed:
    big_m = BigM(problem)
    # The interior-point method is three times as fast as simplex here.
    highs = _linear(big_m.model.program()).highs(time_limit=deadline.remaining_seconds, solver="ipm")
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return Relaxed(np.inf, 0.0, np.zeros_like(problem.supply_kw))
    duals = np.array(highs.getSolution().row_dual)
    return Relaxed(-highs.getObjectiveValue(), max(-float(duals[big_m.budget]), 0.0), duals[big_m.balances[:, 0]])


def profits_alone(problem: CommitProblem) -> FloatArray:
    """What each scenario would earn if it were sure to come."""
    big_m = BigM(problem, slice(1))
    program, supply_kw = _linear(big_m.model.program()), problem.as_feeder().supply_kw
    highs, profits = replace(program, costs=problem.scenarios * program.costs).highs(presolve="off"), []
    set_bounds(highs, big_m.drops, 0, 0)
    for scenario_kw in supply_kw:
        for row, kw in zip(big_m.balances.ravel().tolist(), scenario_kw.ravel().tolist(), strict=True):
            highs.changeRowBounds(row, -kw, np.inf)
        profits.append(-highs.getObjectiveValue() if is_solved(highs) else -np.inf)
    return np.array(profits)


def plan_dropping(problem: CommitProblem, merits: FloatArray, deadline: Deadline) -> Solution:
    """The best promise that keeps all but the scenarios of least merit."""
    big_m = BigM(problem)
    program, drops = _linear(big_m.model.program()), np.zeros(problem.scenarios)
    drops[np.argsort(merits, kind="stable")[: problem.allowed_failures]] = 1
    program.lower[big_m.drops] = program.upper[big_m.drops] = drops
    highs = program.highs(time_limit=deadline.remaining_seconds, primal_feasibility_tolerance=1e-9)
    highs.run()
    is_optimal = highs.getModelStatus() == Status.kOptimal
    return priced(problem, np.array(highs.getSolution().col_value)[big_m.promise] if is_optimal else None, np.inf)


def solve_ranking(problem: CommitProblem, gap: float, deadline: Deadline) -> Solution:
    """Its bound is the LP relaxation's."""
    plan = plan_dropping(problem, profits_alone(problem), deadline)
    return replace(plan, upper_bound=min(plan.upper_bound, relax(problem, deadline).bound))
