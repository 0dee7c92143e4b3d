"""Dates, clock times and ranges of them, in one column of text."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmwatt.files.reader.cells import Cells, Codes, by_shape, digits, quoted, shape_of
from firmwatt.files.reader.options import DateOrder, option
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.errors import InputError

SECONDS_PER_DAY = 86_400
TYPICAL_YEAR = 2001  # where a year with no number is placed; with a 29 February, the year before

_MONTHS = {
    name: number
    for number, names in enumerate(
        ["jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu",
         "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic"],
        start=1,
    )
    for name in names.split()
}  # fmt: skip
# CST and IST name several zones, so they count as no zone.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "hst": -10, "jst": 9,
    "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip

_NAME = rf"(?P<month>(?:{'|'.join(_MONTHS)})[a-zéûä]{{0,7}})\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? )?"
_DATES = (
    r"(?P<year>0000)(?:[-/.]|年|\. )(?P<second>00?)(?:[-/.]|月|\. )(?P<day>00?)[日.]?",
    r"(?P<first>00?)(?:[-/.]|\. )(?P<second>00?)(?:[-/.]|\. )(?P<third>0000|00)",
    r"(?P<year>0000)(?P<second>00)(?P<day>00)(?=[t:_ -]0)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME},?[-/ ]?(?P<year>0000|00(?![:0]))",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?,?[-/ ](?P<year>0000|00(?![:0]))",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    rf"{_NAME} (?P<day>00?)(?=,? +0)",
    rf"(?P<day>00?)\.?[- ]{_NAME}(?=,? +0)",
    r"(?P<first>00?)[-/.](?P<second>00?)\.?(?= +00?:)",
)
_SECONDS = r"(?:[:.](?P<seconds>00)(?:[.,](?P<tenths>0)0*)?)?"
_HALF_DAY = r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
_CLOCK_ALONE = rf"(?P<hour>00?)(?::(?P<minute>00){_SECONDS}|(?= ?[ap]\.?m)){_HALF_DAY}"
_CLOCK_AFTER_DATE = (
    rf"(?:t|[:_-]|,? +(?:at |- )?)(?P<hour>00?)(?:[:.h]?(?P<minute>00){_SECONDS}(?P<packed>00)?)?{_HALF_DAY}\*?"
)
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(ZONE_HOURS)}|cst|ist|dst)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?(?: ?[\[(][a-z_/ ]+[\])])?"
)
_MOMENTS = [re.compile(f"'?{_WEEKDAY}{date}(?:{_CLOCK_AFTER_DATE}{_ZONE})?") for date in _DATES]
_CLOCK = re.compile(_CLOCK_ALONE)
_RANGE_MARK = re.compile(r" (?:-|to|bis) | ?[\u2013\u2014~] ?|[-/]")


@functools.lru_cache(maxsize=8192)
def _match(shape: str) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """The match of a moment, and of the end of its range if it has one."""
    text = shape.lower()
    if "0" not in text or len(text) != len(shape):
        return None
    if whole := _moment(text, 0, len(text)):
        return whole, None
    for mark in _RANGE_MARK.finditer(text):
        start, end = _moment(text, 0, mark.start()), _moment(text, mark.end(), len(text))
        if start and end and start["hour"] and end["hour"]:
            return start, end
    return None


def _moment(text: str, start: int, end: int) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text, start, end) for pattern in (_CLOCK, *_MOMENTS))), None)


def is_date(cell: str) -> bool:
    """A date, with or without a time of day."""
    found = _match(shape_of(cell))
    return found is not None and found[0].re is not _CLOCK


def is_clock(cell: str) -> bool:
    found = _match(shape_of(cell))
    return found is not None and found[0].re is _CLOCK


def dated(cells: Cells) -> BoolArray:
    mask = np.zeros(len(cells), np.bool_)
    for shape, rows, _ in by_shape(cells):
        mask[rows] = is_date(shape)
    return mask


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's fields. NaN marks what a cell does not say."""

    date_fields: IntArray  # 3 x rows: year, month and day; or, where `undecided`, as they were written
    undecided: BoolArray
    clock_seconds: FloatArray
    offset_seconds: FloatArray
    length_seconds: FloatArray  # of a range, by the clock


def parse_stamps(cells: Cells, place: Callable[[int], str]) -> Stamps:
    size = len(cells)
    stamps = Stamps(np.full((3, size), -1), np.zeros(size, np.bool_), *np.full((3, size), np.nan))
    for shape, rows, codes in by_shape(cells):
        if (found := _match(shape)) is None:
            raise InputError(f"{place(rows[0])}: {quoted(cells[rows[0]])} is not a date or a time.")
        start, end = found
        _fill_date(stamps, rows, codes, start)
        if start["hour"]:
            stamps.clock_seconds[rows] = _clock_seconds(codes, start)
            stamps.offset_seconds[rows] = _offset_seconds(codes, start)
        if end:
            stamps.length_seconds[rows] = (_clock_seconds(codes, end) - stamps.clock_seconds[rows]) % SECONDS_PER_DAY
    if len(wrong := np.flatnonzero(stamps.clock_seconds > SECONDS_PER_DAY)):
        raise InputError(f"{place(wrong[0])}: {quoted(cells[wrong[0]])} is not a time of day.")
    if len(np.unique(stamps.offset_seconds[:5000])) > 6:  # "08:00-09:00" was a range, not an offset
        stamps.length_seconds[:] = (-stamps.offset_seconds - stamps.clock_seconds) % SECONDS_PER_DAY
        stamps.offset_seconds[:] = np.nan
    return stamps


def _field(codes: Codes, match: re.Match[str], name: str) -> IntArray:
    return digits(codes, match.span(name) if name in match.re.groupindex else (0, 0))


def _fill_date(stamps: Stamps, rows: IntArray, codes: Codes, match: re.Match[str]) -> None:
    groups = match.groupdict()
    if "first" in groups:
        stamps.undecided[rows] = True
        for index, name in enumerate(("first", "second", "third")):
            stamps.date_fields[index, rows] = _field(codes, match, name) if name in groups else -1
    elif "day" in groups:
        month = groups.get("month")
        stamps.date_fields[0, rows] = _field(codes, match, "year") if "year" in groups else -1
        stamps.date_fields[1, rows] = month_number(month) if month else _field(codes, match, "second")
        stamps.date_fields[2, rows] = _field(codes, match, "day")


def month_number(name: str) -> int:
    """0 for a word that is no month."""
    return _MONTHS.get(name[:4].lower()) or _MONTHS.get(name[:3].lower(), 0)


def _clock_seconds(codes: Codes, match: re.Match[str]) -> FloatArray:
    hour, minute = _field(codes, match, "hour"), _field(codes, match, "minute")
    seconds = _field(codes, match, "seconds") + _field(codes, match, "packed")
    valid = (minute < 60) & (seconds <= 60)
    if match["half"]:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (match["half"] == "p")
    # Spreadsheets write 01:00 as 00:59:59.997.
    return np.where(valid, 3600 * hour + 60 * minute + seconds + (_field(codes, match, "tenths") >= 5), np.inf)


def _offset_seconds(codes: Codes, match: re.Match[str]) -> FloatArray | float:
    groups = match.groupdict()
    if groups.get("sign"):
        seconds = (3600 * _field(codes, match, "zone_hour") + 60 * _field(codes, match, "zone_minute")).astype(float)
        return -seconds if groups["sign"] == "-" else seconds
    return 3600 * ZONE_HOURS.get(groups.get("zone") or "", np.nan)


def day_numbers(year: IntArray, month: IntArray, day: IntArray) -> FloatArray:
    """Days since 1970, or NaN where there is no such date. A year of -1 means a typical year."""
    typical = TYPICAL_YEAR - int(((month == 2) & (day == 29)).any())
    year = np.select([year < 0, year < 70, year < 100], [typical, year + 2000, year + 1900], year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (
        start.astype("datetime64[D]").astype(np.int64) for start in (months, months + np.timedelta64(1, "M"))
    )
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (first + day <= following) & (year >= 1900) & (year < 2200)
    return np.where(valid, first + day - 1, np.nan)


def decide_days(stamps: Stamps, cells: Cells, asked: DateOrder | None, place: Callable[[int], str]) -> FloatArray:
    """Days since 1970. The order of day and month is the one that the whole column allows."""
    orders: list[DateOrder] = [asked] if asked else _possible_orders(stamps)
    readings = {order: _days_in_order(stamps, order) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    if not valid:
        days = min(readings.values(), key=lambda days: np.isnan(days).sum())
        row = int(np.isnan(days).argmax())
        raise InputError(f"{place(row)}: {quoted(cells[row])} is not a date, in the order that the other rows have.")
    # A wrong order turns consecutive days into months or years.
    spans = {order: float(np.ptp(days)) for order, days in valid.items()}
    likeliest = min(spans, key=spans.__getitem__)
    rivals = [order for order in valid if spans[order] <= 2 * spans[likeliest] and order != "ymd"]
    example = int(stamps.undecided.argmax())
    if len(rivals) < 2 or np.array_equal(valid["dmy"], valid["mdy"]) or "." in cells[example][:3]:
        return valid[rivals[0] if rivals else likeliest]
    raise InputError(
        f"{place(example)}: {quoted(cells[example])} is ambiguous: the date may have the day or the month first, and "
        f"no row settles it. Add {option('date_order', 'dmy')} or {option('date_order', 'mdy')}."
    )


def _possible_orders(stamps: Stamps) -> list[DateOrder]:
    if not stamps.undecided.any():
        return ["ymd"]
    last = stamps.date_fields[2, stamps.undecided]
    return ["dmy", "mdy", "ymd"] if last.min() >= 0 and last.max() < 100 else ["dmy", "mdy"]


def _days_in_order(stamps: Stamps, order: DateOrder) -> FloatArray:
    fields = stamps.date_fields
    if stamps.undecided.any():
        fields = np.where(stamps.undecided, fields[[order.index(part) for part in "ymd"]], fields)
    return day_numbers(*fields)
