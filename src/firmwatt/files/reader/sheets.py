"""Any file as sheets of text cells: the one form that the later stages see."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import TEXT, Cells, tidy
from firmwatt.model import limits
from firmwatt.model.arrays import IntArray
from firmwatt.model.errors import InputError

_FEWER = "Split the file, or leave out what is not needed."


@dataclass(frozen=True, eq=False)
class Sheet:
    cells: Cells  # rows x columns, stripped, and padded with empty cells
    lines: IntArray  # each row's line in the file
    name: str = ""
    separator: str | None = None
    row_word: str = "line"  # what `lines` counts
    facts: dict[str, str] = field(default_factory=dict)  # what the file says outside its cells
    title: list[list[str]] = field(default_factory=list)  # rows that were taken off the top


def require_fits(rows: int, columns: int) -> None:
    limits.require_at_most(rows, limits.ROWS, "rows", _FEWER)
    limits.require_at_most(columns, limits.COLUMNS, "columns", _FEWER)
    limits.require_at_most(rows * columns, limits.CELLS, "cells", _FEWER)


def text_grid(rows: Sequence[Sequence[str]]) -> Cells:
    width = max(map(len, rows), default=0)
    require_fits(len(rows), width)
    padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    stripped: Cells = np.strings.strip(np.array(padded, dtype=TEXT).reshape(len(rows), width))
    return stripped


def sheet_of(
    rows: Iterable[Iterable[object]], name: str = "", facts: dict[str, str] | None = None, are_records: bool = False
) -> Sheet:
    """Records are counted from the row after the header."""
    cells = text_grid([[cell_text(value) for value in row] for row in rows])
    lines = np.arange(len(cells)) + (not are_records)
    return Sheet(cells, lines, name, row_word="record" if are_records else "row", facts=facts or {})


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e19 else _unmistakable(str(value))
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def _unmistakable(number: str) -> str:
    """A fourth decimal keeps 1.234 from being taken for a thousand and more."""
    return number + "0" if number[-4:-3] == "." else number


def frame_sheet(data: "pd.DataFrame | pd.Series[Any]") -> Sheet:
    """A pandas object, with its index as the first columns unless that only counts the rows."""
    frame = data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    require_fits(*frame.shape)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    cells, facts = np.empty((len(frame) + 1, frame.shape[1]), TEXT), {"decimal": "."}
    for index, (name, column) in enumerate(frame.items()):
        cells[0, index] = " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            facts["display zone"] = str(column.dt.tz)
            cells[1:, index] = np.datetime_as_string(column.dt.tz_convert(None).to_numpy(), "ms", "UTC")
        elif column.dtype.kind in "fiu":
            cells[1:, index] = column.to_numpy(np.float64 if column.hasnans else None).astype(TEXT)
        else:
            cells[1:, index] = column.astype(str).fillna("").to_numpy(object)
    return Sheet(np.strings.strip(cells), np.arange(len(cells)), row_word="row", facts=facts)


def parquet_sheet(data: bytes) -> Sheet:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError('Parquet files need an extra: pip install ".[parquet]" in the firmwatt folder.') from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        require_fits(file.metadata.num_rows, file.metadata.num_columns)
        return frame_sheet(file.read().to_pandas())
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(f"The Parquet file is damaged ({error}).") from None


def workbook_sheets(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        _require_compact(data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return [sheet_of(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False), name) for name in names]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"The workbook is damaged or locked ({error}). Save it again, or as CSV.") from None


def _require_compact(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a tiny file could take all the memory."""
    if not data.startswith(b"PK"):
        return
    archive, cells = zipfile.ZipFile(io.BytesIO(data)), 0
    for member in archive.namelist():
        if member.endswith(".xml"):
            xml = archive.read(member)
            if b"<!DOCTYPE" in xml[:2000]:
                raise InputError("The workbook declares XML entities, which are never expanded. Save it as CSV.")
            filled = re.findall(rb'c [^>]*?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>', xml)
            letters = max({letters for letters, _ in filled}, key=lambda text: (len(text), text), default=b"")
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            cells += columns * max((int(row) for _, row in filled), default=0)
    limits.require_at_most(cells, limits.CELLS, "cells in the workbook's used ranges", "Delete far-off cells.")
