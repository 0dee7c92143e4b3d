"""A site, from a file or from Python objects."""

import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from firmwatt.files.carried import portable, portable_values
from firmwatt.files.site_document import read_document, with_overrides
from firmwatt.files.site_file import JobTables, load_site
from firmwatt.jobs import JOBS
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.grid import Grid
from firmwatt.model.site import SiteData

SeriesLike: TypeAlias = "ArrayLike | pd.Series[Any] | pd.DataFrame | Mapping[str, Any] | list[Mapping[str, Any]]"


class Site:
    """A plant with its series and settings: what a site file holds. All is read and checked at once.

    A series is a pandas object with a `DatetimeIndex` (history), a 2-D array (scenarios x steps), a 1-D array
    or a number (certain values), or a dict with the keys of the site file, whose `file` may be a pandas object.

    Args:
        battery: One, or a list of several. Default: none.
        solar: A series in kW, or a list of dicts for several.
        wind: The same.
        load: The same.
        prices: A series of prices per kWh.
        grid: The limits of the connection. Default: none.
        name: For reports.
        timezone: Where days are cut, such as "Europe/Berlin". Default: that of the first dated series.
        step_minutes: The plan's step. Default: the shortest step of a series, else 60.
        steps: Use only the first so many. Default: all.
        **tables: The site file's other tables, as in `commit={"reliability": 0.99}`.

    Raises:
        InputError: A key is unknown, a value is out of range, or a file cannot be read.
    """

    def __init__(
        self,
        *,
        battery: Battery | Mapping[str, Any] | Sequence[Battery | Mapping[str, Any]] | None = None,
        solar: "SeriesLike | None" = None,
        wind: "SeriesLike | None" = None,
        load: "SeriesLike | None" = None,
        prices: "SeriesLike | None" = None,
        grid: Grid | Mapping[str, Any] | None = None,
        name: str = "",
        timezone: str | None = None,
        step_minutes: float | None = None,
        steps: int | None = None,
        **tables: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    ) -> None:
        given = {"name": name, "timezone": timezone, "step_minutes": step_minutes, "steps": steps, **tables}
        for key, part in (("battery", battery), ("grid", grid)):
            given[key] = [_object_table(each) for each in part] if isinstance(part, Sequence) else _object_table(part)
        for key, series in (("solar", solar), ("wind", wind), ("load", load), ("prices", prices)):
            given[key] = None if series is None else _series_table(series, key)
        if tables.get("export_prices") is not None:
            given["export_prices"] = _series_table(tables["export_prices"], "export_prices")
        self._load({key: value for key, value in given.items() if value is not None}, None)

    @classmethod
    def read(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Site":
        """Read a site file. `overrides` are dotted keys, as in `{"battery.capacity_kwh": 500}`."""
        site = cls.__new__(cls)
        document, warnings = read_document(Path(path))
        site._load(with_overrides(document, overrides or {}), Path(path), warnings)
        return site

    def replace(self, overrides: Mapping[str, Any]) -> "Site":
        """A new site with some dotted keys changed."""
        site = Site.__new__(Site)
        site._load(with_overrides(self._document, overrides), self._path)
        return site

    def _load(self, document: dict[str, Any], path: Path | None, warnings: Sequence[str] = ()) -> None:
        self._document, self._path = document, path
        try:
            self._data = load_site(portable_values(document), path.parent if path else Path(), job_tables(), warnings)
        except InputError as error:
            raise InputError(f"{path}: {error}" if path else str(error)) from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_document": portable_values(self._document), "_path": self._path and portable(self._path)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _path=state["_path"] and Path(state["_path"]))

    def __repr__(self) -> str:
        return f"<Site {self._data.context.name!r} with {', '.join(part.name for part in self._data.parts)}>"


SiteLike: TypeAlias = Site | str | os.PathLike[str]


@functools.cache
def job_tables() -> JobTables:
    return JobTables([job.module("table") for job in JOBS.values() if job.has_tables])


def _object_table(part: Any) -> Any:
    """A table holds what the object was given, and no default."""
    if isinstance(part, Battery):
        return dict(vars(part)["_given"])
    if isinstance(part, Grid):
        return {key: kw for key, kw in vars(part).items() if not (kw is None or (np.isscalar(kw) and kw == np.inf))}
    return part


def _series_table(series: Any, key: str) -> Any:
    if isinstance(series, Mapping):
        return dict(series)
    if isinstance(series, list) and series and isinstance(series[0], Mapping):
        return series
    if isinstance(series, pd.Series | pd.DataFrame) and isinstance(series.index, pd.DatetimeIndex):
        return {"file": series}
    if isinstance(series, str | os.PathLike):
        return {"file": series}
    try:
        return {"scenarios" if np.ndim(series) == 2 else "values": series}
    except ValueError:
        raise InputError(f"The rows of {key} have different lengths.") from None


def site_data(site: SiteLike) -> SiteData:
    return (site if isinstance(site, Site) else Site.read(site))._data
