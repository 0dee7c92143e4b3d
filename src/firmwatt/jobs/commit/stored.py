"""Its policies in the policy format."""

from firmwatt.files.policy_records import BATTERY, BY_STEP, LIMITS_BY_STEP, ON_A_NETWORK, ROLES, TIME, check_buses
from firmwatt.files.policy_schema import Array, Record
from firmwatt.jobs.commit.policy import Promised, PromisedOnFeeder

RECORDS = (
    Record("promise", Promised, {"time": TIME, "battery": BATTERY, "roles": ROLES, "promise_kw": BY_STEP}),
    Record(
        "promise on a feeder",
        PromisedOnFeeder,
        {
            **ON_A_NETWORK,
            "promise_kw": BY_STEP,
            "import_limit_kw": LIMITS_BY_STEP,
            "planned_kwh": Array("batteries", "steps"),
        },
        check=lambda policy: check_buses(policy.network, policy.battery_buses, policy.series_buses),
    ),
)
