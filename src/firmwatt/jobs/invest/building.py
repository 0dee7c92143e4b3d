"""A home or a building, as `backtest dispatch` runs it."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmwatt.control.building.connection import BUYING, EXPORT_LIMIT, IMPORT_LIMIT, SELLING
from firmwatt.control.building.course import Course
from firmwatt.control.building.operation import Operation
from firmwatt.control.building.period import Trace, replayed_period
from firmwatt.control.building.planner import Planner
from firmwatt.jobs.invest.sizing import Demand, KnownYear
from firmwatt.jobs.invest.trials import Outcome, solar_kw_per_kw, year_weight
from firmwatt.model.ageing import use_of
from firmwatt.model.arrays import IntArray
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.site import SiteData


class _SideBySide:
    def __init__(self, operations: list[Operation]) -> None:
        self._operations = operations

    def run_day(self, day: dt.date) -> list[Course] | None:
        return [course for each in self._operations if (course := each.run_day(day))] or None


class BuildingVenue:
    def __init__(
        self, site: SiteData, first_and_last: tuple[dt.date, dt.date], seed: int, solar_kw: float | None
    ) -> None:
        self._site, self._period, self._seed = site, replayed_period(site, *first_and_last), seed
        self._solar_kw, self._idle = solar_kw, self._idle_trace()
        self._period.require_billable(self._idle.course.grid_kw)
        self.warnings = [each for each in self._period.warnings(self._idle.course) if "clocks change" not in each]
        if self._period.needs:
            self.warnings.append("What moving the flexible loads saves needs no battery, and is not counted for it.")

    def _idle_trace(self) -> Trace:
        period = self._period
        if not period.needs:
            return period.trace(period.self_consumption(NO_BATTERY), NO_BATTERY)
        walker, days = self.walker([NO_BATTERY])
        return period.audited({day: courses[0] for day in days if (courses := walker.run_day(day))}, NO_BATTERY)

    def walker(self, batteries: Sequence[Battery]) -> tuple[_SideBySide, list[dt.date]]:
        period, planner = self._period, Planner(self._period.building, self._seed, is_shared=True)
        last = period.days[-1] if "battery.final_soc" in self._site.written_keys else None
        return _SideBySide(
            [Operation(planner, each, period.days[0], period.needs, last=last) for each in batteries]
        ), period.days

    def outcomes(self, batteries: Sequence[Battery], by_day: dict[dt.date, list[Course]]) -> list[Outcome]:
        return [
            self._outcome(self._period.audited({day: courses[at] for day, courses in by_day.items()}, battery), battery)
            for at, battery in enumerate(batteries)
        ]

    def without_battery(self) -> Outcome:
        return self._outcome(self._idle, NO_BATTERY)

    def _outcome(self, trace: Trace, battery: Battery) -> Outcome:
        costs = pd.DataFrame(
            [(bill.energy + bill.fixed + bill.minimum, bill.flat_demand + bill.timed_demand) for bill in trace.bills],
            [str(bill.month) for bill in trace.bills],
            ["energy", "demand"],
        )
        return Outcome(costs, use_of(battery, trace.course.soc_kwh, len(self._period.days), self._site.ageing))

    def known_year(self) -> KnownYear:
        period, building, idle = self._period, self._period.building, self._idle.course
        load_kw, supply_kw = period.real_kw
        intervals, demands = self._demands()
        return KnownYear(
            step_hours=building.step_minutes / 60,
            weight=year_weight(len(load_kw) * building.step_minutes / 1440),
            load_kw=load_kw - np.minimum(supply_kw, 0.0) + idle.flexible_kw.sum(axis=0),
            supply_kw=np.maximum(supply_kw, 0.0),
            solar_kw_per_kw=solar_kw_per_kw(self._site, self._solar_kw, period.stamps, building.step_minutes),
            buying=period.links[:, BUYING],
            selling=period.links[:, SELLING],
            limits_kw=period.links[:, [IMPORT_LIMIT, EXPORT_LIMIT]].T,
            inverter_kw=building.inverter_kw,
            intervals=intervals,
            demands=demands,
            idle_grid_kw=idle.grid_kw,
        )

    def _demands(self) -> tuple[IntArray, list[Demand]]:
        """Each at the mean price of the upper half of its peak. Ratchets are left out."""
        tariff, numbers, demands, first = self._period.building.tariff, [], dict[object, Demand](), 0
        for part, month in self._period.months:
            own, applies = month.intervals
            peaks_kw, span = (
                month.peaks_kw(self._idle.course.grid_kw[part])[1],
                tariff.peak_span(month.stamps[0].date()),
            )
            for at, (charge, peak_kw) in enumerate(zip(tariff.demand, peaks_kw, strict=True)):
                price = month.charge_shares[at] * charge.tiers.between(peak_kw / 2, peak_kw + 1e-3)
                if price > 0 and applies[:, at].any():
                    earlier = demands[span, at].intervals if (span, at) in demands else np.empty(0, np.int64)
                    within = np.append(earlier, first + np.flatnonzero(applies[:, at]))
                    demands[span, at] = Demand(within, price, max(tariff.minimum_demand_kw, charge.tiers.free_amount))
            numbers.append(first + own)
            first += len(applies)
        return np.concatenate(numbers), list(demands.values())
