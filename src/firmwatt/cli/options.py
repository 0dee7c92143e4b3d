"""The arguments that the jobs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firmwatt.jobs import PLANNING_JOBS
from firmwatt.jobs.declaration import DAY, SCHEDULER, SEED, TIME_LIMIT, WORKERS, Option

if TYPE_CHECKING:
    from firmwatt.jobs.site import Site


def annotation_of(option: Option) -> Any:
    kind = option.kind | None if option.default is None else option.kind
    return Annotated[kind, _flag(option)]


def _flag(option: Option) -> Any:
    return typer.Option(*option.flag.split(), metavar=option.metavar, help=option.help)


JobName = Annotated[str, typer.Argument(metavar="JOB", help=f"One of {', '.join(PLANNING_JOBS)}.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file (TOML).", readable=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the site file, as in battery.capacity_kwh=500. Repeatable.",
    ),
]
Day = Annotated[str | None, _flag(DAY)]
Seed = Annotated[int, _flag(SEED)]
TimeLimit = Annotated[float, _flag(TIME_LIMIT)]
Workers = Annotated[int | None, _flag(WORKERS)]
Scheduler = Annotated[str | None, _flag(SCHEDULER)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write summary.json, a CSV table, report.html and any policy here."),
]


def workers_or_cores(workers: int | None) -> int:
    from firmwatt.solvers.jit import cores

    return cores() if workers is None else workers


def open_site(path: Path, settings: list[str] | None, out: Path | None) -> "Site":
    from firmwatt.files.results import require_folder
    from firmwatt.files.site_document import parse_setting
    from firmwatt.jobs.site import Site

    if out is not None:
        require_folder(out)
    return Site.read(path, dict(map(parse_setting, settings or [])))
