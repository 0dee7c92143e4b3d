"""`firmwatt serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from firmwatt.cli.options import Scheduler


def serve(
    host: Annotated[str, typer.Option(help="Any address but loopback needs FIRMWATT_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8300,
    data: Annotated[Path, typer.Option(metavar="DIR", help="Where runs and live sites are kept.")] = Path(
        "firmwatt-data"
    ),
    scheduler: Scheduler = None,
) -> None:
    """Start the web page and the HTTP service."""
    from firmwatt.service.app import run_service

    run_service(host, port, data, scheduler, os.environ.get("FIRMWATT_TOKEN") or None)
