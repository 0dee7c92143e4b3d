"""Make a controller at any moment, from what is known then."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.control.building import thresholds
from firmwatt.control.building.charges import Charges, PeakSpan
from firmwatt.control.building.connection import BUYING, INVERTER, SELLING
from firmwatt.control.building.controller import Controller
from firmwatt.control.building.guard import Guard
from firmwatt.control.building.midnight import DaysBefore, Midnight, typical_thresholds_kw
from firmwatt.control.building.outlook import Outlook, Paths
from firmwatt.control.building.site import Building
from firmwatt.control.building.terms import Terms, at_level
from firmwatt.control.operator import Memory
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.billing import EarlierBills
from firmwatt.model.timegrid import days_between
from firmwatt.uncertainty.intraday import RememberingForecast

_GUARDED_PATHS = 8  # for trading beside a guard, which has paths of its own
_KEPT_PLANS = 32
_KEEPING_BONUS = 0.01  # of the scale of prices: enough to break a tie
_UNGUARDED_QUANTILE = 0.7  # of the thresholds that the paths need


@dataclass(frozen=True)
class Position:
    """Where a site stands when a plan is made. Peaks are by the charges of the present `PeakSpan`, or empty."""

    soc_kwh: float
    earlier_peaks_kw: Mapping[pd.Period, float]  # of past bills
    peaks_kw: Sequence[float] = ()
    midnight_peaks_kw: Sequence[float] = ()

    @classmethod
    def of(cls, memory: Memory, battery: Battery, earlier_peaks_kw: Mapping[pd.Period, float]) -> "Position":
        """`earlier_peaks_kw` are for the bills that the memory has none of."""
        remembered_kw = {pd.Period(bill, "M"): peak_kw for bill, peak_kw in memory.earlier_peaks_kw.items()}
        soc_kwh = battery.initial_kwh if memory.soc_kwh is None else memory.soc_kwh
        return cls(soc_kwh, {**earlier_peaks_kw, **remembered_kw}, memory.peaks_kw, memory.midnight_peaks_kw)


class Planner:
    """It keeps the day's forecasts, so several batteries can be tried on one building side by side."""

    def __init__(self, building: Building, seed: int, is_shared: bool = False) -> None:
        self._is_shared = is_shared
        self.building, self._seed, self.outlook = building, seed, Outlook(building, seed)
        self._spans: dict[dt.date, PeakSpan] = {}
        self._prices_by_plan: dict[tuple[int, int, float], tuple[list[FloatArray], FloatArray]] = {}
        self._past: DaysBefore | None = None
        self._guards: dict[tuple[Battery, bool], Guard] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_past": None, "_guards": {}}

    def span(self, day: dt.date) -> PeakSpan:
        if day not in self._spans:
            span = PeakSpan(self.building.tariff, day, self.building.slot_minutes)
            self._spans |= dict.fromkeys(days_between(span.first, span.following - dt.timedelta(days=1)), span)
        return self._spans[day]

    def past(self, day: dt.date) -> DaysBefore:
        if self._past is None or self._past.day != day:
            self._past, self._guards = DaysBefore(self.building, self.outlook, self.span(day), day, self._seed), {}
            if self._is_shared and self._past.has_whole_day:
                self._past.forecast = RememberingForecast(**vars(self._past.forecast))
        return self._past

    def floors_kw(self, day: dt.date, earlier_peaks_kw: Mapping[pd.Period, float]) -> FloatArray:
        tariff = self.building.tariff
        if not tariff.demand:
            return np.zeros(1)
        return self.span(day).floors_kw(EarlierBills(tariff, earlier_peaks_kw).floors_kw(tariff.bill_of(day)))

    def controller(
        self, steps: slice, seconds: float, battery: Battery, position: Position, days_that_follow: int = 0
    ) -> Controller:
        """With no flexible load placed yet. `seconds` is the moment, which lies in the first of the steps.

        A certain future is taken to repeat on as many of `days_that_follow` as the bill has left.
        """
        building, calendar, paths = self.building, self.building.calendar, self.outlook.paths(steps)
        day, net_kw = calendar.day_of(steps.start), paths.mean_kw[0] - paths.mean_kw[1]
        (markets, links), site = self._prices(steps, seconds, net_kw), building.site
        terms = Terms(
            time=calendar.time_of(steps),
            battery=at_level(battery, position.soc_kwh),
            retention=battery._retention(building.step_minutes / 60),
            links=links,
            closing_per_kwh=0.0,
            devices=tuple(each.device for each in building.flexible),
            elapsed=float(seconds - calendar.seconds[steps.start]) / (60 * building.step_minutes),
            market_per_kwh=markets[0] if site.prices else None,
            exports_earn_market=len(markets) == 1 if site.prices else building.tariff.net_metering,
        )
        charges, guard, trades = self._charges(steps, position, paths), None, True
        if charges.prices_per_kw.any() and not paths.is_certain and self.past(day).has_whole_day:
            trades = _is_worth_trading(terms, paths)
            guard = self._guard(day, battery, position, trades, self._month_kwh(net_kw))
            next_bills_kw = _needed_kw(terms, charges, paths)[charges.own :] if charges.has_next_bill else np.empty(0)
            charges = _as_guarded(charges, guard, next_bills_kw)
            paths = paths.thinned(_GUARDED_PATHS)
        elif charges.prices_per_kw.any():
            charges = replace(charges, planned_kw=self._unguarded_kw(steps, terms, charges, paths, days_that_follow))
        terms = replace(terms, closing_per_kwh=_closing_per_kwh(terms, net_kw, bool(charges.prices_per_kw.any())))
        since_midnight = calendar.clock_steps[calendar.steps_of(day).start : steps.stop]
        slots = (since_midnight - calendar.number_of(day) * calendar.steps_per_day) // building.interval_steps
        return Controller(terms, paths, charges, trades, guard, slots, (), np.zeros((0, terms.time.steps)))

    def _prices(self, steps: slice, seconds: float, net_kw: FloatArray) -> tuple[list[FloatArray], FloatArray]:
        """The expected market prices, and the links. They are kept for the operators that plan at the same moment."""
        key = steps.start, steps.stop, seconds
        if key not in self._prices_by_plan:
            if len(self._prices_by_plan) >= _KEPT_PLANS:
                self._prices_by_plan.clear()
            markets = self.building.expected_markets(steps, seconds)
            self._prices_by_plan[key] = markets, self.building.links(steps, markets, self._month_kwh(net_kw))
        return self._prices_by_plan[key]

    def _month_kwh(self, net_kw: FloatArray) -> float:
        return 24 * 30 * float((net_kw if self.building.tariff.net_metering else np.maximum(net_kw, 0)).mean())

    def _charges(self, steps: slice, position: Position, paths: Paths) -> Charges:
        building, calendar = self.building, self.building.calendar
        first, last = calendar.day_of(steps.start), calendar.day_of(steps.stop - 1)
        spans = [self.span(first), *[self.span(last)] * (last >= self.span(first).following)]
        slots, places = np.divmod(calendar.clock_steps[steps] % calendar.steps_per_day, building.interval_steps)
        applies, own = [], len(spans[0].names)
        for span in spans:
            days = calendar.days[steps] - calendar.number_of(span.first)
            is_within = (days >= 0) & (days < len(span.applies) - 1)
            applies.append(span.applies[np.where(is_within, days, 0), slots] & is_within[:, None])
        floors_kw = [self.floors_kw(max(span.first, first), position.earlier_peaks_kw) for span in spans]
        opening_kw = np.zeros(sum(map(len, floors_kw)))
        opening_kw[:own] = position.peaks_kw or 0.0
        highest_kw = float((paths.load_kw - paths.supply_kw).max()) + sum(
            each.device.max_kw for each in building.flexible
        )
        lowest_kw = np.split(np.maximum(opening_kw, np.concatenate(floors_kw)), [own])
        prices = [span.prices_per_kw(low, 0 * low + highest_kw) for span, low in zip(spans, lowest_kw, strict=False)]
        names = tuple(name for span in spans for name in span.names)
        return Charges(
            names, own, np.hstack(applies), np.concatenate(prices), opening_kw, np.concatenate(floors_kw),
            0 * opening_kw, places, building.interval_steps,
        )  # fmt: skip

    def _guard(self, day: dt.date, battery: Battery, position: Position, trades: bool, month_kwh: float) -> Guard:
        """As of midnight, whenever in the day it is first asked for."""
        past, building = self.past(day), self.building
        if (battery, trades) not in self._guards:
            floors_kw = self.floors_kw(day, position.earlier_peaks_kw)
            midnight = Midnight(past, battery, np.maximum(position.midnight_peaks_kw or 0.0, floors_kw))
            links, supply_kw = None, np.zeros(building.slots)
            if trades:
                today = building.calendar.steps_of(day)
                firsts = np.arange(building.slots) * (today.stop - today.start) // building.slots
                markets = building.expected_markets(today, building.calendar.seconds[today.start])
                links = building.links(today, markets, month_kwh)[firsts]
                if links[:, BUYING].min() < 0:
                    supply_kw = self.outlook.paths(today).mean_kw[1, firsts]
            self._guards[battery, trades] = midnight.guard(links, supply_kw)
        return self._guards[battery, trades]

    def _unguarded_kw(
        self, steps: slice, terms: Terms, charges: Charges, paths: Paths, days_that_follow: int
    ) -> FloatArray:
        """The thresholds to hold, with no history to draw on.

        A bill that outlasts the plan gets those of a day that repeats. Else a plan would pay to lower the next bill's
        peak over the few hours that it sees of it.
        """
        calendar, planned_kw = self.building.calendar, _needed_kw(terms, charges, paths)
        if terms.time.days < 1:
            return planned_kw
        today, day = calendar.day_of(steps.start), slice(round(24 / terms.time.step_hours))
        last, following = today + dt.timedelta(days=days_that_follow), self.span(today).following
        bills = [(today, slice(charges.own), charges.applies[day, : charges.own])]
        if charges.has_next_bill:
            slots = calendar.clock_steps[steps][day] % calendar.steps_per_day // self.building.interval_steps
            bills.append((following, slice(charges.own, None), self.span(following).applies[0, slots]))
        net_kw = _net_kw(terms, paths)[day].mean(axis=1)
        for first, bill, applies in bills:
            days_left = min((self.span(first).following - first).days, (last - first).days + 1)
            if days_left > terms.time.days + 1:
                prices = charges.prices_per_kw[bill] / days_left
                planned_kw[bill] = typical_thresholds_kw(
                    terms.battery, net_kw, terms.links[day], applies, prices, planned_kw[bill], paths.mean_kw[1, day]
                )
        return planned_kw


def _as_guarded(charges: Charges, guard: Guard, next_bills_kw: FloatArray) -> Charges:
    prices = np.append(guard.prices_per_kw, charges.prices_per_kw[charges.own :])
    return replace(
        charges, prices_per_kw=prices, planned_kw=np.append(np.median(guard.later_kw, axis=0), next_bills_kw)
    )


def _net_kw(terms: Terms, paths: Paths) -> FloatArray:
    return np.asarray(paths.load_kw - np.minimum(paths.supply_kw, terms.links[:, INVERTER, None]))


def _needed_kw(terms: Terms, charges: Charges, paths: Paths) -> FloatArray:
    """The thresholds that most paths can hold. For a certain future, its schedule raises them as it must."""
    lowest_kw = np.maximum(charges.opening_kw, charges.floors_kw)
    if paths.is_certain:
        return lowest_kw
    net_kw, soc_kwh = _net_kw(terms, paths), terms.battery._at_its_limit().initial_kwh
    needed_kw = np.tile(lowest_kw, (net_kw.shape[1], 1))
    for path_kw, row_kw in zip(net_kw.T.copy(), needed_kw, strict=True):
        thresholds.raise_until_held(terms.storage, path_kw, charges.masks, soc_kwh, row_kw, charges.prices_per_kw)
    return np.asarray(np.quantile(needed_kw, _UNGUARDED_QUANTILE, axis=0))


def _is_worth_trading(terms: Terms, paths: Paths) -> bool:
    buying, selling = terms.links[:, BUYING], terms.links[:, SELLING]
    may_export = (paths.load_kw - paths.supply_kw).min() < 0 and (buying.any() or selling.any())
    return bool(np.ptp(buying) > 0 or min(buying.min(), selling.min()) < 0 or may_export or (selling > buying).any())


def _closing_per_kwh(terms: Terms, net_kw: FloatArray, has_charges: bool) -> float:
    """What stored energy saves on a day like the last, but no more than it costs to store. A floor takes its place."""
    battery, day = terms.battery, slice(-round(24 / terms.time.step_hours), None)
    if battery.final_soc > battery.min_soc:
        return 0.0
    buying, selling = terms.links[day, BUYING], terms.links[day, SELLING]
    refill = (buying.min() + battery.charge_cost_per_kwh) / battery.charge_efficiency
    if has_charges and not buying.any():  # energy is free, but is still better kept for a peak than thrown away
        return _KEEPING_BONUS * terms.dearest_per_kwh
    use = np.where(net_kw[day] > 0, buying, np.minimum(selling, buying)).mean() - battery.discharge_cost_per_kwh
    return float(max(refill if has_charges else min(refill, use * battery.discharge_efficiency), 0.0))
