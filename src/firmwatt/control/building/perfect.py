"""The lowest cost of a period whose load, supply and prices are known."""

from dataclasses import replace

import numpy as np

from firmwatt.control.accounts import Account
from firmwatt.control.building.connection import BUYING, IMPORT_LIMIT, INVERTER, SELLING
from firmwatt.control.building.outlook import Paths
from firmwatt.control.building.period import Period
from firmwatt.control.building.schedule import Peak, ScheduleModel
from firmwatt.control.building.terms import Terms, at_level
from firmwatt.control.building.thresholds import raise_until_held
from firmwatt.control.building.trading import best_setting, signs_of, solve_worth
from firmwatt.control.trace import Trace
from firmwatt.control.value import soc_grid_kwh
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.billing import BillingMonth, EarlierBills
from firmwatt.model.flexible import Need
from firmwatt.model.storage import wear

_SOC_POINTS = 401
_BREACH = 1e3  # the price of a kWh past a cap or below the floor, in units of the dearest


def perfect_trace(
    period: Period, battery: Battery, near: Trace, restarts: bool = False, is_exact: bool = False
) -> Trace:
    """Bill by bill. Where a need or a stored kWh passes from one to the next, it does as the trace `near` did.

    With `restarts`, each bill instead begins at the initial state of charge, and may end empty. With `is_exact`, it
    does not rely on a grid of states of charge or on a relaxation, and takes longer.
    """
    building, parts, soc_kwh = period.building, [], battery.initial_kwh
    earlier = EarlierBills(building.tariff, period.earlier_peaks_kw)
    if not (building.tariff.demand or period.needs or restarts or is_exact) and len(period.steps) * _SOC_POINTS < 1e7:
        return _by_values(
            period.terms(battery, slice(None)), period.real_kw, near.flexible_kw, np.full(len(period.steps), np.inf)
        )
    for part, month in period.months:
        own = at_level(battery, battery.initial_kwh if restarts else soc_kwh)
        if part.stop < len(period.steps) and not restarts and battery.capacity_kwh:
            own = replace(own, final_soc=min(near.soc_kwh[part][-1] / battery.capacity_kwh, battery.max_soc))
        terms = period.terms(own._at_its_limit() if restarts else own, part)
        tried = _traces(period, terms, part, month, earlier.floors_kw(month.month), near.at(part), is_exact)
        costs = [_cost(terms, month.bill(each.grid_kw, earlier).total, each) for each in tried]
        parts.append(tried[int(np.argmin(costs))])
        earlier.add(month.bill(parts[-1].grid_kw, earlier))
        soc_kwh = parts[-1].soc_kwh[-1]
    return Trace.joined(parts)


def keeps_as_much(period: Period, account: Account, perfect: Account) -> bool:
    """Whether a policy met the needs, the import limit and the floor as well as `perfect` had to."""
    battery, hours = perfect.battery, perfect.step_hours

    def breaches_kwh(trace: Trace) -> FloatArray:
        over_kwh = hours * np.maximum(trace.grid_kw - period.links[:, IMPORT_LIMIT], 0).sum()
        return np.array([period.unmet_kwh(trace).sum(), over_kwh, max(battery.final_kwh - trace.soc_kwh[-1], 0.0)])

    return bool((breaches_kwh(account.trace) <= breaches_kwh(perfect.trace) + 1e-6).all())


def _cost(terms: Terms, bill: float, trace: Trace) -> float:
    lacking_kwh = max(terms.battery.final_kwh - trace.soc_kwh[-1], 0.0) * (
        terms.battery.final_soc > terms.battery.min_soc
    )
    over_kwh = terms.time.step_hours * np.maximum(trace.grid_kw - terms.links[:, IMPORT_LIMIT], 0).sum()
    return float(
        bill
        + float(wear(terms.storage, trace.battery_kw).sum())
        + _BREACH * terms.dearest_per_kwh * (lacking_kwh + over_kwh)
    )


def _traces(
    period: Period, terms: Terms, part: slice, month: BillingMonth, floors_kw: FloatArray, near: Trace, is_exact: bool
) -> list[Trace]:
    """An LP's. Negative or inverted prices make that inexact, so a dynamic program then tries under its peaks."""
    real_kw, (intervals, applies) = np.ascontiguousarray(period.real_kw[:, part]), month.intervals
    peaks = [
        Peak(
            when[intervals],
            replace(charge.tiers, prices=tuple(share * max(price, 0.0) for price in charge.tiers.prices)),
            floor_kw,
        )
        for charge, share, when, floor_kw in zip(
            month.tariff.demand, month.charge_shares, applies.T, floors_kw, strict=True
        )
        if when.any()
    ]
    links, flexible_kw = terms.links.copy(), np.zeros(near.flexible_kw.shape)
    if _is_minimax(terms, month, peaks):
        net_kw, peaks_kw = real_kw[0] - real_kw[1], np.array([peaks[0].floor_kw])
        raise_until_held(
            terms.storage, net_kw, np.ones(len(net_kw), np.int64), terms.battery.initial_kwh, peaks_kw, np.ones(1)
        )
        wanted_kw = net_kw - peaks_kw
    else:
        is_inverted = (
            links[:, SELLING] > links[:, BUYING]
        )  # each such step keeps the price of the side that `near` is on
        links[is_inverted, BUYING] = links[is_inverted, SELLING] = np.where(
            near.grid_kw < 0, links[:, SELLING], links[:, BUYING]
        )[is_inverted]
        model = ScheduleModel(replace(terms, links=links), real_kw, peaks, intervals)
        needs = _needs(period, terms, part, near)
        for need in needs:
            model.add_need(need)
        wanted_kw, by_need_kw, peaks_kw = model.solve(exactness=2 if is_exact and not needs else 0)
        np.add.at(flexible_kw, np.array([need.device for need in needs], np.int64), by_need_kw)
    caps_kw = np.full(len(links), np.inf)
    for peak, peak_kw in zip(peaks, peaks_kw, strict=False):
        caps_kw[peak.applies] = np.minimum(caps_kw[peak.applies], peak_kw)
    total_kw = real_kw + np.outer([1, 0], flexible_kw.sum(axis=0))
    run = terms.follow(total_kw, wanted_kw, caps_kw)
    is_convex = terms.links[:, SELLING].min() >= 0 and (terms.links[:, SELLING] <= terms.links[:, BUYING]).all()
    return [Trace.of(run, flexible_kw), *([] if is_convex else [_by_values(terms, real_kw, flexible_kw, caps_kw)])]


def _needs(period: Period, terms: Terms, part: slice, near: Trace) -> list[Need]:
    """Each with the energy that `near` gave it in these steps."""
    needs, seconds = [], period.building.calendar.seconds[period.steps[part]]
    for need in period.needs:
        if need.end_seconds > seconds[0] and need.start_seconds < seconds[-1] + 60 * terms.time.step_minutes:
            device, own = terms.devices[need.device], period.without_gaps(need, part)
            given_kwh = terms.time.step_hours * near.flexible_kw[need.device] @ (own.shares(terms.time, device) > 0)
            needs.append(replace(own, energy_kwh=min(need.energy_kwh, given_kwh)))
    return [need for need in needs if need.energy_kwh > 0]


def _is_minimax(terms: Terms, month: BillingMonth, peaks: list[Peak]) -> bool:
    """Whether the lowest peak gives the lowest bill."""
    battery, links = terms.battery, terms.links
    is_free = not links[:, [BUYING, SELLING]].any() and not any(rate.tiers.limits for rate in month.tariff.energy)
    is_free = (
        is_free and battery.charge_cost_per_kwh == battery.discharge_cost_per_kwh == battery.self_discharge_per_day == 0
    )
    is_flat = len(peaks) == 1 and bool(peaks[0].applies.all()) and len(month.intervals[1]) == len(links)
    is_plain = not terms.devices and battery.final_soc <= battery.min_soc and not battery._has_strayed
    return is_free and is_flat and is_plain and bool(np.isinf(links[:, [IMPORT_LIMIT, INVERTER]]).all())


def _by_values(terms: Terms, real_kw: FloatArray, flexible_kw: FloatArray, caps_kw: FloatArray) -> Trace:
    storage, breach, soc_kwh = terms.storage, _BREACH * terms.dearest_per_kwh, terms.battery.initial_kwh
    load_kw, supply_kw, socs_kwh = real_kw[0] + flexible_kw.sum(axis=0), real_kw[1], soc_grid_kwh(storage, _SOC_POINTS)
    paths = Paths(load_kw[:, None].copy(), supply_kw[:, None].copy(), np.ones((len(load_kw), 1)))
    signs, caps = signs_of(paths, storage.step_hours), np.column_stack([caps_kw, np.full(len(caps_kw), breach)])
    ends = np.array([-breach * np.maximum(terms.battery.final_kwh - socs_kwh, 0), 0 * socs_kwh])
    worth = solve_worth(storage, terms.retention, terms.links, caps, (paths.load_kw, paths.supply_kw), signs, ends)
    found, nothing = np.empty((3, len(load_kw))), np.empty(0)
    for step, link in enumerate(terms.links):
        now, bounds = (terms.retention * soc_kwh, load_kw[step], 0.0, supply_kw[step]), (caps_kw[step], 0.0, np.nan)
        found[:, step] = best_setting(storage, link, worth[step : step + 2], signs, nothing, now, bounds)
        soc_kwh = found[2, step]
    return Trace.of(found, flexible_kw)
