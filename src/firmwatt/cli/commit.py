"""`firmwatt commit`."""

from typing import Annotated

import typer

from firmwatt.cli.options import AsJson, Day, OutFolder, Seed, Settings, SiteFile, TimeLimit, open_site


def commit(
    site: SiteFile,
    day: Day = None,
    method: Annotated[
        str, typer.Option(metavar="fast|big-m", help="big-m is the paper's mixed-integer program.")
    ] = "fast",
    gap: Annotated[float, typer.Option(help="Stop once the profit is proved within this share of the best.")] = 0.005,
    time_limit: TimeLimit = 60.0,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: OutFolder = None,
) -> None:
    """How much can I promise for each step of tomorrow?"""
    from firmwatt.api import jobs
    from firmwatt.cli import terminal

    opened = open_site(site, settings, out)
    with terminal.progress("Planning") as progress:
        result = jobs.commit(
            opened, day=day, method=method, gap=gap, time_limit_seconds=time_limit, seed=seed, progress=progress
        )
    terminal.present(result, as_json, out)
