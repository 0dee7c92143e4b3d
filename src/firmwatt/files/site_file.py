"""From a site's tables to model objects."""

import datetime as dt
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pydantic

from firmwatt.files.battery_table import ageing_of, battery_of, open_sizes_of
from firmwatt.files.flexible_table import flexible_of
from firmwatt.files.network_table import limit_of, network_of
from firmwatt.files.reader.options import Role
from firmwatt.files.reader.units import find_unit
from firmwatt.files.site_schema import SeriesTable, SiteTables, check_site
from firmwatt.files.site_series import SeriesLoader
from firmwatt.files.tariff_table import tariff_of
from firmwatt.model.battery import Battery, battery_names, stray_warning
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import is_laid_by_day, site_zone
from firmwatt.model.series import History, Part, Profile, Scenarios
from firmwatt.model.site import Context, SiteData
from firmwatt.model.tariff import Tariff
from firmwatt.model.timegrid import MINUTES_PER_DAY, find_zone
from firmwatt.model.usage import peeking

_SUPPLY_ROLES: tuple[Role, ...] = ("solar", "wind", "load")
_SUSPECT_RATIO = 300


class JobTables:
    """The tables that jobs add to the site file.

    Each job's module has `TABLES`, with a type and a default for each key. If they name files or series, its
    `load(tables, loader)` gives what takes their place.
    """

    def __init__(self, modules: Sequence[ModuleType]) -> None:
        self._fields = {key: field for module in modules for key, field in module.TABLES.items()}
        self._loaders = [module.load for module in modules if hasattr(module, "load")]
        self.schema: type[SiteTables] = pydantic.create_model("SiteTables", __base__=SiteTables, **self._fields)

    def loaded(self, tables: SiteTables, loader: SeriesLoader) -> dict[str, object]:
        found = {key: getattr(tables, key) for key in self._fields}
        for load in self._loaders:
            found |= load(tables, loader)
        return found


def named_series(tables: SiteTables) -> list[tuple[str, Role, SeriesTable]]:
    return [
        (role if len(getattr(tables, role)) == 1 else f"{role} {number}", role, table)
        for role in _SUPPLY_ROLES
        for number, table in enumerate(getattr(tables, role), start=1)
    ]


@peeking()
def load_site(
    document: Mapping[str, Any], folder: Path, job_tables: JobTables, warnings: Sequence[str] = ()
) -> SiteData:
    """Paths in `document` are relative to `folder`."""
    tables = check_site(document, job_tables.schema)
    zone = find_zone(tables.timezone) if tables.timezone else None
    open_sizes, network = open_sizes_of(tables), network_of(tables.grid, tables.line)
    batteries = tuple(battery_of(table, open_sizes) for table in tables.battery)
    loader = SeriesLoader(folder, tables.timezone, tables.step_minutes)
    supply = tuple(loader.part(*entry) for entry in named_series(tables))
    prices, export_prices = (
        loader.prices(key, table) if (table := getattr(tables, key)) else None for key in ("prices", "export_prices")
    )
    own_tables = job_tables.loaded(tables, loader)
    limits_kw = {
        key: limit_of(getattr(tables.grid, key), key, loader) for key in ("import_limit_kw", "export_limit_kw")
    }
    tariff = _tariff(tables, folder, loader)
    warnings = [*warnings, *loader.warnings, *_doubts(tables, supply, prices, batteries)]
    settings = plain_settings(tables.model_dump(exclude_unset=True, by_alias=True))
    context = Context(tables.name, loader.currency, settings, tuple(loader.inputs), tuple(dict.fromkeys(warnings)))
    site = SiteData(
        zone=zone,
        step_minutes=tables.step_minutes,
        steps=tables.steps,
        supply=supply,
        prices=prices,
        export_prices=export_prices,
        inverter_kw=tables.inverter.limit_kw if tables.inverter else math.inf,
        flexible=(),
        **limits_kw,
        network=network,
        tariff=tariff,
        scenario_count=tables.scenarios.count,
        scenario_model=tables.scenarios.model,
        gate_closure=tables.commit.gate_closure,
        context=context.extended({key: _in_full(tables, key) for key in ("commit", "scenarios")}),
        written_keys=tuple(dict.fromkeys(_dotted_keys(settings))),
        _batteries=batteries,
        _job_tables=own_tables,
        ageing=ageing_of(tables),
        open_sizes=open_sizes,
    )
    site = site.changed(flexible=flexible_of(tables.flexible, folder, site_zone(site)))
    if not is_laid_by_day(site):
        return site
    return site.changed(supply=tuple(_over_a_day(part, loader.energy_step_minutes) for part in supply))


def _over_a_day(part: Part, energy_step_minutes: Mapping[str, float]) -> Part:
    """Energies were turned into power over the site's step. A day's worth of them has a step of its own."""
    source = part.source
    if part.name not in energy_step_minutes or isinstance(source, History):
        return part
    count = source.values.size if isinstance(source, Profile) else source.table.shape[1]
    factor = energy_step_minutes[part.name] * count / MINUTES_PER_DAY if count % 24 == 0 else 1.0
    if isinstance(source, Scenarios):
        return part.with_source(replace(source, table=factor * source.table))
    std = None if source.std is None else factor * source.std
    return part.with_source(replace(source, values=factor * source.values, std=std))


def _dotted_keys(settings: Any, path: str = "") -> Iterator[str]:
    """Down to each value, with no number for a table in an array."""
    if isinstance(settings, dict):
        for key, value in settings.items():
            yield from _dotted_keys(value, f"{path}.{key}".lstrip("."))
    elif isinstance(settings, list) and all(isinstance(table, dict) for table in settings):
        for table in settings:
            yield from _dotted_keys(table, path)
    elif settings is not None:
        yield path


def _in_full(tables: SiteTables, key: str) -> Any:
    return plain_settings(getattr(tables, key).model_dump(exclude_none=True))


def _tariff(tables: SiteTables, folder: Path, loader: SeriesLoader) -> Tariff | None:
    if tables.tariff is None:
        return None
    tariff, origin, warnings = tariff_of(tables.tariff, folder)
    loader.inputs.append(("tariff", origin))
    loader.warnings += warnings
    loader.currency = tables.tariff.currency or ("USD" if tables.tariff.urdb else loader.currency)
    for key, other in loader.currencies.items():
        if _known_currency(loader.currency) not in ("", other):
            clash = f"[{key}] is in the currency {other}, and [tariff] is in {loader.currency}."
            if key == "export_prices":
                raise InputError(f"{clash} Convert one with `scale`, and set its `unit`.")
            loader.warnings.append(f"{clash} They are added as they stand.")
    return tariff


def _known_currency(text: str) -> str:
    """As the reader names it, or nothing if it does not know it."""
    unit = find_unit(f"{text}/kWh")
    return unit.currency if unit else ""


def _doubts(
    tables: SiteTables, supply: tuple[Part, ...], prices: Part | None, batteries: tuple[Battery, ...]
) -> list[str]:
    named = zip(battery_names(len(batteries)), batteries, strict=True)
    doubts = [doubt for name, battery in named for doubt in stray_warning(name, battery, battery.initial_soc)]
    battery_kw = sum(battery.discharge_kw for battery in batteries if battery.capacity_kwh != 0)
    for part in supply:
        peak_kw = float(np.nanmax(part.magnitudes))
        if battery_kw > 0 and peak_kw > 0 and not 1 / _SUSPECT_RATIO < peak_kw / battery_kw < _SUSPECT_RATIO:
            doubts.append(
                f"[{part.name}] peaks at {peak_kw:,.4g} kW beside a battery of {battery_kw:,.4g} kW. Are W, kW and MW "
                "mixed up? Check `unit` and `scale`."
            )
    if (
        prices
        and tables.prices
        and tables.prices.unit is None
        and not isinstance(prices.source, History)
        and np.median(prices.magnitudes) > 10
    ):
        doubts.append(
            '[prices] has no unit and is taken per kWh, which looks high. For MWh, set unit = "EUR/MWh" or the like.'
        )
    if tables.timezone is None and any(isinstance(part.source, History) for part in (*supply, prices) if part):
        doubts.append("The site has no timezone, so days are cut in the zone of its first dated series.")
    return doubts


def plain_settings(value: Any) -> Any:
    """Settings as JSON can hold them."""
    if isinstance(value, Mapping):
        return {str(key): plain_settings(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray | np.generic) and value.ndim <= 1):
        items = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return [plain_settings(item) for item in items] if isinstance(items, list | tuple) else plain_settings(items)
    if isinstance(value, dt.time):
        return f"{value:%H:%M}"
    if isinstance(value, os.PathLike | dt.date) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"
