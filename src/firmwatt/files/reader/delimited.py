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
_BLOCK_CHARACTERS = 200_000
_ROWS_PER_CHUNK = 500  # too few to wake the garbage collector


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
    chunks.reverse()
    while chunks:  # freed as they are copied
        grid = chunks.pop()[0]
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
    """Grids with the lines of their rows. Rows as lists take ten times the memory, so few exist at a time."""
    start, first_line, rows, widest = 0, 1, 0, 0
    while start < len(text):
        # All that may be inside quotes goes in one piece.
        end = text.find("\n", max(start + _BLOCK_CHARACTERS, text.rfind('"') if start == 0 else 0)) + 1 or len(text)
        block = text[start:end]
        plain = _plain_grid(block, separator)
        parts = (
            _parsed(block, separator, first_line) if plain is None else [(plain, first_line + np.arange(len(plain)))]
        )
        for grid, lines in parts:
            rows, widest = rows + len(grid), max(widest, grid.shape[1])
            require_fits(rows, widest)
            yield grid, lines
        start, first_line = end, first_line + block.count("\n")
    if rows == 0:
        raise InputError("The file is empty.")


def _plain_grid(block: str, separator: str) -> Cells | None:
    """Whole lines with no quotes and equally many fields are cut by one split, three times as fast."""
    if '"' in block or separator == " " or not block.endswith("\n"):
        return None
    data = np.frombuffer(block.encode(errors="replace"), np.uint8)
    marks = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    ends = np.flatnonzero(data[marks] == ord("\n"))
    if (np.diff(ends) != ends[0] + 1).any():
        return None
    grid = np.array(block[:-1].replace("\n", separator).split(separator), TEXT).reshape(len(ends), -1)
    edges = data[np.concatenate([[0], marks - 1, marks[:-1] + 1])]
    is_padded = ((edges == ord(" ")) | (edges == ord("\t")) | (edges > 127)).any()
    return np.strings.strip(grid) if is_padded else grid


def _parsed(block: str, separator: str, first_line: int) -> Iterator[tuple[Cells, IntArray]]:
    stream = io.TextIOWrapper(io.BytesIO(block.encode(errors="replace")), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    lines_read = 0
    try:
        while rows := list(itertools.islice(reader, _ROWS_PER_CHUNK)):
            lines = first_line + lines_read + np.arange(len(rows))
            if reader.line_num != lines_read + len(rows):
                lines = _lines_of_folded_rows(rows, first_line + lines_read, separator)
            lines_read = reader.line_num
            yield text_grid(rows), lines
    except csv.Error:
        line = first_line + lines_read
        raise InputError(f"From line {line} on: a quote is never closed, or a cell is absurdly long.") from None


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
