"""How a plant that sells in a day-ahead auction is paid."""

import datetime as dt
from dataclasses import dataclass

from firmwatt.model.arrays import FloatArray
from firmwatt.model.series import Part


@dataclass(frozen=True, eq=False)
class Market:
    """It has long and short prices, which are one series under a single imbalance price; or else bands."""

    long: Part | None
    short: Part | None
    bands: FloatArray  # rows of the kW of deviation where each begins, and its penalty as a share of the price
    gate_closure: dt.time | None
    prices_known: bool
    delay_minutes: float  # from a step's start until its imbalance price is known
    is_balance_only: bool
    cvar_weight: float
    cvar_share: float
