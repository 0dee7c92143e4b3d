"""What every audit shares. On purpose, it works the battery's physics out again and uses nothing of the solvers."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import SolverError
from firmwatt.model.storage import Storage


def audit_failure(fault: str) -> SolverError:
    return SolverError(f"The plan failed its audit: {fault}. This is a fault in firmwatt; please report it.")


def require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise audit_failure(otherwise)


def require_within(excesses: Mapping[str, ArrayLike], slack: float) -> None:
    """Each fault, with how far it goes."""
    for fault, excess in excesses.items():
        require(np.max(excess, initial=0.0) <= slack, fault)


def drained_kw(battery: Battery | Storage, battery_kw: FloatArray) -> FloatArray:
    """How fast the state of charge falls."""
    return np.where(battery_kw > 0, battery_kw / battery.discharge_efficiency, battery_kw * battery.charge_efficiency)


def replayed_soc_kwh(battery: Battery, battery_kw: FloatArray, step_hours: float) -> FloatArray:
    """The state of charge after each step, for powers with steps along their last axis."""
    return np.asarray(battery.initial_kwh - step_hours * drained_kw(battery, battery_kw).cumsum(axis=-1))


def battery_excesses(
    battery: Battery, battery_kw: FloatArray, soc_kwh: FloatArray, step_hours: float
) -> dict[str, FloatArray]:
    replayed_kwh = replayed_soc_kwh(battery, battery_kw, step_hours)
    before_kwh = np.insert(replayed_kwh[..., :-1], 0, battery.initial_kwh, axis=-1)
    return step_excesses(battery, battery_kw, before_kwh, replayed_kwh, soc_kwh)


def step_excesses(
    battery: Battery, battery_kw: FloatArray, before_kwh: FloatArray, replayed_kwh: FloatArray, soc_kwh: FloatArray
) -> dict[str, FloatArray]:
    """`soc_kwh` is what each step claims to end with. A battery that begins outside its limits may only return."""
    return {
        "a power limit is exceeded": np.maximum(battery_kw - battery.discharge_kw, -battery_kw - battery.charge_kw),
        "the state of charge leaves its limits": np.maximum(
            replayed_kwh - np.maximum(battery.max_kwh, before_kwh),
            np.minimum(battery.min_kwh, before_kwh) - replayed_kwh,
        ),
        "the energy does not balance": np.abs(replayed_kwh - soc_kwh),
    }


def replayed_wear(battery: Battery, battery_kw: FloatArray, step_hours: float) -> FloatArray:
    """Summed over the steps."""
    discharged_kw, charged_kw = (np.maximum(sign * battery_kw, 0.0).sum(axis=-1) for sign in (1, -1))
    return np.asarray(
        step_hours * (battery.discharge_cost_per_kwh * discharged_kw + battery.charge_cost_per_kwh * charged_kw)
    )
