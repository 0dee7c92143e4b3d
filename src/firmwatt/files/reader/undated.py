"""Give dates to a table that has none in its rows: from its title, or because it counts the steps of a year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import TEXT, Cells, listing
from firmwatt.files.reader.numbers import is_number
from firmwatt.files.reader.sheets import Sheet, text_grid
from firmwatt.files.reader.stamps import is_clock, is_date
from firmwatt.files.reader.units import find_unit
from firmwatt.model.errors import InputError

DATES_NOTE = "where the dates come from"

_STEPS_OF_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)
_STEPS_OF_AN_HOUR = (1, 2, 4, 6, 12, 60)
_TITLE_ROWS = 60
_DATE_IN_TEXT = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d? [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d\d?, \d{4}"
)
_STEP_NAME = re.compile(r"(?:[A-Za-z]{1,8}[ _]?)?(\d{1,3})(?:Q(\d))?")
_Rows = list[list[str]]


def with_dates(sheet: Sheet) -> Sheet | None:
    return _as_a_year(sheet) or _dated_by_title(sheet)


def _as_a_year(sheet: Sheet) -> Sheet | None:
    """The count of rows tells the step. The year is a typical one, from 1 January."""
    filled = np.flatnonzero((sheet.cells != "").any(axis=1))
    top = sheet.cells[filled[:_TITLE_ROWS]].tolist()
    titles = next((at for at, row in enumerate(top) if all(is_number(cell) for cell in row if cell)), len(top))
    rows = filled[titles:]
    days = next((days for days in (365, 366) if len(rows) / (24 * days) in _STEPS_OF_AN_HOUR), None)
    if days is None:
        return None
    columns = [at for at, cells in enumerate(sheet.cells[rows[:200]].T) if (cells != "").any() and not _counts(cells)]
    names = [(top[titles - 1][at] if titles else "") or f"column {at + 1}" for at in columns]
    stamps = pd.date_range("2001" if days == 365 else "2004", periods=len(rows), freq=f"{1440 * days // len(rows)}min")
    kept = ~((stamps.month == 2) & (stamps.day == 29))
    parts = np.stack([stamps.month, stamps.day, stamps.hour, stamps.minute], axis=1).astype(TEXT)
    body = np.hstack([parts, sheet.cells[rows][:, columns]])[kept]
    note = f"The {len(rows):,} values have no dates, and are taken as a year from 1 January 00:00"
    return replace(
        sheet,
        cells=np.vstack([np.array([["month", "day", "hour", "minute", *names]], TEXT), body]),
        lines=np.append(sheet.lines[rows[0]] - 1, sheet.lines[rows][kept]),
        title=top[: max(titles - 1, 0)],
        facts=sheet.facts | {DATES_NOTE: note + (", less 29 February." if days == 366 else ".")},
    )


def _counts(cells: Cells) -> bool:
    """Row numbers, or hours that count up in equal steps."""
    try:
        rises = np.diff(cells.astype(np.float64))
    except ValueError:
        return False
    return bool(rises[0] > 0 and np.allclose(rises, rises[0], rtol=0.05) and float(cells[0]) <= 1)


def _dated_by_title(sheet: Sheet) -> Sheet | None:
    """One day, with its steps across or down. Several days, each under its own title, are put below each other."""
    is_filled = (sheet.cells != "").any(axis=1)
    sheet = replace(sheet, cells=sheet.cells[is_filled], lines=sheet.lines[is_filled])
    rows, lines, table, first = sheet.cells.tolist(), [], [], 0
    title: _Rows = []
    while header := next((at for at in range(first, min(len(rows), first + _TITLE_ROWS)) if _heads(rows, at)), None):
        last = next((at for at in range(header + 1, len(rows)) if not _is_data(rows[at])), len(rows))
        date = _title_date(rows[first:header])
        if date is None or last == header + 1:
            break
        title = title or rows[:header]
        day, offsets = _one_day(rows[header], rows[header + 1 : last])
        table += [["date", *day[0]], *([date, *row] for row in day[1:])]
        lines += [sheet.lines[header + offset] for offset in offsets]
        first = last
    if not table:
        return None
    if unread := [at for at in range(first, len(rows)) if sum(map(is_number, rows[at])) >= 2]:
        raise InputError(f"Line {sheet.lines[unread[0]]} holds values, but stands under no header with a dated title.")
    facts = sheet.facts | {DATES_NOTE: "The date is taken from the table's title."}
    return replace(sheet, cells=text_grid(table), lines=np.array(lines), title=title, facts=facts)


def _is_data(row: list[str]) -> bool:
    return any(map(is_number, row)) and not any(map(is_date, row))


def _heads(rows: _Rows, at: int) -> bool:
    if _steps_across(rows[at]):
        return True
    firsts = [row[0] for row in rows[at + 1 : at + 4]]
    runs_down = firsts in (["0", "1", "2"], ["1", "2", "3"]) or (len(firsts) == 3 and all(map(is_clock, firsts)))
    return runs_down and not _is_data(rows[at])


def _steps_across(row: list[str]) -> list[int]:
    numbers = {at: match for at, name in enumerate(row) if (match := _STEP_NAME.fullmatch(name))}
    counts = [4 * int(match[1]) + int(match[2]) if match[2] else int(match[1]) for match in numbers.values()]
    steps = list(numbers) if (np.diff(counts) == 1).all() else []
    steps = steps or [at for at, name in enumerate(row) if is_clock(name)]
    return steps if len(steps) in _STEPS_OF_A_DAY else []


def _title_date(title: _Rows) -> str | None:
    """A date that has a cell to itself outranks those in running text, such as a time of issue."""
    cells = [cell for row in title for cell in row]
    alone = [cell for cell in cells if is_date(cell) and ":" not in cell]
    dates = list(dict.fromkeys(alone or [date for cell in cells for date in _DATE_IN_TEXT.findall(cell)]))
    if len(dates) > 1:
        raise InputError(f"The rows have no dates, and the title has several: {listing(dates)}. Delete the others.")
    return dates[0] if dates else None


def _one_day(header: list[str], body: _Rows) -> tuple[_Rows, list[int]]:
    """The table with a step in each row, and how far below the header each of its rows stood."""
    steps = _steps_across(header)
    if not steps:
        return [
            ["time" if is_clock(body[0][0]) else "hour" if len(body) <= 25 else "period", *header[1:]],
            *body,
        ], list(range(len(body) + 1))
    by_clock = is_clock(header[steps[0]])
    time_name = "time" if by_clock else "period"
    times = [header[at] if by_clock else str(number) for number, at in enumerate(steps, start=1)]
    if steps[0] == 1 and any(find_unit(row[0]) for row in body):  # each row is a quantity of its own
        turned = [[time, *(row[at] for row in body)] for time, at in zip(times, steps, strict=True)]
        return [[time_name, *(row[0] for row in body)], *turned], [0] + [1] * len(turned)
    labels = [name or "row" for name in header[: steps[0]]]
    long = [[*row[: steps[0]], time, row[at]] for row in body for time, at in zip(times, steps, strict=True)]
    return [[*labels, time_name, "value"], *long], [0, *np.repeat(np.arange(1, len(body) + 1), len(steps)).tolist()]
