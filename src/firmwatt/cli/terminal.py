"""Printing. Users' text is never taken for markup, and its control characters are shown, not obeyed."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text

from firmwatt import cli
from firmwatt.files.results import json_text, write_files
from firmwatt.report.page import Figure, Table

if TYPE_CHECKING:
    from firmwatt.model.result import Result

_SECONDS_BETWEEN_LINES = 5
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str, style: str = "") -> Text:
    shown = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(shown.encode(encoding, "backslashreplace").decode(encoding), style)


def say(text: str, style: str = "") -> None:
    Console().print(plain(text, style), soft_wrap=True)


def complain(kind: str, message: str) -> None:
    Console(stderr=True).print(
        plain(f"{kind}: ", "bold yellow" if kind == "Warning" else "bold red") + plain(message),
        soft_wrap=True,
    )


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain("Warning", warning)


def show_table(table: Table) -> None:
    grid = RichTable(box=None, pad_edge=False)
    for index, name in enumerate(table.header):
        grid.add_column(plain(name), justify="right" if index >= table.text_columns else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(plain, row))
    Console().print(grid)
    say("")


def show_figures(figures: list[Figure]) -> None:
    width = max(len(figure.label) for figure in figures)
    for figure in figures:
        detail = plain(f" ({figure.detail})" if figure.detail else "", "dim")
        Console().print(plain(f"{figure.label:<{width}}  ") + plain(figure.value, "bold") + detail, soft_wrap=True)
    say("")


def present(result: "Result", as_json: bool, out: Path | None) -> None:
    from firmwatt.api.saving import files_of, page_of

    warn(result.warnings)
    if out is not None:
        write_files(out, files_of(result))
    if as_json:
        print(json_text(result.summary()), end="")
        return
    page = page_of(result)
    if page.brief:
        show_table(page.brief)
    show_figures(
        [*page.figures, Figure("You waited", f"{time.monotonic() - cli.started:.1f} s", "from start to finish")]
    )
    say(page.answer, "bold")
    if out is not None:
        say(f"Report: {out / 'report.html'}")


@contextlib.contextmanager
def progress(activity: str, shows_bound: bool = False) -> Iterator[Callable[[int, float], None]]:
    """On standard error: a bar at a terminal, and in a log a line now and then.

    It is told how much is done, and of how much; or with `shows_bound`, an iteration and its lower bound.
    """
    console, last_line = Console(stderr=True), time.monotonic()
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(activity, total=None)
        console.show_cursor()  # Ctrl-C ends the process at once, with no chance to bring it back

        def advance(done: int, figure: float) -> None:
            nonlocal last_line
            if shows_bound:
                bar.update(task, description=(text := f"{activity}: iteration {done}, lower bound {figure:,.7g}"))
            else:
                bar.update(task, completed=done, total=figure)
                text = f"{activity}: {100 * done // figure:.0f} %"
            if not console.is_terminal and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                console.print(plain(text))
                last_line = time.monotonic()

        yield advance
