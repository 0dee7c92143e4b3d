"""The answers of `sweep` and `batch`: one row of headline figures for each run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from firmwatt.jobs import JOBS
from firmwatt.model.errors import FirmwattError, InfeasibleError, InputError
from firmwatt.model.result import Result

Row = dict[str, Any]

_MOST_WARNINGS = 20


def row_of(result: Result) -> Row:
    """Capacities are summed over the batteries."""
    summary, row = result.summary(), dict[str, Any](status="done")
    for column, place in JOBS[result._job].headlines.items():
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


def shared_warnings(rows: list[Row], name: str, prefix: str = "") -> list[str]:
    """The failures, and then the warnings of the other runs. Runs that say the same share a line."""
    labels: dict[str, list[str]] = {}
    for row in sorted(rows, key=lambda row: row["status"] == "done"):
        if row["message"]:
            labels.setdefault(row["message"].removeprefix(f"{row[name]}: "), []).append(str(row[name]))
    lines = [
        f"{prefix}{', '.join(runs[:3])}{f' and {len(runs) - 3:,} more' * (len(runs) > 3)}: {message}"
        for message, runs in labels.items()
    ]
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + [f"{more:,} more messages are in the table."] * (more > 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Runs(Result):
    """A row's `status` is "done", "infeasible", "bad input" or "failed". Its `message` has warnings or the error."""

    job: str
    rows: list[Row]

    def _frame(self, first: str) -> pd.DataFrame:
        columns = [first, "status", *JOBS[self.job].headlines, "currency", "method", "solve_seconds", "message"]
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
            self.key if self.key not in JOBS[self.job].headlines and self.key != "method" else "value"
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
