"""Peak shaving under a demand charge."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when

JOB = Job(
    name="peaks",
    plan=Command(
        "peaks",
        "How do I run the battery against a demand charge?",
        (
            the.DAY,
            the.METHOD.but(
                help="controller (the default with a measured load), dp (the default without), dp-blind, saa, "
                "threshold, threshold-replan or threshold-tuned."
            ),
            the.TIME_LIMIT,
            the.SEED,
        ),
    ),
    backtest=the.backtest(
        "backtest_peaks",
        "Control the battery step by step on the measured load, and bill each month.",
        the.COMPARE.but(
            default="last-month,threshold-replan", help="Our rivals, of last-month, threshold-replan and saa; or none."
        ),
        the.TIME_LIMIT.but(help="Not needed: each decision takes milliseconds."),
        arguments=the.without("time_limit_seconds"),
    ),
    reads={
        **the.AGEING,
        **always(*the.SUPPLY, *the.of_supply("std"), "battery", *the.GRID_LIMITS, "tariff"),
        **when("with no measured load", "steps", "battery.final_soc", "scenarios.count"),
        **when("with a measured load", *the.WEAR, *the.PRICES, *the.of_supply("forecast_column")),
        **when("with a measured load", *the.BILL, *the.HOME_PRICES),
        **when("in a backtest", "tariff.fixed_per_month", "tariff.minimum_per_month"),
        **when("for one day", "peaks"),
    },
    headlines={"expected_peak_kw": "expected_peak_kw", "no_battery_peak_kw": "policies.none.mean_peak_kw"},
    policies=(
        "peaks threshold",
        "peaks replanned threshold",
        "peaks dp",
        "peaks saa",
        "peaks controller",
        "peaks shaving",
    ),
    runs_a_building=True,
)
