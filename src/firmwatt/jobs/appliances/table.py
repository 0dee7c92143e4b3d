"""`[appliances]` in the site file, and the appliances from `[[appliance]]` or from a file with one in each row."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field

from firmwatt.files.carried import locate
from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.formats import load_sheets
from firmwatt.files.site_series import SeriesLoader
from firmwatt.jobs.appliances.appliance import Appliance
from firmwatt.model import limits
from firmwatt.model.errors import InputError
from firmwatt.model.settings import Amount, Count, Positive, Settings, Share, Table, Text, Whole, as_list
from firmwatt.model.site import SiteData
from firmwatt.model.usage import note

_BY_STEP = ("delay_cost", "late_cost", "request_probability", "finish_probability")
# Other columns are refused, since one such as a count would change the answer.
_FOR_PEOPLE = re.compile(r"(note|remark|comment|description)s?")


def _as_steps(value: Any) -> Any:
    return np.ravel(np.asarray(value, dtype=object)).tolist()


_Costs = Annotated[list[Amount], BeforeValidator(_as_steps), Field(min_length=1)]
_Chances = Annotated[list[Share], BeforeValidator(_as_steps), Field(min_length=1)]


class ApplianceTable(Table):
    name: Text = ""
    power_kw: Amount
    delay_cost: _Costs
    late_cost: _Costs
    max_delay_steps: Annotated[Whole, Field(le=limits.PLAN_STEPS)]
    request_probability: _Chances
    finish_probability: _Chances


class AppliancesSettings(Settings):
    KEY: ClassVar = "appliances"

    file: Any = None
    generate: Annotated[Count, Field(le=2000)] | None = None
    limit_share: Positive = 2 / 3
    repeat: bool = False
    days: Annotated[Count, Field(le=62)] | None = None
    runs: Annotated[Count, Field(ge=2, le=1_000_000)] = 10_000


TABLES = {
    "appliance": (Annotated[list[ApplianceTable], BeforeValidator(as_list), Field(max_length=limits.APPLIANCES)], []),
    "appliances": (AppliancesSettings, AppliancesSettings()),
}


def load(tables: Any, loader: SeriesLoader) -> dict[str, object]:
    return {"appliance": _appliances(tables.appliance, tables.appliances.file, loader.folder)}


def appliances_of(site: SiteData) -> tuple[Appliance, ...]:
    """Those listed, and then those of the file."""
    note("appliances.file")
    return tuple(site.tables("appliance"))


def _appliances(tables: Sequence[ApplianceTable], file: Any, folder: Path) -> tuple[Appliance, ...]:
    rows = [*tables, *(() if file is None else _read_rows(file, folder))]
    limits.require_at_most(len(rows), limits.APPLIANCES, "appliances", "Schedule them in groups.")
    names = [row.name or f"appliance {number}" for number, row in enumerate(rows, start=1)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two appliances are named {quoted(repeated[0])}. Give each a name of its own.")
    return tuple(
        Appliance(name, row.power_kw, row.max_delay_steps, *(np.array(getattr(row, key)) for key in _BY_STEP))
        for name, row in zip(names, rows, strict=True)
    )


def _read_rows(file: Any, folder: Path) -> list[ApplianceTable]:
    if isinstance(file, pd.DataFrame):
        origin, grid, lines = "The table", [list(file.columns), *file.to_numpy().tolist()], range(1, len(file) + 2)
        has_decimal_commas = False
    elif isinstance(file, str | Path):
        origin, sheet = str(path := locate(folder, file)), load_sheets(path)[0]
        limits.require_at_most(len(sheet.cells), 2 * limits.APPLIANCES, f"rows in {path}", "Schedule them in groups.")
        grid, lines, has_decimal_commas = sheet.cells.tolist(), sheet.lines.tolist(), sheet.separator != ","
    else:
        raise InputError(f"appliances.file is {quoted(file)}; it should be a path.")
    rows = [(line, [str(cell).strip() for cell in row]) for line, row in zip(lines, grid, strict=True)]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    heading = next((at for at, (_, cells) in enumerate(rows) if "power_kw" in map(_key, cells)), None)
    if heading is None or heading == len(rows) - 1:
        raise InputError(
            f"{origin} should have the header {', '.join(ApplianceTable.model_fields)}, and an appliance in each "
            "row below it."
        )
    keys = [_key(cell) for cell in rows[heading][1]]
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"{origin} has the column {quoted(repeated[0])} twice.")
    if strays := [cells for _, cells in rows[:heading] if sum(map(bool, cells)) >= len(_BY_STEP) + 2]:
        raise InputError(f"{origin} has the row {quoted(','.join(strays[0]))} above its header. Move it below.")
    return [_row(keys, cells, has_decimal_commas, f"{origin}, line {line}") for line, cells in rows[heading + 1 :]]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def _row(keys: list[str], cells: list[str], has_decimal_commas: bool, place: str) -> ApplianceTable:
    given = {
        key or "with no name": cell.replace(",", ".") if has_decimal_commas and key != "name" else cell
        for key, cell in zip(keys, cells, strict=True)
        if cell and not _FOR_PEOPLE.fullmatch(key)
    }
    try:
        return ApplianceTable.model_validate(given)
    except pydantic.ValidationError as error:
        fault = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        key = str(fault["loc"][0])
        problem = {
            "missing": f"{key} is missing",
            "extra_forbidden": f"the column {key} is unknown; the columns are {', '.join(ApplianceTable.model_fields)}",
        }.get(fault["type"], f"{key} is {quoted(given.get(key))}; it {fault['msg'].removeprefix('Input ')}")
        raise InputError(f"{place}, appliance {quoted(given.get('name', ''))}: {problem}.") from None
