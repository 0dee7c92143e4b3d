"""One job at each value of one setting."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from firmwatt.api.fleet.request import Request
from firmwatt.api.fleet.results import Row, Sweep, row_of, row_of_failure, shared_warnings
from firmwatt.files.site_file import plain_settings
from firmwatt.jobs import JOBS
from firmwatt.jobs.arguments import Day, Progress, as_workers, at_least, quietly
from firmwatt.jobs.site import Site, SiteLike
from firmwatt.model import limits
from firmwatt.model.errors import InfeasibleError, WorkerDiedError, WorkersLostError
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import open_executor


def _sweep_one(request: Request, site: Site) -> Row:
    try:
        return row_of(request.run(site))
    except InfeasibleError as error:
        return row_of_failure(error)


def sweep(
    job: str,
    site: SiteLike,
    key: str,
    values: Sequence[Any],
    *,
    day: Day | None = None,
    method: str | None = None,
    gap: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Sweep:
    """Run a job at each value of one setting. Every run has the same seed, and its own time limit.

    Args:
        job: Such as "commit".
        site: A `Site`, or the path of a site file.
        key: A dotted key of the site, such as "battery.capacity_kwh"; or "method".
        values: One for each run.
        day: As for the job.
        method: As for the job.
        gap: As for the job.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For each run.
        seed: Seeds all sampling.
        progress: Told how many runs are done, and of how many.

    Returns:
        A row for each value. One with no feasible plan says why.

    Raises:
        InputError: The job, the key or a value is not valid.
    """
    request, clock = Request.of(job, day, method, gap, time_limit_seconds, seed), Deadline(0)
    values, opened = list(values), site if isinstance(site, Site) else Site.read(site)
    limits.require_at_most(
        at_least(1, len(values), "number of values"), limits.SWEEP_VALUES, "values to sweep", "Give fewer."
    )
    runs = [
        (replace(request, arguments=request.arguments | {key: value}), opened)
        if key == "method"
        else (request, opened.replace({key: value}))
        for value in values
    ]
    rows, tell = list[Row](), progress or quietly
    with open_executor(min(as_workers(workers), len(runs)), scheduler) as executor:
        tasks = []
        for run in runs:
            tasks.append(executor.submit(_sweep_one, *run))
            tell(sum(task.done() for task in tasks), len(runs))
        for value, task in zip(values, tasks, strict=True):
            error = task.exception()
            row = row_of_failure(error) if isinstance(error, WorkerDiedError | WorkersLostError) else task.result()
            rows.append({"value": plain_settings(value), **row})
            tell(len(rows), len(runs))
    warnings = shared_warnings(rows, "value", f"{key} = ") + _no_effect(rows, job, key)
    context = opened._data.context.extended(plain_settings(request.arguments), warnings)
    return Sweep(
        method=method or "default",
        solve_seconds=clock.elapsed_seconds,
        seed=seed,
        job=job,
        key=key,
        rows=rows,
        _context=context,
    )


def _no_effect(rows: list[Row], job: str, key: str) -> list[str]:
    figures = {tuple(row.get(column) for column in JOBS[job].headlines) for row in rows}
    is_idle = len(rows) > 1 and len(figures) == 1 and rows[0]["status"] == "done"
    return [f"Every run gave the same figures, so {job} may not use {key}."] * is_idle
