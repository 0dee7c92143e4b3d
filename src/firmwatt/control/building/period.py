"""A building's real days: their load, supply and prices, and what any trace through them costs."""

import datetime as dt
import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmwatt.control.accounts import Account, costs_of
from firmwatt.control.building.audit import audit_trace
from firmwatt.control.building.connection import BUYING, EXPORT_LIMIT, IMPORT_LIMIT, INVERTER, SELLING
from firmwatt.control.building.doubts import doubts_on_the_bill
from firmwatt.control.building.needs import MET_KWH, ON_ARRIVAL, placed_simply
from firmwatt.control.building.operator import BuildingOperator
from firmwatt.control.building.planner import Planner
from firmwatt.control.building.planning import BuildingPlanning
from firmwatt.control.building.site import Building
from firmwatt.control.building.terms import Terms
from firmwatt.control.operator import Operator
from firmwatt.control.simulator import Readings
from firmwatt.control.trace import Trace
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.billing import bills_of, months_of
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Need
from firmwatt.model.series import History
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import TimeGrid, checked_days, days_between
from firmwatt.uncertainty.known import starting_on
from firmwatt.uncertainty.outlook import is_uncertain

_SHORT_HISTORY_DAYS = 21


class Period:
    """Its arrays have only the steps that have a load. Its needs are those that lie wholly within it."""

    def __init__(self, building: Building, first: dt.date, last: dt.date, seed: int) -> None:
        self.building, self.planner, calendar = building, Planner(building, seed, is_shared=True), building.calendar
        self.span = calendar.steps_of(first, last)
        self.is_known = ~np.isnan(building.real_kw[:, self.span].sum(axis=0))
        if not self.is_known.any():
            raise InputError(f"The site has no measured load from {first} to {last}. Choose days that it covers.")
        self.steps = self.span.start + np.flatnonzero(self.is_known)
        self.real_kw, self.stamps = np.ascontiguousarray(building.real_kw[:, self.steps]), calendar.stamps[self.steps]
        self.days = days_between(calendar.day_of(self.steps[0]), calendar.day_of(self.steps[-1]))
        self.floor_day: dt.date | None = None  # at whose end `final_soc` is a floor
        market, sold_kw = building.real_market(self.steps), building.sold_kw(self.steps)
        self.months = months_of(building.tariff, self.stamps, building.step_minutes, market, sold_kw)
        self.earlier_peaks_kw = building.earlier_peaks_kw(self.days[0])
        prices = [month.marginal_prices((self.real_kw[0] - self.real_kw[1])[part]) for part, month in self.months]
        self.links = building.links_at(self.steps, *np.hstack(prices))
        self._span_seconds = start, end = calendar.seconds[[self.steps[0], self.steps[-1] + 1]].tolist()
        self.needs = [
            need
            for number, flexible in enumerate(building.flexible)
            for need in flexible.needs(number, first, last, building.zone)
            if start <= need.start_seconds and need.end_seconds <= end
        ]
        self.steps_held = int((self.is_known & ~building.is_measured(self.span)).sum())
        self.steps_left_out = int((~self.is_known).sum())

    def readings(self, day: dt.date) -> Readings:
        return self.building.readings(self.building.calendar.steps_of(day))

    def operator(self, kind: str, battery: Battery) -> Operator:
        planning = BuildingPlanning(self.planner, battery, self.earlier_peaks_kw, kind, self.floor_day)
        return BuildingOperator(self.building.premises(battery), planning=planning, span_seconds=self._span_seconds)

    def account(self, traces: Mapping[dt.date, Trace], battery: Battery) -> Account:
        first_step = self.building.calendar.steps_of(self.days[0]).start
        trace = Trace.joined(list(traces.values())).at(self.steps - first_step)
        audit_trace(self.terms(battery, slice(None)), self.real_kw, trace, np.diff(self.steps, prepend=first_step - 1))
        return self.billed(trace, battery)

    def billed(self, trace: Trace, battery: Battery) -> Account:
        bills = bills_of(self.months, trace.grid_kw, self.earlier_peaks_kw)
        return Account(trace, battery, self.building.step_minutes / 60, costs_of(bills), bills)

    def refill_cost(self, account: Account) -> float:
        selling_per_kwh = np.maximum(self.links[:, SELLING], 0.0) * (self.links[:, EXPORT_LIMIT] > 0)
        return account.refill_cost(self.links[:, BUYING].mean(), selling_per_kwh.mean())

    def terms(self, battery: Battery, part: slice) -> Terms:
        """Over some of its steps, as if they had no gaps."""
        building, links = self.building, self.links[part]
        time = TimeGrid(len(links), building.step_minutes, self.stamps[part][0])
        devices = tuple(each.device for each in building.flexible)
        return Terms(time, battery, battery._retention(time.step_hours), links, 0.0, devices)

    def without_gaps(self, need: Need, part: slice) -> Need:
        """The need on the clock of `terms`."""
        seconds, step_seconds = self.building.calendar.seconds[self.steps[part]], 60 * self.building.step_minutes
        edges = np.column_stack([seconds, seconds + step_seconds - 1e-3]).ravel()
        moved = np.repeat(seconds[0] + step_seconds * np.arange(len(seconds) + 1), 2)[1:-1]
        start, end = np.round(np.interp([need.start_seconds, need.end_seconds], edges, moved))
        return replace(need, start_seconds=start, end_seconds=end)

    @functools.cached_property
    def on_arrival_kw(self) -> FloatArray:
        """Devices x steps, if each need is met as soon as it can be."""
        flexible_kw = np.zeros((len(self.building.flexible), len(self.steps)))
        seconds = self.building.calendar.seconds[self.steps]
        for need in sorted(
            self.needs,
            key=lambda need: (self.building.flexible[need.device].device.is_interruptible, need.start_seconds),
        ):
            part = slice(
                max(int(np.searchsorted(seconds, need.start_seconds)) - 1, 0),
                int(np.searchsorted(seconds, need.end_seconds)),
            )
            if part.stop > part.start:
                real_kw = self.real_kw[:, part] + np.outer([1, 0], flexible_kw[:, part].sum(axis=0))
                placed_kw = placed_simply(
                    ON_ARRIVAL, [self.without_gaps(need, part)], self.terms(NO_BATTERY, part), real_kw
                )
                flexible_kw[need.device, part] += placed_kw[0]
        return flexible_kw

    def self_consumption(self, battery: Battery) -> Account:
        return self.billed(
            by_self_consumption(self.terms(battery, slice(None)), self.real_kw, self.on_arrival_kw), battery
        )

    def curtailing(self) -> Account | None:
        """Our operator with no battery, where all that it can do is to curtail. None if it has more to decide."""
        if self.needs or (self.building.tariff.demand and self.links[:, BUYING].min() < 0):
            return None
        count = len(self.steps)
        rows = self.terms(NO_BATTERY, slice(None)).follow(self.real_kw, np.zeros(count), np.full(count, np.inf))
        return self.billed(Trace.of(rows, self.on_arrival_kw), NO_BATTERY)

    def unmet_kwh(self, trace: Trace) -> FloatArray:
        """By need."""
        seconds, hours = self.building.calendar.seconds[self.steps], self.building.step_minutes / 60
        lacking_kwh = np.array([
            need.energy_kwh - hours * trace.flexible_kw[need.device, first:end].sum()
            for need in self.needs
            for first, end in [np.searchsorted(seconds, (need.start_seconds - 3600 * hours + 1e-3, need.end_seconds))]
        ])  # fmt: skip
        return np.where(lacking_kwh > 10 * MET_KWH, lacking_kwh, 0.0)

    def require_billable(self, grid_kw: FloatArray) -> None:
        if (rule := self.building.tariff.unsupported_export_rule) and grid_kw.min() < 0:
            raise InputError(
                f"The site exports, and the tariff's {rule} is not supported. Set net_metering or "
                "export_price_per_kwh under [tariff]."
            )

    def warnings(self, trace: Trace, is_for_a_year: bool = False) -> list[str]:
        """A year's accounts have no part months, and no earlier bills."""
        building, calendar, tariff = self.building, self.building.calendar, self.building.tariff
        excess_kw, lengths = trace.grid_kw - self.links[:, IMPORT_LIMIT], np.diff(calendar.day_starts)
        parts = [
            f"{month.month} ({month.days:.3g} days)" for _, month in self.months if month.days < month.whole_days - 1e-9
        ]
        changes = [str(day) for day in self.days if lengths[calendar.number_of(day)] != calendar.steps_per_day]
        history = (~np.isnan(building.measured_net_kw(calendar.steps_of(self.days[0]).start).sum(axis=1))).sum()
        is_monthly = tariff.demand or tariff.fixed_per_month or tariff.minimum_per_month
        gaps = f"{self.steps_left_out:,} steps have no load. They are left out of the bills, and the battery rests."
        part = f"Part months pay their demand charges in full, and a share of fixed ones: {', '.join(parts)}."
        short = f"Only {history} whole days precede the period, so the first weeks' forecasts are rough."
        over = (
            f"The import limit is exceeded in {(excess_kw > 1e-6).sum():,} steps, by up to {excess_kw.max():,.4g} kW."
        )
        found = {
            f"{self.steps_held:,} steps lie in gaps, and hold the last measured load.": self.steps_held,
            gaps: self.steps_left_out,
            part: parts and is_monthly and not is_for_a_year,
            f"The clocks change on {', '.join(changes)}. The tariff follows the local clock.": changes
            and not is_for_a_year,
            short: history < _SHORT_HISTORY_DAYS and building.histories and not is_for_a_year,
            over: excess_kw.max() > 1e-6,
            tariff.export_note: tariff.export_note
            and (tariff.sells_all_supply or trace.grid_kw.min() < 0 or (self.real_kw[1] > self.real_kw[0]).any()),
        }
        return [warning for warning, applies in found.items() if applies] + doubts_on_the_bill(
            building, None if is_for_a_year else self.days[0]
        )


def replayed_period(site: SiteData, first: dt.date, last: dt.date, seed: int) -> Period:
    checked_days(first, last)
    if unmeasured := [part.name for part in site.supply if is_uncertain(part) and not isinstance(part.source, History)]:
        raise InputError(
            f"Real days need measured or certain series, and [{unmeasured[0]}] is neither. Give it a file."
        )
    period = Period(Building(starting_on(site, first, last, least_days=0), first, last), first, last, seed)
    period.floor_day = period.days[-1] if site.sets_final_soc else None
    return period


def by_self_consumption(terms: Terms, real_kw: FloatArray, flexible_kw: FloatArray) -> Trace:
    """The inverter's usual rule: store each surplus and cover each deficit, whatever the price."""
    real_kw = real_kw + np.outer([1, 0], flexible_kw.sum(axis=0))
    wanted_kw = np.minimum(real_kw[0], terms.links[:, INVERTER]) - real_kw[1]
    return Trace.of(terms.follow(real_kw, wanted_kw, np.full(terms.time.steps, -np.inf)), flexible_kw)
