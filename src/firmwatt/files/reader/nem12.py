"""NEM12, the meter data format of Australia's market: a record 200 for each channel, then a record 300 for each day."""

import re

import numpy as np

from firmwatt.files.reader.cells import TEXT, Cells, quoted
from firmwatt.files.reader.sheets import Sheet, require_fits
from firmwatt.model.errors import InputError

_HEADER = ["start", "duration", "nmi", "channel", "value", "unit"]
_MARKET_TIME = "+10:00"  # all year, in every state


def is_nem12(sheet: Sheet) -> bool:
    first = sheet.cells[:4, :2].tolist()
    records = [row[0] for row in first]
    return first[0] == ["100", "NEM12"] or (records[:2] == ["200", "300"] and sheet.cells.shape[1] > 24)


def nem12_sheet(sheet: Sheet) -> Sheet:
    """One row for each interval. A later record for a day replaces an earlier one, as a revision does."""
    days: dict[tuple[str, ...], tuple[int, Cells]] = {}
    channel: list[str] = []
    for line, cells in zip(sheet.lines.tolist(), sheet.cells, strict=True):
        if cells[0] == "200":
            channel = _channel(cells.tolist(), line)
        elif cells[0] == "300":
            if not channel:
                raise InputError(f"Line {line}: this NEM12 record 300 has no record 200 above it.")
            rows = _day(cells, channel, line)
            days[*channel[:2], cells[1]] = line, rows
        elif cells[0] == "400" and days:
            _blank_null_intervals(rows, cells.tolist(), line)
        elif cells[0] not in ("100", "500", "900", ""):
            raise InputError(f"Line {line}: {quoted(cells[0])} is no record of NEM12. Correct or delete the row.")
    if not days:
        raise InputError("The NEM12 file has no record 300, so it holds no readings.")
    lines = np.concatenate([[0], *(np.full(len(rows), line) for line, rows in days.values())])
    require_fits(len(lines), len(_HEADER))
    cells = np.vstack([np.array([_HEADER], TEXT), *(rows for _, rows in days.values())])
    return Sheet(cells, lines, facts={"decimal": "."})


def _channel(record: list[str], line: int) -> list[str]:
    """The meter point, the channel, its unit and its minutes."""
    if len(record) < 9 or not record[8].isdecimal() or int(record[8]) not in (1, 5, 10, 15, 30, 60):
        raise InputError(f"Line {line}: the ninth field of this NEM12 record should be its interval in minutes.")
    return [record[1], record[4], record[7], record[8]]


def _day(record: Cells, channel: list[str], line: int) -> Cells:
    nmi, suffix, unit, minutes = channel
    starts = range(0, 1440, int(minutes))
    values, after = record[2 : 2 + len(starts)], "".join(record[2 + len(starts) :][:1].tolist())
    date = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", record[1])
    if not date or not after[:1].isalpha():
        raise InputError(
            f"Line {line}: this NEM12 record should hold a date, {len(starts)} values of {int(minutes)} minutes, and "
            "a quality flag."
        )
    rows = np.empty((len(starts), len(_HEADER)), TEXT)
    rows[:, 0] = [f"{'-'.join(date.groups())}T{start // 60:02}:{start % 60:02}:00{_MARKET_TIME}" for start in starts]
    rows[:, 1:] = [str(60 * int(minutes)), f"NMI {nmi}", suffix, "", unit]
    rows[:, 4] = "" if after == "N" else values
    return rows


def _blank_null_intervals(rows: Cells, record: list[str], line: int) -> None:
    if not (record[1].isdecimal() and record[2].isdecimal()):
        raise InputError(f"Line {line}: this NEM12 record 400 should give its first and last interval.")
    if record[3] == "N":
        rows[int(record[1]) - 1 : int(record[2]), 4] = ""
