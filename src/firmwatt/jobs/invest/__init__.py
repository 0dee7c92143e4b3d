"""Which battery pays, on what our controller earns with it."""

from typing import Any

from firmwatt.jobs import declaration as the
from firmwatt.jobs.declaration import Command, Job, always, when


def _on_all_cores(values: dict[str, Any]) -> dict[str, Any]:
    from firmwatt.solvers.jit import cores

    return values | {"workers": cores() if values["workers"] is None else values["workers"]}


JOB = Job(
    name="invest",
    plan=Command(
        "invest",
        "Which battery pays, and when has it paid for itself?",
        (
            the.WORKERS,
            the.SCHEDULER,
            the.TIME_LIMIT.but(default=300.0, help="Start no further round of the search after this."),
            the.SEED,
        ),
        activity="Trying sizes",
        arguments=_on_all_cores,
    ),
    reads={
        **the.HOME,
        **always("invest", "battery.ageing", "battery.max_capacity_kwh", "battery.final_soc", "market"),
        **always("tariff.fixed_per_month", "tariff.minimum_per_month"),
        **when("with a [market]", "scenarios.model", "scenarios.count", "commit.gate_closure"),
    },
    headlines={"npv": "npv", "capacity_kwh": "capacity_kwh", "power_kw": "power_kw", "payback_years": "payback_years"},
    has_own_demo=True,
)
