"""`firmwatt commit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from firmwatt.cli.options import AsJson, OutFolder, Seed, Settings, SiteFile, TimeLimit, open_site

if TYPE_CHECKING:
    from firmwatt.commitment.result import Commitment


def commit(
    site: SiteFile,
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Default: the day after the history ends.")
    ] = None,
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
    from firmwatt.cli.terminal import announce

    opened = open_site(site, settings, out)
    announce("Planning")
    present(
        jobs.commit(opened, day=day, method=method, gap=gap, time_limit_seconds=time_limit, seed=seed),
        as_json,
        out,
    )


def present(result: "Commitment", as_json: bool, out: Path | None) -> None:
    from firmwatt.api import jobs
    from firmwatt.cli import terminal
    from firmwatt.files.results import json_text
    from firmwatt.report.commit import answer, figures, plan_table

    terminal.warn(result.warnings)
    if out is not None:
        with terminal.finishing():
            jobs.save(result, out)
    if as_json:
        print(json_text(result.summary()), end="")
        return
    terminal.show_table(plan_table(result, most_rows=25))
    terminal.show_figures(figures(result))
    terminal.say(answer(result), "bold")
    if out is not None:
        terminal.say(f"Report: {out / 'report.html'}")
