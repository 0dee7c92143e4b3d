"""JSON: lists of records, lists of pairs, parallel arrays, or objects keyed by time, at any depth."""

import json
from collections import defaultdict
from typing import Any

from firmwatt.files.reader.cells import words
from firmwatt.files.reader.sheets import Sheet, cell_text, sheet_of
from firmwatt.files.reader.stamps import is_date
from firmwatt.model.errors import InputError

_Record = dict[str, Any]


def json_sheets(text: str) -> list[Sheet]:
    """One sheet for each place in the document that holds rows. Lone values become facts."""
    try:
        tables: dict[str, list[_Record]] = defaultdict(list)
        facts: dict[str, str] = {}
        _collect(_parse(text), "", {}, tables, facts)
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be a time series.") from None
    sheets = []
    for path, records in tables.items():
        names = list(dict.fromkeys(name for record in records for name in record))
        rows = ([record.get(name) for name in names] for record in records)
        sheets.append(sheet_of([names, *rows], path, facts, are_records=True))
    return sheets


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except ValueError:
            raise InputError(f"Line {error.lineno}: the JSON is broken ({error.msg}).") from None
    except ValueError as error:
        raise InputError(f"The JSON cannot be read ({error}).") from None


def _collect(node: Any, path: str, labels: _Record, tables: dict[str, list[_Record]], facts: dict[str, str]) -> None:
    """`labels` are the lone values of the list items that enclose `node`, such as a meter's name."""
    if rows := _rows(node, path.rpartition(".")[2] or "value"):
        tables[path].extend({**labels, **row} for row in rows)
        if isinstance(node, list) or _keyed_by_time(node):
            return
    if isinstance(node, dict):
        for key, value in node.items():
            if _is_lone(value):
                facts.setdefault(words(key), cell_text(value))
                facts[words(f"{path.rpartition('.')[2]} {key}")] = cell_text(value)
            elif not (rows and isinstance(value, list)):
                _collect(value, f"{path}.{key}".lstrip("."), labels, tables, facts)
    elif isinstance(node, list):
        for item in node:
            own = _flat(item) if isinstance(item, dict) else {}
            _collect(item, path, {**labels, **own}, tables, facts)


def _rows(node: Any, name: str) -> list[_Record]:
    if isinstance(node, list):
        if all(isinstance(item, dict) and not _holds_rows(item) for item in node):
            return [_flat(item) for item in node]
        if all(isinstance(item, list) and all(map(_is_lone, item)) for item in node):
            return [{_place_name(place, len(item), name): value for place, value in enumerate(item)} for item in node]
    elif isinstance(node, dict):
        if _keyed_by_time(node):
            return [
                {"time": key, **(_flat(value) if isinstance(value, dict) else {name: value})}
                for key, value in node.items()
            ]
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            times = node.get("index") or [None] * len(node["data"])
            rows = (row if isinstance(row, list) else [row] for row in node["data"])
            return [
                {"index": time, **dict(zip(map(str, node["columns"]), row, strict=False))}
                for time, row in zip(times, rows, strict=False)
            ]
        return _parallel_arrays(node)
    return []


def _parallel_arrays(node: _Record) -> list[_Record]:
    arrays = {key: value for key, value in node.items() if isinstance(value, list) and all(map(_is_lone, value))}
    longest = max(map(len, arrays.values()), default=0)
    arrays = {key: value for key, value in arrays.items() if len(value) == longest}
    return (
        [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)] if len(arrays) > 1 else []
    )


def _place_name(place: int, length: int, name: str) -> str:
    return "time" if place == 0 else name if length == 2 else f"{name} {place}"


def _keyed_by_time(node: _Record) -> bool:
    times = all(is_date(key) or (key.isdigit() and len(key) in (10, 13)) for key in node)
    return len(node) > 1 and times and not _holds_rows(node)


def _is_lone(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _holds_rows(record: _Record) -> bool:
    return any(
        _holds_rows(value) if isinstance(value, dict) else len(value) > 0 and not _is_lone(value[0])
        for value in record.values()
        if not _is_lone(value)
    )


def _flat(record: _Record, prefix: str = "") -> _Record:
    flat: _Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{key}."))
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat
