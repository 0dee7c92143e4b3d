"""A result's page and files, and the way back from them to its policy."""

import os
from dataclasses import replace
from pathlib import Path

from firmwatt.api.fleet import batch_report, sweep_report
from firmwatt.api.fleet.results import Batch, Sweep
from firmwatt.files.policy_file import POLICY_FILE, policy_bytes, read_policy
from firmwatt.files.policy_schema import Record
from firmwatt.files.results import csv_text, json_text, write_files
from firmwatt.jobs import JOBS
from firmwatt.jobs.declaration import Job
from firmwatt.model.policy import Policy
from firmwatt.model.result import Result
from firmwatt.report.page import Page, render
from firmwatt.report.wording import horizon_figure


def page_of(result: Result) -> Page:
    if isinstance(result, Sweep | Batch):
        return sweep_report.page(result) if isinstance(result, Sweep) else batch_report.page(result)
    job = _job_of(result)
    command = job.backtest if job.backtest and result._job != job.name else job.plan
    page: Page = job.module(command.report).page(result)
    horizon = [] if result._horizon is None else [horizon_figure(result._horizon)]
    return replace(page, figures=[*page.figures, *horizon])


def _job_of(result: Result) -> Job:
    return JOBS[result._job.removeprefix("backtest ")]


def files_of(result: Result, has_report: bool = True) -> dict[str, str | bytes]:
    """The summary comes last, so a folder that has a new one is complete."""
    files: dict[str, str | bytes] = {name: csv_text(table) for name, table in result._tables().items()}
    if (policy := getattr(result, "policy", None)) is not None:
        files[POLICY_FILE] = policy_bytes(policy, _job_of(result).module("stored").RECORDS)
    if has_report:
        files["report.html"] = render(page_of(result))
    return files | {"summary.json": json_text(result.summary())}


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write `summary.json`, `report.html`, the result's tables and its policy, each replaced atomically.

    The table is `plan.csv` for a plan and `trace.csv` for a backtest. Scenarios give `scenarios.csv` for the
    supply and, if there is more to it than one plant, `scenarios-solar.csv` and so on.

    Args:
        result: What a job, a backtest or a sweep returned.
        folder: It is made if need be.

    Raises:
        InputError: The folder cannot be written.
    """
    write_files(Path(folder), files_of(result))


def load_policy(folder: str | os.PathLike[str]) -> Policy:
    """The policy that `save` or `--out` stored, ready to `act` at once.

    Args:
        folder: The folder, or its `policy.npz`.

    Raises:
        InputError: There is none, it is damaged, or a later firmwatt wrote it.
    """
    policy = stored_policy(Path(folder))
    policy._warm_up()
    return policy


def stored_policy(path: Path) -> Policy:
    return read_policy(path, _record_named)


def _record_named(name: str) -> Record:
    """Only the job that stored the policy is imported."""
    records: list[Record] = [
        record for job in JOBS.values() if name in job.policies for record in job.module("stored").RECORDS
    ]
    return {record.name: record for record in records}[name]
