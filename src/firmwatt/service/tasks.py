"""What a worker does for a run."""

import inspect
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from firmwatt.api.saving import files_of, page_of
from firmwatt.files.results import write_files
from firmwatt.jobs import JOBS
from firmwatt.jobs.site import job_tables
from firmwatt.service.requests import JobRequest, command_named
from firmwatt.service.worker import tell_progress
from firmwatt.solvers.executor import open_executor


def warm_up() -> None:
    job_tables()
    for job in JOBS.values():
        job.module("api")


def run_job(request: JobRequest, folder: Path, out: Path, scheduler: str | None) -> tuple[str, str]:
    """Write what `--out` would. Returns the summary and the headline, as JSON."""
    with open_executor(1, scheduler) as executor:
        files, headline = executor.submit(_results, request, request.contents(folder), bool(scheduler)).result()
    write_files(out, files)
    return str(files["summary.json"]), json.dumps(headline)


def _results(
    request: JobRequest, contents: dict[str, bytes], is_remote: bool
) -> tuple[dict[str, str | bytes], dict[str, Any]]:
    job, command = command_named(request.job)
    function, arguments = job.function(command), request.arguments()[0]
    if "progress" in inspect.signature(function).parameters and not command.shows_bound:
        arguments["progress"] = lambda done, total: tell_progress(done / max(total, 1))
    if is_remote and "workers" in arguments:
        arguments["workers"] = 1
    result = function(request.open_site(contents), **arguments)
    page = page_of(result)
    return files_of(result), {"answer": page.answer, "figures": list(map(asdict, page.figures))}
