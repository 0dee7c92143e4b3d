"""`backtest bid`: our bids and their rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firmwatt.control.accounts import Account
from firmwatt.control.backtest import IDLE, NO_BATTERY_RIVAL, PERFECT, Backtest, Request, ahead_of_perfect
from firmwatt.control.market.delivery import deals_of, follow_schedule
from firmwatt.control.market.perfect import perfect_account, plant_trace
from firmwatt.control.market.plant import Plant
from firmwatt.control.market.settlement import Ledger, MarketDays
from firmwatt.control.market.trader import KNOWN_PRICES, KNOWN_SUPPLY, REPLANNED, SCHEDULED
from firmwatt.control.operator import OURS
from firmwatt.control.simulator import Entrant
from firmwatt.jobs import JOBS
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.site import SiteData
from firmwatt.model.storage import storage_of
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

RIVALS = (SCHEDULED, REPLANNED, "commit", KNOWN_SUPPLY, KNOWN_PRICES)
_ALWAYS = (PERFECT, NO_BATTERY_RIVAL, IDLE)


@dataclass(frozen=True, kw_only=True)
class BidRecord:
    """How one policy did. `revenue` is `auction` plus `imbalance` less `wear`; `imbalance_kwh` sums deviations."""

    revenue: float
    auction: float
    imbalance: float
    wear: float
    imbalance_kwh: float

    @classmethod
    def _of(cls, account: Account) -> "BidRecord":
        auction, imbalance = (-account.costs.sum()).tolist()
        deviation_kwh = float(account.step_hours * np.abs(account.trace.grid_kw + account.trace.bid_kw).sum())
        return cls(
            revenue=-account.cost, auction=auction, imbalance=imbalance, wear=account.wear, imbalance_kwh=deviation_kwh
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BidBacktest(Backtest):
    """What each policy would have earned. Ours is "firmwatt".

    Each of `policies` has `revenue`, its parts `auction`, `imbalance` and `wear`, and `imbalance_kwh`.
    """

    policies: dict[str, BidRecord]
    days_skipped: int
    _record: Ledger
    _job = "backtest bid"

    def _gain_of(self, name: str) -> float | None:
        return self.policies[name].revenue - self.policies[OURS].revenue if name in self.policies else None

    def _fields(self) -> dict[str, Any]:
        return {
            "days": len(self._record.days),
            "days_skipped": self.days_skipped,
            "policies": self.policies,
            "battery_earned": self._battery_gain,
            "worth_of_supply_forecast": self._gain_of(KNOWN_SUPPLY),
            "worth_of_price_forecast": self._gain_of(KNOWN_PRICES),
        }


def replay_bids(site: SiteData, request: Request, options: SolveOptions) -> BidBacktest:
    rivals, battery = request.rivals(RIVALS, _ALWAYS), site.one_battery("bid")
    plant = Plant(starting_on(site, request.first, request.last), options.seed)
    asked = checked_days(request.first, request.last)
    record, has_history = MarketDays(plant, asked, options.time_limit_seconds), site.has_supply_history
    is_telling = {"commit": False, KNOWN_SUPPLY: has_history, KNOWN_PRICES: not plant.are_prices_known}
    entrants = {name: Entrant(name, battery) for name in (OURS, *rivals) if is_telling.get(name, True)}
    entrants |= {NO_BATTERY_RIVAL: Entrant(OURS, NO_BATTERY), IDLE: Entrant(REPLANNED, NO_BATTERY)}
    promises, warnings = None, list[str]()
    if "commit" in rivals and has_history:
        promises = request.executor.submit(_promises_kw, plant, (record.days[0], record.days[-1]), options)
    accounts, ledger = request.accounts(record, entrants, may_split=False), record.ledger  # the forecasts take longest
    if promises is not None:
        promised_kw, warnings = promises.result()
        accounts |= {} if promised_kw is None else {"commit": _covering(ledger, battery, promised_kw)}
    accounts[PERFECT] = _perfect(ledger, battery, accounts)
    if skipped := len(asked) - len(ledger.days):
        warnings.append(
            f"{skipped:,} days lack a measured supply, prices, imbalance prices or history, and are skipped."
        )
    return BidBacktest.of(
        request,
        plant.site,
        accounts,
        warnings,
        ahead_of_perfect(accounts, accounts[PERFECT]),
        policies={name: BidRecord._of(accounts[name]) for name in (OURS, *RIVALS, *_ALWAYS) if name in accounts},
        days_skipped=skipped,
        _record=ledger,
        _table=_table(ledger, accounts[OURS]),
    )


def _perfect(ledger: Ledger, battery: Battery, accounts: dict[str, Account]) -> Account:
    """It trades on imbalance prices where the others see them in time to, or where one has gained by deviating."""
    may_trade = ledger.shows_imbalance_prices and not ledger.market.is_balance_only
    if not may_trade and not ahead_of_perfect(accounts, perfect := perfect_account(ledger, battery)):
        return perfect
    return perfect_account(ledger, battery, [account.trace.bid_kw for account in accounts.values()])


def _table(ledger: Ledger, ours: Account) -> pd.DataFrame:
    """The supply is net of the load."""
    trace, supply_kw = ours.trace, ledger.real_kw[0]
    columns = {
        "bid_kw": trace.bid_kw,
        "supply_kw": supply_kw,
        "curtailed_kw": np.maximum(supply_kw + trace.battery_kw + trace.grid_kw, 0.0).round(9),
        "battery_kw": trace.battery_kw + 0.0,
        "delivered_kw": 0.0 - trace.grid_kw,
        "soc_kwh": trace.soc_kwh,
        "price_per_kwh": ledger.prices[0],
    }
    return pd.DataFrame(columns, ledger.stamps)


def _promises_kw(
    plant: Plant, period: tuple[dt.date, dt.date], options: SolveOptions
) -> tuple["pd.Series[float] | None", list[str]]:
    """What `commit` would have promised, with no more knowledge of the prices."""
    try:
        return JOBS["commit"].module("backtest").promises_kw(plant.site, period, plant.are_prices_known, options), []
    except (InputError, InfeasibleError) as error:
        return None, [f"`commit` is left out: {error}"]


def _covering(ledger: Ledger, battery: Battery, promised_kw: "pd.Series[float]") -> Account:
    """As `commit` runs: the battery covers each deficit and stores each surplus, and the rest is curtailed."""
    import_kw, export_kw = ledger.limits_kw
    bid_kw = promised_kw.reindex(ledger.stamps, fill_value=0.0).to_numpy(np.float64).clip(-import_kw, export_kw)
    deals = deals_of(bid_kw, 1.0, -1.0, 1.0, *ledger.real_kw, import_kw, export_kw, True)
    run = follow_schedule(storage_of(battery, ledger.hours), battery.initial_kwh, deals, bid_kw - ledger.real_kw[0])
    return ledger.settled(plant_trace(run, bid_kw), battery)
