"""Which rows of a sheet are data: those with a time in the column that has most."""

import re

import numpy as np

from firmwatt.files.reader.cells import Cells, words
from firmwatt.files.reader.stamps import dated, is_clock, is_date, month_number
from firmwatt.files.reader.vendors import Vendor
from firmwatt.model.arrays import BoolArray

TIME_NAME = re.compile(r"time|date|\b(ts|t|epoch|unix\w*|start|end|index|from|zeit\w*|datum|day|period|utc|dt)\b")
_PARTS = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|jaar",
    "month": "month|mo|mon|monat|mois|mes|maand",
    "day": "day|dy|dd|tag|jour|d[ií]a|dag|day of month",
    "hour": "hour|hours|hr|hh|h|he|stunde|heure|hora|ora|uur|godzina",
    "minute": "minute|minutes|min|mi",
    "period": "period|periodo|interval|sp|slot|hh period|qh|half hour|時刻コード|コマ",
}
_QUALIFIERS = r"(?:(?:delivery|settlement|trading|opr|operating|local|market|calendar) ?)?"
_ENDINGS = r"(?: ?(?:ending|end|beginning|starting|start|number|no|of day|utc|gmt|lst|est|pst))*"
_SAMPLE_ROWS = 300
_SEARCHED_COLUMNS = 40


def time_part(name: str) -> str | None:
    """The part of a time that a column of this name holds as a plain number."""
    text = words(name)
    return next(
        (part for part, names in _PARTS.items() if re.fullmatch(f"{_QUALIFIERS}(?:{names}){_ENDINGS}", text)),
        None,
    )


def is_serial_time(cell: str, named_as_time: bool) -> bool:
    """Epoch seconds or finer, a packed date such as 20240512, or, under a fitting name, a spreadsheet's serial day."""
    if re.fullmatch(r"[12]\d{9}(\d{3}|\d{6}|\d{9})?(\.\d+)?|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", cell):
        return True
    return named_as_time and re.fullmatch(r"[345]\d{4}([.,]\d+)?|\d{9}(\d{3})?", cell) is not None


def data_rows(cells: Cells, vendor: Vendor) -> tuple[BoolArray, int]:
    """A mask of the rows, and the column that decided."""
    if cells.size == 0:
        return np.zeros(len(cells), np.bool_), 0
    if vendor.names:  # it has no header, and its rows begin with a year and a month
        return np.asarray(np.strings.isdigit(cells[:, :2]).all(axis=1)), 0
    picks = np.union1d(
        np.arange(min(len(cells), _SAMPLE_ROWS)), np.arange(0, len(cells), len(cells) // _SAMPLE_ROWS + 1)
    )
    sample = cells[picks, :_SEARCHED_COLUMNS].T.tolist()
    dates = [sum(map(is_date, column)) for column in sample]
    serials = [_count_serials(column) for column in sample]
    if (month := _month_column(cells)) is not None and max(dates) < len(picks) / 2:
        column = cells[:, month]
        names = [name for name in np.unique(column).tolist() if name.isalpha() and month_number(name)]
        mask = np.strings.isdigit(column) | np.isin(column, names)
        mask[: _header_row(cells) + 1] = False
        return mask, month
    if max(dates) >= max(serials) / 2:
        best = int(np.argmax(dates))
        return dated(cells[:, best]) | _under_merged_date(cells, best, sample), best
    best = int(np.argmax(serials))
    return np.array([is_serial_time(cell, True) for cell in cells[:, best].tolist()]), best


def _count_serials(column: list[str]) -> int:
    named = any(TIME_NAME.search(words(cell)) for cell in column[:60])
    return sum(is_serial_time(cell, named) for cell in column)


def _header_row(cells: Cells) -> int:
    """The first row that names a month and a day column, or -1."""
    for index, row in enumerate(cells[:100, :_SEARCHED_COLUMNS].tolist()):
        if {"month", "day"} <= {time_part(cell) for cell in row}:
            return index
    return -1


def _month_column(cells: Cells) -> int | None:
    row = _header_row(cells)
    if row < 0:
        return None
    parts = [time_part(cell) for cell in cells[row].tolist()]
    return parts.index("month")


def _under_merged_date(cells: Cells, date_column: int, sample: list[list[str]]) -> BoolArray:
    """Rows with a clock time but no date, as under a merged cell."""
    clocks = [sum(map(is_clock, column)) for column in sample]
    mask = np.zeros(len(cells), np.bool_)
    if max(clocks) > 2 * sum(map(is_date, sample[date_column])) > 0:
        undated = np.flatnonzero(cells[:, date_column] == "")
        mask[undated] = [is_clock(cell) for cell in cells[undated, int(np.argmax(clocks))].tolist()]
    return mask
