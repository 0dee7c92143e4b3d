"""Read one time series, by running the stages in order."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.files.reader import choice, filters, meaning, sun, weather
from firmwatt.files.reader.cells import listing, quoted, words
from firmwatt.files.reader.choice import Column
from firmwatt.files.reader.formats import Data, data_name, load_sheets
from firmwatt.files.reader.marks import no_data_marks
from firmwatt.files.reader.meters import from_meter, looks_cumulative
from firmwatt.files.reader.numbers import NumberStyle, holds_numbers, parse_numbers
from firmwatt.files.reader.options import ReadOptions, Role, option
from firmwatt.files.reader.reading import Reading
from firmwatt.files.reader.regular import Regular, commonest_step, regularise, row_lengths
from firmwatt.files.reader.repeats import without_repeats
from firmwatt.files.reader.tables import find_tables
from firmwatt.files.reader.time_columns import one_step_a_row
from firmwatt.files.reader.undated import DATES_NOTE
from firmwatt.files.reader.units import KW, PER_KWH, Unit, find_unit, parse_unit
from firmwatt.files.reader.wall_times import WallTimes, wall_times
from firmwatt.files.reader.zones import Instants, to_instants
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError, NoNumbersError
from firmwatt.model.gaps import fill_gaps

_PRICE_NAME = re.compile(r"pri[cs]e|preis|prix|precio|\b(rrp|lb?mp|mcp)\b")
_SOLAR_NAME = re.compile(r"\b(pv|solar|photovolt\w*|produced|yield|ertrag|inverter)\b")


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

    def column_names(self) -> list[str]:
        """Of those that hold numbers."""
        return list(dict.fromkeys(column.name for column in self._columns if holds_numbers(column.cells)))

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
        is_whole = "ghi" in sky or "dni" not in sky
        if options.array_kw is not None or (options.column is None and is_only_weather and is_whole):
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
        self._table, self._merged = filters.filter_rows(self._parts[0].table, options.where)
        self._notes += [
            f"The rows whose {quoted(name)} is {listing(values)} make one series."
            for name, values in self._merged.items()
        ]
        self._column = replace(self._parts[0], table=self._table)
        self._cell_units: set[str] = set()

    def reading(self) -> Reading:
        name = " + ".join(part.name for part in self._parts)
        self._warnings += meaning.check_load(self._column, self._options)
        values = self._without_idle_registers(np.sum([self._numbers(part) for part in self._parts], axis=0))
        if np.isnan(values).all():
            raise NoNumbersError(f"Column {quoted(name)} holds no numbers.")
        rows = self._rows(values)
        values = values[rows.order]
        unit = self._unit(values)
        regular, start_seconds = self._on_grid(rows, unit.factor * values, unit)
        kind = {"energy": "power"}.get(unit.quantity, unit.quantity) if self._options.array_kw is None else "power"
        role = self._role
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

    @property
    def _role(self) -> Role | None:
        is_solar = self._options.array_kw is not None or any(
            _SOLAR_NAME.search(words(part.name)) for part in self._parts
        )
        return self._options.role or self._table.vendor.role or ("solar" if is_solar else None)

    def _without_idle_registers(self, values: FloatArray) -> FloatArray:
        for name in self._merged:
            seconds = wall_times(self._table, self._column.times, self._options).seconds
            kept = ~filters.idle_registers(self._table, name, seconds, values)
            self._table, values = self._table.select(kept), values[kept]
            self._column = replace(self._column, table=self._table)
        return values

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
        is_price = self._options.role == "prices" or bool(_PRICE_NAME.search(words(column.name)))
        marked = no_data_marks(values, table.facts.get("no data mark"), is_price)
        if marked.any():
            self._warnings.append(f"{marked.sum()} values of {values[marked][0]:g} were taken as marks for no data.")
        return np.where(marked, np.nan, values)

    def _rows(self, values: FloatArray) -> _Rows:
        table, options = self._table, self._options
        times = wall_times(table, self._column.times, options)
        filters.require_one_series(self._column, times.seconds, values, self._merged)
        label = options.label or self._label(times)
        has_lengths = not np.isnan(times.length_seconds).all()
        marks_end = label == "end" and not times.is_counted and not has_lengths
        instants = to_instants(times, table, options, ~np.isnan(values), marks_end)
        if instants.zone is None:
            self._warnings.append(
                f"The times have no zone and are taken as UTC. To name one, add {option('timezone', 'Europe/Berlin')}."
            )
        order = np.lexsort((np.isnan(values), instants.seconds))[: int((~np.isnan(instants.seconds)).sum())]
        order, repeated = without_repeats(order, instants, values, table, options)
        self._warnings += repeated + [
            f"{table.place(row)} is stamped an hour off at a clock change, and was put between its neighbours."
            for row in instants.moved_rows
        ]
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
        if known := vendor.label_of(self._column.name, step) or self._table.facts.get("stamps mark"):
            return known
        is_bare = np.isnan(times.offset_seconds).all() and np.isnan(times.length_seconds).all() and not times.marks_end
        if is_bare and (times.seconds.min() % 86_400, times.seconds.max() % 86_400) == (step, 0):
            self._warnings.append(
                "The times run from a step past midnight to midnight, and are taken to mark the end of each "
                f"interval. If they mark its start, add {option('label', 'start')}."
            )
            return "end"
        return "end" if times.marks_end else "start"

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
        if unit is None and self._parts[0] in weather.irradiance_columns(self._weather):
            unit = parse_unit("W/m2")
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
        meaning.require_suited(unit, options, name)
        return unit

    def _on_grid(self, rows: _Rows, values: FloatArray, unit: Unit) -> tuple[Regular, float]:
        """The series, and where its first interval starts."""
        told = self._options.cumulative
        if unit.quantity == "energy" and (looks_cumulative(values, self._column.name) if told is None else told):
            return from_meter(rows.seconds, values, rows.offset_seconds), rows.seconds[0]
        if unit.quantity == "energy" and rows.marks_end and self._table.vendor.since_last_row:
            metered = from_meter(rows.seconds, np.nancumsum(values), rows.offset_seconds)
            return replace(metered, notes=[]), rows.seconds[0]
        lengths = row_lengths(rows.seconds, rows.stated_lengths, rows.marks_end)
        starts = rows.seconds - lengths * rows.marks_end
        moments, facts = sun.sun_moments(starts, lengths, self._table), self._table.facts
        if unit.quantity == "irradiance" or self._role == "solar":
            self._warnings += sun.timing_warnings(moments, values, facts)
        if self._options.array_kw is not None:
            fields = {
                key: weather.in_usual_unit(column, self._numbers(column)[rows.order])
                for key, column in self._weather.items()
            }
            times = pd.DatetimeIndex(pd.to_datetime(moments, unit="s", utc=True))
            values = weather.array_output_kw(times, fields, facts, self._options)
            self._notes.append(f"Modelled as the output of a fixed array of {self._options.array_kw:g} kW.")
        return regularise(starts, lengths, values, rows.offset_seconds, is_energy=unit.quantity == "energy"), starts[0]

    def _file_notes(self, rows: _Rows) -> list[str]:
        table = self._table
        said = {
            f"Recognised as an export of {table.vendor.name}.": table.vendor.name,
            f"The text is not UTF-8, and was read as {table.facts.get('guessed encoding')}.": "guessed encoding"
            in table.facts,
            table.facts.get(DATES_NOTE, ""): DATES_NOTE in table.facts,
            "Each time marks the end of its interval.": rows.marks_end,
            "A typical year, which is laid onto whichever year is planned.": rows.instants.is_typical,
            f"Rows with numbers but no time were skipped, on lines {listing(table.skipped, 8)}.": table.skipped,
        }
        return [note for note, applies in said.items() if applies]
