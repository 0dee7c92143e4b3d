"""A table with one scenario a row and one step a column. A header and a column of names are optional."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from firmwatt.files.reader.cells import Cells, quoted, spread_sample, words
from firmwatt.files.reader.formats import load_sheets
from firmwatt.files.reader.numbers import NumberStyle, holds_numbers, is_missing, is_number, parse_numbers
from firmwatt.files.reader.sheets import Sheet
from firmwatt.files.reader.stamps import is_clock, is_date, parse_stamps
from firmwatt.files.reader.tables import SUMMARY
from firmwatt.files.reader.units import Unit, find_unit
from firmwatt.model import limits
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import InputError

_NAME_HEADING = re.compile(
    r"(scen\w*|szenario|sample|member|run|case|day|date|year|row)( (id|no|nr|name|number))?"
    r"|id|name|index|no|nr|unnamed 0|"
)
_WEIGHT_HEADING = re.compile(r"prob\w*|weights?")
_SHORTEST_COUNT = 6  # a shorter run of 1, 2, 3, ... may well be data


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    values: FloatArray
    step_minutes: float | None  # if the header is clock times
    unit: Unit | None  # if the header names one
    notes: list[str]


def read_scenario_table(path: Path, decimal: Literal[".", ","] | None = None) -> ScenarioTable:
    sheets = [sheet for sheet in load_sheets(path) if any(map(is_number, spread_sample(sheet.cells.ravel()).tolist()))]
    try:
        if len(sheets) > 1:  # beside a sheet of notes
            sheets = [sheet for sheet in sheets if holds_numbers(sheet.cells.ravel())]
        if len(sheets) != 1:
            raise InputError(f"A scenario file needs exactly one table of numbers, and this has {len(sheets)}.")
        return _parse(sheets[0], decimal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(sheet: Sheet, decimal: str | None) -> ScenarioTable:
    rows = np.flatnonzero((sheet.cells != "").any(axis=1))
    limits.require_at_most(len(rows) - 100, limits.SCENARIOS, "or more scenarios", "Use a sample of them.")
    header, is_body = _find_body(sheet.cells[rows])
    cells, lines = sheet.cells[rows[is_body]], sheet.lines[rows[is_body]]
    if len(cells) == 0:
        raise InputError("The table has a header but no scenarios.")
    steps, notes = _step_columns(header, cells)
    if not steps:
        raise InputError("No column holds a step's values.")
    if header and (ordered := _in_order_of_names(steps, header)) != steps:
        steps = ordered
        notes.append("The columns were put in the order of their names.")
    if (summaries := _summary_rows(cells, steps)).any():
        notes.append(f"Line {lines[summaries][0]} is a summary, not a scenario, and was skipped.")
        cells, lines = cells[~summaries], lines[~summaries]

    def place(position: int) -> str:
        row, column = position // len(steps), steps[position % len(steps)]
        return f"Line {lines[row]}, column {quoted(header[column]) if header and header[column] else column + 1}"

    flat = cells[:, steps].ravel()
    values, cell_units = parse_numbers(flat, NumberStyle(decimal or sheet.facts.get("decimal"), sheet.separator), place)
    if len(gaps := np.flatnonzero(np.isnan(values))):
        found = (
            f"{quoted(flat[gaps[0]])} is not a number"
            if flat[gaps[0]]
            else "the cell is empty, or the row is too short"
        )
        raise InputError(f"{place(gaps[0])}: {found}. Every scenario needs a value for each of the {len(steps)} steps.")
    names = [header[column] for column in steps] if header else []
    units = {unit for text in (*names, *cell_units) if (unit := find_unit(text))}
    if len(units) > 1:
        raise InputError("The table mixes units. Use one.")
    return ScenarioTable(values.reshape(-1, len(steps)), _step_minutes(names), next(iter(units), None), notes)


def _find_body(cells: Cells) -> tuple[list[str], BoolArray]:
    """The header if there is one, and the rows that are neither it, a repeat of it, a title nor a remark."""
    filled = (cells != "").sum(axis=1)
    width = int(np.median(filled[filled >= np.quantile(filled, 0.9, method="higher") / 2]))
    is_body = np.ones(len(cells), np.bool_)
    header: list[str] = []
    for index, row in enumerate(cells[:100].tolist()):
        is_short = filled[index] < width / 2 and not is_number(row[0])
        if _is_remark(row, width) or (is_short and not header and _header_follows(cells, index)):
            is_body[index] = False
        elif header and all(cell in ("", "-") or (find_unit(cell) and not is_number(cell)) for cell in row):
            header = [f"{name} {unit}" if find_unit(unit) else name for name, unit in zip(header, row, strict=True)]
            is_body[index] = False
        elif _is_header(row, cells[index + 1 : index + 50]):
            header, is_body[index] = header or row, False
        else:
            break
    may_be_header = cells[:, 0] == header[0] if header else False
    for index in np.flatnonzero(is_body & ((filled < width) | may_be_header)).tolist():
        row = cells[index].tolist()
        is_body[index] = not (_is_remark(row, width) or row == header)
    return header, is_body


def _is_remark(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    is_prose = len(filled) <= max(width // 2, 1) and not any(map(is_number, filled))
    return row[0].startswith("# ") or (
        is_prose and len(filled) < width and (" " in " ".join(filled) or not re.search(r"\d", filled[0]))
    )


def _header_follows(cells: Cells, index: int) -> bool:
    later = range(index + 1, min(index + 30, len(cells)))
    return any(_is_header(cells[row].tolist(), cells[row + 1 : row + 50]) for row in later)


def _is_header(row: list[str], below: Cells) -> bool:
    filled = [cell for cell in row if cell]
    rest = filled[1:] or filled
    if not any(map(is_number, rest)):
        return not all(map(is_missing, rest))
    has_corner = len(below) > 0 and (
        row[0] == "" != below[0, 0] or bool(row[0] and _NAME_HEADING.fullmatch(words(row[0])))
    )
    numbers = filled if is_number(row[0]) else [cell for cell in row[1:] if cell]
    if has_corner:
        return _counts_up(numbers) or _rises_evenly(numbers)
    return _counts_up(numbers) and (len(numbers) >= _SHORTEST_COUNT or (len(numbers) > 2 and _all_decimal(below)))


def _rises_evenly(cells: list[str]) -> bool:
    """As hours or minutes do."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,4}(\.\d+)?", cell) for cell in cells):
        return False
    rises = np.diff([float(cell) for cell in cells])
    return bool(rises[0] > 0 and np.allclose(rises, rises[0], rtol=0.02))


def _counts_up(cells: list[str]) -> bool:
    return (
        all(cell.isdecimal() for cell in cells)
        and int(cells[0]) <= 1
        and bool((np.diff([int(cell) for cell in cells]) == 1).all())
    )


def _all_decimal(cells: Cells) -> bool:
    return cells.size > 0 and all("." in cell for cell in cells[:, -1].tolist())


def _step_columns(header: list[str], cells: Cells) -> tuple[list[int], list[str]]:
    """The columns that are steps: not names, row numbers, probabilities, totals or remarks."""
    is_used = (cells != "").any(axis=0)
    used = np.flatnonzero(is_used).tolist()
    headings = {column: words(header[column]) if header else None for column in range(cells.shape[1])}
    # An empty column with a name, or amid a table with no names, is a step whose values are missing.
    named = [column for column in range(used[0], cells.shape[1]) if headings[column] or is_used[column]]
    columns = named if header else list(range(used[0], used[-1] + 1))
    notes = []
    if all(map(is_clock, cells[:20, columns[0]].tolist())):
        raise InputError("The rows are times of day. Transpose the table: one scenario a row, one step a column.")
    while len(columns) > 1 and _is_label(cells[:, columns[0]], headings[columns[0]], is_first=columns[0] == used[0]):
        if holds_numbers(cells[:, columns.pop(0)]):
            notes.append("The first column numbers the scenarios.")
    for column in list(columns):
        heading = headings[column] or ""
        if _WEIGHT_HEADING.fullmatch(heading) and len(set(cells[:, column].tolist())) > 1:
            raise InputError(f"Column {quoted(header[column])} weights the scenarios, which must be equally likely.")
        is_remarks = column == columns[-1] and len(columns) > 1 and _holds_no_step(cells[:, column], headings[column])
        if _WEIGHT_HEADING.fullmatch(heading) or SUMMARY.fullmatch(heading) or is_remarks:
            columns.remove(column)
            notes.append(f"Column {quoted(header[column])} is not a step, and was skipped.")
    return columns, notes


def _holds_no_step(cells: Cells, heading: str | None) -> bool:
    """Names or remarks after the steps. Text under a step's own heading is an error instead."""
    if heading is not None and re.search(r"\d", heading):
        return False
    return _is_label(cells, heading, is_first=bool(heading)) or bool(
        re.fullmatch(r"notes?|comments?|remarks?", heading or "")
    )


def _in_order_of_names(steps: list[int], header: list[str]) -> list[int]:
    """Sorted by number, if the names differ in that alone. Dates stay put, and clock times may pass midnight."""
    names = [header[column] for column in steps]
    numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", name)] for name in names]
    falls = sum(later < earlier for earlier, later in itertools.pairwise(numbers))
    if (
        len({re.sub(r"\d+", "0", name) for name in names}) > 1
        or is_date(names[0])
        or (falls == 1 and is_clock(names[0]))
    ):
        return steps
    return [column for _, column in sorted(zip(numbers, steps, strict=True))]


def _is_label(cells: Cells, heading: str | None, is_first: bool) -> bool:
    sample = spread_sample(cells).tolist()
    if sum(not is_number(cell) and not is_missing(cell) for cell in sample) > len(sample) / 2:
        return True
    if heading is not None:
        return is_first and _NAME_HEADING.fullmatch(heading) is not None
    return is_first and len(cells) >= _SHORTEST_COUNT and _counts_up(cells.tolist())


def _summary_rows(cells: Cells, steps: list[int]) -> BoolArray:
    """Totals and means come last."""
    is_summary = np.zeros(len(cells), np.bool_)
    for row in range(len(cells) - 1, 0, -1):
        if not SUMMARY.fullmatch(words(" ".join(cells[row, : max(steps[0], 1)].tolist()))):
            break
        is_summary[row] = True
    return is_summary


def _step_minutes(names: list[str]) -> float | None:
    if len(names) < 2 or not all(is_clock(name) or (is_date(name) and ":" in name) for name in names):
        return None
    seconds = parse_stamps(np.array(names, dtype=np.dtypes.StringDType()), lambda _: "The header").clock_seconds
    return float(np.median(np.diff(seconds) % 86400)) / 60 or None
