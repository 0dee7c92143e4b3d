"""The battery size of an island that has generators."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when

JOB = Job(
    name="size",
    plan=Command(
        "size",
        "How large a battery does this island need?",
        (
            the.METHOD.but(help="gaussian (the default), deterministic, bernstein, dual or replay."),
            the.TIME_LIMIT,
            the.SEED,
        ),
    ),
    reads={
        **always("steps", *the.SUPPLY, *the.of_supply("std", "forecast_column"), "generator", "size"),
        **always("battery", "battery.final_soc", "battery.capacity_cost_per_kwh_day", *the.WEAR),
        **when("where it chooses the capacity", "battery.max_capacity_kwh"),
        **when("with the method bernstein", "size.error_range_kw"),
        **when("with a method other than replay", "size.error_std_kw"),
    },
    headlines={
        "capacity_kwh": "capacity_kwh",
        "cost": "cost",
        "loss_of_load_probability": "replay.loss_of_load_probability",
    },
    policies=("island",),
)
