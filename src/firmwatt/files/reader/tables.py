"""Find the tables in a sheet, among preambles, footers, totals and repeated blocks."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from firmwatt.files.reader.cells import TEXT, Cells, fold, quoted, shape_of, words
from firmwatt.files.reader.headers import Header, find_header, preamble_facts
from firmwatt.files.reader.numbers import is_missing, is_number
from firmwatt.files.reader.row_kinds import data_rows
from firmwatt.files.reader.sheets import Sheet
from firmwatt.files.reader.stamps import is_date
from firmwatt.files.reader.undated import with_dates
from firmwatt.files.reader.vendors import Vendor, recognise
from firmwatt.model.arrays import BoolArray, IntArray
from firmwatt.model.errors import InputError

SUMMARY = re.compile(
    r"\b((sub)?totals?|totale|totaal|sum|summe|gesamt|average|avg|mean|median|mittelwert|min(imum)?|max(imum)?)\b"
)
_HEADING_ROWS = 60


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of data under one header."""

    header: Header
    columns: list[Cells]
    lines: IntArray
    sheet_names: tuple[str, ...]
    sheet_of_row: IntArray
    separator: str | None
    row_word: str
    vendor: Vendor
    facts: dict[str, str]
    skipped: list[int] = field(default_factory=list)  # lines that hold numbers but no time, such as totals

    @property
    def names(self) -> tuple[str, ...]:
        return self.header.names

    def place(self, row: int) -> str:
        sheet = self.sheet_names[self.sheet_of_row[row]]
        return f"{self.row_word.capitalize()} {self.lines[row]}" + (f" of {quoted(sheet)}" if sheet else "")

    def select(self, rows: BoolArray | IntArray) -> "Table":
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], sheet_of_row=self.sheet_of_row[rows])


def find_tables(sheets: list[Sheet]) -> list[Table]:
    """Blocks and sheets that share a header are one table."""
    alike: dict[tuple[object, ...], list[Table]] = {}
    found = [table for sheet in sheets for table in _tables_of(sheet)]
    found = found or [table for sheet in filter(None, map(with_dates, sheets)) for table in _tables_of(sheet)]
    for table in [table for table in found if not _is_summary(table)] or found:
        alike.setdefault((*map(fold, table.names), table.header.units), []).append(table)
    if not alike:
        first = next((" ".join(row) for sheet in sheets for row in sheet.cells[:50].tolist() if any(row)), "")
        raise InputError(
            f"No rows with both a time and a number were found. The file begins {quoted(first.strip())}. "
            "A series needs a date and time in each row, such as 2024-05-12 14:00."
        )
    return [_joined(tables) for tables in alike.values()]


def _is_summary(table: Table) -> bool:
    """A few dated rows of totals and extremes."""
    return len(table.lines) <= 12 and any(
        len(set(cells.tolist())) > 1 and all(SUMMARY.search(words(cell)) for cell in cells.tolist())
        for cells in table.columns
    )


def _joined(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    return replace(
        tables[0],
        columns=[np.concatenate(parts) for parts in zip(*(table.columns for table in tables), strict=True)],
        lines=np.concatenate([table.lines for table in tables]),
        sheet_names=tuple(table.sheet_names[0] for table in tables),
        sheet_of_row=np.concatenate([np.full(len(table.lines), index) for index, table in enumerate(tables)]),
    )


def _tables_of(sheet: Sheet) -> list[Table]:
    is_data, time_column = data_rows(sheet.cells, recognise(_text_of(sheet.cells[:10].tolist(), sheet)))
    runs = _runs(sheet, is_data)
    if not runs:
        return []
    above = sheet.cells[: runs[0][0]][:_HEADING_ROWS].tolist()
    vendor = recognise(_text_of([*sheet.title, *above], sheet))
    facts = preamble_facts([*sheet.title, *above], vendor) | sheet.facts
    blocks: dict[Header, list[IntArray]] = {}
    skipped: list[int] = []
    header, after = None, 0
    for run in runs:
        between = sheet.cells[after : run[0]]
        found = find_header(between, sheet.cells[run[:50]], vendor, follows=header)
        if header is not None:
            skipped += _strays(sheet, after, run[0], time_column, inside=found == header)
        header, after = found, run[-1] + 1
        blocks.setdefault(header, []).append(run)
    skipped += _strays(sheet, after, len(sheet.cells), time_column, inside=False)
    return [
        _with_blocks(_table(sheet, header, np.concatenate(parts), vendor, facts, skipped), parts, time_column)
        for header, parts in blocks.items()
    ]


def _with_blocks(table: Table, runs: list[IntArray], time_column: int) -> Table:
    """Where blocks start over at the first one's time, a column `block` numbers them, to filter by."""
    if len(runs) < 2 or time_column >= len(table.columns) or "block" in map(fold, table.names):
        return table
    lengths = [len(run) for run in runs]
    times = table.columns[time_column][np.cumsum([0, *lengths[:-1]])]
    numbers = np.cumsum(times == times[0])
    if numbers[-1] < 2:
        return table
    header = replace(table.header, names=(*table.names, "block"), units=(*table.header.units, ""))
    return replace(table, header=header, columns=[*table.columns, np.repeat(numbers, lengths).astype(TEXT)])


def _text_of(rows: list[list[str]], sheet: Sheet) -> str:
    return "\n".join([*(",".join(row) for row in rows), *sheet.facts]).strip()


def _runs(sheet: Sheet, is_data: BoolArray) -> list[IntArray]:
    """Data rows with only blank rows between them. Dated lines of a preamble are left out."""
    others = np.flatnonzero(~is_data)
    breaks = others[(sheet.cells[others] != "").any(axis=1)]
    rows = np.flatnonzero(is_data)
    runs = [run for run in np.split(rows, np.unique(np.searchsorted(rows, breaks))) if len(run)]
    while len(runs) > 1 and len(runs[0]) <= 3 and _outline(sheet, runs[0]) != _outline(sheet, runs[1]):
        runs.pop(0)
    return (
        runs
        if any(is_number(cell) for run in runs[:3] for cell in sheet.cells[run[:: len(run) // 200 + 1]].flat)
        else []
    )


def _outline(sheet: Sheet, run: IntArray) -> list[str]:
    """How the first row's times are written, and where its values are."""
    return [
        re.sub("0+", "0", shape_of(cell)) if is_date(cell) else "value" if is_number(cell) or is_missing(cell) else ""
        for cell in sheet.cells[run[0]].tolist()
    ]


def _strays(sheet: Sheet, first: int, past_last: int, time_column: int, inside: bool) -> list[int]:
    """The lines of rows that hold numbers but no time. One that looks like damaged data is an error."""
    lines = []
    for row in range(first, past_last):
        cells = sheet.cells[row].tolist()
        time = cells.pop(time_column)
        is_summary = SUMMARY.search(words(" ".join([time, *cells]))) or (time.startswith("#") and time.strip("#"))
        looks_dated = len(re.findall(r"\d", time)) > max(len(time) / 2, 5) or (inside and bool(time))
        if any(map(is_number, cells)):
            if looks_dated and not is_summary:
                raise InputError(
                    f"Line {sheet.lines[row]}: {quoted(time)} is not a date or a time. Correct or delete the row."
                )
            lines.append(int(sheet.lines[row]))
        elif not any(cells) and any(is_date(part.strip('" ')) for part in re.split(r"[,;\t|]", time)[:-1]):
            raise InputError(f"Line {sheet.lines[row]}: {quoted(time)} is not separated like the other rows.")
    return lines


def _table(
    sheet: Sheet, header: Header, rows: IntArray, vendor: Vendor, facts: dict[str, str], skipped: list[int]
) -> Table:
    is_contiguous = rows[-1] - rows[0] + 1 == len(rows)
    cells = sheet.cells[rows[0] : rows[-1] + 1] if is_contiguous else sheet.cells[rows]  # a slice is no copy
    width = len(header.names)
    if header.is_given and sheet.separator == "," and width < cells.shape[1]:
        spilled = np.flatnonzero(np.strings.isdigit(cells[:, width]))
        if len(spilled):
            raise InputError(
                f"Line {sheet.lines[rows[spilled[0]]]} has more fields than the header. If the comma is also "
                "a decimal or thousands mark, quote the numbers or separate the fields by semicolons."
            )
    columns = [cells[:, index] if index < cells.shape[1] else np.zeros(len(rows), TEXT) for index in range(width)]
    return Table(
        header,
        columns,
        sheet.lines[rows],
        (sheet.name,),
        np.zeros(len(rows), np.int64),
        sheet.separator,
        sheet.row_word,
        vendor,
        facts,
        skipped,
    )
