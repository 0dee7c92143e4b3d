"""`firmwatt backtest`."""

from typing import Annotated

import typer

from firmwatt.cli.options import AsJson, OutFolder, Seed, Settings, SiteFile, open_site

backtest = typer.Typer(no_args_is_help=True, help="What would have happened on real days?")

_DAYS_WORTH_A_PROCESS = 30  # a worker takes seconds to start


@backtest.command()
def commit(
    site: SiteFile,
    first_day: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last_day: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day, which is included.")],
    compare: Annotated[
        str, typer.Option(metavar="NAMES", help="The policies to run beside ours, or none.")
    ] = "forecast,quantile,fraction,arma,perfect",
    workers: Annotated[
        int | None, typer.Option(help="Processes to run the policies in. Default: one for each core.")
    ] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each day's plan.")] = 60.0,
    settings: Settings = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: OutFolder = None,
) -> None:
    """Promise each day at its gate, and deliver it from the measured supply."""
    from firmwatt.api import jobs
    from firmwatt.cli import terminal
    from firmwatt.solvers.jit import cores

    opened = open_site(site, settings, out)
    rivals = [name for name in map(str.strip, compare.split(",")) if name not in ("", "none")]
    if workers is None:
        workers = cores() if (jobs.as_date(last_day) - jobs.as_date(first_day)).days >= _DAYS_WORTH_A_PROCESS else 1
    with terminal.progress("Replaying") as progress:
        result = jobs.backtest_commit(
            opened,
            first_day,
            last_day,
            compare=rivals,
            workers=workers,
            time_limit_seconds=time_limit,
            seed=seed,
            progress=progress,
        )
    terminal.present(result, as_json, out)
