"""The ways to choose capacities and a policy. Each gives a lower bound on the expected cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.microgrid.outcomes import Outcomes
from firmwatt.jobs.microgrid.policies import CutPolicy
from firmwatt.jobs.microgrid.problem import Microgrid
from firmwatt.jobs.microgrid.stages import first_stage, step_stages
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError, SolverError
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.solvers.sddp.stage import (
    Stage,
    all_paths,
    extensive_columns,
    extensive_form,
    joined,
    path_count,
    sample_paths,
)
from firmwatt.solvers.sddp.training import Trainer, Training
from firmwatt.solvers.warm_lp import Status

METHODS = ("sddp-select", "sddp", "sddp-jensen", "two-stage", "extensive")
MOST_EXTENSIVE_COLUMNS = 1_000_000
_TWO_STAGE_COLUMNS = 400_000  # paths x the columns of a day
_NO_STATE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Solution:
    policy: CutPolicy
    lower_bound: float
    training: Training
    seconds: float
    is_bound_sampled: bool = False


def solve(
    grid: Microgrid, outcomes: Outcomes, options: SolveOptions, workers: int, report: Callable[[int, float], None]
) -> Solution:
    """`two-stage` and `extensive` choose only the capacities. SDDP then finds a causal policy for those."""
    method, rng = options.method_among(METHODS), np.random.default_rng([options.seed, 1])
    real, grid = grid, grid.widened()
    deadline, steps = Deadline(options.time_limit_seconds), step_stages(grid, outcomes)
    bound, is_sampled = None, False
    if method in ("two-stage", "extensive"):
        if method == "extensive":
            bound, state = _extensive([first_stage(grid), *steps], deadline)
        else:
            bound, state, is_sampled = _two_stage(first_stage(grid), steps, options, workers)
        grid = grid.with_capacities(state[: len(grid.batteries)])
    trainer = Trainer([first_stage(grid), *steps], _NO_STATE, selects=method != "sddp", workers=workers)
    training = trainer.train(options.gap, deadline, rng, uses_jensen=method == "sddp-jensen", report=report)
    cuts = tuple(tuple(each.rows for each in nodes) for nodes in training.cuts[1:])
    policy = CutPolicy(real.with_capacities(training.first_state[: len(grid.batteries)]), outcomes.memory, cuts)
    return Solution(
        policy, training.bounds[-1] if bound is None else bound, training, deadline.elapsed_seconds, is_sampled
    )


def _extensive(stages: list[Stage], deadline: Deadline) -> tuple[float, FloatArray]:
    if extensive_columns(stages) > MOST_EXTENSIVE_COLUMNS:
        raise InputError(
            f"The tree of {len(stages[1].nodes)} outcomes in each of {len(stages) - 1} steps is too large for the "
            f"method extensive, which takes {MOST_EXTENSIVE_COLUMNS:,} variables. Use the default method, or set "
            "`steps`."
        )
    highs = extensive_form(stages, _NO_STATE).highs(
        time_limit=deadline.remaining_seconds, dual_feasibility_tolerance=1e-9
    )
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        raise SolverError(
            f"HiGHS ended the extensive form with status {highs.getModelStatus().name}. Raise --time-limit, or use the "
            "default method."
        )
    return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)[stages[0].outgoing]


def _two_stage(first: Stage, steps: list[Stage], options: SolveOptions, workers: int) -> tuple[float, FloatArray, bool]:
    """The whole day is seen at once, on every path of a small tree, or else on a sample."""
    rng = np.random.default_rng([options.seed, 2])
    most = max(_TWO_STAGE_COLUMNS // sum(len(stage.program.costs) for stage in steps), 1)
    count = len(steps[0].nodes) * max(most // len(steps[0].nodes), 1)
    is_sampled = path_count(steps) > count
    day = joined(steps, sample_paths(steps, count, rng)) if is_sampled else joined(steps, *all_paths(steps))
    training = Trainer([first, day], _NO_STATE, workers=workers).train(
        options.gap / 10, Deadline(options.time_limit_seconds / 2), rng
    )
    return training.bounds[-1], training.first_state, is_sampled
