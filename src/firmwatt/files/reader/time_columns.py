"""Which columns hold the time."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from firmwatt.files.reader.cells import TEXT, spread_sample, words
from firmwatt.files.reader.headers import step_columns
from firmwatt.files.reader.numbers import is_missing
from firmwatt.files.reader.row_kinds import TIME_NAME, is_serial_time, time_part
from firmwatt.files.reader.stamps import (
    is_clock,
    is_date,
    month_number,
    parse_stamps,
)
from firmwatt.files.reader.tables import Table
from firmwatt.model.errors import InputError

END_NAME = re.compile(
    r"\b(end|ends|ending|ende|he|to|bis|till|until|fin|tot)\b|end ?(time|date)|(hour|interval|period)end"
)
_UTC = re.compile(r"\b(utc|gmt)\b(?! ?\d)")
ZONE_NAMES = ("time zone", "timezone", "tz")


@dataclass(frozen=True)
class TimeColumns:
    """Indices of the columns that make up the time."""

    date: int | None
    clock: int | None
    end: int | None
    parts: dict[str, int]
    used: frozenset[int] = field(default_factory=frozenset)  # these and all other time-like columns


def find_time_columns(table: Table) -> TimeColumns:
    samples = [
        [cell for cell in spread_sample(column, 100).tolist() if not is_missing(cell)] for column in table.columns
    ]
    kinds = [_kind(name, sample, index) for index, (name, sample) in enumerate(zip(table.names, samples, strict=True))]
    if "clock" not in kinds and (counter := _step_counter(table, kinds)) is not None:
        kinds[counter] = "period"
    parts = {kind: index for index, kind in reversed(list(enumerate(kinds))) if kind not in (None, "date", "clock")}

    def is_end(index: int) -> bool:
        return bool(END_NAME.search(words(table.names[index])))

    def is_absolute(index: int) -> bool:
        return bool(
            _UTC.search(words(table.names[index])) or re.search(r"\d(Z|[-+]\d\d:?\d\d)$|^\d{10}", samples[index][0])
        )

    def is_varied(index: int) -> bool:
        """Unlike a time of publication, or the end of the whole export."""
        return index in clocks or len(set(table.columns[index][:3000].tolist())) >= most_varied / 2

    def preference(index: int) -> tuple[bool, ...]:

        is_local = "local" in words(table.names[index]) and not table.vendor.fixed_zone  # the other may be in any zone
        return is_varied(index), is_absolute(index), not is_end(index), is_local

    dates, clocks = ([index for index, kind in enumerate(kinds) if kind == wanted] for wanted in ("date", "clock"))
    most_varied = max((len(set(table.columns[index][:3000].tolist())) for index in dates), default=0)
    date = max(dates, key=preference, default=None)
    has_clock = date is not None and _has_clock_times(samples[date])
    clock = None if has_clock else min(clocks, key=is_end, default=None)
    first = date if has_clock else clock
    ends = [] if first is None or is_end(first) else filter(is_end, dates if has_clock else clocks)
    alike = [
        index for index in ends if first is not None and is_absolute(index) == is_absolute(first) and is_varied(index)
    ]
    used = frozenset(index for index, kind in enumerate(kinds) if kind or words(table.names[index]) in ZONE_NAMES)
    return TimeColumns(
        date, clock, next(iter(alike), None), {} if has_clock else {str(k): v for k, v in parts.items()}, used
    )


def _step_counter(table: Table, kinds: list[str | None]) -> int | None:
    """A column of any name that counts 1, 2, 3, ... through the steps of the first date."""
    if "date" not in kinds or {"hour", "period"} & set(kinds):
        return None
    dates = table.columns[kinds.index("date")][:300]
    steps = int((dates == dates[0]).sum())
    count = [str(number) for number in range(1, steps + 1)]
    counters = (index for index, cells in enumerate(table.columns) if cells[:steps].tolist() == count)
    return next(counters, None) if steps in (24, 48, 96, 288) else None


def _kind(name: str, sample: list[str], index: int) -> str | None:
    if not sample:
        return None
    named = TIME_NAME.search(words(name)) is not None
    if _most(sample, map(is_date, sample)) or (
        (named or (index == 0 and len(set(sample)) > 1)) and all(is_serial_time(cell, named) for cell in sample)
    ):
        return "date"
    if _most(sample, map(is_clock, sample)):
        return "clock"
    part = time_part(name) or ("hour" if words(name) in ("time", "zeit", "uhrzeit") else None)
    is_whole = all(
        re.fullmatch(r"\d{1,4}(\.0|\*|[ABX])?|\d\d? ?- ?\d\d?", cell) or month_number(cell) for cell in sample
    )
    return part if is_whole else None


def _most(sample: list[str], verdicts: "map[bool]") -> bool:
    return sum(verdicts) > len(sample) / 2


def _has_clock_times(sample: list[str]) -> bool:
    """A date column that says 00:00 in every row has no clock times."""
    cells = np.array([cell for cell in sample if is_date(cell)], TEXT)
    if len(cells) == 0:
        return any(len(cell) not in (5, 8) for cell in sample)
    try:
        return bool((parse_stamps(cells, str).clock_seconds > 0).any())
    except InputError:  # parsing the whole column will name the line
        return True


def one_step_a_row(table: Table) -> Table:
    """Turn a table with a day in each row and a step in each column into the usual kind."""
    steps = step_columns(table.names)
    if not steps:
        return table
    names = [table.names[index] for index in steps]
    by_clock = is_clock(names[0])
    times = names if by_clock else [re.sub(r"\D", "", name) for name in names]
    values = np.stack([table.columns[index] for index in steps], axis=1).ravel()
    others = [
        index for index in range(len(table.names)) if index not in steps and "total" not in words(table.names[index])
    ]
    long = table.select(np.repeat(np.arange(len(table.lines)), len(steps)))
    time_name = "time" if by_clock else "hour" if len(steps) <= 25 else "period"
    if (
        by_clock and re.fullmatch(r"0?0:00(:00)?|12(:00)*\s?am", names[-1].lower()) and names[0] != names[-1]
    ):  # the last column ends the day
        times[-1] = "24:00"
    header = replace(
        table.header,
        names=(*(table.names[index] for index in others), time_name, "value"),
        units=("",) * (len(others) + 2),
    )
    columns = [
        *(long.columns[index] for index in others),
        np.tile(np.array(times, TEXT), len(table.lines)),
        values,
    ]
    return replace(long, header=header, columns=columns).select(values != "")
