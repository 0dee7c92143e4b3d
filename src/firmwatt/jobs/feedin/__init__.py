"""Selling solar through a battery, with or without the grid's three-phase profile rules."""

from typing import Any

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, Unasked, always, when
from firmwatt.model.errors import InputError

DEFAULT_GAP = Unasked(0.001)


def _arguments(values: dict[str, Any]) -> dict[str, Any]:
    """The function takes the first of many days as `day`."""
    first_day = values.pop("first_day")
    if (first_day is None) != (values["last_day"] is None) or (values["day"] and first_day):
        raise InputError("Give either --day, or both --from and --to.")
    return values | {"day": values["day"] or first_day}


JOB = Job(
    name="feedin",
    plan=Command(
        "feedin",
        "What do I feed in, under the grid's profile rules?",
        (
            the.DAY,
            the.FIRST_DAY.but(default=None, help="Run many days, from this one."),
            the.LAST_DAY.but(default=None, help="The last of them."),
            the.METHOD.but(
                metavar="lp|mip|dp", help="Default: dp if the solar is uncertain; else mip under rules, and lp without."
            ),
            the.GAP.but(default=DEFAULT_GAP),
            the.WORKERS,
            the.SCHEDULER,
            the.TIME_LIMIT,
            the.SEED,
        ),
        days_worth_a_process=4,
        arguments=_arguments,
    ),
    reads={
        **{key: condition and "with the method dp" for key, condition in (the.DAY_AHEAD | the.DRAWS).items()},
        **the.PRICES,
        **always("battery", "battery.final_soc", *the.WEAR, "grid.export_limit_kw", "feedin"),
        **when("with no penalty_per_kw", "feedin.rules.forfeit_minutes"),
    },
    headlines={"revenue": "revenue", "upper_bound": "upper_bound", "no_battery_revenue": "baselines.no-battery"},
    policies=("feedin thresholds", "feedin profile", "feedin dp"),
)
