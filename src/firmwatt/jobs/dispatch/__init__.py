"""Run a home or a building from now on."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, Option, always, when

_STATE = (
    "soc_kwh",
    "load_kw",
    "supply_kw",
    "peak_kw",
    "period_peaks_kw",
    "recent_load_kw",
    "interval_kw",
    "price_per_kwh",
)

JOB = Job(
    name="dispatch",
    plan=Command(
        "dispatch",
        "What should the battery and the flexible loads do from now on?",
        (
            Option("at", "--at --time", str, None, "When the plan starts, as 2024-05-12T13:45. Default: now.", "TIME"),
            Option("hours", "--hours", float, None, "How far it looks, up to a week. Default: 36."),
            *(the.STATE[name] for name in (*_STATE, "needs_kwh", "deadlines", "running")),
            the.TIME_LIMIT.but(help="For the exact schedule of a certain future."),
            the.SEED,
        ),
        arguments=the.with_state,
    ),
    backtest=the.backtest(
        "backtest_dispatch",
        "Run the site step by step on its measured days, and bill them.",
        the.COMPARE.but(
            default=None,
            help="Rivals with a controller of their own, of point-forecast, on-arrival and cheapest-hours; or none. "
            "Default: the last two, if there are flexible loads.",
        ),
        the.TIME_LIMIT.but(help="Not needed: each decision takes milliseconds."),
        arguments=the.without("time_limit_seconds"),
    ),
    reads={
        **the.HOME,
        **always("battery.final_soc"),
        **when("for a plan", "steps"),
        **when("in a backtest", "tariff.fixed_per_month", "tariff.minimum_per_month"),
    },
    headlines={"expected_cost": "expected_cost", "expected_saving": "expected_saving"},
    policies=("dispatch",),
    runs_a_building=True,
    has_tables=False,
    has_own_demo=True,
    day_argument="at",
)
