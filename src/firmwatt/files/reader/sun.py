"""When in its step each value saw the sun, and whether the file's clock agrees with the sky."""

import numpy as np
import pandas as pd

from firmwatt.files.reader.options import option
from firmwatt.files.reader.tables import Table
from firmwatt.files.reader.weather import number_fact
from firmwatt.model.arrays import FloatArray

_TOLERATED_HOURS = 0.6
_LEAST_LIT_HOURS = 6


def sun_moments(starts: FloatArray, lengths: FloatArray, table: Table) -> FloatArray:
    """At the offset that the file states, at the stamp if it samples instants, and else in mid-step."""
    offset_hours = number_fact(table.facts, "irradiance time offset")
    if offset_hours is not None:
        return starts + 3600 * offset_hours % lengths  # a negative offset counts from the end
    return starts if table.vendor.sampled else starts + lengths / 2


def timing_warnings(moments: FloatArray, values: FloatArray, facts: dict[str, str]) -> list[str]:
    """Daylight is centred on solar noon, whatever the clouds and the way an array faces."""
    longitude = number_fact(facts, "longitude")
    if longitude is None or (late_hours := _hours_after_noon(moments, values, longitude)) is None:
        return []
    if abs(late_hours) <= _TOLERATED_HOURS:
        return []
    label = "end" if late_hours > 0 else "start"
    advice = f" If each time marks the {label} of its interval, add {option('label', label)}."
    return [
        f"Daylight in the file comes {abs(late_hours):.1f} hours {'later' if late_hours > 0 else 'earlier'} than the "
        f"sun at longitude {longitude:g}. Check the zone of its times.{advice if abs(late_hours) < 1.5 else ''}"
    ]


def _hours_after_noon(moments: FloatArray, values: FloatArray, longitude: float) -> float | None:
    angle = 2 * np.pi * (moments / 86_400 % 365.2425 - 80) / 365
    equation_hours = (9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle)) / 60
    days, hours = np.divmod(moments / 3600 + longitude / 15 + equation_hours, 24)
    # A root flattens each day's curve, so that its edges decide.
    weights = np.maximum(np.nan_to_num(values), 0.0) ** 0.25
    turns = weights * np.exp(2j * np.pi * (hours - 12) / 24)
    steps = pd.DataFrame(
        {"x": turns.real, "y": turns.imag, "known": ~np.isnan(values), "hour": hours, "lit": weights > 0}
    )
    by_day = steps.groupby(days)
    is_whole = by_day["known"].all() & (by_day["hour"].max() - by_day["hour"].min() > 20)
    sums = by_day[["x", "y"]].sum()[is_whole & by_day["lit"].mean().between(_LEAST_LIT_HOURS / 24, 0.9)]
    return float(np.median(np.arctan2(sums["y"], sums["x"]))) * 24 / (2 * np.pi) if len(sums) else None
