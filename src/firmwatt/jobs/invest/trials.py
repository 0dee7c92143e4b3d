"""What batteries would have saved a site, in backtests that share their forecasts."""

import copy
import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from firmwatt.control.building.site import Building
from firmwatt.control.walk import Walker, walk_forward
from firmwatt.jobs.invest.finance import Size
from firmwatt.jobs.invest.sizing import KnownYear
from firmwatt.model.ageing import DAYS_PER_YEAR, BatteryUse
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.site import SiteData

_COVERED_SHARE = 0.95  # of a year, which then stands as it is


@dataclass(frozen=True, eq=False)
class Outcome:
    costs: pd.DataFrame  # months x the parts of the bill
    use: BatteryUse


class Venue(Protocol):
    """A building or a plant, with one size of solar."""

    warnings: list[str]

    def walker(self, batteries: Sequence[Battery]) -> tuple[Walker[Any], list[dt.date]]: ...

    def outcomes(self, batteries: Sequence[Battery], by_day: dict[dt.date, Any]) -> list[Outcome]: ...

    def without_battery(self) -> Outcome: ...

    def known_year(self) -> KnownYear: ...


def year_weight(days: float) -> float:
    return 1.0 if days >= _COVERED_SHARE * DAYS_PER_YEAR else DAYS_PER_YEAR / days


class Trials:
    """`savings` are by month and part of the bill, against the site as it stands, scaled up to a year."""

    def __init__(self, venue_of: Callable[[float], Venue], battery: Battery, executor: Executor, workers: int) -> None:
        self._venue_of, self._battery, self._executor, self._workers = venue_of, battery, executor, workers
        self.venue = venue_of(0.0)
        self._standing, self.year = self.venue.without_battery().costs, self.venue.known_year()
        self.savings: dict[Size, pd.DataFrame] = {}
        self.uses: dict[Size, BatteryUse] = {}

    def with_cells(self, battery: Battery) -> "Trials":
        """On the same site, with nothing tried yet."""
        other = copy.copy(self)
        other._battery, other.savings, other.uses = battery, {}, {}
        return other

    def battery_of(self, size: Size) -> Battery:
        """Unequal limits that the site gives stay as they are."""
        if not size.capacity_kwh:
            return NO_BATTERY
        battery = replace(self._battery, capacity_kwh=size.capacity_kwh)
        is_own = size.power_kw == max(battery.charge_kw, battery.discharge_kw)
        return battery if is_own else replace(battery, charge_kw=size.power_kw, discharge_kw=size.power_kw)

    def saving(self, size: Size) -> float:
        return float(self.savings[size].to_numpy().sum())

    def run(self, sizes: Sequence[Size], advance: Callable[[float], None]) -> None:
        """`advance` is told each further share of this work."""
        new = [size for size in dict.fromkeys(sizes) if size not in self.savings and size.capacity_kwh]
        venues = {kw: self._venue_of(kw) if kw else self.venue for kw in {size.added_solar_kw for size in sizes}}
        groups: dict[str, list[Size]] = {}
        for solar_kw, venue in venues.items():
            if (alone := Size(0.0, 0.0, solar_kw)) not in self.savings:
                self._keep(alone, venue.without_battery())
            own, parts = [size for size in new if size.added_solar_kw == solar_kw], max(self._workers // len(venues), 1)
            groups |= {f"{solar_kw} {part}": own[part::parts] for part in range(min(parts, len(own)))}
        batteries = {name: list(map(self.battery_of, group)) for name, group in groups.items()}
        walks = {name: venues[group[0].added_solar_kw].walker(batteries[name]) for name, group in groups.items()}
        days = sum(len(days) for _, days in walks.values())
        for name, by_day in walk_forward(walks, self._executor, lambda more: advance(more / days)).items():
            outcomes = venues[groups[name][0].added_solar_kw].outcomes(batteries[name], by_day)
            for size, outcome in zip(groups[name], outcomes, strict=True):
                self._keep(size, outcome)

    def _keep(self, size: Size, outcome: Outcome) -> None:
        weight, use = self.year.weight, outcome.use
        self.savings[size] = weight * (self._standing - outcome.costs)
        self.uses[size] = BatteryUse(weight * use.cycles, use.life_used and weight * use.life_used)


def solar_kw_per_kw(
    site: SiteData, array_kw: float | None, stamps: pd.DatetimeIndex, step_minutes: float
) -> FloatArray:
    """What each further kW of solar would give. With no `array_kw`, solar is not sized."""
    if array_kw is None:
        return np.zeros(len(stamps))
    building = Building(
        site.changed(
            tariff=None,
            flexible=(),
            step_minutes=step_minutes,
            supply=tuple(part for part in site.supply if part.role == "solar"),
        ),
        stamps[0].date(),
        stamps[-1].date(),
    )
    return np.asarray(
        np.maximum(np.nan_to_num(building.real_kw[1, building.calendar.stamps.get_indexer(stamps)]), 0.0) / array_kw
    )
