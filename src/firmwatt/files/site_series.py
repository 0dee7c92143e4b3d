"""Read the series that a site names, in kW or price per kWh."""

import datetime as dt
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from firmwatt.files.carried import locate
from firmwatt.files.reader.cells import quoted
from firmwatt.files.reader.formats import Data
from firmwatt.files.reader.options import ReadOptions, Role
from firmwatt.files.reader.reading import Reading
from firmwatt.files.reader.scenario_table import ScenarioTable, read_scenario_table
from firmwatt.files.reader.series import SeriesFile
from firmwatt.files.reader.units import KW, PER_KWH, Unit, parse_unit
from firmwatt.files.site_schema import FileKeys, PriceTable, SeriesTable
from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray, finite_array
from firmwatt.model.errors import InputError, NoNumbersError
from firmwatt.model.frozen import without_frozen_runs
from firmwatt.model.series import Dated, History, Part, Profile, Scenarios, Source


class SeriesLoader:
    """Opens each file once, and keeps a record of how each series was understood."""

    def __init__(self, folder: Path, site_timezone: str | None, step_minutes: float | None) -> None:
        self.folder, self._site_timezone, self._step_minutes = folder, site_timezone, step_minutes
        self._files: dict[Path, SeriesFile] = {}
        self._tables: dict[tuple[Path, str | None], ScenarioTable] = {}
        self.inputs: list[tuple[str, str]] = []
        self.warnings: list[str] = []
        self.currency = ""
        self.currencies: dict[str, str] = {}  # of the series that state one
        self.energy_step_minutes: dict[str, float] = {}  # of the series that are energies, and state no step

    def part(self, name: str, role: Role, table: SeriesTable) -> Part:
        try:
            kvar_per_kw = math.copysign(math.tan(math.acos(abs(table.power_factor))), table.power_factor)
            return Part(name, role, self._source(name, role, table), table.bus, kvar_per_kw)
        except InputError as error:
            raise InputError(f"[{name}] {error}") from None

    def prices(self, key: str, table: PriceTable) -> Part:
        """The price series under that key of the site."""
        source = self.part(key, "prices", table).source
        if isinstance(source, History):
            shifted: dict[str, Any] = {
                kind: replace(series, values=series.values + table.add_per_kwh)
                for kind, series in vars(source).items()
                if isinstance(series, Dated)
            }
            source = replace(source, **shifted, role=key, published_at=table.published_at)
        elif table.published_at is not None:
            raise InputError(f"[{key}] published_at goes with a file of dated prices. Remove it.")
        elif isinstance(source, Profile):
            source = replace(source, values=source.values + table.add_per_kwh, role=key)
        else:
            source = replace(source, table=source.table + table.add_per_kwh)
        return Part(key, key, source, table.bus)

    def _note_currency(self, name: str, currency: str) -> None:
        if not currency:
            return
        if others := {key: other for key, other in self.currencies.items() if other != currency and key != name}:
            key, other = others.popitem()
            raise InputError(
                f"is in the currency {currency}, and [{key}] is in {other}. Convert one with `scale`, and set its "
                f'`unit`, as in "{other}/kWh".'
            )
        self.currency = self.currencies[name] = currency

    def _source(self, name: str, role: Role, table: SeriesTable) -> Source:
        given = [key for key in ("file", "values", "scenarios") if getattr(table, key) is not None]
        if len(given) != 1:
            raise InputError(
                f"needs exactly one of file, values and scenarios; it has {' and '.join(given) or 'none'}."
            )
        strays = {
            "file": {"std"},
            "values": set(FileKeys.model_fields),
            "scenarios": {"std", *FileKeys.model_fields},
        }
        if misplaced := sorted(strays[given[0]] & table.model_fields_set):
            raise InputError(f"{misplaced[0]} does not go with {given[0]}. Remove it.")
        if table.file is not None:
            return self._history(name, role, table)
        if table.scenarios is not None:
            return self.scenarios(name, role, table, table.scenarios)
        factor = self._factor(name, role, table, None, None)
        values = numbers(table.values, "values", dimensions=1)
        std = None if table.std is None else numbers(table.std, "std", dimensions=1)
        if std is not None and (std < 0).any():
            raise InputError("std holds a negative number; a standard deviation is 0 or more.")
        spread = "" if std is None else ", each normal and independent"
        self.inputs.append((name, f"{values.size} given value{'s' * (values.size > 1)}{spread}{_scaled(table)}."))
        return Profile(finite_array(factor * values, "values"), None if std is None else abs(factor) * std, role)

    def scenarios(self, name: str, role: Role, table: SeriesTable, rows: Any) -> Scenarios:
        """`rows` is a path or an array, in the unit and scale of `table`."""
        if isinstance(rows, str | os.PathLike):
            found, origin = self._scenario_file(locate(self.folder, rows), table.decimal), Path(rows).name
        else:
            found, origin = (
                ScenarioTable(numbers(rows, "scenarios", dimensions=2), None, None, []),
                "an array",
            )
        count, steps = found.values.shape
        limits.require_at_most(count, limits.SCENARIOS, "scenarios", "Use a sample of them.")
        notes = "".join(f" {note}" for note in found.notes)
        self.inputs.append((name, f"{count:,} scenarios of {steps} steps from {origin}{_scaled(table)}.{notes}"))
        factor = self._factor(name, role, table, found.unit, found.step_minutes)
        return Scenarios(finite_array(factor * found.values, "scenarios"), found.step_minutes)

    def _scenario_file(self, path: Path, decimal: Literal[".", ","] | None) -> ScenarioTable:
        if (path, decimal) not in self._tables:
            self._tables[path, decimal] = read_scenario_table(path, decimal)
        return self._tables[path, decimal]

    def _factor(
        self, name: str, role: Role, table: SeriesTable, stated: Unit | None, own_step_minutes: float | None
    ) -> float:
        unit = parse_unit(table.unit) if table.unit else stated or (PER_KWH if role == "prices" else KW)
        if (unit.quantity == "price") != (role == "prices") or unit.quantity == "irradiance":
            raise InputError(f"The unit {unit.name} does not suit {role}.")
        self._note_currency(name, unit.currency)
        step_hours = (own_step_minutes or self._step_minutes or 60) / 60
        if unit.quantity == "energy" and own_step_minutes is None:
            self.energy_step_minutes[name] = 60 * step_hours
        return table.scale * unit.factor / (step_hours if unit.quantity == "energy" else 1)

    def _history(self, name: str, role: Role, table: SeriesTable) -> History:
        file = self._open(table.file)
        keys = table.model_dump(include=set(ReadOptions.__dataclass_fields__))
        named = _forecast_columns(table)
        options = ReadOptions(**keys, role=role, site_timezone=self._site_timezone, other_columns=tuple(named.values()))
        if isinstance(table.file, pd.Series | pd.DataFrame):  # the API's units are documented, so no warning is due
            options = replace(options, usual_unit=(PER_KWH if role == "prices" else KW).name)
        try:
            actual, is_measured = file.read(options), True
        except NoNumbersError:
            if not named:
                raise
            actual, is_measured = file.read(replace(options, column=named["forecast"], cumulative=False)), False
        self._note_currency(name, actual.currency)
        self._record(name, table, actual)
        readings = [actual]
        for kind, column in named.items():
            readings.append(file.read(replace(options, column=column, cumulative=False, usual_unit=actual.unit)))
            if readings[-1].column in (reading.column for reading in readings[not is_measured : -1]):
                raise InputError(
                    f"{kind}_column names {quoted(readings[-1].column)}, which is in use already. Give it its own."
                )
            self._record(f"{name} {kind}", table, readings[-1])
        if len(readings) == 4 and readings[2].series.sum() > readings[3].series.sum():
            raise InputError("p10_column is above p90_column. P10 is the low one here; swap them.")
        actual_series, *forecasts = (dated_of(reading, table, role) for reading in readings)
        if (
            name.startswith(role) and role != "prices" and is_measured
        ):  # a grid's limit is read as a load, and may well stand still
            actual_series, warnings = without_frozen_runs(actual_series, role)
            self.warnings += [f"[{name}] {warning}" for warning in warnings]
        forecast, p10, p90 = [*forecasts, None, None, None][:3]
        return History(actual_series, forecast, p10, p90, role=role, is_measured=is_measured)

    def _open(self, data: "Data | str") -> SeriesFile:
        if isinstance(data, pd.Series | pd.DataFrame):
            return SeriesFile(data)
        if not isinstance(data, str | os.PathLike):
            raise InputError(f"file is {quoted(data)}; it should be a path.")
        path = locate(self.folder, data)
        if path not in self._files:
            self._files[path] = SeriesFile(path)
        return self._files[path]

    def _record(self, name: str, table: SeriesTable, reading: Reading) -> None:
        origin = Path(table.file).name if isinstance(table.file, str | os.PathLike) else "a pandas object"
        first, last = reading.series.index[[0, -1]]
        described = (
            f"Column {quoted(reading.column)} of {origin}, in {reading.unit}{_scaled(table)}: steps of "
            f"{reading.step_minutes:g} minutes from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
        self.inputs.append((name, " ".join(filter(None, [described, reading.describe_gaps(), *reading.notes]))))
        self.warnings += [f"[{name}] {warning}" for warning in reading.warnings]
        if reading.kind == "price" and reading.filled:
            self.warnings.append(f"[{name}] {reading.filled:,} missing prices were filled in from their neighbours.")
        unmeasured_yet = np.isnan(reading.series.to_numpy()[::-1]).argmin()
        if reading.kind != "price" and reading.left_out > unmeasured_yet:
            self.warnings.append(f"[{name}] {reading.left_out:,} steps lie in gaps too long to fill, and are left out.")


def _forecast_columns(table: SeriesTable) -> dict[str, str]:
    columns = {"forecast": table.forecast_column, "p10": table.p10_column, "p90": table.p90_column}
    named = {kind: column for kind, column in columns.items() if column is not None}
    if list(named) not in ([], ["forecast"], list(columns)):
        raise InputError("A quantile forecast needs all of p10_column, forecast_column (the P50) and p90_column.")
    return named


def _scaled(table: SeriesTable) -> str:
    return "" if table.scale == 1 else f", times {table.scale:g}"


def dated_of(reading: Reading, table: SeriesTable, role: Role) -> Dated:
    first = reading.series.index[0]
    usual: Literal["date", "weekday"] = "date" if role in ("solar", "wind") else "weekday"
    values = np.asarray(table.scale * reading.series, dtype=np.float64)
    finite_array(np.nan_to_num(values, nan=0.0), "The scaled series")
    align = table.align or (usual if reading._is_typical else None)
    step_seconds, zone = 60 * reading.step_minutes, first.tz or dt.UTC
    return Dated(first.timestamp(), step_seconds, values, reading._interpolated, zone, align, reading._is_typical)


def numbers(values: Any, name: str, dimensions: int) -> FloatArray:
    """An array given inline. For one dimension, a single number will do."""
    items = values if isinstance(values, list) else [values]
    if wrong := [item for item in items if isinstance(item, bool | dict)]:
        raise InputError(f"{name} holds {quoted(wrong[0])}; it should be numbers.")
    array = np.atleast_1d(finite_array(values, name))
    if array.ndim != dimensions or array.size == 0:
        raise InputError(
            f"{name} should be "
            + ("a number or a list of numbers." if dimensions == 1 else "a file, or rows of numbers.")
        )
    return array
