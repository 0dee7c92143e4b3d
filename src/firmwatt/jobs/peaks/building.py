"""A site with a measured load and a tariff, cut into days. Nothing here is handed to a policy whole."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.jobs.peaks.terms import DayTerms
from firmwatt.jobs.peaks.thresholds import MOST_CHARGES
from firmwatt.model.arrays import BoolArray, FloatArray, IntArray
from firmwatt.model.billing import BillingMonth, steps_per_interval
from firmwatt.model.errors import InputError
from firmwatt.model.gaps import SHORT_GAP_MINUTES
from firmwatt.model.horizon import Horizon, site_step_minutes, site_zone
from firmwatt.model.series import Dated, History, Part, Profile, by_clock
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import DemandCharge, Tariff
from firmwatt.model.timegrid import MINUTES_PER_DAY, TimeGrid, days_between, local_time
from firmwatt.uncertainty.intraday import DAYS_BACK, PastDays
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.outlook import expected_prices, is_measured

_SHORTEST_SLOT_MINUTES = 5


def require_tariff(site: SiteData) -> Tariff:
    if not any(part.role == "load" for part in site.supply):
        raise InputError("peaks needs a [load] series. `firmwatt init peaks` writes an example.")
    if site.tariff is None:
        raise InputError("peaks needs a [tariff], such as demand_charge_per_kw = 15, or urdb with a record's file.")
    return site.tariff


class Building:
    """A slot is a billing interval of the local clock. It holds one step or several."""

    def __init__(self, site: SiteData) -> None:
        self.tariff, self.site, self.zone = require_tariff(site), site, site_zone(site)
        if not is_measured(site):
            raise InputError(
                "Real days need a measured load: give [load] a file. Other series may have a file or certain values."
            )
        self.battery, self.step_minutes = site.one_battery("peaks", has_final_soc=False), site_step_minutes(site)
        self.interval_steps = steps_per_interval(self.tariff, self.step_minutes)
        self.slot_minutes = self.interval_steps * self.step_minutes
        if self.slot_minutes < _SHORTEST_SLOT_MINUTES or 60 % self.slot_minutes:
            raise InputError(
                f"Demand is measured over {self.slot_minutes:g} minutes, which should divide an hour and be at least "
                f"{_SHORTEST_SLOT_MINUTES}. It is the longer of step_minutes and billing_interval_minutes."
            )
        self.slots = round(MINUTES_PER_DAY / self.slot_minutes)
        self._histories = {part.name: part.source for part in site.supply if isinstance(part.source, History)}
        self._held = {name: source.actual.held(SHORT_GAP_MINUTES) for name, source in self._histories.items()}
        self._slot_starts: dict[dt.date, FloatArray] = {}

    def time_of(self, day: dt.date) -> TimeGrid:
        return TimeGrid.for_day(day, self.zone, self.step_minutes)

    def load_kw(self, time: TimeGrid) -> FloatArray:
        """Net of solar and wind. A gap holds its last value for two hours, and is NaN after that."""
        return self._net(self._held, time)

    def is_measured(self, time: TimeGrid) -> BoolArray:
        return ~np.isnan(self._net({name: each.actual.measured() for name, each in self._histories.items()}, time))

    def _net(self, series: dict[str, Dated], time: TimeGrid) -> FloatArray:
        parts_kw = (
            part.sign * (series[part.name].over(time) if part.name in series else _laid(part, time))
            for part in self.site.supply
        )
        return -sum(parts_kw, np.zeros(time.steps))

    def clock(self, first: dt.date, days: int) -> pd.DatetimeIndex:
        """The slots of so many days, with no zone."""
        return pd.date_range(first, periods=days * self.slots, freq=pd.Timedelta(minutes=self.slot_minutes))

    def _by_slot(self, series: dict[str, Dated], first: dt.date, days: int, known: Known | None) -> FloatArray:
        """Days x slots of the net load, as far as it was `known`."""
        dates = days_between(first, first + dt.timedelta(days=days - 1))
        if new := [day for day in dates if day not in self._slot_starts]:
            rows = by_clock(self.clock(new[0], (new[-1] - new[0]).days + 1), self.zone).reshape(-1, self.slots)
            self._slot_starts |= dict(zip(days_between(new[0], new[-1]), rows, strict=True))
        starts, seconds = np.array([self._slot_starts[day] for day in dates]), 60 * self.slot_minutes
        net_kw = np.zeros(starts.shape)
        for part in self.site.supply:
            if (own := series.get(part.name)) is None:
                net_kw -= part.sign * _laid(part, TimeGrid(self.slots, self.slot_minutes))
            else:
                net_kw -= part.sign * (known.measured(own, starts, seconds) if known else own.means(starts, seconds))
        return net_kw

    def _at_midnight(self, day: dt.date) -> Known:
        return Known(local_time(day, dt.time(), self.zone))

    def past(self, day: dt.date) -> PastDays:
        """The days before `day`."""
        first = day - dt.timedelta(days=DAYS_BACK)
        return PastDays.of(self._by_slot(self._held, first, DAYS_BACK, self._at_midnight(day)), day.weekday())

    def given_forecast_kw(self, day: dt.date) -> FloatArray | None:
        """The user's own, for the days of `past` and `day`, if every measured series has one."""
        forecasts = {name: source.forecast for name, source in self._histories.items() if source.forecast}
        if len(forecasts) < len(self._histories):
            return None
        return self._by_slot(forecasts, day - dt.timedelta(days=DAYS_BACK), DAYS_BACK + 1, None)

    def charges(self, month: int) -> list[list[DemandCharge]]:
        """In the order of `DayTerms`: all that run round the clock, and then each period's."""
        running = [charge for charge in self.tariff.demand if charge.schedule[month - 1].any()]
        flat = [charge for charge in running if charge.schedule[month - 1].all()]
        if len(running) - len(flat) >= MOST_CHARGES:
            raise InputError(f"The tariff has {len(running)} demand charges in one month; the limit is {MOST_CHARGES}.")
        return [flat, *([charge] for charge in running if charge not in flat)]

    def applies(self, month: int, stamps: pd.DatetimeIndex) -> BoolArray:
        """Stamps x that month's charges."""
        periods = [self.tariff.demand.index(group[0]) for group in self.charges(month)[1:]]
        return np.column_stack([np.ones(len(stamps), np.bool_), self.tariff.charges_at(stamps)[:, periods]])

    def terms(self, day: dt.date, soc_kwh: float, peaks_kw: FloatArray | None) -> DayTerms:
        """The month goes on, so the day has no final state of charge."""
        time, charges = self.time_of(day), self.charges(day.month)
        horizon, interval_starts = (
            Horizon.over_days(time),
            np.arange(time.steps) // self.interval_steps * self.interval_steps,
        )
        return DayTerms(
            time=time,
            battery=self.battery.starting_at(soc_kwh),
            import_limit_kw=horizon.limit_kw(self.site.import_limit_kw, "import_limit_kw"),
            export_limit_kw=horizon.limit_kw(self.site.export_limit_kw, "export_limit_kw"),
            floor_kwh=np.full(time.steps, self.battery.min_kwh),
            charge_names=("flat", *(group[0].name for group in charges[1:])),
            applies=self.applies(day.month, time.timestamps()[interval_starts]),
            interval_steps=self.interval_steps,
            opening_peaks_kw=np.zeros(len(charges)) if peaks_kw is None else peaks_kw,
            roles=self.site.roles,
        )

    def market_price(self, time: TimeGrid, is_forecast: bool) -> FloatArray:
        """`[prices]`, which add to the tariff's. A price is taken to be known at the start of its day."""
        prices = self.site.prices
        if prices is None:
            return np.zeros(time.steps)
        if isinstance(prices.source, History) and not is_forecast:
            prices = prices.with_source(History(prices.source.actual))
        return expected_prices(prices, Horizon.over_days(time))

    def energy_prices(self, day: dt.date, month_kwh: float) -> FloatArray:
        """What a kWh costs and earns in each slot of `day` and the next, whose market price is taken to be the same."""
        time, clock = self.time_of(day), self.clock(day, 2)
        slots = slots_of(time, self.slot_minutes)
        sums, counts = np.bincount(slots, self.market_price(time, is_forecast=True)), np.bincount(slots)
        market = np.interp(np.arange(self.slots), np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0])
        month = BillingMonth(self.tariff, clock, self.slot_minutes, np.tile(market, 2))
        return np.array(month.energy_prices(month_kwh, is_marginal=True))

    def peaks_before_kw(self, day: dt.date) -> dict[pd.Period, float]:
        """The measured peak of each month that a ratchet looks back on, with no battery."""
        month, back = pd.Period(day, "M"), self.tariff.ratchet.months if self.tariff.ratchet else 0
        earlier, known = (month - months for months in range(1, back + 1)), self._at_midnight(day)
        loads_kw = {
            each: self._by_slot(self._held, each.start_time.date(), each.days_in_month, known) for each in earlier
        }
        return {each: float(np.nan_to_num(load_kw).max()) for each, load_kw in loads_kw.items()}


def slots_of(time: TimeGrid, slot_minutes: float) -> IntArray:
    stamps = time.timestamps()
    return np.asarray((60 * stamps.hour + stamps.minute) // slot_minutes, np.int64)


def _laid(part: Part, time: TimeGrid) -> FloatArray:
    assert isinstance(part.source, Profile)
    return Horizon.over_days(time).lay(part.source.values, part.name)
