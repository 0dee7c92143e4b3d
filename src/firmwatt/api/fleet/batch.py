"""One job on many sites, with a ledger to resume from."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from firmwatt.api.fleet.request import Request
from firmwatt.api.fleet.results import Batch, Row, row_of, row_of_failure, shared_warnings
from firmwatt.api.saving import files_of, save
from firmwatt.files import ledger
from firmwatt.files.carried import carrying, portable, portable_values
from firmwatt.files.results import require_folder
from firmwatt.files.site_file import plain_settings
from firmwatt.jobs.arguments import Day, Progress, as_workers, quietly
from firmwatt.jobs.site import Site
from firmwatt.model.errors import InputError
from firmwatt.model.site import Context
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.executor import open_executor
from firmwatt.version import __version__

_SITES_IN_FLIGHT = 8  # for each local worker
_SITES_ON_A_CLUSTER = 256


def _batch_one(
    request: Request, path: str, files: dict[str, bytes], overrides: Mapping[str, Any], has_report: bool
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
    """Run a job on many sites, and write `summary.csv` and a folder for each.

    A site that is already done there, with the same files and options, is not run again.

    Args:
        job: Such as "commit".
        sites: Site files, or folders of them.
        folder: Where the results go.
        overrides: Dotted keys to set in every site.
        day: As for the job.
        method: As for the job.
        gap: As for the job.
        reports: Also write each site's `report.html`, of about 5 MB.
        workers: Local processes. With more than one, a script must keep its work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to use instead.
        time_limit_seconds: For each run.
        seed: Seeds all sampling.
        progress: Told how many sites are done, and of how many.

    Returns:
        A row for each site. One that failed says why, and stops no other.

    Raises:
        InputError: The job or an option is not valid, or the folder cannot be written.
    """
    request, clock = Request.of(job, day, method, gap, time_limit_seconds, seed), Deadline(0)
    paths, overrides, resumed = _site_paths(sites), dict(overrides or {}), 0
    require_folder(Path(folder))
    count = min(as_workers(workers), len(paths))
    found = _Collector(paths, Path(folder), progress or quietly)
    asked = (__version__, request, plain_settings(overrides), reports)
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
                found.running[
                    executor.submit(_batch_one, request, portable(path), files, portable_values(overrides), reports)
                ] = number, stamp
            found.collect(_SITES_ON_A_CLUSTER if scheduler else _SITES_IN_FLIGHT * count)
        found.collect(0)
    rows = [found.rows[number] for number in range(len(paths))]
    context = Context(
        settings=plain_settings({**overrides, **request.arguments}), warnings=tuple(shared_warnings(rows, "site"))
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
