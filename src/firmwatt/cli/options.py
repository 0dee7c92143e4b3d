"""The arguments that the jobs share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from firmwatt.api.site import Site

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
    typer.Option("--out", metavar="DIR", help="Write summary.json, a CSV table and report.html here."),
]


def open_site(path: Path, settings: list[str] | None, out: Path | None) -> "Site":
    from firmwatt.api.site import Site
    from firmwatt.files.results import require_folder
    from firmwatt.files.site_document import parse_setting

    if out is not None:
        require_folder(out)
    return Site.read(path, dict(map(parse_setting, settings or [])))
