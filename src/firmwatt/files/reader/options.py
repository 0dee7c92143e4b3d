"""What a user can tell the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from firmwatt.model.errors import InputError

Role = Literal["solar", "wind", "load", "prices"]
Label = Literal["start", "end"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Where = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    column: str | None = None
    where: Where = field(default_factory=dict)
    unit: str | None = None
    timezone: str | None = None
    label: Label | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    cumulative: bool | None = None
    array_kw: float | None = None
    tilt_deg: float | None = None
    azimuth_deg: float | None = None
    role: Role | None = None
    site_timezone: str | None = None  # for naive times, if nothing closer to the file names a zone
    usual_unit: str | None = None  # for a column that names none, such as a forecast beside its actuals
    other_columns: tuple[str, ...] = ()  # taken for forecasts, so not candidates for this series


def option(key: str, value: str) -> str:
    """An option as it is written on the command line and in a site file."""
    flag = f'"{value}"' if not value.replace("/", "").replace("_", "").isalnum() else value
    return f'--{key.replace("_", "-")} {flag} (in a site file, {key} = "{value}")'


def where_option(name: str, value: str) -> str:
    return f'--where "{name}={value}" (in a site file, where = {{ "{name}" = "{value}" }})'


def conditions_of(texts: Sequence[str]) -> dict[str, list[str]]:
    """From NAME=VALUE. A name that is repeated may have any of its values."""
    conditions: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {text!r} should be NAME=VALUE.")
        conditions.setdefault(name.strip(), []).append(value.strip())
    return conditions
