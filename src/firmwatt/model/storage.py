"""The battery's physics and wear. Power is at the terminals, and positive when the battery discharges.

Each function takes numbers or arrays, and `solvers.jit` lets compiled kernels call the very same ones.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery

Real = TypeVar("Real", float, FloatArray)


class Storage(NamedTuple):
    """A battery with its step length."""

    min_kwh: float
    max_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    charge_cost_per_kwh: float
    discharge_cost_per_kwh: float
    step_hours: float

    def shortened(self, elapsed: float) -> "Storage":
        """For the rest of a step, once that share of it has passed."""
        return self._replace(step_hours=(1 - elapsed) * self.step_hours) if elapsed else self


def storage_of(battery: Battery, step_hours: float) -> Storage:
    return Storage._make([*(float(getattr(battery, name)) for name in Storage._fields[:-1]), float(step_hours)])


def storage_of_each(batteries: Sequence[Battery], step_hours: float) -> Storage:
    """Several at once: each field is an array, so powers and states of charge have the batteries as a last axis."""
    fields: Any = np.array([storage_of(each, step_hours) for each in batteries]).reshape(-1, len(Storage._fields)).T
    return Storage._make(fields)


def drain_kwh(storage: Storage, power_kw: Real) -> Real:
    """How far the state of charge falls in a step at this power."""
    drain_kw: Real = np.maximum(power_kw / storage.discharge_efficiency, power_kw * storage.charge_efficiency)
    return storage.step_hours * drain_kw


def power_to_drain_kw(storage: Storage, fall_kwh: Real) -> Real:
    """The inverse of `drain_kwh`."""
    energy_kwh: Real = np.minimum(fall_kwh * storage.discharge_efficiency, fall_kwh / storage.charge_efficiency)
    return energy_kwh / storage.step_hours


def power_range_kw(storage: Storage, soc_kwh: Real) -> tuple[Real, Real]:
    """The fastest charge, as a negative power, and the fastest discharge."""
    return (
        np.maximum(-storage.charge_kw, np.minimum(power_to_drain_kw(storage, soc_kwh - storage.max_kwh), 0.0)),
        np.minimum(storage.discharge_kw, np.maximum(power_to_drain_kw(storage, soc_kwh - storage.min_kwh), 0.0)),
    )


def wear(storage: Storage, power_kw: Real) -> Real:
    """What a step at this power costs in wear."""
    per_hour: Real = np.maximum(power_kw * storage.discharge_cost_per_kwh, -power_kw * storage.charge_cost_per_kwh)
    return storage.step_hours * per_hour


def step_battery(storage: Storage, soc_kwh: Real, wanted_kw: Real) -> tuple[Real, Real]:
    """Follow a set-point as far as the limits allow. Returns the power, and the state of charge after the step."""
    lowest_kw, highest_kw = power_range_kw(storage, soc_kwh)
    power_kw: Real = np.minimum(np.maximum(wanted_kw, lowest_kw), highest_kw)
    return power_kw, np.maximum(soc_kwh - drain_kwh(storage, power_kw), np.minimum(soc_kwh, storage.min_kwh))


def floors_kwh(storage: Storage, final_kwh: float, steps: int) -> FloatArray:
    """The least state of charge after each step from which `final_kwh` can still be reached."""
    gains_kwh = np.multiply.outer(np.arange(steps)[::-1], -drain_kwh(storage, -storage.charge_kw))
    return np.asarray(np.maximum(final_kwh - gains_kwh, storage.min_kwh))


def recovery_kw(storage: Storage, soc_kwh: float, available_kw: FloatArray) -> FloatArray:
    """The charging that brings a battery back up to its minimum as soon as it can. Steps are on the last axis."""
    missing_kw = -power_to_drain_kw(storage, min(soc_kwh - storage.min_kwh, 0.0))
    charged_kw = np.minimum(np.clip(available_kw, 0.0, storage.charge_kw).cumsum(axis=-1), missing_kw)
    return np.diff(charged_kw, axis=-1, prepend=0.0)
