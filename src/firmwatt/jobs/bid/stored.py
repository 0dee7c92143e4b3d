"""Its policy in the policy format."""

import math

from firmwatt.control.market.policy import Bidding, SupplyChain
from firmwatt.files.policy_records import BATTERY, BY_STEP, TIME
from firmwatt.files.policy_schema import Array, Flag, Items, Record, Text, Whole, demand
from firmwatt.uncertainty.imbalance import Imbalance


def _check(policy: Bidding) -> None:
    demand(len(policy.closing) > 1, "the value at midnight has no grid")
    demand(len(policy.chain.supply_kw) * len(policy.imbalance.signals) > 0, "it has no level")


_CHAIN = Record(
    "supply chain",
    SupplyChain,
    {
        "supply_kw": Array("levels", "steps"),
        "generation_kw": Array("levels", "steps", lowest=0),
        "chances": Array("steps", "levels", "levels", lowest=0, highest=1),
    },
)
_IMBALANCE = Record(
    "imbalance",
    Imbalance,
    {
        "base": Array(2, "steps"),
        "slopes": Array(2, 3),
        "lag_steps": Whole(),
        "signals": Array("signals"),
        "shifts": Array(2, "signals"),
        "transitions": Array("signals", "signals", lowest=0, highest=1),
    },
)
RECORDS = (
    Record(
        "bid",
        Bidding,
        {
            "time": TIME,
            "battery": BATTERY,
            "roles": Items(Text(("solar", "wind", "load")), "series"),
            "bid_kw": BY_STEP,
            "limits_kw": Array(2, "steps", lowest=0, highest=math.inf),
            "bands": Array("bands", 2, lowest=0),
            "is_balance_only": Flag(),
            "expected_prices": BY_STEP,
            "are_prices_known": Flag(),
            "chain": _CHAIN,
            "imbalance": _IMBALANCE,
            "closing": Array("socs"),
        },
        check=_check,
    ),
)
