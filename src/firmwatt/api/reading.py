"""The reader, on its own."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import pandas as pd

from firmwatt.files.reader.options import DateOrder, Label, ReadOptions, Role
from firmwatt.files.reader.reading import Reading
from firmwatt.files.reader.series import SeriesFile
from firmwatt.files.reader.units import parse_unit
from firmwatt.files.site_schema import SeriesTable, check_site
from firmwatt.files.site_series import dated_of
from firmwatt.model.errors import InputError
from firmwatt.model.frozen import without_frozen_runs
from firmwatt.model.timegrid import find_zone


def read_series(
    source: "str | os.PathLike[str] | pd.Series[Any] | pd.DataFrame",
    *,
    column: str | None = None,
    where: Mapping[str, str | Sequence[str]] | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    label: Label | None = None,
    date_order: DateOrder | None = None,
    decimal: Literal[".", ","] | None = None,
    cumulative: bool | None = None,
    role: Role | None = None,
    array_kw: float | None = None,
    tilt_deg: float | None = None,
    azimuth_deg: float | None = None,
) -> Reading:
    """Read a time series from a file as it was downloaded, or from a pandas object.

    Args:
        source: A path, or a pandas object with a `DatetimeIndex`.
        column: Its name, a word of it, or its number. Default: the one that the file leaves no doubt of.
        where: Keep only the rows that have these values in these columns: one value, a word of it, or a list.
        unit: Such as "kW", "Wh" or "EUR/MWh". Default: the file's.
        timezone: The zone of times that name none.
        label: Which end of its interval a time marks. Default: as the file says, else "start".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/24.
        decimal: The decimal mark, for numbers such as 1.234.
        cumulative: Whether the values are a meter's readings.
        role: The table of a site file that it would stand under.
        array_kw: Turn a weather file into the output of this much DC.
        tilt_deg: The array's tilt from the horizontal.
        azimuth_deg: The way it faces: 180 is south.

    Returns:
        The series in kW or price per kWh, and how it was understood.

    Raises:
        InputError: The file cannot be read, or leaves a choice. The message lists the candidates.
    """
    keys = {
        "column": column, "where": where or {}, "unit": unit, "timezone": timezone, "label": label,
        "date_order": date_order, "decimal": decimal, "cumulative": cumulative, "array_kw": array_kw,
        "tilt_deg": tilt_deg, "azimuth_deg": azimuth_deg,
    }  # fmt: skip
    if role not in (None, *get_args(Role)):
        raise InputError(f"role is {role!r}; it should be one of {', '.join(get_args(Role))}.")
    try:
        checked = check_site({"solar": keys}).solar[0].model_dump(include=set(keys))
    except InputError as error:
        raise InputError(str(error).replace("solar.", "")) from None
    for check, value in ((find_zone, timezone), (parse_unit, unit)):  # before a large file is opened
        if value:
            check(value)
    data = source if isinstance(source, pd.Series | pd.DataFrame) else Path(source)
    reading = SeriesFile(data).read(ReadOptions(**checked, role=role))
    if role is None or reading.kind != "power":
        return reading
    frozen = without_frozen_runs(dated_of(reading, SeriesTable(), role), role)[1]
    return replace(reading, warnings=(*reading.warnings, *frozen))
