"""The arguments that the jobs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from firmwatt.api.site import Site

JOBS = ("commit", "peaks", "microgrid", "size", "feedin", "appliances")

Job = Annotated[str, typer.Argument(metavar="JOB", help=f"One of {', '.join(JOBS)}.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file (TOML).", readable=False)]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the site file, as in battery.capacity_kwh=500. Repeatable.",
    ),
]
Day = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Default: the day after the history ends.")]
Seed = Annotated[int, typer.Option(help="Seeds all sampling.")]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="Stop solving then, with the best plan and its gap.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write summary.json, a CSV table, report.html and any policy here."),
]
Gap = Annotated[float, typer.Option(help="Stop once the answer is proved within this share of the best.")]
FirstDay = Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")]
LastDay = Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day, which is included.")]
Workers = Annotated[int | None, typer.Option(help="Local processes to work in. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster instead.")]

_SILENT_JOBS = ("size", "appliances")
_DAYS_WORTH_A_PROCESS = 30  # a worker takes seconds to start


def workers_or_cores(workers: int | None) -> int:
    from firmwatt.solvers.jit import cores

    return cores() if workers is None else workers


def workers_for(workers: int | None, first_day: str, last_day: str, least_days: int = _DAYS_WORTH_A_PROCESS) -> int:
    from firmwatt.api.arguments import as_date

    is_long = (as_date(last_day) - as_date(first_day)).days >= least_days
    return workers_or_cores(workers) if is_long or workers is not None else 1


def run_job(
    name: str, site: Path, settings: list[str] | None, as_json: bool, out: Path | None, **arguments: Any
) -> None:
    call_job(name, open_site(site, settings, out), as_json, out, **arguments)


def call_job(name: str, site: "Site", as_json: bool, out: Path | None, **arguments: Any) -> None:
    """Call the public function of that name, and present its result."""
    import firmwatt
    from firmwatt.cli import terminal

    with terminal.progress("Replaying" if name.startswith("backtest") else "Planning", name == "microgrid") as progress:
        result = getattr(firmwatt, name)(site, **arguments, **({} if name in _SILENT_JOBS else {"progress": progress}))
    terminal.present(result, as_json, out)


def open_site(path: Path, settings: list[str] | None, out: Path | None) -> "Site":
    from firmwatt.api.site import Site
    from firmwatt.files.results import require_folder
    from firmwatt.files.site_document import parse_setting

    if out is not None:
        require_folder(out)
    return Site.read(path, dict(map(parse_setting, settings or [])))
