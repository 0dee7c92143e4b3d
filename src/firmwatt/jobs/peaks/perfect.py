"""The lowest bill of a month whose load is known."""

import numpy as np

from firmwatt.jobs.peaks.simple import lowest_peaks_kw
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.billing import BillingMonth
from firmwatt.model.storage import step_battery, storage_of
from firmwatt.model.tariff import Tiers
from firmwatt.solvers.builder import ModelBuilder, optimum
from firmwatt.solvers.storage import add_battery

_OVER_LIMIT = 1e3  # the price of a kWh past the import limit, in units of the dearest price


def perfect_month(
    month: BillingMonth,
    battery: Battery,
    load_kw: FloatArray,
    limits_kw: FloatArray,
    ratchet_floor_kw: float,
    near_kw: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The battery's power and the grid draw, from the initial state of charge and with no final one.

    `limits_kw` are the import and the export limits. Where exports earn more than imports cost, the bill is not
    convex, and each step keeps the price of the side that the draw `near_kw` is on.
    """
    storage, battery = storage_of(battery, month.step_minutes / 60), battery._at_its_limit()
    if _is_minimax(month, battery, limits_kw):
        floor_kwh, start = np.full(len(load_kw), battery.min_kwh), np.array([battery.initial_kwh])
        cap_kw = lowest_peaks_kw(storage, load_kw[None].copy(), floor_kwh, start, np.array([ratchet_floor_kw]))
        wanted_kw = load_kw - cap_kw
    else:
        wanted_kw = _best_powers_kw(month, battery, load_kw, limits_kw, ratchet_floor_kw, near_kw)
    soc_kwh, battery_kw = battery.initial_kwh, np.empty(len(load_kw))
    for step, power_kw in enumerate(np.minimum(wanted_kw, np.maximum(load_kw + limits_kw[1], 0))):
        battery_kw[step], soc_kwh = step_battery(storage, soc_kwh, power_kw)
    return battery_kw, np.maximum(load_kw - battery_kw, -limits_kw[1])


def _is_minimax(month: BillingMonth, battery: Battery, limits_kw: FloatArray) -> bool:
    """Whether the lowest peak gives the lowest bill."""
    intervals, applies = month.intervals()
    is_free = not np.any(month.energy_prices(0.0)) and not any(rate.tiers.limits for rate in month.tariff.energy)
    is_free = is_free and battery.charge_cost_per_kwh == battery.discharge_cost_per_kwh == 0
    is_flat = all(charge.is_flat for charge in month.tariff.demand) and len(applies) == len(intervals)
    return is_free and is_flat and bool(np.isinf(limits_kw[0]).all())


def _best_powers_kw(
    month: BillingMonth,
    battery: Battery,
    load_kw: FloatArray,
    limits_kw: FloatArray,
    ratchet_floor_kw: float,
    near_kw: FloatArray,
) -> FloatArray:
    model, hours, steps = ModelBuilder(), month.step_minutes / 60, len(load_kw)
    buying, selling = month.marginal_prices(load_kw)
    is_concave = selling > buying
    buying = np.where(is_concave & (near_kw < 0), selling, buying)
    dearest = max([np.abs(buying).max(), *(max(charge.tiers.prices) for charge in month.tariff.demand)]) + 1e-9
    flows = add_battery(model, battery, (steps,), hours, final_kwh=battery.min_kwh)
    bought = model.columns(steps, 0, limits_kw[0], hours * buying)
    over = model.columns(steps, 0, np.maximum(load_kw - limits_kw[0], 0), _OVER_LIMIT * dearest)
    sold = model.columns(steps, 0, limits_kw[1], -hours * np.minimum(selling, buying))
    curtailed = model.columns(steps, 0, np.maximum(-load_kw - limits_kw[1], 0))
    drawn = [(1, bought), (1, over), (-1, sold)]
    model.equations(*drawn, (-1, curtailed), (1, flows.discharge), (-1, flows.charge), equal=load_kw)
    intervals, applies = month.intervals()
    demand = model.columns(len(applies), -np.inf)
    model.add(model.equations((-np.bincount(intervals), demand))[intervals], *drawn)
    floors_kw = month.tariff.floors_kw(ratchet_floor_kw)
    for charge, when, floor_kw in zip(month.tariff.demand, applies.T, floors_kw, strict=True):
        if when.any():
            peak = _add_tiers(model, charge.tiers, floor_kw, max(load_kw.max() + battery.charge_kw, floor_kw, 0.0))
            model.rows((1, peak), (-1, demand[when]), lower=0)
    values = optimum(model.highs(mip_rel_gap=1e-7))
    return np.asarray(values[flows.discharge] - values[flows.charge])


def _add_tiers(model: ModelBuilder, tiers: Tiers, lowest_kw: float, highest_kw: float) -> IntArray:
    """A billed demand. Where a later tier is cheaper, binaries make the tiers fill in order."""
    widths_kw = np.diff(np.minimum([0, *tiers.limits, highest_kw], highest_kw))
    peak, parts = model.columns(1, lowest_kw), model.columns(len(widths_kw), 0, widths_kw, tiers.prices)
    model.add(model.equations((-1, peak)), (1, parts))
    if (np.diff(tiers.prices) < 0).any():
        is_full = model.columns(len(parts) - 1, 0, 1, is_integer=True)
        model.rows((1, parts[:-1]), (-widths_kw[:-1], is_full), lower=0)
        model.rows((1, parts[1:]), (-widths_kw[1:], is_full), upper=0)
    return peak
