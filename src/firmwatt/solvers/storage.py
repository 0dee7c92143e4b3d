"""The physics of `model.storage`, as rows of a linear program."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.arrays import IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import Storage, drain_kwh, storage_of
from firmwatt.solvers.builder import ModelBuilder


class BatteryColumns(NamedTuple):
    """Steps lie along the last axis. `soc` has one more than the others, and begins with the initial state."""

    charge: IntArray
    discharge: IntArray
    soc: IntArray


def add_soc_balance(
    model: ModelBuilder, storage: Storage, before: IntArray, after: IntArray, charge: IntArray, discharge: IntArray
) -> None:
    """The state of charge after each step follows from that before it."""
    model.equations((1, after), (-1, before), (drain_kwh(storage, -1.0), charge), (drain_kwh(storage, 1.0), discharge))


def add_battery(
    model: ModelBuilder,
    battery: Battery,
    shape: tuple[int, ...],
    step_hours: float,
    weight: ArrayLike = 1.0,
    final_kwh: float | None = None,
) -> BatteryColumns:
    """A battery's flows and states of charge, with its wear times `weight` as their cost.

    One that starts outside its limits starts at the limit here.
    """
    hours = step_hours * np.asarray(weight)
    charge = model.columns(shape, 0, battery.charge_kw, hours * battery.charge_cost_per_kwh)
    discharge = model.columns(shape, 0, battery.discharge_kw, hours * battery.discharge_cost_per_kwh)
    lowest_kwh, highest_kwh = np.full((shape[-1] + 1, 2), (battery.min_kwh, battery.max_kwh)).T
    lowest_kwh[-1] = battery.final_kwh if final_kwh is None else final_kwh
    lowest_kwh[0] = highest_kwh[0] = battery._at_its_limit().initial_kwh
    soc = model.columns((*shape[:-1], shape[-1] + 1), lowest_kwh, highest_kwh)
    add_soc_balance(model, storage_of(battery, step_hours), soc[..., :-1], soc[..., 1:], charge, discharge)
    return BatteryColumns(charge, discharge, soc)
