"""The audit of a trace. It works the physics out again, and uses nothing of the controller."""

import numpy as np
from numpy.typing import ArrayLike

from firmwatt.control.audit import drained_kw, require_within, step_excesses
from firmwatt.control.building.connection import EXPORT_LIMIT, INVERTER
from firmwatt.control.building.terms import Terms
from firmwatt.control.trace import Trace
from firmwatt.model.arrays import FloatArray


def audit_trace(terms: Terms, real_kw: FloatArray, trace: Trace, steps_stood: ArrayLike = 1) -> None:
    """`steps_stood` is the time since the step before, which gaps make longer."""
    battery, links, (load_kw, supply_kw) = terms.battery, terms.links, real_kw
    shares, power_kw = terms.shares_until(), trace.battery_kw
    kept = terms.retention ** (shares * np.asarray(steps_stood))
    before_kwh = kept * np.append(battery.initial_kwh, trace.soc_kwh[:-1])
    replayed_kwh = before_kwh - shares * terms.time.step_hours * drained_kw(battery, power_kw)
    inverter_kw = load_kw + trace.flexible_kw.sum(axis=0) - trace.grid_kw
    curtailed_kw, idle_kw = supply_kw + power_kw - inverter_kw, np.maximum(-load_kw, 0) + np.maximum(-supply_kw, 0)
    excesses = step_excesses(battery, power_kw, before_kwh, replayed_kwh, trace.soc_kwh) | {
        "the grid draw does not balance": np.maximum(-curtailed_kw, curtailed_kw - np.maximum(supply_kw, 0) - idle_kw),
        "the inverter's limit is exceeded": np.abs(inverter_kw) - links[:, INVERTER] - idle_kw,
        "the export limit is exceeded": -trace.grid_kw - links[:, EXPORT_LIMIT],
        "a flexible load draws too much": trace.flexible_kw.T - [device.max_kw for device in terms.devices],
    }
    require_within(excesses, 1e-6 * (1 + battery.capacity_kwh + np.abs(real_kw).max()))
