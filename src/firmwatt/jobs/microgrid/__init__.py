"""Microgrid operation: capacities first, and then purchases and battery flows as each step unfolds."""

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when

_POWER_FLOW = (
    "grid.voltage_kv",
    "grid.voltage_tolerance",
    "line.limit_kvar",
    "line.resistance_ohm",
    "line.reactance_ohm",
)

JOB = Job(
    name="microgrid",
    plan=Command(
        "microgrid",
        "How do I buy, store and size as load, wind and price unfold?",
        (
            the.DAY,
            the.LAST_DAY.but(default=None, help="Also run the policy on the real days up to this one."),
            the.METHOD.but(help="sddp-select (the default), sddp, sddp-jensen, two-stage or extensive."),
            the.GAP,
            the.WORKERS.but(default=1, help="Threads for backward passes and simulations. They pay on large networks."),
            the.TIME_LIMIT,
            the.SEED,
        ),
        shows_bound=True,
    ),
    reads={
        **the.DAY_AHEAD,
        **the.PRICES,
        **when("on a site with lines", *the.BUSES, *_POWER_FLOW, *the.of_supply("power_factor")),
        **when("on a site with lines", "microgrid.loss_cost_per_kwh"),
        **always("battery", "battery.final_soc", "battery.capacity_cost_per_kwh_day", *the.WEAR, *the.GRID_LIMITS),
        **always("microgrid", "prices.std", "line"),
        **when("where it chooses the capacity", "battery.max_capacity_kwh"),
        **when("where it samples its outcomes", "microgrid.outcomes"),
        **when("with dated prices", "microgrid.prices_known"),
    },
    headlines={"cost": "simulated_cost.mean", "lower_bound": "lower_bound", "capacity_kwh": "capacity_kwh"},
    policies=("microgrid cuts",),
)
