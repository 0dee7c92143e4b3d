"""Where no scenario may fail, the problem is a plain LP. On few scenarios of many steps, that beats cutting planes."""

import numpy as np

from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.builder import ModelBuilder, optimum
from firmwatt.solvers.storage import add_battery

_LEAST_STEPS = 30
_MOST_CELLS = 30_000


def suits(problem: CommitProblem) -> bool:
    is_small = problem.time.steps >= _LEAST_STEPS and problem.supply_kw.size <= _MOST_CELLS
    return is_small and problem.allowed_failures == 0 and problem.feeder is None


def solve_directly(problem: CommitProblem) -> tuple[FloatArray, float]:
    """The best promise, to the solver's tolerance, and its profit. The problem must be feasible."""
    model, hours, price = ModelBuilder(), problem.time.step_hours, problem.price_per_kwh
    highest_kw = np.where(price > 0, problem.highest_promise_kw, problem.lowest_promise_kw)
    promise = model.columns(len(price), problem.lowest_promise_kw, highest_kw, -hours * np.maximum(price, 0.0))
    flows = add_battery(model, problem.battery, problem.supply_kw.shape, hours, 1 / problem.scenarios)
    model.rows((1, promise), (1, flows.charge), (-1, flows.discharge), upper=problem.supply_kw)
    highs = model.highs(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    return optimum(highs)[promise], -highs.getObjectiveValue()
