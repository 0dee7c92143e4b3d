"""Its policy in the policy format."""

from firmwatt.files.policy_records import BATTERY, ROLES, TIME
from firmwatt.files.policy_schema import Array, Record, Whole, demand
from firmwatt.jobs.size.problem import MeritOrder
from firmwatt.jobs.size.replay import IslandPolicy

_MERIT = Record(
    "merit order",
    MeritOrder,
    {
        "prices_per_kwh": Array("rows", lowest=0),
        "outputs_kw": Array("rows", "generators", lowest=0),
        "cost_terms": Array(3, "generators", lowest=0),
    },
    check=lambda merit: demand(len(merit.prices_per_kwh) >= 2, "the merit order is empty"),
)

RECORDS = (
    Record(
        "island",
        IslandPolicy,
        {
            "time": TIME,
            "battery": BATTERY,
            "merit": _MERIT,
            "plan": Array("steps", 6),
            "block_steps": Whole(1),
            "roles": ROLES,
        },
    ),
)
