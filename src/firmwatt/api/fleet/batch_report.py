"""The report of `batch`."""

from firmwatt.api.fleet import runs
from firmwatt.api.fleet.results import Batch
from firmwatt.jobs import JOBS
from firmwatt.report import charts
from firmwatt.report.page import Figure, Page, Section

_MOST_ROWS, _BRIEF_ROWS = 1000, 20


def page(result: Batch) -> Page:
    count, first = len(result.rows), next(iter(JOBS[result.job].headlines))
    figures = sorted(row[first] for row in result.rows if row["status"] == "done")
    rows = sorted(result.rows, key=lambda row: row["status"] == "done")
    text = f"Those with no plan come first. summary.csv has all {count:,}, with their warnings."
    sections = [Section("The sites", text, table=runs.table(result, "site", "Site", rows[:_MOST_ROWS]))]
    if len(figures) > 1:
        trace = charts.curve(
            runs.label(first), range(1, len(figures) + 1), figures, charts.BLUE, has_markers=len(figures) < 100
        )
        sections.insert(
            0,
            Section(
                f"{runs.label(first)} over the sites",
                chart=charts.over_values([trace], "sites, in order", runs.label(first)),
            ),
        )
    return Page(
        title=f"A batch of {result.job}",
        answer=f"{count - result.failed:,} of {count:,} sites have a plan"
        + f"; {result.failed:,} could not be planned" * bool(result.failed)
        + ".",
        figures=[
            Figure("Done before", f"{result.resumed:,}", "and not run again"),
            Figure("Ran in", f"{result.solve_seconds:.1f} s"),
        ],
        sections=sections,
        inputs=[(key, str(value)) for key, value in result._context.settings.items()],
        warnings=result.warnings,
        brief=runs.table(result, "site", "Site", rows[:_BRIEF_ROWS]),
    )
