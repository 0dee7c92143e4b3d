"""The audit of a schedule."""

from collections.abc import Sequence

import numpy as np

from firmwatt.control.audit import replayed_soc_kwh, replayed_wear, require_within
from firmwatt.jobs.size.problem import Island, Schedule
from firmwatt.jobs.size.table import Generator


def audit(island: Island, generators: Sequence[Generator], schedule: Schedule) -> None:
    battery, hours = island.battery._with_capacity(schedule.capacity_kwh), island.time.step_hours
    charge_kw = island.net_kw + schedule.generator_kw.sum(axis=1) - schedule.curtailed_kw
    soc_kwh, limits_kwh = replayed_soc_kwh(battery, -charge_kw, hours), island.soc_limits_kwh(schedule.capacity_kwh)
    ranges_kw = np.array([(each.min_kw, each.max_kw) for each in generators]).reshape(-1, 2).T
    excesses = {
        "the energy does not balance": np.abs(soc_kwh - schedule.soc_kwh),
        "the state of charge leaves its limits": np.maximum(limits_kwh[0] - soc_kwh, soc_kwh - limits_kwh[1]),
        "a power limit is exceeded": np.maximum(island.allowed_kw[0] - charge_kw, charge_kw - island.allowed_kw[1]),
        "a generator leaves its range": np.maximum(
            ranges_kw[0] - schedule.generator_kw, schedule.generator_kw - ranges_kw[1]
        ),
        "it curtails what is not there": np.maximum(
            -schedule.curtailed_kw, schedule.curtailed_kw - island.renewable_kw
        ),
    }
    require_within(excesses, 1e-6 * (1 + schedule.capacity_kwh + np.abs(island.net_kw).max()))
    fuel = hours * sum(
        (each.cost_per_hour + each.cost_per_kwh * kw + each.quadratic_cost * kw**2).sum()
        for each, kw in zip(generators, schedule.generator_kw.T, strict=True)
    )
    errors = [fuel - schedule.costs["fuel"], replayed_wear(battery, -charge_kw, hours) - schedule.costs["wear"]]
    require_within({"its cost is not what it claims": np.abs(errors)}, 1e-6 * (1 + abs(schedule.cost)))
