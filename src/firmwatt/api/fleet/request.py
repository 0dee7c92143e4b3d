"""The job and the options that many runs share."""

import inspect
from dataclasses import dataclass
from typing import Any

from firmwatt.jobs import JOBS, planning_job
from firmwatt.jobs.arguments import Day, optional_date
from firmwatt.jobs.site import Site
from firmwatt.model.errors import InputError
from firmwatt.model.result import Result
from firmwatt.solvers.options import SolveOptions


@dataclass(frozen=True)
class Request:
    job: str
    arguments: dict[str, Any]

    @classmethod
    def of(
        cls, job: str, day: Day | None, method: str | None, gap: float | None, time_limit_seconds: float, seed: int
    ) -> "Request":
        declared = planning_job(job)
        SolveOptions(method, gap or 0.0, time_limit_seconds, seed)
        given = {
            declared.day_argument: optional_date(day),
            "method": method,
            "gap": gap,
            "time_limit_seconds": time_limit_seconds,
            "seed": seed,
        }
        given = {name: value for name, value in given.items() if value is not None}
        if strays := set(given) - set(inspect.signature(declared.function(declared.plan)).parameters):
            raise InputError(f"{job} takes no {' or '.join(sorted(strays))}.")
        return cls(job, given)

    def run(self, site: Site) -> Result:
        result: Result = JOBS[self.job].function(JOBS[self.job].plan)(site, **self.arguments)
        return result

    def __repr__(self) -> str:
        """Part of the fingerprint in a stored `done.json`, so it must not change."""
        return f"_Request(job={self.job!r}, arguments={self.arguments!r})"
