"""A site's `[grid]` and `[[line]]` tables as model objects."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmwatt.files.site_schema import GridTable, LineTable, check_site
from firmwatt.files.site_series import SeriesLoader, numbers
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.network import Line, Network, radial_lines
from firmwatt.model.series import Dated, History, Profile


def network_of(grid: GridTable, tables: Sequence[LineTable]) -> Network:
    if not tables:
        return Network(grid.bus or "")
    if grid.bus is None:
        raise InputError("[grid] needs a bus, since the site has lines.")
    lines = [Line(**table.model_dump(exclude_none=True)) for table in tables]
    return Network(grid.bus, radial_lines(grid.bus, lines), grid.voltage_kv, grid.voltage_tolerance)


def limit_of(limit: Any, key: str, loader: SeriesLoader) -> FloatArray | Dated | None:
    """A number, one for each step, or a table with the keys of a series."""
    if limit is None:
        return None
    if isinstance(limit, str):
        raise InputError(f"grid.{key} must be a number or a list. To read it from a file, set grid.{key}.file.")
    found = _series(limit, key, loader) if isinstance(limit, Mapping) else _inline(limit, key)
    if (lowest_kw := np.nanmin(found.values if isinstance(found, Dated) else found)) < 0:
        raise InputError(f"Grid {key} holds {lowest_kw:g}; a limit must be 0 or more.")
    return found


def _series(keys: Mapping[str, Any], key: str, loader: SeriesLoader) -> FloatArray | Dated:
    try:
        table = check_site({"load": keys}).load[0]
    except InputError as error:
        raise InputError(str(error).replace("load.", f"grid.{key}.")) from None
    for idle in sorted(table.model_fields_set & {"forecast_column", "p10_column", "p90_column", "bus", "power_factor"}):
        loader.warnings.append(f"grid.{key}.{idle} is not used by any job.")
    source = loader.part(key, "load", table).source
    if isinstance(source, History):
        return source.actual
    if not isinstance(source, Profile) or source.std is not None:
        raise InputError(f"grid.{key} must be certain: give it values or a file, with no std or scenarios.")
    return source.values


def _inline(limit: Any, key: str) -> FloatArray:
    """Unlike other numbers, a limit may be infinite."""
    items = np.atleast_1d(np.asarray(limit, dtype=object))
    is_unlimited = np.array([isinstance(item, float) and item == math.inf for item in items])
    finite = [0.0 if unlimited else item for item, unlimited in zip(items, is_unlimited, strict=True)]
    return np.where(is_unlimited, math.inf, numbers(finite, f"grid.{key}", dimensions=1))
