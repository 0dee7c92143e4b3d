"""Irradiance files: their columns, and the output of an array under that weather, through pvlib."""

import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from firmwatt.files.reader.cells import fold, words
from firmwatt.files.reader.choice import Column
from firmwatt.files.reader.options import ReadOptions
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError

Fields: TypeAlias = dict[str, FloatArray]

_NAMES = {
    "ghi": r"ghi?|g\(h\)|global horizontal.*|shortwave_radiation|allsky_sfc_sw_dwn",
    "dni": r"dni?|beam|gb\(n\)|direct[ _]normal[ a-z_]*(?<!instant)|allsky_sfc_sw_dni",
    "dhi": r"dhi|df|gd\(h\)|diffuse( horizontal.*|_radiation)?|allsky_sfc_sw_diff",
    "plane": r"g\(i\)|gti|global_tilted_irradiance",
    "plane_beam": r"gb\(i\)",
    "plane_sky": r"gd\(i\)",
    "plane_ground": r"gr\(i\)",
    "air_c": r"(air )?temperature|t2m|dry-bulb|temp_air|air_temp|tdry|temperature_2m",
    "wind_m_s": r"wind[ _]?speed(_10m)?|ws10m|wspd",
}
_FACTORS = {"km/h": 1 / 3.6, r"\bmp/?h\b": 0.44704, r"\bkn\b": 0.51444, r"\bkwh?/m": 1000.0}
_SHORT_NAMES = {"latitude": "lat", "longitude": "lon"}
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
        key: column
        for column in columns[::-1]
        for key, name in _NAMES.items()
        if re.fullmatch(rf"(?:{name})( [(\[].*)?", fold(column.name))
    }
    keys = set(found)
    if not ({"ghi", "plane"} & keys or set(_PLANE_PARTS) <= keys or {"dni", "dhi"} <= keys):
        return {}
    return {key: column for key, column in found.items() if column.table is found[irradiance_keys(found)[0]].table}


def irradiance_columns(found: dict[str, Column]) -> list[Column]:
    return [column for key, column in found.items() if key not in ("air_c", "wind_m_s")]


def in_usual_unit(column: Column, values: FloatArray) -> FloatArray:
    """W/m2, degrees Celsius and m/s."""
    said = [text for name, text in column.table.facts.items() if name.endswith(f"units {words(column.name)}")]
    text = fold(" ".join([column.name, column.table.header.units[column.index], *said]))
    if "°f" in text:
        return (values - 32) / 1.8
    return values * next((factor for unit, factor in _FACTORS.items() if re.search(unit, text)), 1.0)


def irradiance_keys(found: dict[str, Column]) -> tuple[str, ...]:
    """The columns that add up to the file's main irradiance."""
    return next(((key,) for key in ("ghi", "plane", "dni") if key in found), _PLANE_PARTS)


def array_output_kw(times: pd.DatetimeIndex, fields: Fields, facts: dict[str, str], options: ReadOptions) -> FloatArray:
    """AC output of a fixed array, with the sun where it stands at `times`."""
    import pvlib

    size_kw = options.array_kw or 0.0
    fact = _fact_reader(facts)
    sun = pvlib.solarposition.get_solarposition(times, fact("latitude"), fact("longitude"), method="ephemeris")
    if "plane" in fields and "slope" not in facts and (options.tilt_deg is None or "ghi" not in fields):
        plane = fields["plane"]  # a service was asked for the array's own plane
    else:
        plane = _plane_irradiance(sun, _completed(fields, sun["apparent_zenith"].to_numpy()), fact, options)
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


def _completed(fields: Fields, zenith: FloatArray) -> Fields:
    """Global, direct and diffuse irradiance: any two give the third."""
    height = np.maximum(np.cos(np.radians(zenith)), 0.0)
    missing = {"ghi", "dni", "dhi"} - set(fields)
    if missing == {"ghi"}:
        return fields | {"ghi": fields["dhi"] + height * fields["dni"]}
    if missing == {"dhi"}:
        return fields | {"dhi": np.maximum(fields["ghi"] - height * fields["dni"], 0.0)}
    if missing == {"dni"}:
        return fields | {"dni": np.maximum(fields["ghi"] - fields["dhi"], 0.0) / np.maximum(height, 0.065)}
    return fields


def number_fact(facts: dict[str, str], name: str) -> float | None:
    text = facts.get(name) or facts.get(f"{name} value") or facts.get(_SHORT_NAMES.get(name, name), "")
    match = re.match(r"-?\d+([.,]\d+)?", text)
    return float(match[0].replace(",", ".")) if match else None


def _fact_reader(facts: dict[str, str]) -> Callable[[str], float]:
    def fact(name: str) -> float:
        if (number := number_fact(facts, name)) is None:
            raise InputError(f"The weather file does not give its {name}. Add a line '{name}: ...' above its header.")
        return number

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
