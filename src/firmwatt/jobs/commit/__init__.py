"""The day-ahead promise."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, Unasked, always, when

DEFAULT_GAP = Unasked(0.005)

JOB = Job(
    name="commit",
    plan=Command(
        "commit",
        "How much can I promise for each step of tomorrow?",
        (
            the.DAY,
            the.METHOD.but(default="fast", help="fast, or the paper's big-m, ranking, lagrangian or hedging."),
            the.GAP.but(default=DEFAULT_GAP),
            the.WORKERS.but(default=1, help="Local processes for the bundles of hedging."),
            the.SCHEDULER,
            the.TIME_LIMIT,
            the.SEED,
        ),
    ),
    backtest=the.backtest(
        "backtest_commit",
        "Promise each day at its gate, and deliver it from the measured supply.",
        the.COMPARE.but(default="forecast,quantile,fraction,arma,perfect"),
        the.TIME_LIMIT.but(help="For each day's plan."),
    ),
    reads={
        **the.AGEING,
        **the.DAY_AHEAD,
        **the.DRAWS,
        **the.PRICES,
        **always("battery", "battery.final_soc", *the.WEAR, *the.GRID_LIMITS, "line", "commit.reliability"),
        **when("with dated prices", "commit.prices_known"),
        **when("on a site with lines", *the.BUSES),
        **when("for one day", "steps", "commit.validate_on", "prices.std"),
        **when("where no past day is replayed", "commit.confidence"),
        **when("in a backtest", "commit.shortfall_penalty_per_kwh", "commit.surplus_price_per_kwh"),
        **when("with the method lagrangian or hedging", "commit.decomposition"),
    },
    headlines={"profit": "profit", "upper_bound": "upper_bound", "gap": "gap", "reliability": "validation.reliability"},
    policies=("promise", "promise on a feeder"),
    has_own_demo=True,
)
