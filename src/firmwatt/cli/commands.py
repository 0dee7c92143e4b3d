"""Each job's commands, built from its declaration."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmwatt.cli.options import AsJson, OutFolder, Settings, SiteFile, annotation_of, open_site, workers_or_cores
from firmwatt.jobs.declaration import REQUIRED, Command, Job

if TYPE_CHECKING:
    from firmwatt.jobs.site import Site


def command_of(job: Job, command: Command) -> Callable[..., None]:
    """A function with the signature that typer makes a command from."""

    def run(site: Path, settings: list[str] | None, as_json: bool, out: Path | None, **values: Any) -> None:
        overrides = list(settings or [])
        for option in command.options:
            if option.is_list and values[option.name] is not None:
                names = map(str.strip, values[option.name].split(","))
                values[option.name] = [name for name in names if name not in ("", "none")]
            if option.site_key and (value := values.pop(option.name)) is not None:
                overrides.append(f"{option.site_key}={value}")
        if command.days_worth_a_process and values["workers"] is None:
            values["workers"] = _workers_for(values["first_day"], values["last_day"], command.days_worth_a_process)
        arguments = command.arguments(values)
        call(job, command, open_site(site, overrides, out), arguments, as_json, out)

    parameters: dict[str, tuple[Any, Any]] = {
        "site": (SiteFile, REQUIRED),
        **{option.name: (annotation_of(option), option.default) for option in command.options},
        "settings": (Settings, None),
        "as_json": (AsJson, False),
        "out": (OutFolder, None),
    }
    run.__doc__ = command.question
    return with_signature(parameters)(run)


def with_signature(parameters: dict[str, tuple[Any, Any]]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a function these keyword parameters, each with its annotation and default."""

    def signed(function: Callable[..., None]) -> Callable[..., None]:
        keyword, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        vars(function)["__signature__"] = inspect.Signature([
            inspect.Parameter(name, keyword, annotation=kind, default=empty if default is REQUIRED else default)
            for name, (kind, default) in parameters.items()
        ])  # fmt: skip
        function.__annotations__ = {name: kind for name, (kind, _) in parameters.items()}
        return function

    return signed


def _workers_for(first_day: str | None, last_day: str | None, least_days: int) -> int:
    """A worker takes seconds to start, so a short period stays in this process."""
    from firmwatt.jobs.arguments import as_date

    is_long = first_day and last_day and (as_date(last_day) - as_date(first_day)).days >= least_days
    return workers_or_cores(None) if is_long else 1


def call(job: Job, command: Command, site: "Site", arguments: dict[str, Any], as_json: bool, out: Path | None) -> None:
    """Call the command's function, and present its result."""
    from firmwatt.cli import terminal

    function = job.function(command)
    with terminal.progress(command.activity, command.shows_bound) as progress:
        takes_progress = "progress" in inspect.signature(function).parameters
        result = function(site, **arguments, **({"progress": progress} if takes_progress else {}))
    terminal.present(result, as_json, out)
