"""The one layout that every report fills in."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

from firmwatt.version import __version__

Chart = dict[str, Any]  # a Plotly figure. Plotly renders markup, so users' text never goes into one.


@dataclass(frozen=True)
class Figure:
    """A headline number."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """The first columns are text, and the others are numbers."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    chart: Chart | None = None
    table: Table | None = None
    is_folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    figures: list[Figure]
    sections: Iterable[Section]  # read once, so a generator can put off what the terminal never shows
    inputs: list[tuple[str, str]] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    brief: Table | None = None  # for the terminal, beside the figures and the answer


def render(page: Page) -> str:
    """One HTML file that needs nothing else."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("firmwatt.report"), autoescape=True, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    plotly_js = resources.files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template("page.html").render(page=page, plotly_js=plotly_js, version=__version__)
