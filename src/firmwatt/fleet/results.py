"""The answers of `sweep` and `batch`: one row of headline figures for each run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError
from firmwatt.model.result import Result

Row = dict[str, Any]

# For each job, the columns of a row and where its summary has them. The first is the one to look at.
HEADLINES = {
    "commit": {"profit": "profit", "upper_bound": "upper_bound", "gap": "gap", "reliability": "validation.reliability"},
    "peaks": {"expected_peak_kw": "expected_peak_kw", "no_battery_peak_kw": "policies.none.mean_peak_kw"},
    "microgrid": {"cost": "simulated_cost.mean", "lower_bound": "lower_bound", "capacity_kwh": "capacity_kwh"},
    "size": {
        "capacity_kwh": "capacity_kwh",
        "cost": "cost",
        "loss_of_load_probability": "replay.loss_of_load_probability",
    },
    "feedin": {"revenue": "revenue", "upper_bound": "upper_bound", "no_battery_revenue": "baselines.no-battery"},
    "appliances": {"expected_cost": "expected_cost", "lower_bound": "lower_bound"},
}


def row_of(result: Result) -> Row:
    """Capacities are summed over the batteries."""
    summary, row = result.summary(), dict[str, Any](status="done")
    for column, place in HEADLINES[result._job].items():
        found: Any = summary
        for key in place.split("."):
            found = found[key]
        row[column] = sum(found) if isinstance(found, list) else found
    return (
        row
        | {key: summary[key] for key in ("currency", "method", "solve_seconds")}
        | {"message": " ".join(result.warnings)}
    )


def row_of_failure(error: BaseException) -> Row:
    if isinstance(error, InfeasibleError):
        return {"status": "infeasible", "message": str(error)}
    if isinstance(error, InputError):
        return {"status": "bad input", "message": str(error)}
    kind = "" if isinstance(error, FirmwattError) else f"{type(error).__name__}: "
    return {"status": "failed", "message": f"{kind}{error}"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs(Result):
    """A row's `status` is "done", "infeasible", "bad input" or "failed". Its `message` has warnings or the error."""

    job: str
    rows: list[Row]

    def _frame(self, first: str) -> pd.DataFrame:
        columns = [first, "status", *HEADLINES[self.job], "currency", "method", "solve_seconds", "message"]
        return pd.DataFrame(self.rows).reindex(columns=columns + ["folder"] * (first == "site")).set_index(first)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(Runs):
    """One job at each value of one setting. Each row has its `value`, `status` and the job's headline figures."""

    key: str
    _job = "sweep"
    _table_name = "sweep.csv"

    def to_frame(self) -> pd.DataFrame:
        """The table of `sweep.csv`."""
        return self._frame("value").rename_axis(
            self.key if self.key not in HEADLINES[self.job] and self.key != "method" else "value"
        )

    def _fields(self) -> dict[str, Any]:
        return {"of": self.job, "key": self.key, "rows": self.rows}


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch(Runs):
    """One job on many sites. Each row has its `site`, `status` and headline figures. `resumed` were done before."""

    resumed: int
    _job = "batch"
    _table_name = "summary.csv"

    @property
    def failed(self) -> int:
        return sum(row["status"] != "done" for row in self.rows)

    def to_frame(self) -> pd.DataFrame:
        """The table of `summary.csv`."""
        return self._frame("site")

    def _fields(self) -> dict[str, Any]:
        return {
            "of": self.job,
            "sites": len(self.rows),
            "failed": self.failed,
            "resumed": self.resumed,
            "rows": self.rows,
        }
