"""Many runs of one job, on local processes or a cluster."""

import inspect
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from firmwatt.api import jobs
from firmwatt.api.arguments import Day, Progress, SiteLike, as_workers, at_least, optional_date, quietly
from firmwatt.api.saving import files_of, save
from firmwatt.api.site import Site
from firmwatt.files import ledger
from firmwatt.files.carried import carrying
from firmwatt.files.results import require_folder
from firmwatt.files.site_file import plain_settings
from firmwatt.fleet.results import HEADLINES, Batch, Row, Sweep, row_of, row_of_failure
from firmwatt.model import limits
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.result import Result
from firmwatt.model.site import Context
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import open_executor
from firmwatt.solvers.options import SolveOptions

_SITES_IN_FLIGHT = 8  # for each local worker
_SITES_ON_A_CLUSTER = 256
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class _Request:
    job: str
    arguments: dict[str, Any]

    @classmethod
    def of(
        cls, job: str, day: Day | None, method: str | None, gap: float | None, time_limit_seconds: float, seed: int
    ) -> "_Request":
        if job not in HEADLINES:
            raise InputError(f"Unknown job {job!r}. The jobs are: {', '.join(HEADLINES)}.")
        SolveOptions(method, gap or 0.0, time_limit_seconds, seed)
        given = {
            "day": optional_date(day),
            "method": method,
            "gap": gap,
            "time_limit_seconds": time_limit_seconds,
            "seed": seed,
        }
        given = {name: value for name, value in given.items() if value is not None}
        if strays := set(given) - set(inspect.signature(getattr(jobs, job)).parameters):
            raise InputError(f"{job} takes no {' or '.join(sorted(strays))}.")
        return cls(job, given)

    def run(self, site: Site) -> Result:
        result: Result = getattr(jobs, self.job)(site, **self.arguments)
        return result


def _sweep_one(request: _Request, site: Site) -> Row:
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
    """Run a job, such as "commit", at each value of a dotted key of the site, or of "method".

    Every run has the same seed and its own time limit. A value with no feasible plan gets a row that says why.
    `workers` and `scheduler` are as for `backtest_commit`.
    """
    request, clock = _Request.of(job, day, method, gap, time_limit_seconds, seed), Deadline(0)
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
            rows.append({"value": plain_settings(value), **task.result()})
            tell(len(rows), len(runs))
    warnings = _warnings(rows, "value", f"{key} = ") + _no_effect(rows, job, key)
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


def _warnings(rows: list[Row], name: str, prefix: str = "") -> list[str]:
    """The failures, and then the warnings of the other runs. Runs that say the same share a line."""
    labels: dict[str, list[str]] = {}
    for row in sorted(rows, key=lambda row: row["status"] == "done"):
        if row["message"]:
            labels.setdefault(row["message"].removeprefix(f"{row[name]}: "), []).append(str(row[name]))
    lines = [
        f"{prefix}{', '.join(runs[:3])}{f' and {len(runs) - 3:,} more' * (len(runs) > 3)}: {message}"
        for message, runs in labels.items()
    ]
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + [f"{more:,} more messages are in the table."] * (more > 0)


def _no_effect(rows: list[Row], job: str, key: str) -> list[str]:
    figures = {tuple(row.get(column) for column in HEADLINES[job]) for row in rows}
    is_idle = len(rows) > 1 and len(figures) == 1 and rows[0]["status"] == "done"
    return [f"Every run gave the same figures, so {job} may not use {key}."] * is_idle


def _batch_one(
    request: _Request, path: Path, files: dict[Path, bytes], overrides: Mapping[str, Any], has_report: bool
) -> tuple[Row, dict[str, str | bytes]]:
    """All that a worker needs comes with the task, and all that it makes goes back with the answer."""
    try:
        with carrying(files):
            site = Site.read(path, overrides)
        result = request.run(site)
        return row_of(result), files_of(result, has_report)
    except Exception as error:  # whatever it is, the other sites go on
        return row_of_failure(error), {}


class _Collector:
    """Stores each site as soon as its answer is in."""

    def __init__(self, paths: list[Path], folder: Path, progress: Progress) -> None:
        self._paths, self._folder, self._progress = paths, folder, progress
        self._names = [f"sites/{name}" for name in ledger.folder_names(paths, folder / "sites")]
        self.rows: dict[int, Row] = {}
        self.running: dict[Future[Any], tuple[int, str]] = {}

    def folder_of(self, number: int) -> Path:
        return self._folder / self._names[number]

    def add(self, number: int, row: Row) -> None:
        if row["status"] != "done" and ledger.has_results(self.folder_of(number)):
            row = row | {"message": f"{row['message']} Its folder still holds the results of an earlier run."}
        self.rows[number] = {
            "site": str(self._paths[number]),
            **row,
            "folder": self._names[number] if row["status"] == "done" else "",
        }
        self._progress(len(self.rows), len(self._paths))

    def collect(self, most_running: int) -> None:
        while done := wait(self.running, None if len(self.running) > most_running else 0, FIRST_COMPLETED).done:
            for task in done:
                (number, stamp), error = self.running.pop(task), task.exception()
                if isinstance(error, BrokenExecutor):
                    raise error
                row, files = (row_of_failure(error), {}) if error else task.result()
                if files:
                    ledger.record(self.folder_of(number), self._paths[number], files, row, stamp)
                self.add(number, row)


def batch(
    job: str,
    sites: Sequence[str | os.PathLike[str]],
    folder: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    day: Day | None = None,
    method: str | None = None,
    gap: float | None = None,
    reports: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    time_limit_seconds: float = 60.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> Batch:
    """Run a job on many site files, or folders of them, and write `summary.csv` and a folder for each into `folder`.

    A site that fails gets a row that says why. One that is already done there, with the same files and options,
    is not run again. With `reports`, each site also gets its `report.html`, of about 5 MB.
    `workers` and `scheduler` are as for `backtest_commit`.
    """
    request, clock = _Request.of(job, day, method, gap, time_limit_seconds, seed), Deadline(0)
    paths, overrides, resumed = _site_paths(sites), dict(overrides or {}), 0
    require_folder(Path(folder))
    count = min(as_workers(workers), len(paths))
    found = _Collector(paths, Path(folder), progress or quietly)
    asked = (metadata.version("firmwatt"), request, plain_settings(overrides), reports)
    with open_executor(count, scheduler) as executor:
        for number, path in enumerate(paths):
            try:
                files = ledger.packed(path, overrides)
            except InputError as error:
                found.add(number, row_of_failure(error))
                continue
            stamp = ledger.fingerprint(files, asked)
            if row := ledger.finished_row(found.folder_of(number), stamp):
                resumed += 1
                found.add(number, row)
            else:
                found.running[executor.submit(_batch_one, request, path, files, overrides, reports)] = number, stamp
            found.collect(_SITES_ON_A_CLUSTER if scheduler else _SITES_IN_FLIGHT * count)
        found.collect(0)
    rows = [found.rows[number] for number in range(len(paths))]
    context = Context(
        settings=plain_settings({**overrides, **request.arguments}), warnings=tuple(_warnings(rows, "site"))
    )
    result = Batch(
        method=method or "default",
        solve_seconds=clock.elapsed_seconds,
        seed=seed,
        job=job,
        rows=rows,
        resumed=resumed,
        _context=context,
    )
    save(result, folder)
    return result


def _site_paths(sites: Sequence[str | os.PathLike[str]]) -> list[Path]:
    given: list[Any] = [sites] if isinstance(sites, str | os.PathLike | Site) else list(sites)
    if not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("batch takes the paths of site files, by which it names and resumes its runs.")
    named = map(Path, given)
    found = (each for path in named for each in (sorted(path.glob("*.toml")) if path.is_dir() else [path]))
    paths = list({path.absolute(): path for path in found}.values())
    if not paths:
        raise InputError("There is no site file to run. Name some, or a folder that holds .toml files.")
    return paths
