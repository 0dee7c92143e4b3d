"""The report of `sweep`."""

import numpy as np

from firmwatt.api.fleet import runs
from firmwatt.api.fleet.results import Sweep
from firmwatt.jobs import JOBS
from firmwatt.report import charts
from firmwatt.report.page import Chart, Figure, Page, Section
from firmwatt.report.wording import titled

_BOUNDS = ("upper_bound", "lower_bound")


def page(result: Sweep) -> Page:
    table, done = (
        runs.table(result, "value", result.key, result.rows),
        [row for row in result.rows if row["status"] == "done"],
    )
    first, *others = (column for column in JOBS[result.job].headlines if column not in (*_BOUNDS, "gap"))
    answer, sections = f"No value of {result.key} has a feasible plan.", [Section("The runs", table=table)]
    if done:
        low, high = (pick(done, key=lambda row: row[first]) for pick in (min, max))
        answer = (
            f"{runs.label(first)} runs from {runs.cell(low, first)} at {result.key} = {low['value']} to "
            f"{runs.cell(high, first)} at {high['value']}."
        )
        if low is high:
            answer = f"{runs.label(first)} is {runs.cell(low, first)} at every value of {result.key} that has a plan."
        shown = [first, *(column for column in _BOUNDS if column in JOBS[result.job].headlines)]
        sections = [Section(f"{runs.label(first)} against {result.key}", chart=_chart(result, shown), table=table)]
        varied = (column for column in others if len({row[column] for row in done}) > 1)
        sections += [Section(runs.label(column), chart=_chart(result, [column])) for column in varied]
    return Page(
        title=titled(result._context, f"a sweep of {result.job}"),
        answer=answer,
        figures=[
            Figure("Runs", f"{len(done):,} of {len(result.rows):,}", "have a plan"),
            Figure("Ran in", f"{result.solve_seconds:.1f} s"),
        ],
        sections=sections,
        inputs=[*result._context.inputs, ("seed", str(result.seed))],
        warnings=tuple(result.warnings),
        brief=table,
    )


def _chart(result: Sweep, columns: list[str]) -> Chart:
    """Values that are not numbers are the user's text, so they are counted instead."""
    values = [row["value"] for row in result.rows]
    is_numeric = all(isinstance(value, int | float) for value in values)
    across = np.array(values if is_numeric else range(1, len(values) + 1), np.float64)
    order, scale = across.argsort(), 100 if columns[0] in runs.SHARES else 1
    traces = []
    for column, colour in zip(columns, (charts.BLUE, charts.GREY), strict=False):
        figures = np.array([row.get(column) for row in result.rows], np.float64)
        trace = charts.curve(
            runs.label(column).lower(),
            across[order],
            scale * figures[order],
            colour,
            dash="dash" if column in _BOUNDS else "solid",
        )
        traces.append(trace if is_numeric else {**trace, "mode": "markers"})
    # A key that the site accepted is one of ours, with no markup in it.
    x_title = result.key if is_numeric and result.key.replace(".", "_").isidentifier() else "row of the table"
    return charts.over_values(
        traces[::-1], x_title, runs.label(columns[0]).lower().replace("kw", "kW") + ", %" * (scale > 1)
    )
