"""The most that a plant can earn, if it knows its supply and the prices."""

from collections.abc import Sequence

import numpy as np

from firmwatt.control.accounts import Account
from firmwatt.control.market.delivery import deals_of, rewards_of, run_steps
from firmwatt.control.market.settlement import Ledger
from firmwatt.control.trace import Trace
from firmwatt.control.value import solve_values
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.storage import storage_of

_SOC_POINTS = 201


def perfect_account(ledger: Ledger, battery: Battery, bids_kw: Sequence[FloatArray] = ()) -> Account:
    """It bids what it will deliver. Given `bids_kw`, it also knows the imbalance prices, and may deviate from its bid.

    It then takes the best of those bids and its own. A bid that was free to speculate would earn without bound.
    """
    prices, market, no_bands = ledger.prices, ledger.market, np.empty((0, 2))
    rows = _operated(
        ledger, battery, deals_of(0.0, *prices[[0, 0, 0]], *ledger.real_kw, *ledger.limits_kw, False), no_bands
    )
    own_kw = np.maximum(rows[1], -ledger.limits_kw[0])
    accounts = [ledger.settled(plant_trace(rows, own_kw), battery)]
    for bid_kw in (own_kw, *bids_kw) if bids_kw else ():
        deals = deals_of(bid_kw, *prices, *ledger.real_kw, *ledger.limits_kw, market.is_balance_only)
        accounts.append(ledger.settled(plant_trace(_operated(ledger, battery, deals, market.bands), bid_kw), battery))
    return min(accounts, key=lambda account: account.cost)


def _operated(ledger: Ledger, battery: Battery, deals: FloatArray, bands: FloatArray) -> FloatArray:
    storage, nothing = storage_of(battery, ledger.hours), np.zeros(_SOC_POINTS)
    values = solve_values(
        storage, rewards_of(storage, deals[:, None], bands), np.ones((len(deals), 1, 1)), nothing, nothing
    )
    return run_steps(storage, battery.initial_kwh, deals, bands, values[:, 0].copy(), np.full(len(deals), np.nan))


def plant_trace(rows: FloatArray, bid_kw: FloatArray) -> Trace:
    """From the rows that `run_steps` gives."""
    return Trace(rows[0], -rows[1], rows[2], np.empty((0, len(bid_kw))), bid_kw)
