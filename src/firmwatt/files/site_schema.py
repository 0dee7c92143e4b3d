"""What a site file may say (docs/site-file.md), and precise errors where it says something else."""

import datetime as dt
import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import pydantic
from pydantic import BeforeValidator, Field
from pydantic_core import ErrorDetails

from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.options import DateOrder, Label
from firmwatt.model import limits
from firmwatt.model.arrays import LARGEST_VALUE
from firmwatt.model.errors import InputError
from firmwatt.model.series import Alignment
from firmwatt.model.site import ModelName


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | dt.date) and not isinstance(value, bool) else value


def _clock_time(value: Any) -> Any:
    if isinstance(value, dt.time):
        return value
    if not (isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", value.strip()))):
        raise ValueError('should be a clock time such as "12:00"')
    return dt.time(int(match[1]), int(match[2]))


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Text = Annotated[str, BeforeValidator(_as_text)]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True)


class BatteryTable(_Table):
    """Ranges are checked by `Battery`."""

    capacity_kwh: Number | None = None
    power_kw: Number | None = None
    charge_kw: Number | None = None
    discharge_kw: Number | None = None
    charge_efficiency: Number | None = None
    discharge_efficiency: Number | None = None
    min_soc: Number | None = None
    max_soc: Number | None = None
    initial_soc: Number | None = None
    final_soc: Number | None = None
    charge_cost_per_kwh: Number | None = None
    discharge_cost_per_kwh: Number | None = None
    capacity_cost_per_kwh_day: Number | None = None
    max_capacity_kwh: Number | None = None
    bus: Text | None = None


class FileKeys(_Table):
    """The keys of a series that only a `file` takes."""

    column: Text | None = None
    forecast_column: Text | None = None
    p10_column: Text | None = None
    p90_column: Text | None = None
    where: dict[str, Text] = Field(default_factory=dict)
    label: Label | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    cumulative: bool | None = None
    align: Alignment | None = None
    array_kw: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None


class SeriesTable(FileKeys):
    file: Any = None  # a path; in Python, a pandas object too
    values: Any = None
    std: Any = None
    scenarios: Any = None  # a path, or the rows themselves
    unit: str | None = None
    scale: Number = 1.0
    decimal: Literal[".", ","] | None = None
    bus: Text | None = None


class GridTable(_Table):
    import_limit_kw: Any = None
    export_limit_kw: Any = None
    bus: Text | None = None
    voltage_kv: Number | None = None
    voltage_tolerance: Number | None = None


class ScenariosTable(_Table):
    model: ModelName = "copula"
    count: Annotated[Count, Field(le=limits.SCENARIOS)] | None = None


class CommitTable(_Table):
    reliability: Annotated[Number, Field(gt=0, le=1)] = 0.95
    gate_closure: Annotated[dt.time, BeforeValidator(_clock_time)] = dt.time(12)
    validate_on: Any = None
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] | None = None
    shortfall_penalty_per_kwh: Annotated[Number, Field(ge=0, le=LARGEST_VALUE)] | None = None
    surplus_price_per_kwh: Annotated[Number, Field(ge=0, le=LARGEST_VALUE)] = 0.0


_SeriesList = Annotated[list[SeriesTable], BeforeValidator(_as_list)]
_OtherTables = Annotated[list[dict[str, Any]], BeforeValidator(_as_list)]


class SiteTables(_Table):
    name: Text = ""
    timezone: str | None = None
    step_minutes: Annotated[Number, Field(ge=1 / 60, le=1440)] | None = None
    steps: Count | None = None
    battery: Annotated[list[BatteryTable], BeforeValidator(_as_list)] = []
    solar: _SeriesList = []
    wind: _SeriesList = []
    load: _SeriesList = []
    prices: SeriesTable | None = None
    grid: GridTable = GridTable()
    scenarios: ScenariosTable = ScenariosTable()
    commit: CommitTable = CommitTable()
    # One file can serve several jobs, so these pass unread.
    line: _OtherTables = []
    generator: _OtherTables = []
    appliance: _OtherTables = []
    tariff: dict[str, Any] = {}
    peaks: dict[str, Any] = {}
    microgrid: dict[str, Any] = {}
    size: dict[str, Any] = {}
    feedin: dict[str, Any] = {}
    appliances: dict[str, Any] = {}


def check_site(document: Mapping[str, Any]) -> SiteTables:
    try:
        return SiteTables.model_validate(document)
    except pydantic.ValidationError as error:
        raise InputError(" ".join(_explain(details, document) for details in error.errors()[:3])) from None


def _explain(details: ErrorDetails, document: Mapping[str, Any]) -> str:
    location = details["loc"]
    is_single = isinstance(document.get(str(location[0])), Mapping)
    key = ".".join(
        str(part + 1 if isinstance(part, int) else part) for part in location if isinstance(part, str) or not is_single
    )
    if details["type"] == "extra_forbidden":
        return (
            f"Unknown key {quoted(key)}. "
            f"{_suggestion(str(location[-1]), str(location[0]) if len(location) > 1 else None)}"
        )
    value = details["input"]
    if details["type"] in ("model_type", "list_type", "dict_type"):
        return f"{key} is {quoted(value)}; it should be " + (
            "one table." if isinstance(value, list) else "a table of keys."
        )
    is_percent = (
        details["type"].startswith("less_than")
        and key.startswith("commit.")
        and isinstance(value, int | float)
        and 1 < value <= 100
    )
    problem = re.sub(r"^(Input|Value error,) |, unable to parse.*", "", details["msg"])
    shown = quoted(value) if isinstance(value, str) else str(value)[:60]
    return f"{key} is {shown}; it {problem}." + (f" For {value:g} %, write {value / 100:g}." if is_percent else "")


def _suggestion(key: str, table: str | None) -> str:
    keys_of = {name: _keys(field.annotation) for name, field in SiteTables.model_fields.items()}
    known = list(keys_of) if table is None else keys_of[table]
    if table is not None and key in keys_of and key != "scenarios":
        return f"{key} belongs at the top of the file, above the first table."
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.6) or [
        name for name in known if name.startswith(key.lower())
    ]
    homes = [name for name, keys in keys_of.items() if key in keys]
    if homes and not close:
        return f"It belongs under [{homes[0]}]."
    return f"Did you mean {close[0]!r}?" if close else f"The keys here are {', '.join(known)}."


def _keys(annotation: Any) -> list[str]:
    tables = (
        kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type) and issubclass(kind, _Table)
    )
    return [key for table in tables for key in table.model_fields]
