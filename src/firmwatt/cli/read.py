"""`firmwatt read`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from firmwatt.cli.options import AsJson

if TYPE_CHECKING:
    from firmwatt.files.reader.reading import Reading


def read(
    file: Annotated[Path, typer.Argument(help="A time series, as it was downloaded.", readable=False)],
    column: Annotated[str | None, typer.Option(help="The column's name, a word of it, or its number.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Keep only rows with this value or word. Repeatable.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Such as kW, Wh or EUR/MWh.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of times that name none, such as Europe/Berlin.")
    ] = None,
    label: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which end of its interval a time marks.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 01/02/24.")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar=".|,", help="The decimal mark, for numbers such as 1.234.")
    ] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether the values are a meter's readings.", show_default=False)
    ] = None,
    role: Annotated[
        str | None, typer.Option(metavar="solar|wind|load|prices", help="Read it as a site file would.")
    ] = None,
    array_kw: Annotated[float | None, typer.Option(help="Turn a weather file into the output of this much DC.")] = None,
    tilt_deg: Annotated[float | None, typer.Option(help="The array's tilt from the horizontal.")] = None,
    azimuth_deg: Annotated[float | None, typer.Option(help="The way it faces: 180 is south.")] = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the tidy series.csv and summary.json here.")
    ] = None,
) -> None:
    """How was my file understood?"""
    from firmwatt.api.reading import read_series
    from firmwatt.cli import terminal
    from firmwatt.files.reader.options import conditions_of
    from firmwatt.files.results import json_text

    choices: dict[str, Any] = {"label": label, "date_order": date_order, "decimal": decimal, "role": role}
    reading = read_series(
        file, column=column, where=conditions_of(where or []), unit=unit, timezone=timezone,
        cumulative=cumulative, array_kw=array_kw, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg, **choices,
    )  # fmt: skip
    terminal.warn(reading.warnings)
    if out is not None:
        _save(reading, out)
    if as_json:
        print(json_text(reading.summary()), end="")
    else:
        _show(reading)


def _save(reading: "Reading", out: Path) -> None:
    from firmwatt.files.results import csv_text, json_text, write_files
    from firmwatt.model.site import FORMAT_VERSION

    name = {"power": "power_kw", "price": "price_per_kwh", "irradiance": "irradiance_w_per_m2"}[reading.kind]
    table = csv_text(reading.series.rename(name).rename_axis("timestamp").to_frame())
    write_files(
        out,
        {"series.csv": table, "summary.json": json_text({"format_version": FORMAT_VERSION, **reading.summary()})},
    )


def _show(reading: "Reading") -> None:
    from firmwatt.cli import terminal
    from firmwatt.report.reading import answer, figures

    terminal.show_figures(figures(reading))
    for note in reading.notes:
        terminal.say(note)
    terminal.say(answer(reading), "bold")
