"""Printing. Users' text is never taken for markup, and its control characters are shown, not obeyed."""

import contextlib
import re
import signal
import sys
import threading
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from firmwatt.report.page import Figure, Table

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
        grid.add_column(plain(name), justify="right" if index else "left", overflow="fold")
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


def announce(activity: str) -> None:
    """Tell a person at a terminal what they are waiting for."""
    console = Console(stderr=True)
    if console.is_terminal:
        console.print(plain(f"{activity} ...", "dim"))


@contextlib.contextmanager
def finishing() -> Iterator[None]:
    """Turn Ctrl-C into an exception for a while, so that drafts of files are cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
