"""What a caller asks for, checked against the jobs' declarations."""

import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import pydantic
from pydantic import AfterValidator, AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field

from firmwatt.files.carried import carrying, portable
from firmwatt.files.reader.cells import listing, quoted
from firmwatt.files.site_document import read_document, with_overrides
from firmwatt.files.site_schema import check_site
from firmwatt.jobs import JOBS
from firmwatt.jobs.declaration import STATE, Command, Job, Option
from firmwatt.jobs.site import Site, job_tables
from firmwatt.model.errors import InputError
from firmwatt.model.policy import State
from firmwatt.model.state_text import NO_READING
from firmwatt.service.store import file_path

COMMANDS: dict[str, tuple[Job, Command]] = {
    **{name: (job, job.plan) for name, job in JOBS.items()},
    **{f"backtest {name}": (job, job.backtest) for name, job in JOBS.items() if job.backtest},
}
_SERVERS_OWN = ("workers", "scheduler")
_SITE_FILE = Path("site.toml")
_PATH_KEYS = ("file", "scenarios", "urdb", "sessions", "long_prices", "short_prices", "imbalance_prices")


def _reading(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() in (*NO_READING, "") else value


def _without_gaps(readings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in readings.items() if value is not None}


_Number = Annotated[float, Field(allow_inf_nan=False, gt=-1e12, lt=1e12)]
_Reading = Annotated[_Number | None, BeforeValidator(_reading)]
_Readings = Annotated[_Number | list[_Number] | None, BeforeValidator(_reading)]
_ByName = Annotated[dict[str, _Reading], AfterValidator(_without_gaps)]


class Measurement(BaseModel):
    """The fields of `State`. A sensor that is out may send null or "unavailable". With no time, it is now."""

    model_config = ConfigDict(extra="forbid")

    time: str | None = None
    step: int | None = None
    soc_kwh: _Readings = None
    load_kw: _Readings = None
    supply_kw: _Readings = None
    price_per_kwh: _Reading = None
    peak_kw: _Reading = None
    period_peaks_kw: _ByName = {}
    recent_load_kw: list[_Number] = []
    interval_kw: _Reading = None
    previous_kw: _Reading = None
    forfeit_steps: int = 0
    owed_kwh: _Number = 0.0
    waiting: dict[str, _Number] = {}
    running: list[str] = []
    day_prices_per_kwh: list[_Number] | None = None
    imbalance_price_per_kwh: _Readings = None
    needs_kwh: _ByName = {}
    deadlines: Annotated[
        dict[str, Annotated[str | None, BeforeValidator(_reading)]], AfterValidator(_without_gaps)
    ] = {}


def command_named(name: str) -> tuple[Job, Command]:
    if name not in COMMANDS:
        raise InputError(f"Unknown job {quoted(name)}. The jobs are: {', '.join(COMMANDS)}.")
    return COMMANDS[name]


def own_options(command: Command) -> list[Option]:
    return [option for option in command.options if option.name not in _SERVERS_OWN]


def _names(value: Any) -> Any:
    names = value.split(",") if isinstance(value, str) else value
    return [name.strip() for name in names if name.strip() not in ("", "none")] if isinstance(value, str) else names


@functools.cache
def options_model(name: str) -> type[BaseModel]:
    """An option goes by its Python name or its flag. `set` holds dotted keys of the site, as `--set` does."""
    fields: dict[str, Any] = {"set": (dict[str, Any], {})}
    for option in own_options(command_named(name)[1]):
        kind = Annotated[list[str], BeforeValidator(_names)] if option.is_list else option.kind
        if option.name in STATE:
            fields["state"] = (Measurement, Measurement())
            fields[option.name] = (Any, Field(None, description=option.help))
            continue
        flags = [flag.removeprefix("--") for flag in option.flag.split()]
        aliases = AliasChoices(option.name, *flags, *(flag.replace("-", "_") for flag in flags))
        default = _names(option.default) if option.is_list else option.default
        fields[option.name] = (
            kind | None if default is None else kind,
            Field(default, description=option.help, validation_alias=aliases),
        )
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    return pydantic.create_model(f"Options of {name}", __config__=config, **fields)


def described(errors: Any) -> str:
    """Pydantic's list of errors, as a sentence."""
    first = errors[0]
    place = ".".join(
        str(part) for part in first["loc"] if part != "body" and not any(map(str(part).__contains__, "[("))
    )
    return f"{place or 'The body'}: {first['msg']}."


@dataclass(frozen=True)
class JobRequest:
    """`files` has the hash of each file's content, by the name that the site knows it by."""

    job: str
    site: str
    options: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def stored(cls, text: str) -> "JobRequest":
        return cls(**json.loads(text))

    def as_json(self) -> str:
        return json.dumps(asdict(self))

    def arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The function's, and the overrides of the site."""
        command = command_named(self.job)[1]
        try:
            values = options_model(self.job).model_validate(self.options).model_dump()
            flat = {name: value for name in STATE if (value := values.pop(name, None)) is not None}
            state = Measurement(**values.pop("state") | flat) if "state" in values else None
        except pydantic.ValidationError as error:
            raise InputError(f"options.{described(error.errors())}") from None
        overrides = values.pop("set")
        for option in command.options:
            if option.site_key and (value := values.pop(option.name)) is not None:
                overrides[option.site_key] = value
            elif option.name == "workers":
                values["workers"] = 1 if command.days_worth_a_process else option.default
        return command.arguments(values) | ({"state": State(**state.model_dump())} if state else {}), overrides

    def check(self) -> None:
        """All that can be told without reading the files."""
        with carrying({_SITE_FILE.name: self.site.encode(errors="replace")}):
            document = with_overrides(read_document(_SITE_FILE)[0], self.arguments()[1])
        check_site(document, job_tables().schema)
        for path in _paths_in(document):
            if portable(path) not in self.files:
                raise InputError(
                    f"The site names the file {quoted(path)}, which was not sent with it. It can read only those that "
                    f"were, by their names: {listing(self.files) or 'none'}."
                )

    def contents(self, folder: Path) -> dict[str, bytes]:
        return {name: file_path(folder, digest).read_bytes() for name, digest in self.files.items()}

    def open_site(self, contents: Mapping[str, bytes]) -> Site:
        with carrying({**contents, _SITE_FILE.name: self.site.encode(errors="replace")}):
            return Site.read(_SITE_FILE, self.arguments()[1])


def _paths_in(value: Any, key: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _paths_in(item, name) if name != "where" else ()
    elif isinstance(value, list):
        for item in value:
            yield from _paths_in(item, key)
    elif isinstance(value, str) and key in _PATH_KEYS:
        yield value
