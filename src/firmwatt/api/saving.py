"""A result's page and files."""

import os
from pathlib import Path
from typing import TypeAlias

from firmwatt.backtest.commit_result import CommitBacktest
from firmwatt.commitment.result import Commitment
from firmwatt.files.results import csv_text, json_text, write_files
from firmwatt.report.backtest_commit import backtest_page
from firmwatt.report.commit import commit_page
from firmwatt.report.page import Page, render
from firmwatt.report.scenarios import scenarios_page
from firmwatt.uncertainty.job import ScenarioSet

Result: TypeAlias = Commitment | CommitBacktest | ScenarioSet


def page_of(result: Result) -> Page:
    if isinstance(result, Commitment):
        return commit_page(result)
    return backtest_page(result) if isinstance(result, CommitBacktest) else scenarios_page(result)


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write `summary.json`, `report.html` and the result's tables, each replaced atomically.

    The table is `plan.csv` for a plan and `trace.csv` for a backtest. Scenarios give `scenarios.csv` for the
    supply and, if there is more to it than one plant, `scenarios-solar.csv` and so on.
    """
    if isinstance(result, ScenarioSet):
        parts = [] if list(result.series_kw) in (["solar"], ["wind"]) else result.series_kw
        tables = {"scenarios.csv": result.to_frame()} | {
            f"scenarios-{name.replace(' ', '-')}.csv": result.to_frame(name) for name in parts
        }
    else:
        tables = {"plan.csv" if isinstance(result, Commitment) else "trace.csv": result.to_frame()}
    texts = {name: csv_text(table) for name, table in tables.items()}
    write_files(
        Path(folder), texts | {"report.html": render(page_of(result)), "summary.json": json_text(result.summary())}
    )
