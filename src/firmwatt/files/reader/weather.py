"""Irradiance files: their columns, and the output of an array under that weather, through pvlib."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import fold
from firmwatt.files.reader.choice import Column
from firmwatt.files.reader.options import ReadOptions
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError

Fields: TypeAlias = dict[str, FloatArray]

_NAMES = {
    "ghi": r"ghi( \(.*)?|g\(h\)|global horizontal.*",
    "dni": r"dni( \(.*)?|gb\(n\)|direct normal.*",
    "dhi": r"dhi( \(.*)?|gd\(h\)|diffuse horizontal.*",
    "plane": r"g\(i\)",
    "plane_beam": r"gb\(i\)",
    "plane_sky": r"gd\(i\)",
    "plane_ground": r"gr\(i\)",
    "air_c": r"(air )?temperature|t2m|dry-bulb \(c\)|temp_air",
    "wind_m_s": r"wind[ _]speed|ws10m|wspd \(m/s\)",
}
_PLANE_PARTS = ("plane_beam", "plane_sky", "plane_ground")
# The defaults of NREL's PVWatts version 5, for standard modules on an open rack.
_SYSTEM_LOSSES = 0.14
_POWER_PER_KELVIN = -0.0047
_INVERTER_EFFICIENCY = 0.96
_DC_TO_AC = 1.1
_ALBEDO = 0.2
_REFLECTED = 0.03  # off the glass, over a year


def weather_columns(columns: list[Column]) -> dict[str, Column]:
    """The weather columns by their meaning, or nothing if there is no irradiance among them."""
    found = {
        key: column for column in columns[::-1] for key, name in _NAMES.items() if re.fullmatch(name, fold(column.name))
    }
    return found if {"ghi", "plane"} & set(found) or set(_PLANE_PARTS) <= set(found) else {}


def irradiance_keys(found: dict[str, Column]) -> tuple[str, ...]:
    """The columns that add up to the file's main irradiance."""
    return ("ghi",) if "ghi" in found else ("plane",) if "plane" in found else _PLANE_PARTS


def array_output_kw(times: pd.DatetimeIndex, fields: Fields, facts: dict[str, str], options: ReadOptions) -> FloatArray:
    """AC output of a fixed array, with the sun where it stands at `times`."""
    import pvlib

    size_kw = options.array_kw or 0.0
    fact = _fact_reader(facts)
    sun = pvlib.solarposition.get_solarposition(times, fact("latitude"), fact("longitude"), method="ephemeris")
    plane = _plane_irradiance(sun, fields, fact, options)
    cell_c = pvlib.temperature.faiman(
        plane,
        np.nan_to_num(fields.get("air_c", 20.0), nan=20.0),
        np.nan_to_num(fields.get("wind_m_s", 1.0), nan=1.0),
    )
    dc_kw = pvlib.pvsystem.pvwatts_dc(plane * (1 - _REFLECTED), cell_c, size_kw, _POWER_PER_KELVIN) * (
        1 - _SYSTEM_LOSSES
    )
    ac_kw = pvlib.inverter.pvwatts(
        np.nan_to_num(dc_kw), size_kw / _DC_TO_AC / _INVERTER_EFFICIENCY, _INVERTER_EFFICIENCY
    )
    return np.where(np.isnan(plane), np.nan, ac_kw)


def _fact_reader(facts: dict[str, str]) -> Callable[[str], float]:
    def fact(name: str) -> float:
        match = re.match(r"-?\d+([.,]\d+)?", facts.get(name) or facts.get(f"{name} value") or "")
        if match is None:
            raise InputError(f"The weather file does not give its {name}. Add a line '{name}: ...' above its header.")
        return float(match[0].replace(",", "."))

    return fact


def _plane_irradiance(
    sun: pd.DataFrame, fields: Fields, fact: Callable[[str], float], options: ReadOptions
) -> FloatArray:
    import pvlib

    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    if "ghi" not in fields:
        own = fact("slope"), fact("azimuth") + 180  # PVGIS counts from south
        if options.tilt_deg in (None, own[0]) and (options.azimuth_deg in (None, own[1]) or own[0] == 0):
            return fields["plane"] if "plane" in fields else np.sum([fields[part] for part in _PLANE_PARTS], axis=0)
        fields = _onto_the_ground(fields, own, zenith, azimuth)
    if options.tilt_deg is None or options.azimuth_deg is None:
        raise InputError("To turn irradiance into power, give the array's tilt_deg and azimuth_deg (180 is south) too.")
    if not {"dni", "dhi"} <= set(fields):
        fields = {
            **pvlib.irradiance.erbs(fields["ghi"], zenith, pd.DatetimeIndex(sun.index).day_of_year.to_numpy()),
            **fields,
        }
    extra = pvlib.irradiance.get_extra_radiation(sun.index).to_numpy()
    total = pvlib.irradiance.get_total_irradiance(
        options.tilt_deg, options.azimuth_deg, zenith, azimuth, fields["dni"], fields["ghi"], fields["dhi"],
        dni_extra=extra, albedo=_ALBEDO, model="haydavies",
    )  # fmt: skip
    return np.maximum(np.asarray(total["poa_global"], dtype=np.float64), 0.0)


def _onto_the_ground(fields: Fields, plane: tuple[float, float], zenith: FloatArray, azimuth: FloatArray) -> Fields:
    """Undo the file's own tilt, taking the sky as evenly bright."""
    import pvlib

    if plane[0] == 0 and "plane" in fields:
        return {"ghi": fields["plane"]}
    if "plane_beam" not in fields:
        raise InputError(
            f"The file gives irradiance only on its own plane (tilt {plane[0]:g}, azimuth {plane[1]:g}). Leave out "
            "tilt_deg and azimuth_deg, or download it for your array or with its radiation components."
        )
    facing = pvlib.irradiance.aoi_projection(*plane, zenith, azimuth)
    dni = fields["plane_beam"] / np.maximum(facing, 0.05)
    dhi = fields["plane_sky"] / ((1 + np.cos(np.radians(plane[0]))) / 2)
    return {"dni": dni, "dhi": dhi, "ghi": dhi + dni * np.maximum(np.cos(np.radians(zenith)), 0.0)}
