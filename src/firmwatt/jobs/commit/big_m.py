"""The `big-m` method: the paper's MILP, models (2), (3) and (6), with the balance over every step.

It is the oracle of the tests and the baseline of the benchmarks, so on one bus it shares no code with `fast`.
"""

import numpy as np

from firmwatt.jobs.commit.audit import audit
from firmwatt.jobs.commit.dispatch import add_dispatch
from firmwatt.jobs.commit.problem import CommitProblem, Solution
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.solvers.builder import ModelBuilder, solve_mip, with_whole_numbers
from firmwatt.solvers.deadline import Deadline

MOST_CELLS = 500_000


class BigM:
    """Minimises the negative of the profit. A part of the scenarios earns its share of the revenue."""

    def __init__(self, problem: CommitProblem, part: slice = slice(None), drop_price: float | None = None) -> None:
        """With a `drop_price`, any number of scenarios may be dropped, each at that price."""
        feeder, hours, price = problem.on_scenarios(part).as_feeder(), problem.time.step_hours, problem.price_per_kwh
        if (cells := feeder.supply_kw.size) > MOST_CELLS:
            raise InputError(
                f"The paper's methods take at most {MOST_CELLS:,} scenarios x steps x buses, and this has {cells:,}. "
                "Use the default method, fast."
            )
        self.model = model = ModelBuilder()
        self.share, highest_kw = len(feeder.supply_kw) / problem.scenarios, problem.highest_promise_kw
        self.promise = model.columns(
            len(price), problem.lowest_promise_kw, highest_kw, -self.share * hours * np.maximum(price, 0)
        )
        sales = model.columns(
            len(price), cost=-self.share * hours * np.minimum(price, 0)
        )  # only these pay a negative price
        model.rows((1, sales), (-1, self.promise), lower=0)
        self.drops = model.columns(len(feeder.supply_kw), 0, 1, drop_price or 0.0, is_integer=True)
        self.budget = model.rows(upper=problem.allowed_failures if drop_price is None else np.inf)
        model.add(self.budget, (1, self.drops))
        self.balances = add_dispatch(model, feeder, hours, 1 / problem.scenarios, self.drops).balances
        needed_kw = -feeder.supply_kw
        needed_kw[:, 0] += highest_kw
        model.add(self.balances[:, 0], (-1, self.promise))
        model.add(self.balances, (np.maximum(needed_kw, 0.0), self.drops[:, None, None]))


def loosest_bound(problem: CommitProblem) -> float:
    return problem.revenue(np.where(problem.price_per_kwh > 0, problem.highest_promise_kw, problem.lowest_promise_kw))


def priced(problem: CommitProblem, promise_kw: FloatArray | None, bound: float) -> Solution:
    """A model may run its batteries wastefully, so the audit prices the promise itself. With none, it is the lowest."""
    lowest_kw = problem.lowest_promise_kw
    promise_kw = lowest_kw if promise_kw is None else np.clip(promise_kw, lowest_kw, problem.highest_promise_kw)
    return Solution(promise_kw, audit(problem, promise_kw).profit, min(bound, loosest_bound(problem)))


def solve_big_m(problem: CommitProblem, gap: float, deadline: Deadline) -> Solution:
    """The best promise found by the deadline, and HiGHS's dual bound. The problem must be feasible."""
    big_m = BigM(problem)
    program = big_m.model.program()
    values, lowest = solve_mip(program.highs(), gap, deadline.remaining_seconds)
    return priced(problem, None if values is None else with_whole_numbers(program, values)[big_m.promise], -lowest)
