"""A plant that sells in an auction, as `backtest bid` runs it."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from firmwatt.control.market.operation import OURS, REPLANNED, TradedDay, Trader, Traders, tradable_days
from firmwatt.control.market.plant import Plant
from firmwatt.control.market.settlement import Ledger
from firmwatt.jobs.invest.history import LEAST_DAYS
from firmwatt.jobs.invest.sizing import KnownYear
from firmwatt.jobs.invest.trials import Outcome, solar_kw_per_kw, year_weight
from firmwatt.model.ageing import use_of
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days
from firmwatt.uncertainty.known import starting_on


class PlantVenue:
    def __init__(
        self, site: SiteData, first_and_last: tuple[dt.date, dt.date], seed: int, solar_kw: float | None
    ) -> None:
        self._site, self._plant = site, Plant(starting_on(site, *first_and_last), seed, "invest")
        asked, idle = checked_days(*first_and_last), Traders(self._plant, {"0": Trader(REPLANNED, NO_BATTERY)})
        self._solar_kw, self._days = solar_kw, tradable_days(self._plant, asked)
        self._idle = Ledger([traded for day in self._days if (traded := idle.run_day(day))], self._plant.market)
        if len(self._idle.days) < LEAST_DAYS:
            raise InputError(
                f"The history is too short: {len(self._idle.days)} days can be replayed, and invest needs {LEAST_DAYS}."
            )
        skipped = len(asked) - len(self._idle.days)
        self.warnings = [f"{skipped:,} days lack a measured supply, prices or history, and are skipped."] * bool(
            skipped
        )

    def walker(self, batteries: Sequence[Battery]) -> tuple[Traders, list[dt.date]]:
        has_floor = "battery.final_soc" in self._site.written_keys
        return Traders(
            self._plant, {str(at): Trader(OURS, each, has_floor) for at, each in enumerate(batteries)}
        ), self._days

    def outcomes(self, batteries: Sequence[Battery], by_day: dict[dt.date, TradedDay]) -> list[Outcome]:
        ledger = Ledger([by_day[day] for day in sorted(by_day)], self._plant.market)
        return [self._outcome(ledger, str(at), battery) for at, battery in enumerate(batteries)]

    def without_battery(self) -> Outcome:
        return self._outcome(self._idle, "0", NO_BATTERY)

    def _outcome(self, ledger: Ledger, name: str, battery: Battery) -> Outcome:
        run = ledger.joined(name)
        ledger.record(run, battery)  # audits it
        costs = pd.DataFrame(-ledger.revenues(run, battery)[:2].T, columns=["auction", "imbalance"])
        by_month = costs.groupby(ledger.stamps.tz_localize(None).to_period("M").astype(str)).sum()
        return Outcome(by_month, use_of(battery, run.soc_kwh, len(ledger.days), self._site.ageing))

    def known_year(self) -> KnownYear:
        """With foresight there is no imbalance, with a battery or without."""
        ledger = self._idle
        (net_kw, generation_kw), prices = ledger.real_kw, ledger.prices[0]
        load_kw = generation_kw - net_kw
        least_kw, most_kw = np.maximum(-net_kw, -ledger.limits_kw[1]), np.minimum(load_kw, ledger.limits_kw[0])
        return KnownYear(
            step_hours=ledger.hours,
            weight=year_weight(len(ledger.days)),
            load_kw=load_kw,
            supply_kw=generation_kw,
            solar_kw_per_kw=solar_kw_per_kw(self._site, self._solar_kw, ledger.stamps, 60 * ledger.hours),
            buying=prices,
            selling=prices,
            limits_kw=ledger.limits_kw,
            inverter_kw=np.inf,
            intervals=np.arange(len(prices)),
            demands=[],
            idle_grid_kw=np.where(prices < 0, np.maximum(most_kw, least_kw), least_kw),
        )
