"""`firmwatt act`."""

import dataclasses
import datetime as dt
import json
from pathlib import Path
from typing import Annotated, Any

import typer

from firmwatt.cli.commands import with_signature
from firmwatt.cli.options import annotation_of
from firmwatt.jobs.declaration import REQUIRED, STATE, with_state


@with_signature({
    "folder": (Annotated[Path, typer.Argument(metavar="DIR", help="Where a job's --out wrote its policy.")], REQUIRED),
    "time": (Annotated[str | None, typer.Option(help="Such as 2024-05-12T13:45+02:00. Default: now.")], None),
    "step": (Annotated[int | None, typer.Option(help="In place of the time, counted from 0.")], None),
    **{name: (annotation_of(option), option.default) for name, option in STATE.items()},
    "as_json": (Annotated[bool, typer.Option("--json", hidden=True)], True),
})  # fmt: skip
def act(folder: Path, time: str | None, step: int | None, **values: Any) -> None:
    """What is the set-point now, by a stored policy?"""
    from firmwatt.api.saving import stored_policy

    moment = dt.datetime.now().astimezone() if time == "now" or (time is None and step is None) else time
    state = dataclasses.replace(with_state(values)["state"], time=moment, step=step)
    set_point = stored_policy(folder).act(state)
    if "warnings" in set_point:
        from firmwatt.cli.terminal import warn

        warn(set_point["warnings"])
    print(json.dumps(set_point, indent=2))
