"""The day-ahead bid under imbalance settlement."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when

JOB = Job(
    name="bid",
    plan=Command(
        "bid",
        "What should I offer in tomorrow's auction, when deviations are charged?",
        (the.DAY, the.GAP, the.TIME_LIMIT, the.SEED),
    ),
    backtest=the.backtest(
        "backtest_bid",
        "Bid each day at its gate, run the plant on the measured supply, and settle it.",
        the.COMPARE.but(default="point-scheduled,point-replanned,commit,known-supply,known-prices"),
        the.TIME_LIMIT.but(help="For each day's bid."),
    ),
    reads={
        **the.DAY_AHEAD,
        **the.DRAWS,
        **the.AGEING,
        **the.PRICES,
        **always("market", "battery", "battery.final_soc", *the.WEAR, *the.GRID_LIMITS, "prices.std"),
        **when("for one day", "steps"),
    },
    headlines={"expected_revenue": "expected_revenue", "revenue_p05": "revenue_p05", "gap": "gap"},
    policies=("bid",),
)
