"""`firmwatt sweep` and `firmwatt batch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from firmwatt.cli.options import (
    AsJson,
    Day,
    JobName,
    OutFolder,
    Scheduler,
    Seed,
    Settings,
    SiteFile,
    Workers,
    open_site,
    workers_or_cores,
)
from firmwatt.model.errors import InputError

_Method = Annotated[str | None, typer.Option(metavar="NAME", help="Default: the job's.")]
_Gap = Annotated[float | None, typer.Option(help="Default: the job's.")]
_TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="For each run.")]
_EXIT_STATUSES = {"failed": 1, "bad input": 2, "infeasible": 3}


def sweep(
    job: JobName,
    site: SiteFile,
    setting: Annotated[
        str, typer.Argument(metavar="KEY=V1,V2,...", help="Such as battery.capacity_kwh=500,1000,1500.")
    ],
    day: Day = None,
    method: _Method = None,
    gap: _Gap = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: _TimeLimit = 60.0,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: OutFolder = None,
) -> None:
    """What if a setting were different?"""
    from firmwatt.api.fleet.sweep import sweep as run_sweep
    from firmwatt.cli import terminal

    (key, values), opened = _values(setting), open_site(site, settings, out)
    with terminal.progress("Sweeping") as progress:
        result = run_sweep(
            job, opened, key, values, day=day, method=method, gap=gap, workers=workers_or_cores(workers),
            scheduler=scheduler, time_limit_seconds=time_limit, seed=seed, progress=progress,
        )  # fmt: skip
    terminal.present(result, as_json, out)
    if any(row["status"] == "failed" for row in result.rows):
        raise typer.Exit(_EXIT_STATUSES["failed"])
    if all(row["status"] == "infeasible" for row in result.rows):
        raise typer.Exit(_EXIT_STATUSES["infeasible"])


def _values(setting: str) -> tuple[str, list[Any]]:
    """As a TOML list if they are one, and else each by itself."""
    from firmwatt.files.site_document import parse_setting

    key, equals, text = setting.partition("=")
    if not equals or not key.strip() or not all(map(str.strip, text.split(","))):
        raise InputError(f"{setting!r} should be KEY=V1,V2,..., as in battery.capacity_kwh=500,1000,1500.")
    values = parse_setting(f"{key}=[{text}]")[1]
    if not isinstance(values, list):
        values = [parse_setting(f"{key}={each}")[1] for each in text.split(",")]
    return key.strip(), values


def batch(
    job: JobName,
    sites: Annotated[
        list[Path], typer.Argument(metavar="SITE...", help="Site files, or folders of them.", readable=False)
    ],
    day: Day = None,
    method: _Method = None,
    gap: _Gap = None,
    reports: Annotated[
        bool, typer.Option("--reports", help="Also write each site's report.html, of about 5 MB.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: _TimeLimit = 60.0,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Sites that are done there are not run again.")] = Path(
        "firmwatt-batch"
    ),
) -> None:
    """Run a job on many sites, and write one summary table."""
    from firmwatt.api.fleet.batch import batch as run_batch
    from firmwatt.cli import terminal
    from firmwatt.files.site_document import parse_setting

    with terminal.progress("Running the sites") as progress:
        result = run_batch(
            job, sites, out, overrides=dict(map(parse_setting, settings or [])), day=day, method=method, gap=gap,
            reports=reports, workers=workers_or_cores(workers), scheduler=scheduler,
            time_limit_seconds=time_limit, seed=seed, progress=progress,
        )  # fmt: skip
    terminal.present(result, as_json, None)
    if not as_json:
        terminal.say(f"Table: {out / 'summary.csv'}")
    if result.failed:
        raise typer.Exit(min(_EXIT_STATUSES[row["status"]] for row in result.rows if row["status"] != "done"))
