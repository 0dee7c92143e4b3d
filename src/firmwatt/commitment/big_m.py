"""The `big-m` method: the paper's MILP, models (2) and (3), with the balance over every step.

It is the oracle of the tests and the baseline of the benchmarks, so it shares no code with `fast`.
"""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from firmwatt.commitment.audit import audit
from firmwatt.commitment.problem import CommitProblem, Solution
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError, SolverError
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.warm_lp import Status, check, quiet_highs

MOST_CELLS = 500_000


def solve_big_m(problem: CommitProblem, gap: float, deadline: Deadline) -> Solution:
    """The best promise found by the deadline, and HiGHS's dual bound. The problem must be feasible."""
    highs = build_big_m(problem)
    # HiGHS divides by the incumbent, and we by the bound, which is smaller in size when both are negative.
    options = {"mip_rel_gap": gap / (1 + gap), "mip_abs_gap": 0.0, "time_limit": deadline.remaining_seconds}
    for name, value in options.items():
        check(highs.setOptionValue(name, value))
    highs.run()
    if highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit):
        raise SolverError(f"HiGHS ended the big-M model with status {highs.getModelStatus().name}.")
    info, lowest_kw, highest_kw = highs.getInfo(), problem.lowest_promise_kw, problem.highest_promise_kw
    bound = problem.revenue(np.where(problem.price_per_kwh > 0, highest_kw, lowest_kw))
    if np.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0:
        bound = min(bound, info.mip_dual_bound)
    has_plan = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    promise_kw = np.clip(_promise_with_whole_drops(highs, problem), lowest_kw, highest_kw) if has_plan else lowest_kw
    # An incumbent may run its batteries wastefully; the replay prices the promise itself.
    profit = audit(problem, promise_kw).profit
    return Solution(promise_kw, profit, bound)


def build_big_m(problem: CommitProblem) -> highspy.Highs:
    """Columns: promise and sale by step; charge, discharge and level by scenario and step; drop by scenario."""
    if problem.supply_kw.size > MOST_CELLS:
        raise InputError(
            f"The big-m method takes at most {MOST_CELLS:,} scenarios x steps, and this has "
            f"{problem.supply_kw.size:,}. Use the default method, fast."
        )
    matrix, row_lower, row_upper = _rows(problem)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = _columns(problem)
    model.row_lower_, model.row_upper_ = row_lower, row_upper
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    model.sense_ = highspy.ObjSense.kMaximize
    kinds = highspy.HighsVarType
    model.integrality_ = [kinds.kContinuous] * (model.num_col_ - problem.scenarios) + [
        kinds.kInteger
    ] * problem.scenarios
    highs = quiet_highs()
    check(highs.passModel(model))
    return highs


def _columns(problem: CommitProblem) -> tuple[FloatArray, FloatArray, FloatArray]:
    battery, hours, price = problem.battery, problem.time.step_hours, problem.price_per_kwh
    scenarios, steps = problem.supply_kw.shape
    cells = scenarios * steps
    blocks = [  # size, objective, lower, upper
        (steps, hours * np.maximum(price, 0), problem.lowest_promise_kw, problem.highest_promise_kw),
        (steps, hours * np.minimum(price, 0), 0.0, np.inf),  # only a sale pays a negative price
        (cells, -hours * battery.charge_cost_per_kwh / scenarios, 0.0, battery.charge_kw),
        (cells, -hours * battery.discharge_cost_per_kwh / scenarios, 0.0, battery.discharge_kw),
        (cells, 0.0, battery.min_kwh, battery.max_kwh),
        (scenarios, 0.0, 0.0, 1.0),
    ]
    objective, lower, upper = (
        np.concatenate([np.broadcast_to(values[part], size) for size, *values in blocks]) for part in range(3)
    )
    return objective, lower, upper


def _rows(problem: CommitProblem) -> tuple[sparse.csc_array, FloatArray, FloatArray]:
    battery, hours = problem.battery, problem.time.step_hours
    scenarios, steps = problem.supply_kw.shape
    each_step, each_scenario, each_cell = (sparse.eye_array(size) for size in (steps, scenarios, scenarios * steps))
    big_m = np.maximum(problem.highest_promise_kw - problem.supply_kw, 0.0).ravel()
    relief = sparse.diags_array(big_m) @ sparse.kron(each_scenario, np.ones((steps, 1)))
    promised = sparse.kron(np.ones((scenarios, 1)), each_step)
    level_change = sparse.kron(each_scenario, each_step - sparse.eye_array(steps, k=-1))
    stored = hours * battery.charge_efficiency * each_cell
    drained = hours / battery.discharge_efficiency * each_cell
    last_level = sparse.kron(each_scenario, sparse.eye_array(1, steps, k=steps - 1))
    final_relief = max(battery.final_kwh - battery.initial_kwh, 0.0) * each_scenario
    opening_kwh = np.tile(np.eye(1, steps)[0], scenarios) * battery.initial_kwh
    blocks: list[tuple[list[Any], ArrayLike, ArrayLike]] = [  # coefficients, lower, upper
        ([each_step, -each_step, None, None, None, None], -np.inf, 0.0),
        ([promised, None, each_cell, -each_cell, None, -relief], -np.inf, problem.supply_kw.ravel()),
        ([None, None, -stored, drained, level_change, None], opening_kwh, opening_kwh),
        ([None, None, None, None, last_level, final_relief], battery.final_kwh, np.inf),
        (
            [None, None, None, None, None, sparse.coo_array(np.ones((1, scenarios)))],
            -np.inf,
            problem.allowed_failures,
        ),
    ]
    sizes = [steps, scenarios * steps, scenarios * steps, scenarios, 1]
    matrix = sparse.csc_array(sparse.block_array([coefficients for coefficients, _, _ in blocks]))
    matrix.eliminate_zeros()
    lower = np.concatenate([np.broadcast_to(low, size) for (_, low, _), size in zip(blocks, sizes, strict=True)])
    upper = np.concatenate([np.broadcast_to(high, size) for (_, _, high), size in zip(blocks, sizes, strict=True)])
    return matrix, lower, upper


def _promise_with_whole_drops(highs: highspy.Highs, problem: CommitProblem) -> FloatArray:
    """Solve again with the drops rounded: a drop of 1e-6 times its big M is real energy."""
    count = problem.scenarios
    drops = np.round(highs.getSolution().col_value[-count:])
    columns = np.arange(highs.getNumCol() - count, highs.getNumCol(), dtype=np.int32)
    check(highs.changeColsBounds(count, columns, drops, drops))
    check(highs.changeColsIntegrality(count, columns, np.zeros(count, np.uint8)))
    check(highs.setOptionValue("time_limit", np.inf))
    check(highs.setOptionValue("primal_feasibility_tolerance", 1e-9))
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        raise SolverError(f"HiGHS could not confirm its own plan: status {highs.getModelStatus().name}.")
    return np.array(highs.getSolution().col_value[: problem.time.steps])
