"""What batteries would have saved a site, in backtests that share their forecasts."""

import copy
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from firmwatt.control.accounts import Account
from firmwatt.control.operator import OURS
from firmwatt.control.simulator import Entrant, replay
from firmwatt.jobs.arguments import quietly
from firmwatt.jobs.invest.finance import Size
from firmwatt.jobs.invest.venues import BuildingVenue, PlantVenue
from firmwatt.model.ageing import DAYS_PER_YEAR, BatteryUse, use_of
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.solvers.executor import InlineExecutor

Venue = BuildingVenue | PlantVenue
_WARM_UP_DAYS = 2  # the first are run beforehand, so that the year begins with the state of charge of any midnight


class Trials:
    """`savings` are by month and part of the bill, and add up to a year's.

    They are against the site as it stands, under our own operator with no battery.
    """

    def __init__(
        self,
        venue_of: Callable[[float], Venue],
        battery: Battery,
        solar_kw: float | None,
        executor: Executor,
        workers: int,
    ) -> None:
        self._venue_of, self._battery, self._executor, self._workers = venue_of, battery, executor, workers
        self.venue = venue_of(0.0)
        (idle,) = replay([(self.venue.record, [Entrant(OURS, NO_BATTERY)])], InlineExecutor(), quietly)
        self.year, self.warnings = self.venue.known_year(idle, solar_kw), self.venue.warnings(idle)
        self._standing = self.venue.year_costs(idle)
        self.savings = {Size(0.0, 0.0): 0 * self._standing}
        self.uses = {Size(0.0, 0.0): BatteryUse(0.0, 0.0)}

    def with_cells(self, battery: Battery) -> "Trials":
        """On the same site, with no battery tried yet."""
        other = copy.copy(self)
        other._battery, other.uses = battery, dict(self.uses)
        other.savings = {size: saving for size, saving in self.savings.items() if not size.capacity_kwh}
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
        """`advance` is told the share of this work that is done."""
        alone = (Size(0.0, 0.0, size.added_solar_kw) for size in sizes)
        new = [size for size in dict.fromkeys([*alone, *sizes]) if size not in self.savings]
        venues = {kw: self._venue_of(kw) if kw else self.venue for kw in {size.added_solar_kw for size in new}}
        groups: list[list[Size]] = []
        for solar_kw in venues:
            own, parts = [size for size in new if size.added_solar_kw == solar_kw], max(self._workers // len(venues), 1)
            groups += [own[part::parts] for part in range(min(parts, len(own)))]
        runs = [
            (
                venues[group[0].added_solar_kw].record,
                [Entrant(OURS, self.battery_of(size), _WARM_UP_DAYS) for size in group],
            )
            for group in groups
        ]
        accounts = replay(runs, self._executor, lambda done, total: advance(done / total))
        for size, account in zip((size for group in groups for size in group), accounts, strict=True):
            self._keep(size, venues[size.added_solar_kw], account)

    def _keep(self, size: Size, venue: Venue, account: Account) -> None:
        use = use_of(account.battery, account.trace.soc_kwh, account.days, venue.site.ageing)
        weight = DAYS_PER_YEAR / account.days
        self.savings[size] = self._standing - venue.year_costs(account)
        self.uses[size] = BatteryUse(weight * use.cycles, use.life_used and weight * use.life_used)
