"""How the size moves with the reliability, the error and the method. These take seconds, so only a report asks."""

import contextlib
from typing import NamedTuple

import numpy as np

from firmwatt.jobs.size.dual import size_by_prices
from firmwatt.jobs.size.methods import ReplaySearch, Sizer
from firmwatt.jobs.size.replay import loss_of_load
from firmwatt.jobs.size.series import series_of
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.solvers.deadline import Deadline

_MOST_STEPS = 9000
_RELIABILITIES = (0.8, 0.9, 0.95, 0.99, 0.999)
_ERROR_SCALES = (0.0, 0.5, 1.0, 1.5, 2.0)
_BY_FORMULA = ("deterministic", "gaussian", "bernstein")

Points = dict[float, float]


class Comparison(NamedTuple):
    capacity_kwh: float
    cost: float
    lost_share: float  # in the second half


class Curves(NamedTuple):
    """Capacities by method. A point that has no feasible size is left out."""

    steps: int
    by_reliability: dict[str, Points]
    by_error_kw: dict[str, Points]
    methods: dict[str, Comparison]


def curves_of(sizer: Sizer, deadline: Deadline) -> Curves:
    """After the deadline, only the site's own reliability and error are sized."""
    if sizer.series.time.steps > _MOST_STEPS:
        site = sizer.site.changed(steps=_MOST_STEPS)
        sizer = Sizer(site, series_of(site), sizer.seed)
    time, asked = sizer.series.time, sizer.settings.reliability
    curves, plans = Curves(time.steps, {}, {}, {}), {}
    for method in _BY_FORMULA:
        error_kw = float(np.sqrt((sizer.spread(method).power_kw ** 2).mean()))
        is_flat = method == "deterministic"
        for reliability, scale in {
            (asked, 1.0),
            *((each, 1.0) for each in _RELIABILITIES * (not is_flat)),
            *((asked, each) for each in _ERROR_SCALES * (not is_flat)),
        }:
            if deadline.passed and (reliability, scale) != (asked, 1):
                continue
            with contextlib.suppress(InfeasibleError):
                schedule = size_by_prices(island := sizer.island_for(method, reliability, scale))
                if scale == 1:
                    curves.by_reliability.setdefault(method, {}).update(
                        dict.fromkeys(_RELIABILITIES if is_flat else [reliability], schedule.capacity_kwh)
                    )
                if reliability == asked and not is_flat:
                    curves.by_error_kw.setdefault(method, {})[scale * error_kw] = schedule.capacity_kwh
                if (reliability, scale) == (asked, 1):
                    plans[method] = island, schedule
    with contextlib.suppress(InputError, InfeasibleError):  # too short a series, or no size at all
        search = ReplaySearch(sizer)
        best = search.best(asked, deadline)
        plans["replay"] = best.island, best.schedule
        sizes = sorted((each.risk, each.schedule.capacity_kwh) for each in search.tried if 0 < each.risk < 0.3)
        curves.by_reliability["replay"] = {
            1 - risk: kwh for at, (risk, kwh) in enumerate(sizes) if all(kwh < other for _, other in sizes[:at])
        }
    for method, (island, schedule) in plans.items():
        record = loss_of_load(sizer.replayed(island, schedule), time.step_hours, sizer.series.is_unseen)
        curves.methods[method] = Comparison(schedule.capacity_kwh, schedule.cost, record.loss_of_load_probability)
    return curves
