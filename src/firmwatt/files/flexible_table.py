"""A site's `[[flexible]]` tables, with their charging sessions."""

import datetime as dt
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.files.carried import locate
from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.formats import load_sheets
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Device, Flexible
from firmwatt.model.settings import Amount, ClockTime, Positive, Table, Text

_DAILY_KEYS = ("energy_kwh", "earliest", "deadline")
_COLUMNS = ("arrival", "departure", "energy_kwh")


class FlexibleTable(Table):
    name: Text
    max_kw: Positive
    min_kw: Amount = 0.0
    energy_kwh: Amount | None = None
    earliest: ClockTime | None = None
    deadline: ClockTime | None = None
    interruptible: bool = True
    sessions: Any = None  # a path, or rows


def flexible_of(tables: Sequence[FlexibleTable], folder: Path, zone: dt.tzinfo) -> tuple[Flexible, ...]:
    found: dict[str, Flexible] = {}
    for table in tables:
        if table.name in found:
            raise InputError(f"Two flexible loads are named {quoted(table.name)}. Give each a name of its own.")
        try:
            found[table.name] = _flexible(table, folder, zone)
        except InputError as error:
            raise InputError(f"[[flexible]] {quoted(table.name)}: {error}") from None
    return tuple(found.values())


def _flexible(table: FlexibleTable, folder: Path, zone: dt.tzinfo) -> Flexible:
    if table.min_kw > table.max_kw:
        raise InputError(f"min_kw ({table.min_kw:g}) is above max_kw ({table.max_kw:g}).")
    device = Device(
        table.name, table.min_kw if table.interruptible else table.max_kw, table.max_kw, table.interruptible
    )
    given = [key for key in _DAILY_KEYS if getattr(table, key) is not None]
    if table.sessions is not None and given:
        raise InputError(f"{given[0]} does not go with sessions, which have their own. Remove one.")
    if table.energy_kwh is not None and table.earliest is not None and table.deadline is not None:
        return Flexible(device, daily=(table.earliest, table.deadline, table.energy_kwh))
    if given:
        raise InputError(f"A daily need also takes {' and '.join(key for key in _DAILY_KEYS if key not in given)}.")
    sessions = [] if table.sessions is None else _sessions(table.sessions, folder, zone).tolist()
    return Flexible(device, sessions=tuple(map(tuple, sessions)))


def _sessions(source: Any, folder: Path, zone: dt.tzinfo) -> FloatArray:
    rows = _rows(source, folder)
    limits.require_at_most(len(rows), limits.SESSIONS, "sessions", "Keep those of the period.")
    places, sessions = list(rows), np.array([_session(place, row, zone) for place, row in rows.items()]).reshape(-1, 3)
    order = np.argsort(sessions[:, 0], kind="stable")
    for clash in np.flatnonzero(sessions[order[1:], 0] < sessions[order[:-1], 1])[:1]:
        earlier, later = places[order[clash]], places[order[clash + 1]]
        raise InputError(
            f"The sessions of {earlier} and {later} overlap: one arrives at {quoted(rows[later]['arrival'])}, before "
            "the other's departure. Mend them, or give each car a table of its own."
        )
    return sessions[order]


def _rows(source: Any, folder: Path) -> dict[str, Mapping[str, Any]]:
    """By where each stands."""
    source = source.to_dict("records") if isinstance(source, pd.DataFrame) else source
    if isinstance(source, list) and all(isinstance(row, Mapping) for row in source):
        return {f"row {number}": row for number, row in enumerate(source, start=1)}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"sessions is {quoted(source)}; it should be a path, or a list of tables.")
    sheet = load_sheets(path := locate(folder, source))[0]
    limits.require_at_most(len(sheet.cells), 2 * limits.SESSIONS, f"rows in {path}", "Keep those of the period.")
    lines = {int(line): cells for line, cells in zip(sheet.lines, sheet.cells.tolist(), strict=True) if any(cells)}
    keys = {line: [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells] for line, cells in lines.items()}
    heading = next((line for line in lines if all(keys[line].count(key) == 1 for key in _COLUMNS)), None)
    if heading is None or any(sum(map(bool, lines[line])) >= len(_COLUMNS) for line in lines if line < heading):
        raise InputError(f"{path} should begin with the header {', '.join(_COLUMNS)}, and have a session in each row.")
    rows = {line: dict(zip(keys[heading], cells, strict=True)) for line, cells in lines.items() if line > heading}
    for row in rows.values() if sheet.separator != "," else ():
        row["energy_kwh"] = row["energy_kwh"].replace(",", ".")
    return {f"line {line} of {path.name}": {key: row[key] for key in _COLUMNS} for line, row in rows.items()}


def _session(place: str, row: Mapping[str, Any], zone: dt.tzinfo) -> tuple[float, float, float]:
    if set(row) != set(_COLUMNS):
        raise InputError(f"The session of {place} should have {', '.join(_COLUMNS)}, and nothing else.")
    arrival, departure = (_seconds(row[key], zone, f"The {key} of {place}") for key in _COLUMNS[:2])
    if departure <= arrival:
        raise InputError(
            f"The session of {place} has its departure, {quoted(row['departure'])}, before its arrival, "
            f"{quoted(row['arrival'])}. A deadline must come after its start."
        )
    try:
        energy_kwh = float(row["energy_kwh"])
    except (TypeError, ValueError):
        energy_kwh = math.nan
    if not 0 <= energy_kwh < math.inf:
        raise InputError(f"The energy_kwh of {place} is {quoted(row['energy_kwh'])}; it should be a number, 0 or more.")
    return arrival, departure, energy_kwh


def _seconds(value: Any, zone: dt.tzinfo, name: str) -> float:
    """A time with no offset is in the site's zone."""
    try:
        moment = dt.datetime.fromisoformat(str(value).strip())
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} is {quoted(value)}. Write it as 2024-05-12T18:30, with or without an offset."
        ) from None
