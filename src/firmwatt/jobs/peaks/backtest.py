"""`backtest peaks`: our controller and its rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from firmwatt.control.audit import replayed_wear
from firmwatt.control.walk import counted, walk_forward
from firmwatt.jobs.peaks.audit import audit_run
from firmwatt.jobs.peaks.backtest_result import PEAK_POLICIES, PeaksBacktest, Trace
from firmwatt.jobs.peaks.building import Building
from firmwatt.jobs.peaks.operation import OURS, Operation
from firmwatt.jobs.peaks.perfect import perfect_month
from firmwatt.model import limits
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.model.billing import BillingMonth, bills_of, months_of
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import SLOT_MINUTES
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.deadline import Deadline
from firmwatt.uncertainty.known import starting_on

_SHORT_HISTORY_DAYS = 21


class _Period:
    """The steps of the period that have a load, and their bills."""

    def __init__(self, building: Building, days: list[dt.date]) -> None:
        self.building, site = building, building.site
        limits.require_at_most(
            len(days) * 1440 / building.step_minutes, limits.LONG_STEPS, "steps", "Replay fewer days."
        )
        self.times = {day: building.time_of(day) for day in days}
        self.time = replace(self.times[days[0]], steps=sum(time.steps for time in self.times.values()))
        load_kw = building.load_kw(self.time)
        self.is_known: BoolArray = ~np.isnan(load_kw)
        if not self.is_known.any():
            raise InputError(f"The site has no measured load from {days[0]} to {days[-1]}. Choose days that it covers.")
        self.load_kw, self.stamps = load_kw[self.is_known], self.time.timestamps()[self.is_known]
        self.days = sorted(set(self.stamps.date))
        market = self.joined(lambda day: building.market_price(self.times[day], is_forecast=False))
        self.months = months_of(building.tariff, self.stamps, building.step_minutes, market)
        self.earlier_peaks_kw = building.peaks_before_kw(self.days[0])
        self.limits_kw = np.array([
            self.joined(lambda day, key=key: Horizon.over_days(self.times[day]).limit_kw(getattr(site, key), key))  # type: ignore[misc]
            for key in ("import_limit_kw", "export_limit_kw")
        ])  # fmt: skip

    def joined(self, of_day: Callable[[dt.date], FloatArray]) -> FloatArray:
        known = set(self.days)
        rows = [of_day(day) if day in known else np.zeros(time.steps) for day, time in self.times.items()]
        return np.concatenate(rows)[self.is_known]

    def trace(self, battery_kw: FloatArray, grid_kw: FloatArray, soc_kwh: FloatArray | None = None) -> Trace:
        bills = bills_of(self.months, grid_kw, self.earlier_peaks_kw)
        wear = float(replayed_wear(self.building.battery, battery_kw, self.time.step_hours))
        return Trace(battery_kw, grid_kw, soc_kwh, bills, wear)

    def perfect(self, near_kw: FloatArray) -> Trace:
        peaks_kw, (battery_kw, grid_kw) = dict(self.earlier_peaks_kw), np.empty((2, len(self.load_kw)))
        for part, month in self.months:
            floor_kw = month.tariff.ratchet_floor_kw(month.month, peaks_kw)
            battery_kw[part], grid_kw[part] = perfect_month(
                month, self.building.battery, self.load_kw[part], self.limits_kw[:, part], floor_kw, near_kw[part]
            )
            peaks_kw[month.month] = month.peaks_kw(grid_kw[part])[0]
        return self.trace(battery_kw, grid_kw)


def backtest_peak_shaving(
    site: SiteData,
    first_and_last: tuple[dt.date, dt.date],
    rivals: Sequence[str],
    seed: int,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> PeaksBacktest:
    if unknown := [name for name in rivals if name not in PEAK_POLICIES]:
        raise InputError(f"Unknown policy {unknown[0]!r}. Choose among {', '.join(PEAK_POLICIES[1:])}.")
    building = Building(site := starting_on(site, *first_and_last, least_days=0))
    period = _Period(building, checked_days(*first_and_last))
    idle = period.trace(np.zeros(len(period.load_kw)), np.maximum(period.load_kw, -period.limits_kw[1]))
    _require_billable(building, idle.grid_kw)
    clock = Deadline(0)
    names = [name for name in PEAK_POLICIES[:-2] if name == OURS or name in rivals]
    walks = {name: (Operation(building, name, period.days[0], seed), period.days) for name in names}
    traces = {}
    for name, runs in walk_forward(walks, executor, counted(advance, len(names) * len(period.days))).items():
        columns = [period.joined(lambda day, at=at, runs=runs: runs[day][at][0]) for at in range(3)]  # type: ignore[misc]
        audit_run(building.battery, period.time.step_hours, period.load_kw, period.limits_kw[1], columns)
        traces[name] = period.trace(*columns)
    perfect = period.perfect(traces[OURS].grid_kw)
    settings = {"from": first_and_last[0].isoformat(), "to": first_and_last[1].isoformat()}
    held = period.is_known & ~building.is_measured(period.time)
    return PeaksBacktest(
        method=OURS,
        solve_seconds=clock.elapsed_seconds,
        seed=seed,
        steps_held=int(held.sum()),
        steps_left_out=int((~period.is_known).sum()),
        _stamps=period.stamps,
        _step_minutes=building.step_minutes,
        _load_kw=period.load_kw,
        _traces=traces | {"perfect": perfect, "none": idle},
        _battery=building.battery,
        _tariff=building.tariff,
        _context=site.context.extended(
            settings, _warnings(period, traces[OURS], int(held.sum())) + _doubts(building, traces, perfect)
        ),
    )


def _require_billable(building: Building, grid_kw: FloatArray) -> None:
    if building.tariff.unsupported_export_rule and grid_kw.min() < 0:
        raise InputError(
            f"The site exports, and the tariff's {building.tariff.unsupported_export_rule} is not supported. "
            "Set net_metering or export_price_per_kwh under [tariff]."
        )


def _warnings(period: _Period, trace: Trace, steps_held: int) -> list[str]:
    building, warnings = period.building, list[str]()
    if steps_held:
        warnings.append(f"{steps_held:,} steps lie in gaps, and hold the last measured load.")
    if left_out := int((~period.is_known).sum()):
        warnings.append(f"{left_out:,} steps have no load. They are left out of the bills, and the battery rests.")
    if parts := [_part_month(month) for _, month in period.months if month.days < month.month.days_in_month - 1e-9]:
        warnings.append(f"Part months pay their demand charges in full, and a share of fixed ones: {', '.join(parts)}.")
    if changes := [str(day) for day in period.days if period.times[day].steps * building.step_minutes != 1440]:
        warnings.append(f"The clocks change on {', '.join(changes)}. The tariff follows the local clock.")
    if (known := (~np.isnan(building.past(period.days[0]).load_kw).any(axis=1)).sum()) < _SHORT_HISTORY_DAYS:
        warnings.append(f"Only {known} whole days precede the period, so the first weeks' forecasts are rough.")
    if (excess_kw := trace.grid_kw - period.limits_kw[0]).max() > 1e-6:
        warnings.append(
            f"The import limit is exceeded in {(excess_kw > 1e-6).sum():,} steps, by up to {excess_kw.max():,.4g} kW."
        )
    if (building.tariff.interval_minutes or np.inf) < building.step_minutes:
        warnings.append(
            f"The tariff measures demand over {building.tariff.interval_minutes:g} minutes, and the steps last "
            f"{building.step_minutes:g}, so the real peaks are higher."
        )
    return warnings


def _doubts(building: Building, traces: dict[str, Trace], perfect: Trace) -> list[str]:
    tariff, slots = building.tariff, max(round(building.slot_minutes / SLOT_MINUTES), 1)
    schedules = [tariff.energy_schedule, *(charge.schedule for charge in tariff.demand)]
    doubts = []
    if building.slot_minutes % SLOT_MINUTES == 0 and any(
        np.ptp(each.reshape(-1, slots) + 0, axis=1).any() for each in schedules
    ):
        doubts.append(
            f"Some of the tariff's periods change within the {building.slot_minutes:g} minutes over which demand is "
            "measured. Each is billed by the period that it starts in."
        )
    if any(
        trace.bill + trace.wear < perfect.bill + perfect.wear - 1e-6 * abs(perfect.bill) for trace in traces.values()
    ):
        doubts.append(
            "A policy beat `perfect`, which resets its state of charge each month, while the others carry theirs over."
        )
    return doubts


def _part_month(month: BillingMonth) -> str:
    return f"{month.month} ({month.days:.3g} days)"
