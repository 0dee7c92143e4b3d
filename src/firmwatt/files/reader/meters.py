"""Cumulative meters: energy is the rise between readings."""

import re

import numpy as np

from firmwatt.files.reader.cells import words
from firmwatt.files.reader.regular import Regular, commonest_step, grid_edges
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.resample import mean_over

_METER_NAME = re.compile(
    r"cumul|kumul|counter|register|lifetime|stand\b|today|\b(state|index|tot\w*|meter\w*|reading)\b"
)
_LONG_GAP_SECONDS = 2 * 3600
_GLITCH_READINGS = 3


def looks_cumulative(readings: FloatArray, name: str) -> bool:
    """It only rises, but for resets and glitches. Energy in each interval falls about as often as it rises."""
    readings = readings[~np.isnan(readings)]
    changes = np.diff(readings)
    rises, falls = int((changes > 0).sum()), changes < 0
    is_reset = readings[1:][falls] < readings[:-1][falls] / 2
    if rises < (2 if _METER_NAME.search(words(name)) else 12) or readings.min() < 0:
        return False
    return bool(5 * is_reset.sum() <= rises and 50 * (~is_reset).sum() <= rises)


def from_meter(seconds: FloatArray, readings_kwh: FloatArray, offset_seconds: float) -> Regular:
    """Mean power from sorted readings. The rise between two is spread evenly over that time."""
    step = commonest_step(seconds)
    sound = ~np.isnan(readings_kwh)
    sound[sound] = ~_glitches(readings_kwh[sound])
    ignored = int((~np.isnan(readings_kwh)).sum() - sound.sum())
    seconds, readings_kwh = seconds[sound], readings_kwh[sound]
    if len(seconds) < 2:
        raise InputError("A meter needs at least two readings.")
    hours, rise_kwh = np.diff(seconds) / 3600, np.diff(readings_kwh)
    resets = rise_kwh < 0
    # After a reset the meter counts from zero. A reading too high for that is another meter's, and says nothing.
    plausible = readings_kwh[1:] <= 2 * (rise_kwh / hours).max() * hours
    rise_kwh = np.where(resets, np.where(plausible, readings_kwh[1:], np.nan), rise_kwh)
    power_kw = rise_kwh / hours
    mean_kw = np.nansum(rise_kwh) / hours.sum()
    shapeless = (3600 * hours > max(_LONG_GAP_SECONDS, 2 * step) * 1.1) & (power_kw > 0.1 * mean_kw)

    notes = [
        "The values only rise, so they are read as a cumulative meter. If they are not, add --no-cumulative (in a "
        "site file, cumulative = false)."
    ]
    if resets.any() or ignored:
        notes.append(
            f"The meter was reset {resets.sum()} times, and {ignored} readings that dip and recover were ignored."
        )
    if shapeless.any():
        notes.append(
            f"{rise_kwh[shapeless].sum():,.6g} kWh fall in {shapeless.sum()} long gaps between readings. They count "
            "in the total, but not in the series."
        )
    edges = grid_edges(seconds[0], seconds[-1], step, offset_seconds)
    values = mean_over(seconds[:-1], seconds[1:], np.where(shapeless, np.nan, power_kw), edges, least_cover=0.5)
    return Regular(edges[0], step, values, float(np.nansum(rise_kwh)), float(hours.sum()), notes)


def _glitches(readings: FloatArray) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
    """Readings that dip below an earlier one, after which the meter carries on where it was."""
    glitch = np.zeros(len(readings), np.bool_)
    ordinary = np.quantile(np.abs(np.diff(readings)), 0.75) if len(readings) > 1 else 0.0
    for fall in (np.flatnonzero(np.diff(readings) < 0) + 1).tolist():
        recovered = np.flatnonzero(readings[fall:][:1000] >= readings[fall - 1])
        if len(recovered):
            jump = readings[fall + recovered[0]] - readings[fall + recovered[0] - 1]
            is_dropout = jump > readings[fall - 1] / 2 and jump > 20 * ordinary
            is_jitter = recovered[0] <= _GLITCH_READINGS and readings[fall] > readings[fall - 1] / 2
            glitch[fall : fall + recovered[0]] |= is_dropout or is_jitter
    return glitch
