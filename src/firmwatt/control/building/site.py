"""A site over a run of days. What was measured reaches a decision only through `Known`."""

import datetime as dt
import functools

import numpy as np
import pandas as pd

from firmwatt.control.building.calendar import Calendar, is_days_worth
from firmwatt.control.building.connection import BUYING, EXPORT_LIMIT, IMPORT_LIMIT, INVERTER, SELLING
from firmwatt.control.building.prices import DatedPrices
from firmwatt.control.operator import Premises
from firmwatt.control.simulator import Readings
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.billing import steps_per_interval
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Flexible
from firmwatt.model.gaps import SHORT_GAP_MINUTES
from firmwatt.model.horizon import day_step_minutes, known_values, site_zone
from firmwatt.model.series import Dated, History, Part, Profile, Scenarios, by_clock
from firmwatt.model.site import SiteData
from firmwatt.model.storage import storage_of
from firmwatt.model.tariff import NO_TARIFF, Use
from firmwatt.uncertainty.intraday import DAYS_BACK
from firmwatt.uncertainty.known import Known

_USUAL_LOAD_FACTOR = 0.5  # places a plan among tiers in kWh per kW
_SHORTEST_SLOT_MINUTES = 5
_DAYS_AHEAD = 3  # that the last day's plans look into


class Building:
    """A slot is a billing interval of the local clock. It holds one step or several.

    `start_seconds` is where lists with a value for each step begin. With `is_whole` false, it has no inverter limit
    and no flexible load. `parts` are the series behind its meter.
    """

    def __init__(
        self, site: SiteData, first: dt.date, last: dt.date, start_seconds: float | None = None, is_whole: bool = True
    ) -> None:
        self.site, self.tariff, self.zone = site, site.tariff or NO_TARIFF, site_zone(site)
        self.step_minutes = day_step_minutes(site)
        self.interval_steps = steps_per_interval(self.tariff, self.step_minutes) if self.tariff.demand else 1
        self.slot_minutes = self.interval_steps * self.step_minutes
        if self.tariff.demand and (self.slot_minutes < _SHORTEST_SLOT_MINUTES or 60 % self.slot_minutes):
            raise InputError(
                f"Demand is measured over {self.slot_minutes:g} minutes, which should divide an hour and be at least "
                f"{_SHORTEST_SLOT_MINUTES}. It is the longer of step_minutes and billing_interval_minutes."
            )
        self.calendar = calendar = Calendar(first, last + dt.timedelta(days=_DAYS_AHEAD), self.zone, self.step_minutes)
        self.slots = calendar.steps_per_day // self.interval_steps
        self._start = 0 if start_seconds is None else calendar.step_at(start_seconds)
        self.flexible, self.inverter_kw = (site.flexible, site.inverter_kw) if is_whole else ((), np.inf)
        self.parts = [part for part in site.supply if part.role == "load" or not self.tariff.sells_all_supply]
        self.histories = {part: part.source for part in self.parts if isinstance(part.source, History)}
        self._held = {part: each.actual.held(SHORT_GAP_MINUTES) for part, each in self.histories.items()}
        self._by_clock = {part: self.by_clock(series) for part, series in self._held.items()}
        self.undated = {part: self._laid(part) for part in self.parts if part not in self.histories}
        self.markets = [self._market(site.prices), *([self._market(site.export_prices)] if site.export_prices else [])]
        self._tariff_places = self.tariff.periods_at(calendar.stamps), np.asarray(calendar.stamps.month - 1, np.int64)
        self.limits_kw = np.array([self._limit_kw(key, last) for key in ("import_limit_kw", "export_limit_kw")])
        rows = Calendar.clock(first - dt.timedelta(days=DAYS_BACK), len(calendar.clock_seconds), 1440)
        self.weekdays = self.tariff.weekdays_at(rows)  # of the rows of a table by the clock

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(role for role in self.site.roles if role == "load" or not self.tariff.sells_all_supply)

    def by_clock(self, series: Dated) -> FloatArray:
        return series.means(self.calendar.clock_seconds, 60 * self.step_minutes)

    def lay(self, values: FloatArray, name: str, own_minutes: float | None = None) -> FloatArray:
        is_day = own_minutes is not None or is_days_worth(values.shape[-1], self.site, self.step_minutes)
        return self.calendar.lay(values, name, is_day, self._start, own_minutes)

    def _laid(self, part: Part) -> FloatArray:
        """The mean of an undated series."""
        source = part.source
        if isinstance(source, Scenarios):
            return self.lay(source.table.mean(axis=0), part.name, source.step_minutes)
        assert isinstance(source, Profile)
        return self.lay(source.values, part.name)

    def _market(self, part: Part | None) -> DatedPrices | FloatArray:
        if part is None:
            return np.zeros(self.calendar.time.steps)
        return (
            DatedPrices(part.name, part.source, self.calendar) if isinstance(part.source, History) else self._laid(part)
        )

    def _limit_kw(self, key: str, last: dt.date) -> FloatArray:
        """A dated one must cover the days themselves, and holds its last value after them."""
        limit, calendar = getattr(self.site, key), self.calendar
        if not isinstance(limit, Dated):
            return self.lay(np.atleast_1d(np.inf if limit is None else limit), key)
        known_values(
            limit, calendar.time_of(slice(self._start, max(calendar.steps_of(last).start, self._start + 1))), key
        )
        return np.asarray(pd.Series(limit.over(calendar.time)).ffill().bfill())

    @functools.cached_property
    def real_kw(self) -> FloatArray:
        """The load and the supply of every step. A gap holds its last value for two hours, and is NaN after that."""
        found_kw = np.zeros((2, self.calendar.time.steps))
        for part in self.parts:
            own_kw = self._held[part].over(self.calendar.time) if part in self._held else self.undated[part]
            found_kw[int(part.role != "load")] += own_kw
        return found_kw

    def sold_kw(self, steps: IntArray) -> FloatArray | None:
        """Supply with a meter of its own, which the load and the battery never see."""
        sold_kw = [
            part.source.actual.over(self.calendar.time) if isinstance(part.source, History) else self._laid(part)
            for part in self.site.supply
            if part not in self.parts
        ]
        return np.nansum(sold_kw, axis=0)[steps] if sold_kw else None

    def is_measured(self, steps: slice) -> BoolArray:
        time = self.calendar.time_of(steps)
        return ~np.isnan(
            sum((each.actual.measured().over(time) for each in self.histories.values()), np.zeros(time.steps))
        )

    def measured(self, part: Part, step: int) -> FloatArray:
        """Days x steps by the clock, to the end of that step's day, as they were known when it began."""
        calendar = self.calendar
        rows = slice(int(self.calendar.days[step]), int(self.calendar.days[step]) + DAYS_BACK + 1)
        known = Known(calendar.stamps[step])
        is_known = known.has_measured(self._held[part], calendar.clock_seconds[rows], 60 * self.step_minutes)
        return np.where(is_known & self.histories[part].is_measured, self._by_clock[part][rows], np.nan)

    def net_kw(self, tables: dict[Part, FloatArray], step: int) -> FloatArray:
        """The net load from these series by the clock, and the undated ones as they are on that step's day."""
        calendar, day = self.calendar, self.calendar.steps_of(self.calendar.day_of(step))
        places = np.searchsorted(
            np.sort(calendar.clock_steps[day]) % calendar.steps_per_day, np.arange(calendar.steps_per_day)
        )
        parts = tables | {part: kw[day].take(places, mode="clip") for part, kw in self.undated.items()}
        nothing_kw = np.zeros(calendar.steps_per_day)  # a battery may stand alone
        load_kw, supply_kw = (
            sum((kw for part, kw in parts.items() if part.sign == sign), nothing_kw) for sign in (-1, 1)
        )
        return np.asarray(load_kw - np.minimum(supply_kw, self.inverter_kw))

    def measured_net_kw(self, step: int) -> FloatArray:
        net_kw = self.net_kw({part: self.measured(part, step) for part in self.histories}, step)
        return net_kw if self.histories else np.full((DAYS_BACK + 1, len(net_kw)), np.nan)

    def expected_markets(self, steps: slice, seconds: float) -> list[FloatArray]:
        """[prices] and any [export_prices], as expected at that moment."""
        return [
            each.expected(steps, seconds) if isinstance(each, DatedPrices) else each[steps] for each in self.markets
        ]

    def links(self, steps: slice, markets: list[FloatArray], month_kwh: float) -> FloatArray:
        """Each step's prices and limits, in a month that uses so much."""
        periods, months = (each[steps] for each in self._tariff_places)
        use = Use(month_kwh, 30, demand_kw=month_kwh / (24 * 30 * _USUAL_LOAD_FACTOR))
        buying, selling = self.tariff.energy_prices(periods, months, use, is_marginal=True)
        return self.links_at(steps, buying + markets[0], selling + markets[-1])

    def links_at(self, steps: slice | IntArray, buying: FloatArray, selling: FloatArray) -> FloatArray:
        links = np.empty((len(buying), 5))
        links[:, BUYING], links[:, SELLING], links[:, INVERTER] = buying, selling, self.inverter_kw
        links[:, IMPORT_LIMIT], links[:, EXPORT_LIMIT] = self.limits_kw[:, steps]
        return links

    def real_market(self, steps: IntArray) -> FloatArray:
        """What imports paid and exports earned on top of the tariff."""
        rows = []
        for market in self.markets:
            rows.append((market.actual if isinstance(market, DatedPrices) else market)[steps])
            if isinstance(market, DatedPrices) and np.isnan(rows[-1]).any():
                gap = int(steps[np.isnan(rows[-1]).argmax()])
                known_values(market.series, self.calendar.time_of(slice(gap, gap + 1)), f"[{market.name}]")
        return np.array([rows[0], rows[-1]])

    def readings(self, steps: slice) -> Readings:
        market, price = self.markets[0], {}
        if self.site.prices:
            price["price_per_kwh"] = (market.actual if isinstance(market, DatedPrices) else market)[steps].tolist()
        return Readings.of(self.calendar.time_of(steps), *self.real_kw[:, steps], **price)

    def premises(self, battery: Battery) -> Premises:
        return premises_of(self.site, battery, self.flexible)

    def earlier_peaks_kw(self, day: dt.date) -> dict[pd.Period, float]:
        """Of the bills before that day's: as the site gives them; or for a ratchet, the load's with no battery."""
        tariff, bill = self.tariff, self.tariff.bill_of(day)
        if (tariff.ratchet or tariff.is_yearly) and tariff.billed_peaks_kw is not None:
            return {month: peak_kw for month, peak_kw in tariff.billed_peaks_kw.items() if month < bill}
        peaks_kw, step = {}, self.calendar.steps_of(day).start
        known = Known(self.calendar.stamps[step])
        for month in (bill - back for back in range(1, 1 + (tariff.ratchet.months if tariff.ratchet else 0))):
            first, following = tariff.first_day_of(month), tariff.first_day_of(month + 1)
            starts = by_clock(Calendar.clock(first, (following - first).days, self.step_minutes), self.zone)
            starts = starts.reshape(-1, self.calendar.steps_per_day)
            tables = {part: known.measured(each, starts, 60 * self.step_minutes) for part, each in self._held.items()}
            peaks_kw[month] = float(np.nan_to_num(self.by_slot(self.net_kw(tables, step))).max()) * bool(tables)
        return peaks_kw

    def by_slot(self, by_step: FloatArray) -> FloatArray:
        """From a table by the clock."""
        return np.asarray(by_step.reshape(*by_step.shape[:-1], -1, self.interval_steps).mean(axis=-1))


def premises_of(site: SiteData, battery: Battery | None, flexible: tuple[Flexible, ...]) -> Premises:
    minutes, tariff = day_step_minutes(site), site.tariff or NO_TARIFF
    markets = [part.source for part in (site.prices, site.export_prices) if part]
    return Premises(
        zone=site_zone(site),
        step_minutes=minutes,
        storage=storage_of(battery, minutes / 60) if battery and battery.capacity_kwh else None,
        capacity_kwh=battery.capacity_kwh if battery else 0.0,
        flexible=flexible,
        published_at=tuple(each.published_at for each in markets if isinstance(each, History) and each.published_at),
        billing_day=tariff.billing_day if tariff.demand else None,
        has_yearly_peak=tariff.is_yearly,
    )


def home_battery(site: SiteData, job: str) -> Battery:
    """Its `final_soc` is a floor only where the site writes it."""
    if not (site.prices or site.export_prices or site.tariff):
        raise InputError(f"{job} needs [prices] or a [tariff]. For a flat price, write values = 0.3 under [prices].")
    return site.one_battery(job, has_final_soc=site.sets_final_soc, has_self_discharge=True)
