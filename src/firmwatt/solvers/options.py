"""How a job is to be solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from firmwatt.model.errors import InputError
from firmwatt.solvers.deadline import Deadline


@dataclass(frozen=True)
class SolveOptions:
    """With no `method`, the job chooses."""

    method: str | None = None
    gap: float = 0.005
    time_limit_seconds: float = 60.0
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.gap < 1:
            raise InputError(f"The gap is {self.gap:g}; it is a share, from 0 to below 1. For 0.5 %, write 0.005.")
        if not self.time_limit_seconds > 0:
            raise InputError(f"The time limit is {self.time_limit_seconds:g}; it must be more than 0 seconds.")
        if not (0 <= self.seed < math.inf and self.seed == int(self.seed)):
            raise InputError(f"The seed is {self.seed}; it must be a whole number, 0 or more.")
        vars(self)["seed"] = int(self.seed)

    def method_among(self, methods: Sequence[str], default: str | None = None) -> str:
        """The default is the first, unless one is named."""
        if self.method not in (None, *methods):
            raise InputError(f"Unknown method {self.method!r}. Choose {', '.join(methods[:-1])} or {methods[-1]}.")
        return self.method or default or methods[0]

    def simulation_deadline(self, solve_seconds: float) -> Deadline:
        """For rivals and simulations: what the solver left of the time limit, and at least half of it again."""
        return Deadline(max(self.time_limit_seconds - solve_seconds, self.time_limit_seconds / 2))

    def settings(self, method: str, has_gap: bool = True) -> dict[str, object]:
        """For a summary."""
        return {
            "method": method,
            **({"gap": float(self.gap)} if has_gap else {}),
            "time_limit_seconds": self.time_limit_seconds,
        }
