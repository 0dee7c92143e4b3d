"""The largest input that is taken. Anything larger is refused before the work starts."""

from firmwatt.model.errors import InputError

FILE_BYTES = 500_000_000
NESTED_FILE_BYTES = 200_000_000  # JSON and XML, which take many times their size in memory
SITE_FILE_BYTES = 10_000_000
UNPACKED_BYTES = 500_000_000
ROWS = 10_000_000
COLUMNS = 20_000
CELLS = 60_000_000
SCENARIOS = 1_000_000
BACKTEST_DAYS = 15_000
PLAN_STEPS = 1_500
PLAN_CELLS = 30_000_000
LONG_STEPS = 400_000  # of a sizing or a backtest
BID_CELLS = 2_000_000
FEEDER_CELLS = 10_000_000
SWEEP_VALUES = 1_000
APPLIANCES = 2_000
FLEXIBLE_LOADS = 20
SESSIONS = 100_000
DISPATCH_HOURS = 168
LINES = 1_000


def require_at_most(amount: float, limit: int, what: str, remedy: str) -> None:
    """`what` reads on from the amount, as in "rows in load.csv"."""
    if amount > limit:
        raise InputError(f"{amount:,.0f} {what}: the limit is {limit:,}. {remedy}")


def require_plannable(scenarios: int, steps: int) -> None:
    require_at_most(steps, PLAN_STEPS, "steps in one plan", "Set `steps`, or a longer `step_minutes`.")
    require_at_most(scenarios, SCENARIOS, "scenarios", "Use a sample of them.")
    require_at_most(scenarios * steps, PLAN_CELLS, "scenarios x steps", "Use fewer scenarios or longer steps.")
