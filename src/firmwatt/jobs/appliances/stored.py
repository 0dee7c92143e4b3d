"""Its policy in the policy format."""

import numpy as np

from firmwatt.files.policy_records import BY_STEP, LIMITS_BY_STEP, TIME, indexes
from firmwatt.files.policy_schema import Array, Items, Maybe, Record, Text, Whole, demand
from firmwatt.jobs.appliances import choice
from firmwatt.jobs.appliances.household import Household
from firmwatt.jobs.appliances.look_up import is_table_whole
from firmwatt.jobs.appliances.policy import StartPolicy

_HOUSEHOLD = Record(
    "household",
    Household,
    {
        "time": TIME,
        "names": Items(Text(), "appliances"),
        "power_kw": Array("appliances", lowest=0),
        "max_delay_steps": Array("appliances", dtype=np.int64, lowest=0, highest=10**6),
        "price_per_kwh": BY_STEP,
        "limit_kw": LIMITS_BY_STEP,
        **dict.fromkeys(("delay_cost", "late_cost"), Array("steps", "appliances", lowest=0)),
        **dict.fromkeys(
            ("request_probability", "finish_probability"), Array("steps", "appliances", lowest=0, highest=1)
        ),
    },
    check=lambda home: demand(0 < len(set(home.names)) == len(home.names), "the appliances lack names of their own"),
)


def _check(policy: StartPolicy) -> None:
    home, sizes = policy.home, policy.home.max_delay_steps + 3
    demand(policy.scores.shape[2] in (1, home.max_delay_steps.max() + 1), "the scores do not cover the waits")
    if policy.kind < choice.LOOK_UP:
        demand(policy.table.size == policy.strides.size == 1, "a rule with no table has one")
        return
    demand(len(sizes) <= choice.MOST_LOOKED_UP, "the table has too many appliances")
    if policy.kind == choice.BY_PAIRS:
        cells, strides = home.time.steps * int(sizes.sum()) ** 2, np.append(0, sizes.cumsum())
        is_whole = policy.table.size == cells and np.array_equal(policy.strides, strides)
    else:
        is_whole = is_table_whole(home, policy.table.size, policy.strides)
    demand(is_whole, "the table does not cover the states")


RECORDS = (
    Record(
        "appliances",
        StartPolicy,
        {
            "home": _HOUSEHOLD,
            "kind": Whole(0, 5),
            "scores": Array("steps", "appliances", "waits"),
            "slopes": Maybe(Array("steps", "appliances")),
            "table": Array("cells", dtype=np.float32),
            "strides": indexes("strides"),
        },
        check=_check,
    ),
)
