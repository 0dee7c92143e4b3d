"""What the reports of `sweep` and `batch` share."""

from firmwatt.api.fleet.results import Row, Runs
from firmwatt.jobs import JOBS
from firmwatt.report.page import Table
from firmwatt.report.wording import amount, percent

SHARES = ("gap", "reliability", "loss_of_load_probability")


def label(column: str) -> str:
    words = column.replace("_kwh", " kWh").replace("_kw", " kW").replace("_", " ")
    return words[0].upper() + words[1:]


def cell(row: Row, column: str) -> str:
    if (value := row.get(column)) is None:
        return ""
    if column in SHARES:
        return percent(value, 2 if column == "gap" else 1)
    return amount(value, value / 10)


def table(runs: Runs, first: str, heading: str, rows: list[Row]) -> Table:
    columns, has_failures = list(JOBS[runs.job].headlines), any(row["status"] != "done" for row in rows)
    cells = [
        [str(row[first]), *[row["status"]] * has_failures, *(cell(row, column) for column in columns)] for row in rows
    ]
    return Table([heading, *["Status"] * has_failures, *map(label, columns)], cells)
