"""From clock times to the instants at which intervals start, through clock changes and typical years."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import words
from firmwatt.files.reader.options import ReadOptions, option
from firmwatt.files.reader.regular import commonest_step
from firmwatt.files.reader.stamps import SECONDS_PER_DAY, day_numbers
from firmwatt.files.reader.tables import Table
from firmwatt.files.reader.wall_times import WallTimes
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.timegrid import find_zone

_HEADER_ZONES = {
    r"\b(cet|mez)\W+(cest|mesz)\b": "Europe/Brussels",
    r"\beet\W+eest\b": "Europe/Helsinki",
    r"\bwet\W+west\b": "Europe/Lisbon",
    r"\b(gmt\W+bst)\b": "Europe/London",
    r"\bept\b": "America/New_York",
    r"\b(utc|gmt)\b": "UTC",
}
_REPEAT_FLAG = re.compile(r"repeated hour|dst ?flag")


@dataclass(frozen=True, eq=False)
class Instants:
    seconds: FloatArray  # since 1970 in UTC; NaN for an empty row in an hour that the clocks skip
    zone: dt.tzinfo | None  # None if nothing says, and the times were taken as UTC
    is_typical: bool
    is_zone_open: bool  # the times were read in a zone that the user can change
    moved_rows: list[int]  # stamped an hour off at a clock change


def to_instants(
    times: WallTimes, table: Table, options: ReadOptions, has_value: BoolArray, marks_end: bool
) -> Instants:
    """The instant of each row's time stamp, be that its start or its end."""
    wall, is_typical = _on_one_year(times, table)
    naive = np.isnan(times.offset_seconds)
    stated = _stated_zone(times, table)
    zone, moved_rows = stated or _assumed_zone(times, table, options), []
    seconds = wall - times.offset_seconds
    if naive.any() and zone is None and not naive.all():
        raise InputError(
            f"{table.place(int(naive.argmax()))} has no UTC offset, though other rows have. "
            f"Add {option('timezone', 'Europe/Berlin')}, with the file's zone."
        )
    if naive.any():
        zone = _standard_time(zone) if is_typical and zone else zone
        seconds[naive] = _localise_column(wall, times, zone or dt.UTC, table, has_value & naive, marks_end)[naive]
        moved_rows = _mend_odd_stamps(seconds, wall, has_value)
        if len(skipped := np.flatnonzero(np.isnan(seconds) & has_value)):
            raise _skipped_time(table.place(skipped[0]), wall[skipped[0]], zone or dt.UTC, is_stated=bool(stated))
    shown = options.timezone or options.site_timezone or table.facts.get("display zone")
    if shown and not is_typical:
        zone = find_zone(shown)
    elif not naive.any():
        zone = _zone_of_offset(times.offset_seconds[np.argmax(seconds)])
    return Instants(seconds, zone, is_typical, bool(naive.any()) and not stated, moved_rows)


def _mend_odd_stamps(seconds: FloatArray, wall: FloatArray, has_value: BoolArray) -> list[int]:
    """At a clock change, one row may go by the other clock. Put it in the free step between its neighbours."""
    rows = np.flatnonzero(has_value)
    before, own, after = rows[:-2], rows[1:-1], rows[2:]
    offsets = wall - seconds
    across = np.flatnonzero(np.abs(offsets[after] - offsets[before]) > 0)
    if not len(across):
        return []
    step, moved = commonest_step(seconds), []
    for first, row, last in zip(before[across], own[across], after[across], strict=True):
        middle = (seconds[first] + seconds[last]) / 2
        fits_a_clock = wall[row] - middle in (offsets[first], offsets[last])
        if abs(seconds[last] - seconds[first]) == 2 * step and fits_a_clock and middle not in seconds[rows]:
            seconds[row] = middle
            moved.append(int(row))
    return moved


def _skipped_time(place: str, wall_seconds: float, zone: dt.tzinfo, is_stated: bool) -> InputError:
    standard = str(_standard_time(zone))
    advice = (
        f"write {standard} in place of the zone that it names" if is_stated else f"add {option('timezone', standard)}"
    )
    return InputError(
        f"{place}: {pd.Timestamp(wall_seconds, unit='s'):%Y-%m-%d %H:%M} does not exist in {zone}, where the clocks go "
        f"forward. If the file ignores daylight saving, {advice}."
    )


def _zone_of_offset(offset_seconds: float) -> dt.tzinfo:
    if abs(offset_seconds) > 15 * 3600:
        raise InputError(f"No time zone is {offset_seconds / 3600:g} hours from UTC.")
    return dt.timezone(dt.timedelta(seconds=float(offset_seconds)))


def _stated_zone(times: WallTimes, table: Table) -> dt.tzinfo | None:
    """What the file itself says, which outranks the user's setting."""
    heading = re.sub("(UTC|GMT)(?![-+])", r" \1 ", times.heading).lower().replace("_", " ")
    if table.vendor.fixed_zone and table.vendor.timezone:
        return find_zone(table.vendor.timezone)
    if match := re.search(r"\b(?:utc|gmt) ?([-+]\d\d?(:\d\d)?)", heading):
        return find_zone(match[1])
    if named := next((zone for pattern, zone in _HEADER_ZONES.items() if re.search(pattern, heading)), None):
        return find_zone(named)
    if re.fullmatch(r"-?\d{1,5}", offset := table.facts.get("utc offset seconds", "")):  # holds for the whole file
        return _zone_of_offset(float(offset))
    in_heading = re.findall(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/-]+", times.heading)
    fact = next(
        iter(in_heading), table.facts.get("time zone") or table.facts.get("timezone") or table.facts.get("tz", "")
    )
    if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", fact):
        return _zone_of_offset(3600 * float(fact))
    try:
        return find_zone("UTC" if fact == "GMT" else fact) if "/" in fact or fact[:3] in ("UTC", "GMT") else None
    except InputError:
        return None


def _assumed_zone(times: WallTimes, table: Table, options: ReadOptions) -> dt.tzinfo | None:
    # Exchanges write CET all year for the clock in Brussels.
    hinted = table.vendor.timezone or ("Europe/Brussels" if "cet" in words(times.heading).split() else None)
    name = options.timezone or hinted or options.site_timezone
    return find_zone(name) if name else None


def _standard_time(zone: dt.tzinfo) -> dt.tzinfo:
    offsets = (dt.datetime(2025, month, 1, tzinfo=zone).utcoffset() or dt.timedelta() for month in (1, 7))
    return dt.timezone(min(offsets))


def _on_one_year(times: WallTimes, table: Table) -> tuple[FloatArray, bool]:
    """A typical year may take each month from another real year."""
    if not table.vendor.typical and not (table.vendor.name and _jumps_between_years(times.seconds)):
        return times.seconds, times.is_typical
    inside = pd.DatetimeIndex((times.seconds - times.marks_end).astype("datetime64[s]"))
    days = day_numbers(np.full(len(inside), -1), inside.month.to_numpy(np.int64), inside.day.to_numpy(np.int64))
    return SECONDS_PER_DAY * days + (times.seconds - times.marks_end) % SECONDS_PER_DAY + times.marks_end, True


def _jumps_between_years(seconds: FloatArray) -> bool:
    return 8760 <= len(seconds) <= 2 * 8784 and int((np.abs(np.diff(seconds)) > 300 * SECONDS_PER_DAY).sum()) >= 5


def _localise_column(
    wall: FloatArray, times: WallTimes, zone: dt.tzinfo, table: Table, has_value: BoolArray, marks_end: bool
) -> FloatArray:
    seconds = _localise(wall, zone, table)
    if times.counted_from is not None:
        seconds = _counted_from_midnight(wall, times.counted_from + wall - times.seconds, seconds, zone)
    elif marks_end:
        # Some files label an interval by the clock as it ends, others by its start plus a step.
        step = commonest_step(wall)
        other = _localise(wall - step, zone, table) + step
        seconds = min(seconds, other, key=lambda reading: _faults(reading, has_value, step))
    return seconds


def _faults(seconds: FloatArray, has_value: BoolArray, step: float) -> int:
    return int((np.isnan(seconds) & has_value).sum() + (np.diff(np.sort(seconds[has_value])) != step).sum())


def _in_zone(wall: FloatArray, zone: dt.tzinfo, first_pass: bool) -> FloatArray:
    """NaN for times that the clocks skip."""
    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    local = index.tz_localize(zone, ambiguous=np.full(len(wall), first_pass), nonexistent="NaT")
    return np.where(local.isna(), np.nan, local.tz_convert(None).to_numpy().astype(np.int64))


def _localise(wall: FloatArray, zone: dt.tzinfo, table: Table) -> FloatArray:
    """Where the clocks go back, a flag or else the order of the rows tells the second pass from the first."""
    hours, of_row = np.unique(wall // 900 * 900, return_inverse=True)  # clocks change on quarter hours
    first, second = ((_in_zone(hours, zone, passing) - hours)[of_row] + wall for passing in (True, False))
    seconds, twice = np.minimum(first, second), np.flatnonzero(np.abs(first - second) > 0)
    flags = [
        column for name, column in zip(table.names, table.columns, strict=True) if _REPEAT_FLAG.search(words(name))
    ]
    newest_first = np.median(np.diff(wall)) < 0 if len(wall) > 1 else False
    for day in np.unique(wall[twice] // SECONDS_PER_DAY):
        rows = twice[wall[twice] // SECONDS_PER_DAY == day][:: -1 if newest_first else 1]
        flagged = np.isin(np.strings.lower(flags[0][rows]), ("y", "true")) if flags else np.zeros(len(rows), np.bool_)
        again = flagged if 0 < flagged.sum() < len(rows) else _second_pass(wall[rows])
        seconds[rows[again]] = np.maximum(first, second)[rows[again]]
    return seconds


def _second_pass(wall: FloatArray) -> BoolArray:
    """From where the clock steps back; or, in a file sorted by the clock, each repeat."""
    back = np.flatnonzero(np.diff(wall) < 0)
    return np.arange(len(wall)) > back[0] if len(back) == 1 else pd.Index(wall).duplicated()


def _counted_from_midnight(wall: FloatArray, midnight: FloatArray, by_clock: FloatArray, zone: dt.tzinfo) -> FloatArray:
    """Count elapsed time on a day whose steps run to 23 or 25 hours, and go by the clock on any other."""
    step = commonest_step(wall)
    start, end = (_in_zone(midnight + shift, zone, True) for shift in (0, SECONDS_PER_DAY))
    listed = pd.Series(wall - midnight + step).groupby(midnight).transform("max").to_numpy()
    return np.where((listed == end - start) & (listed != SECONDS_PER_DAY), start + wall - midnight, by_clock)
