"""Read one time series, by running the stages in order."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.files.reader import choice, weather
from firmwatt.files.reader.cells import listing, quoted, words
from firmwatt.files.reader.choice import Column
from firmwatt.files.reader.formats import Data, data_name, load_sheets
from firmwatt.files.reader.meters import from_meter, looks_cumulative
from firmwatt.files.reader.numbers import NumberStyle, parse_numbers
from firmwatt.files.reader.options import ReadOptions, option
from firmwatt.files.reader.reading import Reading
from firmwatt.files.reader.regular import Regular, commonest_step, regularise, row_lengths
from firmwatt.files.reader.tables import find_tables
from firmwatt.files.reader.time_columns import one_step_a_row
from firmwatt.files.reader.units import KW, PER_KWH, Unit, find_unit, parse_unit
from firmwatt.files.reader.wall_times import WallTimes, wall_times
from firmwatt.files.reader.zones import Instants, to_instants
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError, NoNumbersError
from firmwatt.model.gaps import fill_gaps

_SOLAR_NAME = re.compile(r"\b(pv|solar|photovolt\w*|produced|yield|ertrag|inverter)\b")
_NO_DATA_MARKS = (
    -999,
    -999.9,
    -9900,
    -9999,
    -9999.9,
    -99999,
    -999999,
    -1000000,
    -32768,
    9999,
    65535,
    99999,
    999999,
)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows that count, in order of time."""

    order: IntArray
    seconds: FloatArray
    stated_lengths: FloatArray
    marks_end: bool
    instants: Instants
    first_offset_seconds: float  # NaN unless the file writes it

    @property
    def zone(self) -> dt.tzinfo:
        return self.instants.zone or dt.UTC

    @property
    def first_zone(self) -> dt.tzinfo:
        """The offset that the file writes in its first row, which `zone` need not have."""
        offset = self.first_offset_seconds
        return self.zone if np.isnan(offset) else dt.timezone(dt.timedelta(seconds=float(offset)))

    @property
    def offset_seconds(self) -> float:
        offset = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(seconds=float(self.seconds[0]))
        return (offset.astimezone(self.zone).utcoffset() or dt.timedelta()).total_seconds()


class SeriesFile:
    """A file that is parsed once, however many of its columns are read."""

    def __init__(self, data: Data) -> None:
        self.name = data_name(data)
        sheets = load_sheets(data)
        try:
            self._columns = choice.value_columns([one_step_a_row(table) for table in find_tables(sheets)])
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def read(self, options: ReadOptions) -> Reading:
        try:
            return _Read(self._columns, options).reading()
        except InputError as error:
            raise type(error)(f"{self.name}: {error}") from None


def _columns_to_add(
    columns: list[Column], sky: dict[str, Column], options: ReadOptions
) -> tuple[list[Column], list[str]]:
    """Usually one; but irradiance may come in parts, and the user may ask for "A + B". Notes come second."""
    if options.array_kw is not None and not sky:
        raise InputError("array_kw is for weather files, and this has no column of irradiance, such as GHI.")
    if sky:
        units = (choice.stated_unit(column, strict=False) for column in columns)
        is_only_weather = all(unit is None or unit.quantity == "irradiance" for unit in units)
        if options.array_kw is not None or (options.column is None and is_only_weather):
            return [sky[key] for key in weather.irradiance_keys(sky)], []
    if options.column and "+" in options.column and not any("+" in column.name for column in columns):
        names = (name.strip(" `") for name in options.column.split("+"))
        return [choice.choose_column(columns, replace(options, column=name))[0] for name in names], []
    chosen, notes = choice.choose_column(columns, options)
    return [chosen], notes


class _Read:
    """One pass over one column, gathering notes on what was decided and warnings on what was assumed."""

    def __init__(self, columns: list[Column], options: ReadOptions) -> None:
        self._options = options
        self._warnings: list[str] = []
        self._weather = weather.weather_columns(columns)
        self._parts, self._notes = _columns_to_add(columns, self._weather, options)
        self._table = choice.filter_rows(self._parts[0].table, options.where)
        self._column = replace(self._parts[0], table=self._table)
        self._cell_units: set[str] = set()

    def reading(self) -> Reading:
        name = " + ".join(part.name for part in self._parts)
        values = np.sum([self._numbers(part) for part in self._parts], axis=0)
        if np.isnan(values).all():
            raise NoNumbersError(f"Column {quoted(name)} holds no numbers.")
        rows = self._rows(values)
        values = values[rows.order]
        unit = self._unit(values)
        regular, start_seconds = self._on_grid(rows, unit.factor * values, unit)
        kind = {"energy": "power"}.get(unit.quantity, unit.quantity) if self._options.array_kw is None else "power"
        role = self._options.role or self._table.vendor.role or ("solar" if _SOLAR_NAME.search(words(name)) else None)
        filled = fill_gaps(regular.values, regular.step_seconds / 60, is_solar=role == "solar" and kind != "price")
        return Reading(
            series=pd.Series(filled.values, regular.timestamps(rows.zone), name=name),
            kind=kind,
            column=name,
            unit=unit.name,
            currency=unit.currency,
            start=pd.Timestamp(start_seconds, unit="s", tz="UTC").tz_convert(
                rows.zone if self._options.timezone else rows.first_zone
            ),
            step_minutes=regular.step_seconds / 60,
            values=int((~np.isnan(values)).sum()),
            filled=int(filled.interpolated.sum()),
            night_zeros=filled.night_zeros,
            left_out=int(np.isnan(filled.values).sum()),
            notes=(*self._file_notes(rows), *self._notes, *regular.notes),
            warnings=tuple(self._warnings),
            _column_sum=float(np.nansum(values)),
            _total=regular.total,
            _hours=regular.hours,
            _interpolated=filled.interpolated,
            _is_typical=rows.instants.is_typical,
        )

    def _numbers(self, column: Column) -> FloatArray:
        table = self._table
        if column.table is not self._parts[0].table:
            raise InputError("Only columns of one table can be added together.")
        neighbours = [cells for index, cells in enumerate(table.columns) if index not in column.times.used]
        style = NumberStyle(
            self._options.decimal or table.facts.get("decimal"), table.separator, neighbours, table.vendor.decimal
        )
        values, units = parse_numbers(
            table.columns[column.index],
            style,
            lambda row: f"{table.place(row)}, column {quoted(column.name)}",
        )
        self._cell_units |= units
        marked = np.isin(values, _NO_DATA_MARKS)
        if marked.any() and not marked.all():
            marked &= np.abs(values) > 5 * np.nanmax(np.abs(np.where(marked, 0.0, values)))
            marked &= np.abs(values) > 1000 if self._options.role == "prices" or "price" in words(column.name) else True
            if marked.any():
                self._warnings.append(
                    f"{marked.sum()} values of {values[marked][0]:g} were taken as marks for no data."
                )
        return np.where(marked, np.nan, values)

    def _rows(self, values: FloatArray) -> _Rows:
        table, options = self._table, self._options
        times = wall_times(table, self._column.times, options)
        choice.require_one_series(self._column, times.seconds, values)
        label = options.label or self._label(times)
        has_lengths = not np.isnan(times.length_seconds).all()
        marks_end = label == "end" and not times.is_counted and not has_lengths
        instants = to_instants(times, table, options, ~np.isnan(values), marks_end)
        if instants.zone is None:
            self._warnings.append(
                f"The times have no zone and are taken as UTC. To name one, add {option('timezone', 'Europe/Berlin')}."
            )
        order = np.lexsort((np.isnan(values), instants.seconds))[: int((~np.isnan(instants.seconds)).sum())]
        order = self._without_repeats(order, instants, values)
        return _Rows(
            order,
            instants.seconds[order],
            times.length_seconds[order],
            marks_end,
            instants,
            times.offset_seconds[order[0]] if "display zone" not in table.facts else np.nan,
        )

    def _label(self, times: WallTimes) -> str:
        vendor, step = self._table.vendor, commonest_step(times.seconds)
        if known := vendor.label or (vendor.label_under_an_hour if step < 3600 else None):
            return known
        is_bare = np.isnan(times.offset_seconds).all() and np.isnan(times.length_seconds).all() and not times.marks_end
        if is_bare and (times.seconds.min() % 86_400, times.seconds.max() % 86_400) == (step, 0):
            self._warnings.append(
                "The times run from a step past midnight to midnight, and are taken to mark the start of each "
                "interval. "
                f"If they mark its end, add {option('label', 'end')}."
            )
        return "end" if times.marks_end else "start"

    def _without_repeats(self, order: IntArray, instants: Instants, values: FloatArray) -> IntArray:
        """Overlapping downloads repeat rows. Two different values for one time are an error."""
        repeats = np.flatnonzero(np.diff(instants.seconds[order]) == 0) + 1
        later, earlier = order[repeats], order[repeats - 1]
        clashes = np.flatnonzero((values[later] != values[earlier]) & ~np.isnan(values[later]))
        if len(clashes):
            first, second = earlier[clashes[0]], later[clashes[0]]
            moment = pd.Timestamp(instants.seconds[first], unit="s", tz="UTC").tz_convert(instants.zone or dt.UTC)
            raise InputError(
                f"{self._table.place(first)} and {self._table.place(second).lower()} give different values for "
                f"{moment:%Y-%m-%d %H:%M}. If the clocks go back then, give the file's zone, as in "
                f"{option('timezone', 'America/Chicago' if moment.month == 11 else 'Europe/Berlin')}. Otherwise delete "
                "one of the rows, or filter them with `where`."
            )
        if len(repeats):
            self._warnings.append(
                f"{len(repeats)} rows repeat an earlier one and count once ({self._table.place(later[0]).lower()} is "
                "the first)."
            )
        return np.delete(order, repeats)

    def _unit(self, values: FloatArray) -> Unit:
        options, name = self._options, quoted(self._column.name)
        in_cells = {unit for text in self._cell_units if (unit := find_unit(text))}
        if len(in_cells) > 1:
            raise InputError(f"Column {name} mixes the units {listing(sorted(self._cell_units))}. Use one.")
        stated = next(iter(in_cells), None) or choice.stated_unit(self._column)
        if len({choice.stated_unit(part, strict=False) for part in self._parts}) > 1:
            raise InputError("Only columns in one unit can be added together.")
        unit = parse_unit(options.unit) if options.unit else stated
        if unit and stated and (unit.quantity, unit.factor) != (stated.quantity, stated.factor):
            self._warnings.append(f"Column {name} is read in {unit.name} as asked, though the file says {stated.name}.")
        if unit is None and options.usual_unit:
            unit = parse_unit(options.usual_unit)
        if unit is None:
            is_meter = (
                options.role != "prices"
                and options.cumulative is not False
                and looks_cumulative(values, self._column.name)
            )
            if options.role is None or options.cumulative or is_meter:
                raise InputError(
                    f"The file does not give the unit of column {name}. Add {option('unit', 'kW')}, choosing from "
                    "W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh or USD/kWh."
                )
            unit = PER_KWH if options.role == "prices" else KW
            self._warnings.append(f"Column {name} has no unit and is taken as {unit.name}. Set `unit` to be sure.")
        _require_suited(unit, options, name)
        return unit

    def _on_grid(self, rows: _Rows, values: FloatArray, unit: Unit) -> tuple[Regular, float]:
        """The series, and where its first interval starts."""
        told = self._options.cumulative
        if unit.quantity == "energy" and (looks_cumulative(values, self._column.name) if told is None else told):
            return from_meter(rows.seconds, values, rows.offset_seconds), rows.seconds[0]
        lengths = row_lengths(rows.seconds, rows.stated_lengths, rows.marks_end)
        starts = rows.seconds - lengths * rows.marks_end
        if self._options.array_kw is not None:
            # NSRDB and PVGIS sample the weather at an instant; TMY3 and EPW average it over the hour.
            is_sampled = self._table.vendor.name.startswith(("NSRDB", "PVGIS"))
            moments = pd.to_datetime(starts + (0 if is_sampled else lengths / 2), unit="s", utc=True)
            fields = {key: self._numbers(column)[rows.order] for key, column in self._weather.items()}
            values = weather.array_output_kw(pd.DatetimeIndex(moments), fields, self._table.facts, self._options)
            self._notes.append(f"Modelled as the output of a fixed array of {self._options.array_kw:g} kW.")
        return regularise(starts, lengths, values, rows.offset_seconds, is_energy=unit.quantity == "energy"), starts[0]

    def _file_notes(self, rows: _Rows) -> list[str]:
        table = self._table
        said = {
            f"Recognised as an export of {table.vendor.name}.": table.vendor.name,
            f"The text is not UTF-8, and was read as {table.facts.get('guessed encoding')}.": "guessed encoding"
            in table.facts,
            "Each time marks the end of its interval.": rows.marks_end,
            "A typical year, which is laid onto whichever year is planned.": rows.instants.is_typical,
            f"Rows with numbers but no time were skipped, on lines {listing(table.skipped, 8)}.": table.skipped,
        }
        return [note for note, applies in said.items() if applies]


def _require_suited(unit: Unit, options: ReadOptions, name: str) -> None:
    if options.cumulative and unit.quantity != "energy":
        raise InputError(f"A cumulative meter counts energy, but column {name} is in {unit.name}.")
    if options.role is None:
        return
    if unit.quantity == "irradiance" and options.array_kw is None:
        raise InputError(
            f"Column {name} is irradiance, not power. To model an array's output from it, give array_kw, "
            "tilt_deg and azimuth_deg."
        )
    if (unit.quantity == "price") != (options.role == "prices"):
        raise InputError(
            f"Column {name} is in {unit.name}, which does not suit {options.role}. Set `column` or `unit`."
        )
