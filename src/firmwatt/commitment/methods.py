"""Choose a method and time it."""

from collections.abc import Callable
from dataclasses import dataclass

from firmwatt.commitment.audit import require_feasible
from firmwatt.commitment.fast.solve import load_kernels, solve_fast
from firmwatt.commitment.problem import CommitProblem, Solution
from firmwatt.model.errors import InputError
from firmwatt.solvers.deadline import Deadline

METHODS = ("fast", "big-m")


@dataclass(frozen=True)
class SolveOptions:
    method: str = "fast"
    gap: float = 0.005
    time_limit_seconds: float = 60.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"Unknown method {self.method!r}. Choose {' or '.join(METHODS)}.")
        if not 0 <= self.gap < 1:
            raise InputError(f"The gap is {self.gap:g}; it is a share, from 0 to below 1. For 0.5 %, write 0.005.")
        if not self.time_limit_seconds > 0:
            raise InputError(f"The time limit is {self.time_limit_seconds:g}; it must be more than 0 seconds.")


def solve(problem: CommitProblem, options: SolveOptions) -> tuple[Solution, float]:
    """A method's solution, and the seconds that it took."""
    require_feasible(problem)
    method: Callable[[CommitProblem, float, Deadline], Solution] = solve_fast
    if options.method == "big-m":
        from firmwatt.commitment.big_m import solve_big_m as method
    load_kernels()
    deadline = Deadline(options.time_limit_seconds)
    return method(problem, options.gap, deadline), deadline.elapsed_seconds
