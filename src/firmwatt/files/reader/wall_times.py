"""The clock time that a table's time columns give together."""

import re
from dataclasses import dataclass, replace

import numpy as np

from firmwatt.files.reader.cells import TEXT, Cells, quoted, spread_sample, words
from firmwatt.files.reader.numbers import is_missing
from firmwatt.files.reader.options import DateOrder, ReadOptions
from firmwatt.files.reader.regular import commonest_step
from firmwatt.files.reader.stamps import (
    SECONDS_PER_DAY,
    ZONE_HOURS,
    Stamps,
    day_numbers,
    decide_days,
    is_clock,
    is_date,
    month_number,
    parse_stamps,
)
from firmwatt.files.reader.tables import Table
from firmwatt.files.reader.time_columns import END_NAME, ZONE_NAMES, TimeColumns
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError

_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True, eq=False)
class WallTimes:
    """Times as the file's clock shows them, in seconds since 1970. NaN marks what a row does not say."""

    seconds: FloatArray
    offset_seconds: FloatArray
    length_seconds: FloatArray
    heading: str  # the names of the columns they came from
    marks_end: bool
    is_typical: bool = False  # the file gives no year
    counted_from: FloatArray | None = None  # each row's midnight, where the steps of a day are numbered

    @property
    def is_counted(self) -> bool:
        return self.counted_from is not None


def wall_times(table: Table, columns: TimeColumns, options: ReadOptions) -> WallTimes:
    order = options.date_order or _stated_order(table, columns) or table.vendor.date_order
    chosen = [
        index
        for index in (columns.date, columns.clock, *map(columns.parts.get, ("hour", "period")))
        if index is not None
    ]
    heading = " ".join(f"{table.names[index]} {table.header.units[index]}" for index in chosen)
    if columns.date is not None:  # a zone after a range, as in "00:00 - 00:15 (UTC)"
        heading += "".join(re.findall(r" \((?:UTC|\w+/\w+)\)$", table.columns[columns.date][0]))
    if columns.date is None:
        times = _from_parts(table, columns.parts)
    else:
        times = _from_date_column(table, _filled_down(table.columns[columns.date]), order)
    if columns.clock is not None:
        clock = parse_stamps(table.columns[columns.clock], table.place)
        times = replace(
            times,
            seconds=times.seconds + clock.clock_seconds,
            length_seconds=clock.length_seconds,
            marks_end=_ends_days(clock),
        )
    elif {"hour", "period"} & set(columns.parts):
        times = _with_numbered_steps(times, table, columns.parts, heading)
    times = replace(
        times,
        heading=heading,
        marks_end=times.marks_end or (not times.is_counted and bool(END_NAME.search(words(heading)))),
    )
    return _with_lengths(_with_zone_column(_with_closing_midnights(times), table), table, columns)


def _stated_order(table: Table, columns: TimeColumns) -> DateOrder | None:
    text = "" if columns.date is None else f"{table.names[columns.date]} {table.header.units[columns.date]}".lower()
    orders: dict[DateOrder, str] = {"dmy": r"\b(dd?|tt|jj)\Wmm?\W", "mdy": r"(?<![-/.])\bmm?\Wdd?\W"}
    return next((order for order, pattern in orders.items() if re.search(pattern, text)), None)


def _filled_down(cells: Cells) -> Cells:
    blank = cells == ""
    return cells[np.maximum.accumulate(np.where(blank, 0, np.arange(len(cells))))] if blank.any() else cells


def _with_closing_midnights(times: WallTimes) -> WallTimes:
    """Some files end each day with 00:00 on that same date, which is their 24:00."""
    seconds = times.seconds
    closes = np.append(
        False,
        (seconds[1:] % SECONDS_PER_DAY == 0)
        & (np.abs(np.diff(seconds) + 0.9 * SECONDS_PER_DAY) < 0.1 * SECONDS_PER_DAY),
    )
    if times.is_counted or not closes.any() or closes.sum() < (seconds % SECONDS_PER_DAY == 0).sum():
        return times
    return replace(times, seconds=seconds + SECONDS_PER_DAY * closes, marks_end=True)


def _ends_days(stamps: Stamps) -> bool:
    return bool((stamps.clock_seconds == SECONDS_PER_DAY).any() and not (stamps.clock_seconds == 0).any())


def _from_date_column(table: Table, cells: Cells, order: DateOrder | None) -> WallTimes:
    if not is_date(cells[0]):
        return _from_serials(table, cells)
    stamps = parse_stamps(cells, table.place)
    seconds = SECONDS_PER_DAY * decide_days(stamps, cells, order, table.place) + np.nan_to_num(stamps.clock_seconds)
    is_typical = bool((stamps.date_fields < 0).any())
    return WallTimes(seconds, stamps.offset_seconds, stamps.length_seconds, "", _ends_days(stamps), is_typical)


def _from_serials(table: Table, cells: Cells) -> WallTimes:
    unsaid = np.full(len(cells), np.nan)
    if all(re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d(\d\d){0,3}", cell) for cell in spread_sample(cells).tolist()):
        spaced = np.array([f"{cell[:8]} {cell[8:].ljust(4, '0')}" for cell in cells.tolist()], TEXT)
        return _from_date_column(table, spaced, None)
    numbers = _plain_numbers(table, np.strings.replace(cells, ",", "."))
    if np.median(numbers) < 1e5:
        return WallTimes(np.round((numbers - _SPREADSHEET_EPOCH_DAYS) * SECONDS_PER_DAY), unsaid, unsaid, "", False)
    per_second = 1000.0 ** np.round(np.log10(numbers / 1e9) / 3)
    return WallTimes(np.round(numbers / per_second), np.zeros(len(cells)), unsaid, "", False)


def _plain_numbers(table: Table, cells: Cells) -> FloatArray:
    try:
        numbers = cells.astype(np.float64)
    except ValueError:
        numbers = np.array(
            [
                float(match[0]) if (match := re.match(r"\d+", cell)) else month_number(cell) or np.nan
                for cell in cells.tolist()
            ]
        )
    if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
        raise InputError(f"{table.place(wrong[0])}: {quoted(cells[wrong[0]])} is not part of a date or time.")
    return numbers


def _part(table: Table, parts: dict[str, int], name: str, otherwise: int) -> IntArray:
    if name not in parts:
        return np.full(len(table.lines), otherwise)
    return _plain_numbers(table, table.columns[parts[name]]).astype(np.int64)


def _from_parts(table: Table, parts: dict[str, int]) -> WallTimes:
    if not {"month", "day"} <= set(parts):
        raise InputError("The table has no column of dates.")
    days = day_numbers(*(_part(table, parts, name, -1) for name in ("year", "month", "day")))
    if np.isnan(days).any():
        raise InputError(f"{table.place(int(np.isnan(days).argmax()))}: there is no such date.")
    unsaid = np.full(len(days), np.nan)
    return WallTimes(SECONDS_PER_DAY * days, unsaid, unsaid, "", False, is_typical="year" not in parts)


def _with_numbered_steps(times: WallTimes, table: Table, parts: dict[str, int], heading: str) -> WallTimes:
    """Hours 0-23 are clock times. Hours 1-24, and periods, count the steps of a day from 1."""
    hour, period = _part(table, parts, "hour", 0), _part(table, parts, "period", 0)
    if "hour" in parts and hour.max() >= 100:  # as in 0130
        seconds = 3600 * (hour // 100) + 60 * (hour % 100)
        return replace(times, seconds=times.seconds + seconds, marks_end=bool(hour.max() == 2400))
    if "hour" not in parts:
        per_day = min((24, 48, 96, 144, 288), key=lambda count: abs(count - period.max()))
        seconds, is_counted = (period - (period.min() > 0)) * SECONDS_PER_DAY // per_day, True
    else:
        is_counted = bool(hour.min() > 0 and (hour.max() >= 24 or END_NAME.search(words(heading)) or _whole_day(hour)))
        within = (period - 1) * 3600 // period.max() if 0 < period.min() <= period.max() <= 12 else 0
        minute = _part(table, parts, "minute", 0)  # within a counted hour, they may run 30, 60 or 0, 30
        seconds = 3600 * (hour - is_counted) + within + 60 * (minute - minute.min() * is_counted)
    if len(late := np.flatnonzero(seconds >= SECONDS_PER_DAY + 3600)):
        raise InputError(f"{table.place(late[0])}: the hour or period lies past the end of the day.")
    return replace(
        times,
        seconds=times.seconds + seconds,
        counted_from=times.seconds if is_counted else None,
        offset_seconds=np.full(len(hour), np.nan),
    )


def _whole_day(hour: IntArray) -> bool:
    """Hours 1-23 alone are a day on which the clocks go forward."""
    return np.array_equal(np.unique(hour), np.arange(1, 24))


def _with_zone_column(times: WallTimes, table: Table) -> WallTimes:
    for name, column in zip(table.names, table.columns, strict=True):
        if words(name) in ZONE_NAMES and np.isnan(times.offset_seconds).all():
            hours = np.array([ZONE_HOURS.get(cell.lower(), np.nan) for cell in column.tolist()])
            return replace(times, offset_seconds=3600 * hours)
    return times


def _with_lengths(times: WallTimes, table: Table, columns: TimeColumns) -> WallTimes:
    """Each row's length, from a column of ends or of durations."""
    names = [words(name) for name in table.names]
    if columns.end is not None:
        cells = table.columns[columns.end]
        said = (
            np.array([not is_missing(cell) for cell in cells.tolist()])
            if (np.strings.str_len(cells) < 4).any()
            else np.ones(len(cells), np.bool_)
        )
        ends = np.full(len(cells), np.nan)
        if is_date(cells[said][0]) or is_clock(cells[said][0]):
            ends[said] = np.nan_to_num(parse_stamps(cells[said], table.select(said).place).clock_seconds)
        else:
            ends[said] = _from_serials(table.select(said), cells[said]).seconds
        return replace(times, length_seconds=(ends - times.seconds) % SECONDS_PER_DAY)
    if "duration" in names and np.strings.isdigit(durations := table.columns[names.index("duration")]).all():
        lengths = durations.astype(np.float64)
        in_minutes = len(lengths) > 1 and np.median(lengths) < commonest_step(times.seconds) / 30
        return replace(times, length_seconds=60 * lengths if in_minutes else lengths)
    return times
