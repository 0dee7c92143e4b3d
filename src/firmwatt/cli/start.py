"""`firmwatt demo` and `firmwatt init`."""

from pathlib import Path
from typing import Annotated

import typer

from firmwatt.cli.commands import call
from firmwatt.cli.options import AsJson, JobName, Seed, Settings, TimeLimit
from firmwatt.jobs import PLANNING_JOBS, planning_job
from firmwatt.model.errors import InputError

_MAIN_JOB = next(iter(PLANNING_JOBS))


def demo(
    job: JobName = _MAIN_JOB,
    time_limit: TimeLimit = 60.0,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")] = Path("firmwatt-demo"),
) -> None:
    """Show a job with no files of yours."""
    from firmwatt.api.start import demo_site
    from firmwatt.files.results import require_folder
    from firmwatt.files.site_document import parse_setting

    chosen = planning_job(job)
    require_folder(out)
    site, arguments = demo_site(chosen, dict(map(parse_setting, settings or [])))
    call(chosen, chosen.plan, site, {"time_limit_seconds": time_limit, "seed": seed, **arguments}, as_json, out)


def init(
    job: JobName,
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("site.toml"),
) -> None:
    """Write a commented site file to start from."""
    from firmwatt.cli import terminal
    from firmwatt.files.results import write_files

    text = planning_job(job).text("start.toml")
    if file.exists():
        raise InputError(f"{file} exists already, and is left as it is. Name another: firmwatt init {job} other.toml")
    write_files(file.parent, {file.name: text})
    terminal.say(f"Wrote {file}. It runs as it is: firmwatt {job} {file} --out results")
