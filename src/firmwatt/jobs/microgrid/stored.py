"""Its policy in the policy format."""

from firmwatt.files.policy_records import AMOUNT, BY_STEP, LIMIT, LIMITS_BY_STEP, ON_A_NETWORK, SHARE, check_buses
from firmwatt.files.policy_schema import Array, Flag, Items, Record, demand
from firmwatt.jobs.microgrid.outcomes import Memory
from firmwatt.jobs.microgrid.policies import CutPolicy
from firmwatt.jobs.microgrid.problem import Microgrid

_GRID = Record(
    "microgrid",
    Microgrid,
    {
        **ON_A_NETWORK,
        "kvar_per_kw": Array("series"),
        "import_limit_kw": LIMITS_BY_STEP,
        "export_limit_kw": LIMITS_BY_STEP,
        "unserved_cost_per_kwh": AMOUNT,
        "is_unserved_cost_given": Flag(),
        "loss_cost_per_kwh": AMOUNT,
        "sell_price_share": SHARE,
        "max_total_capacity_kwh": LIMIT,
        "largest_flows": Array(2, "lines", lowest=0),
    },
    check=lambda grid: check_buses(grid.network, grid.battery_buses, grid.series_buses),
)
_MEMORY = Record(
    "microgrid memory",
    Memory,
    {
        "mean_kw": Array("steps", "series"),
        "spread_kw": BY_STEP,
        "persistence": Array("steps", lowest=0, highest=1),
        "loadings_kw": Array("steps", "series"),
        "largest_error": AMOUNT,
        "price_edges": Array("steps", "nodes-1"),
    },
)


def _check_cuts(policy: CutPolicy) -> None:
    demand(all(len(cuts) for nodes in policy.cuts[:-1] for cuts in nodes), "a step has no cut")


RECORDS = (
    Record(
        "microgrid cuts",
        CutPolicy,
        {
            "grid": _GRID,
            "memory": _MEMORY,
            "cuts": Items(Items(Array("cuts", "2*batteries+2"), "nodes", own_size="cuts"), "steps"),
        },
        check=_check_cuts,
    ),
)
