"""Which waiting appliances to start, under a power limit."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when

JOB = Job(
    name="appliances",
    plan=Command(
        "appliances",
        "Which waiting appliance starts now?",
        (
            the.DAY,
            the.METHOD.but(
                help="exact (the default where it is quick), index (the default elsewhere), adp, random, delay-a, "
                "delay-b, delay-c, price-a, price-b, price-c or unmanaged."
            ),
            the.TIME_LIMIT,
            the.SEED,
        ),
    ),
    reads={
        **the.PRICES,
        **always("steps", "grid.import_limit_kw", "appliance", "appliances"),
        **when("with appliances.generate and no import limit", "appliances.limit_share"),
    },
    headlines={"expected_cost": "expected_cost", "lower_bound": "lower_bound"},
    policies=("appliances",),
)
