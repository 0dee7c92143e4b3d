"""Rows that stand for one time."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.files.reader.options import ReadOptions, option
from firmwatt.files.reader.regular import commonest_step
from firmwatt.files.reader.tables import Table
from firmwatt.files.reader.zones import Instants
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import InputError

_CLOCK_CHANGE_MONTHS = {3: "Europe/Berlin", 4: "Australia/Sydney", 10: "Europe/Berlin", 11: "America/Chicago"}


def are_samples_of_one_second(clashes: int, rows: int, step_seconds: float) -> bool:
    """A logger that samples every few seconds now and then stamps two samples alike."""
    return step_seconds < 60 and clashes <= rows / 10


def without_repeats(
    order: IntArray, instants: Instants, values: FloatArray, table: Table, options: ReadOptions
) -> tuple[IntArray, list[str]]:
    """Overlapping downloads repeat rows. Two different values for one time are an error. Warnings come second."""
    repeats = np.flatnonzero(np.diff(instants.seconds[order]) == 0) + 1
    if not len(repeats):
        return order, []
    later, earlier = order[repeats], order[repeats - 1]
    clashes = np.flatnonzero((values[later] != values[earlier]) & ~np.isnan(values[later]))
    warnings = [
        f"{len(repeats)} rows repeat an earlier one and count once ({table.place(later[0]).lower()} is the first)."
    ]
    if len(clashes):
        first, second = earlier[clashes[0]], later[clashes[0]]
        if not are_samples_of_one_second(len(clashes), len(order) - len(repeats), commonest_step(instants.seconds)):
            moment = pd.Timestamp(instants.seconds[first], unit="s", tz="UTC").tz_convert(instants.zone or dt.UTC)
            raise InputError(
                f"{table.place(first)} and {table.place(second).lower()} give different values for "
                f"{moment:%Y-%m-%d %H:%M}. {_advice(moment, instants, options)}"
            )
        warnings.append(f"{len(clashes)} samples share their second with an earlier one, and are left out.")
    return np.delete(order, repeats), warnings


def _advice(moment: pd.Timestamp, instants: Instants, options: ReadOptions) -> str:
    zone = _CLOCK_CHANGE_MONTHS.get(moment.month)
    if zone and instants.is_zone_open and moment.hour < 5 and options.timezone != zone:
        return (
            f"If the clocks go back then, give the file's zone, as in {option('timezone', zone)}. Otherwise delete "
            "one of the rows."
        )
    return "Delete one of the rows."
