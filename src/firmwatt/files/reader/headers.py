"""The names and units of a table's columns, and the facts in its preamble."""

import re
from dataclasses import dataclass

import numpy as np

from firmwatt.files.reader.cells import Cells, fold, words
from firmwatt.files.reader.numbers import is_number
from firmwatt.files.reader.stamps import is_clock, is_date
from firmwatt.files.reader.vendors import Vendor

_MOST_HEADER_ROWS = 6
_UNIT_CELL = re.compile(
    r"\[.*\]|\(.*\)|[kmg]?(w|wh|var|va|v|a)|%|hz|°?[cf]|\S{1,5} ?/ ?([kmg]?wh|m\^?[2²]|s)|[dmyh]{2,4}[-./:].*"
)
_TYPE_WORDS = frozenset(("", "string", "number", "date", "he", "analog", "counter", "status"))  # a row of data types
# Facts that a preamble gives in running text.
_REMARKS = {
    name: re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for name, pattern in {
        "no data mark": r"\b(?:missing|no[ _-]?data|fill[ _]value)\b[^\n]*?[:= ](-?9{2,}(?:\.\d+)?)\.?$",
        "latitude": r"\blatitude:? +(-?\d+\.\d+)",
        "longitude": r"\blongitude:? +(-?\d+\.\d+)",
        "irradiance time offset": r"irradiance time offset \(h\): *(-?\d*\.?\d+)",
        "time zone": r"\bthrough [\d/]+ +in (UTC)\b",
    }.items()
}

_LISTED_UNIT = re.compile(r"^(\w+) {2,}.*\(([^()]+)\)$", re.MULTILINE)
_ENDING = re.compile(
    r"\b(time ?stamps?|times?|values?|labels?|hours?|zeitstempel)\b[^\n]{0,40}"
    r"\b(end of (the |each |its )?(\w+ )?(interval|period|hour)|(interval|period|hour)[ -]end(ing)?|preceding hour"
    r"|intervallende|ende des intervalls)\b",
    re.IGNORECASE,
)
_STEP_NAME = re.compile(r"(?:[a-z]{1,8}[ _]?)?0?(\d{1,3})(?:h)?")


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    units: tuple[str, ...]  # from a row of their own
    is_given: bool = True


def step_columns(names: tuple[str, ...] | list[str]) -> list[int]:
    """The columns that each stand for a step of the day, if the table has one day a row."""
    clocks = [index for index, name in enumerate(names) if is_clock(name)]
    numbered = {index: int(match[1]) for index, name in enumerate(names) if (match := _STEP_NAME.fullmatch(fold(name)))}
    counts_up = len(numbered) in (24, 25, 48, 50, 96, 100) and (np.diff(list(numbered.values())) == 1).all()
    is_hourly = all(
        re.fullmatch(r"(h|he|hr|hour|hora|t|p|period|int|interval|)[ _]?\d+h?", fold(names[index]))
        for index in numbered
    )
    return clocks if len(clocks) >= 24 else list(numbered) if counts_up and is_hourly else []


def find_header(above: Cells, body: Cells, vendor: Vendor, follows: Header | None) -> Header:
    """The header among the rows `above` a block. A block without one continues the one it `follows`."""
    used = np.flatnonzero((body != "").any(axis=0))
    if vendor.names:
        names = tuple(vendor.names.get(str(index), "") for index in range(used[-1] + 1))
        return Header(names, ("",) * len(names), is_given=False)
    rows = _header_rows(above, used.tolist())
    if not rows:
        unnamed = tuple(f"column {index + 1}" for index in range(used[-1] + 1))
        return follows or Header(unnamed, ("",) * len(unnamed), is_given=False)
    units = next((row for row in rows[:-1] if _is_unit_row(row)), None)
    named = [row for row in rows if row is not units]
    named = [row for row in named if not _TYPE_WORDS.issuperset(map(fold, row[1:]))] or named
    best = max(named, key=lambda row: len({row[index] for index in used[1:]} - {""}))
    uppers = named[named.index(best) + 1 :]
    best = _spread_over(best, units) if units else best
    width = max(index for index, name in enumerate(best) if name) + 1
    names = _told_apart([" ".join(name.split()) for name in best[:width]], uppers)
    header = Header(names, tuple(units[:width]) if units else ("",) * width)
    # A title or a remark between blocks is no new header.
    return follows if follows and sum(map(bool, best)) < len(used) - 1 else header


def _header_rows(above: Cells, used: list[int]) -> list[list[str]]:
    """The rows of names just above the data, nearest first."""
    rows: list[list[str]] = []
    for row in above[-200:].tolist()[::-1]:
        filled = [cell for cell in row if cell.strip("-=_ ")]
        if step_columns(row):
            return [row]
        has_values = sum(is_number(cell) or is_date(cell) for cell in filled)
        is_title = len(filled) == 1 and not any(row[index] for index in used[1:])
        is_header = bool(filled) and not is_title and (has_values == 0 or (not rows and has_values < len(filled) / 2))
        if is_header:
            rows.append(row)
        if (rows and not is_header and (filled or not _is_unit_row(rows[-1]))) or len(rows) == _MOST_HEADER_ROWS:
            break
    return rows


def _spread_over(names: list[str], units: list[str]) -> list[str]:
    """A merged heading stands over several units, and then the unit completes each name."""
    if all(name or not unit for name, unit in zip(names[1:], units[1:], strict=True)):
        return [names[0] or units[0], *names[1:]]
    headings = list(names)
    for index in range(1, len(names)):
        headings[index] = names[index] or headings[index - 1]
    return [
        f"{heading} {unit}".strip() if unit else name
        for heading, name, unit in zip(headings, names, units, strict=True)
    ]


def _is_unit_row(row: list[str]) -> bool:
    filled = [fold(cell) for cell in row[1:] if cell]
    return sum(_UNIT_CELL.fullmatch(cell) is not None for cell in filled) > len(filled) / 2


def _told_apart(names: list[str], upper_rows: list[list[str]]) -> tuple[str, ...]:
    """Repeated names take on the heading above them, and failing that their position."""
    for row in upper_rows:
        heading, repeated = "", {name for name in names if name and names.count(name) > 1}
        for index, name in enumerate(names):
            heading = row[index] or heading
            names[index] = f"{heading} {name}".strip() if name in repeated else name
    return tuple(
        name if name and names.count(name) == 1 else f"{name} column {index + 1}".strip()
        for index, name in enumerate(names)
    )


def preamble_facts(rows: list[list[str]], vendor: Vendor) -> dict[str, str]:
    """Settings above the table: "name, value", "name: value", or a row of names over a row of values."""
    facts: dict[str, str] = {}
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        filled = [cell for cell in row if cell]
        parts = filled if len(filled) == 2 else re.split(r"[:=]\s*", filled[0], maxsplit=1) if len(filled) == 1 else []
        if len(parts) == 2 and below:
            facts.setdefault(words(re.sub(r"\(.*?\)", "", parts[0])), parts[1].strip())
        elif sum(map(bool, below)) > 2 and not any(map(is_number, filled)):
            facts = {words(name): value for name, value in zip(row, below, strict=False) if name} | facts
    text = "\n".join(" ".join(row).strip() for row in rows[:-1])
    facts |= {name: match[1] for name, pattern in _REMARKS.items() if (match := pattern.search(text))}
    facts |= {f"units {words(name)}": unit for name, unit in _LISTED_UNIT.findall(text)}
    if _ENDING.search(text):
        facts["stamps mark"] = "end"
    return facts | dict(zip(vendor.facts, rows[0] if rows else [], strict=False))
