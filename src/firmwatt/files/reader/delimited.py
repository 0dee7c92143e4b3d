"""CSV, TSV and their kin."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from firmwatt.files.reader.cells import TEXT, Cells, tidy
from firmwatt.files.reader.numbers import is_number
from firmwatt.files.reader.sheets import Sheet, require_fits, text_grid
from firmwatt.files.reader.stamps import is_clock, is_date
from firmwatt.model.arrays import IntArray
from firmwatt.model.errors import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_SAMPLE_CHARACTERS = 40_000
_CELLS_PER_CHUNK = 200_000


def delimited_sheet(text: str) -> Sheet:
    text = tidy(text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_fits(text.count("\n"), 1)
    separator = _find_separator(text)
    require_fits(0, max(line.count(separator) for line in text[:1_000_000].split("\n")) * (separator != " "))
    if separator == " ":
        text = re.sub(r"[ \t]+", " ", text)
    chunks = list(_chunks(text, separator))
    cells = np.zeros((sum(len(lines) for _, lines in chunks), max(grid.shape[1] for grid, _ in chunks)), TEXT)
    lines, start = np.concatenate([lines for _, lines in chunks]), 0
    while chunks:
        grid = chunks.pop(0)[0]
        cells[start : start + len(grid), : grid.shape[1]] = grid
        start += len(grid)
    return Sheet(cells, lines, separator=separator)


def _find_separator(text: str) -> str:
    """The separator that leaves the most digits in cells that are whole times or numbers."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:200] + text[-_SAMPLE_CHARACTERS:].split("\n")[-40:]

    def score(separator: str) -> float:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines)
        cells = (cell.strip() for row in rows if len(row) > 1 for cell in row)
        sound = "".join(cell for cell in cells if is_number(cell) or is_date(cell) or is_clock(cell))
        # A space also cuts numbers out of names, so it must win clearly.
        return sum(map(str.isdigit, sound)) * (0.8 if separator == " " else 1)

    return max(_SEPARATORS, key=score)


def _chunks(text: str, separator: str) -> Iterator[tuple[Cells, IntArray]]:
    """Rows as lists of strings take ten times the memory of an array, so only a few exist at a time."""
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    count, width, last_line = 0, 200, 0
    widest = 0
    try:
        while rows := list(itertools.islice(reader, _CELLS_PER_CHUNK // max(width, 1) + 1)):
            lines = np.arange(last_line + 1, last_line + 1 + len(rows))
            if reader.line_num != lines[-1]:
                lines = _lines_of_folded_rows(rows, last_line + 1, separator)
            width = max(map(len, rows))
            count, widest, last_line = count + len(rows), max(widest, width), reader.line_num
            require_fits(count, widest)
            yield text_grid(rows), lines
    except csv.Error:
        raise InputError(
            f"Before line {reader.line_num}: a quote is never closed, or a cell is absurdly long."
        ) from None
    if count == 0:
        raise InputError("The file is empty.")


def _lines_of_folded_rows(rows: list[list[str]], first_line: int, separator: str) -> IntArray:
    """A quoted cell may run over several lines. If those are rows of data, its quote was left open."""
    lines, line = [], first_line
    for row in rows:
        lines.append(line)
        inner = [part for cell in row for part in cell.split("\n")[1:]]
        if any(separator in part and sum(map(str.isdigit, part)) > len(part) / 3 for part in inner):
            raise InputError(f"Line {line}: a quote is never closed, which hides the rows after it. Remove it.")
        line += len(inner) + 1
    return np.array(lines)
