"""The audit of a policy's run."""

from collections.abc import Sequence

import numpy as np

from firmwatt.control.audit import battery_excesses, require_within
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery


def audit_run(
    battery: Battery, step_hours: float, load_kw: FloatArray, export_limit_kw: FloatArray, run: Sequence[FloatArray]
) -> None:
    """`run` begins with the battery's power, the grid draw and the state of charge, with steps along the last axis."""
    battery_kw, grid_kw, soc_kwh = run[:3]
    balance = {"the grid draw does not balance": np.abs(np.maximum(load_kw - battery_kw, -export_limit_kw) - grid_kw)}
    slack = 1e-6 * (1 + battery.capacity_kwh + np.abs(load_kw).max())
    require_within(battery_excesses(battery, battery_kw, soc_kwh, step_hours) | balance, slack)
