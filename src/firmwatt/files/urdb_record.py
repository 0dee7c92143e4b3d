"""One URDB record, from any of the shapes in which OpenEI gives it, under the names of its API."""

import csv
import io
import json
import re
from collections import defaultdict
from typing import Any, TypeAlias

from firmwatt.files.reader.cells import quoted
from firmwatt.model.errors import InputError

Record: TypeAlias = dict[str, Any]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# The bulk download's names that differ by more than case.
_API_NAMES = {
    "utilityname": "utility", "ratename": "name", "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit", "coincidentrateunits": "coincidentrateunit",
    "coincidentrateschedule": "coincidentschedule", "demandreactpwrcharge": "demandreactivepowercharge",
}  # fmt: skip
_TIER_COLUMN = re.compile(r"(\w+structure)/period(\d{1,3})/tier(\d{1,3})([a-z]+)")


def parse_record(text: str) -> Record:
    is_csv = re.match(r'"?\w+"?,', text) is not None
    found = _from_csv(text) if is_csv else _from_json(text)
    if not isinstance(found, dict) or not any(key.endswith(("structure", "strux")) for key in found):
        raise InputError("This is no URDB record: it has no energyratestructure or demand structure.")
    fields = [_as_in_the_api(key, value) for key, value in found.items() if value not in (None, "", [])]
    return _lower_case_keys(fields)


def api_name(key: str) -> str:
    key = re.sub("sched$", "schedule", re.sub("strux$", "structure", key.strip().lower()))
    return _API_NAMES.get(key, key)


def _only(records: list[Any]) -> Any:
    if len(records) != 1:
        raise InputError(f"The file holds {len(records)} records. Keep the one of your tariff.")
    return records[0]


def _from_json(text: str) -> Any:
    try:
        found = json.loads(text, object_pairs_hook=_lower_case_keys)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON ({error}). Download the record again.") from None
    found = found.get("items", found) if isinstance(found, dict) else found
    return _only(found) if isinstance(found, list) else found


def _lower_case_keys(pairs: list[tuple[str, Any]]) -> Record:
    table: Record = {}
    for key, value in pairs:
        if table.setdefault(key.strip().lower(), value) != value:
            raise InputError(f"The field {quoted(key)} stands twice, with different values.")
    return table


def _as_in_the_api(key: str, value: Any) -> tuple[str, Any]:
    if key.endswith("strux") and isinstance(value, list):  # each period wraps its tiers in an object
        value = [
            next(iter(period.values())) if isinstance(period, dict) and len(period) == 1 else period for period in value
        ]
    return api_name(key), value


def _from_csv(text: str) -> Record:
    try:
        names, *rows = [row for row in csv.reader(io.StringIO(text, newline="")) if any(row)]
    except csv.Error as error:
        raise InputError(f"This is not valid CSV ({error}). Download the record again.") from None
    if len(row := _only(rows)) != len(names):
        raise InputError(f"The record has {len(row)} fields, and the header {len(names)}. Download it again.")
    cells = _lower_case_keys([(name, _cell(cell)) for name, cell in zip(names, row, strict=True) if cell.strip()])
    structures: dict[str, dict[int, dict[int, Record]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
    for match in list(filter(None, map(_TIER_COLUMN.fullmatch, cells))):
        structures[match[1]][int(match[2])][int(match[3])][match[4]] = cells.pop(match[0])
    for name, periods in structures.items():
        cells[name] = [[periods[at][tier] for tier in sorted(periods[at])] or [{}] for at in range(max(periods) + 1)]
    for name, columns, blank in (
        ("flatdemandmonths", [f"flatdemandmonth_{month}" for month in _MONTHS], None),
        ("lookbackmonths", [f"lookbackmonth{month}" for month in range(12)], False),
    ):
        if set(columns) & set(cells):
            cells[name] = [cells.pop(column, blank) for column in columns]
    return cells


def _cell(text: str) -> Any:
    """Schedules and flags are JSON within their cell."""
    is_flag = text.strip().lower() in ("true", "false")
    try:
        return json.loads(text.lower()) if is_flag or re.match(r"\[[\[\d]", text) else text.strip()
    except (ValueError, RecursionError):
        return text
