"""What a site file may say (docs/site-file.md), and precise errors where it says something else."""

import datetime as dt
import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, get_args

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import ErrorDetails

from firmwatt.files.flexible_table import FlexibleTable
from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.options import DateOrder, Label
from firmwatt.files.tariff_table import TariffTable
from firmwatt.model import limits
from firmwatt.model.errors import InputError
from firmwatt.model.series import Alignment
from firmwatt.model.settings import (
    Amount,
    ClockTime,
    Count,
    Number,
    Positive,
    Price,
    Settings,
    Share,
    Table,
    Text,
    as_list,
)
from firmwatt.model.site import ModelName


def _power_factor(value: float) -> float:
    if not 0.1 <= abs(value) <= 1:
        raise ValueError("should lie between 0.1 and 1, and be negative if the current leads")
    return value


class AgeingTable(Table):
    cycle_life: Annotated[Number, Field(ge=10)] | None = None
    calendar_years: Annotated[Number, Field(ge=1, le=100)] | None = None
    end_of_life: Annotated[Share, Field(ge=0.1)] = 0.7
    depth_exponent: Annotated[Number, Field(ge=1, le=5)] = 1.5
    cost_per_kwh: Amount | None = None


class BatteryTable(Table):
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
    self_discharge_per_day: Number | None = None
    ageing: AgeingTable | None = None
    bus: Text | None = None


class FileKeys(Table):
    """The keys of a series that only a `file` takes."""

    column: Text | None = None
    forecast_column: Text | None = None
    p10_column: Text | None = None
    p90_column: Text | None = None
    where: dict[str, Text | Annotated[list[Text], Field(min_length=1)]] = Field(default_factory=dict)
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
    power_factor: Annotated[Number, AfterValidator(_power_factor)] = 1.0
    bus: Text | None = None


class PriceTable(SeriesTable):
    add_per_kwh: Price = 0.0
    published_at: ClockTime | None = None


class InverterTable(Table):
    limit_kw: Amount


class GridTable(Table):
    import_limit_kw: Any = None
    export_limit_kw: Any = None
    bus: Text | None = None
    voltage_kv: Positive | None = None
    voltage_tolerance: Annotated[Number, Field(ge=0, lt=1)] = 0.05


class LineTable(Table):
    start: Text = Field(alias="from")
    end: Text = Field(alias="to")
    limit_kw: Amount | None = None
    limit_kvar: Amount | None = None
    resistance_ohm: Amount = 0.0
    reactance_ohm: Amount = 0.0


class ScenariosTable(Table):
    model: ModelName = "copula"
    count: Annotated[Count, Field(le=limits.SCENARIOS)] | None = None


class GateSettings(Settings):
    """Every day-ahead job is planned at this gate. `commit` adds the rest of the table."""

    KEY: ClassVar = "commit"

    gate_closure: ClockTime = dt.time(12)


_SeriesList = Annotated[list[SeriesTable], BeforeValidator(as_list)]


class SiteTables(Table):
    """What all jobs share. Each adds its own tables in a subclass."""

    name: Text = ""
    timezone: str | None = None
    step_minutes: Annotated[Number, Field(ge=1 / 60, le=1440)] | None = None
    steps: Count | None = None
    battery: Annotated[list[BatteryTable], BeforeValidator(as_list)] = []
    solar: _SeriesList = []
    wind: _SeriesList = []
    load: _SeriesList = []
    prices: PriceTable | None = None
    export_prices: PriceTable | None = None
    inverter: InverterTable | None = None
    flexible: Annotated[list[FlexibleTable], BeforeValidator(as_list), Field(max_length=limits.FLEXIBLE_LOADS)] = []
    grid: GridTable = GridTable()
    scenarios: ScenariosTable = ScenariosTable()
    commit: GateSettings = GateSettings()
    line: Annotated[list[LineTable], BeforeValidator(as_list), Field(max_length=limits.LINES)] = []
    tariff: TariffTable | None = None


def check_site(document: Mapping[str, Any], schema: type[SiteTables] = SiteTables) -> SiteTables:
    try:
        return schema.model_validate(document)
    except pydantic.ValidationError as error:
        faults = sorted(error.errors(), key=lambda details: details["type"] == "missing")  # a misspelling explains it
        raise InputError(" ".join(_explain(details, document, schema) for details in faults[:3])) from None


def _explain(details: ErrorDetails, document: Mapping[str, Any], schema: type[SiteTables]) -> str:
    key, value, kind = _dotted(details["loc"], document), details["input"], details["type"]
    if kind == "extra_forbidden":
        path = [part for part in details["loc"] if isinstance(part, str)]
        return f"Unknown key {quoted(key)}. {_suggestion(path[-1], path[:-1], schema)}"
    key += _owner(details["loc"], document)
    problem = re.sub(r"^(Input|Value error,|List) |, unable to parse.*| after validation", "", details["msg"])
    if kind == "missing":
        return f"{key} is missing."
    if kind == "too_long" or (kind == "value_error" and isinstance(value, Mapping)):
        return f"{key} {problem}."
    if kind in ("model_type", "list_type", "dict_type"):
        wanted = (
            "one table"
            if isinstance(value, list)
            else "a list"
            if len(details["loc"]) > 1 and kind == "list_type"
            else "a table of keys"
        )
        return f"{key} is {quoted(value)}; it should be {wanted}."
    is_share = kind.startswith("less_than") and 1 in details.get("ctx", {}).values()
    is_percent = is_share and isinstance(value, int | float) and 1 < value <= 100 and (value >= 2 or "commit" in key)
    shown = quoted(value) if isinstance(value, str) else str(value)[:60]
    return f"{key} is {shown}; it {problem}." + (f" For {value:g} %, write {value / 100:g}." if is_percent else "")


def _dotted(location: tuple[int | str, ...], document: Any) -> str:
    """The key as `--set` takes it. A place in a list counts from 1, and only where the user wrote a list."""
    parts = []
    for part in location:
        if isinstance(part, str) and isinstance(document, Mapping):
            parts.append(part)
            document = document.get(part)
        elif isinstance(part, int) and isinstance(document, list):
            parts.append(str(part + 1))
            document = document[part]
    return ".".join(parts)


def _owner(location: tuple[int | str, ...], document: Mapping[str, Any]) -> str:
    """The name of the appliance or generator that a key belongs to."""
    tables = as_list(document.get(str(location[0])))
    number = (*location, "")[1]
    table = tables[number] if isinstance(tables, list) and isinstance(number, int) else None
    return f" (of {quoted(table['name'])})" if isinstance(table, Mapping) and "name" in table else ""


def _suggestion(key: str, path: list[str], schema: type[SiteTables]) -> str:
    keys_of = {name: fields_of(annotation) for name, annotation in fields_of(schema).items()}
    known = fields_of(schema)
    for table in path:
        known = fields_of(known[table])
    if path and key in keys_of and key not in ("scenarios", "appliances"):
        return f"{key} belongs at the top of the file, above the first table."
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.6) or [
        name for name in known if name.startswith(key.lower())
    ]
    homes = [name for name, keys in keys_of.items() if key in keys]
    if homes and not close:
        return f"It belongs under [{homes[0]}]."
    return f"Did you mean {close[0]!r}?" if close else f"The keys here are {', '.join(known)}."


def fields_of(annotation: Any) -> dict[str, Any]:
    """The keys of the table that an annotation holds, each with its own annotation."""
    tables = (
        kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type) and issubclass(kind, Table)
    )
    return {field.alias or key: field.annotation for table in tables for key, field in table.model_fields.items()}
