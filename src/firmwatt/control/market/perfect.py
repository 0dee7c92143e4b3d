"""The most that a plant can earn in the auction, if it knows its supply and the prices. It bids what it delivers."""

import numpy as np

from firmwatt.control.market.delivery import deals_of, rewards_of, run_steps
from firmwatt.control.market.operation import Delivered
from firmwatt.control.market.settlement import Ledger
from firmwatt.control.value import solve_values
from firmwatt.model.battery import Battery
from firmwatt.model.storage import storage_of

_SOC_POINTS = 201


def perfect_run(ledger: Ledger, battery: Battery) -> Delivered:
    storage, prices, nothing, bands = (
        storage_of(battery, ledger.hours),
        ledger.prices[0],
        np.zeros(_SOC_POINTS),
        np.empty((0, 2)),
    )
    deals = deals_of(0.0, prices, prices, prices, *ledger.real_kw, *ledger.limits_kw, False)
    values = solve_values(
        storage, rewards_of(storage, deals[:, None], bands), np.ones((len(deals), 1, 1)), nothing, nothing
    )
    run = run_steps(
        storage, battery.initial_kwh, deals, bands, values.reshape(len(deals), -1), np.full(len(deals), np.nan)
    )
    return Delivered(np.maximum(run[1], -ledger.limits_kw[0]), run[0], run[1], run[2])
