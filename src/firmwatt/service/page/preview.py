"""How an uploaded file was read, or what is left to choose. It runs in a worker."""

import ast
import functools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from firmwatt.files.carried import carrying
from firmwatt.files.reader.options import ReadOptions
from firmwatt.files.reader.series import SeriesFile
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.report.reading import answer
from firmwatt.service.requests import JobRequest
from firmwatt.service.store import file_path

WIDTH, HEIGHT = 600, 100
_DAYS_DRAWN = 7
_ROW_CHOICE = re.compile(r"""('[^']*'|"[^"]*") is one of ((?:(?:'[^']*'|"[^"]*")(?:, )?)+)""")


@dataclass(frozen=True)
class Preview:
    columns: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)  # conditions to choose among
    error: str = ""
    notes: list[str] = field(default_factory=list)
    path: str = ""  # of its chart
    caption: str = ""


def check_site(request: JobRequest, folder: Path) -> None:
    request.open_site(request.contents(folder))


@functools.lru_cache(maxsize=4)
def _opened(folder: Path, digest: str) -> SeriesFile:
    with carrying({"file": file_path(folder, digest).read_bytes()}):
        return SeriesFile(Path("file"))


def preview_of(folder: Path, digest: str, key: str, choices: dict[str, Any], timezone: str) -> Preview:
    columns: list[str] = []
    try:
        file, role = _opened(folder, digest), "prices" if key.endswith("prices") else key
        columns = file.column_names()
        options: dict[str, Any] = {**choices, "role": role, "site_timezone": timezone or None}
        reading = file.read(ReadOptions(**options))
    except InputError as error:
        found = _ROW_CHOICE.search(str(error))
        rows = [f"{ast.literal_eval(found[1])}={value}" for value in ast.literal_eval(f"[{found[2]}]")] if found else []
        return Preview(columns, rows, _for_the_page(str(error)))
    week = reading.series.iloc[-round(_DAYS_DRAWN * 1440 / reading.step_minutes) :].dropna()
    unit = "kW" if reading.kind == "power" else "a kWh"
    caption = (
        f"{week.index[0]:%d %b %Y} to {week.index[-1]:%d %b %Y}: from {week.min():.3g} to {week.max():,.4g} {unit}"
        if len(week)
        else ""
    )
    notes = [answer(reading), *map(_for_the_page, reading.warnings)]
    return Preview(columns, notes=notes, path=line_path(np.asarray(week, np.float64)), caption=caption)


def line_path(values: FloatArray) -> str:
    """SVG, within `WIDTH` and `HEIGHT`."""
    if len(values) < 2:
        return ""
    values = values[:: len(values) // 2000 + 1]
    low, high = min(values.min(), 0.0), values.max()
    heights = HEIGHT - 2 - (HEIGHT - 4) * (values - low) / (high - low or 1.0)
    return "M" + "L".join(f"{x:.1f},{y:.1f}" for x, y in zip(np.linspace(0, WIDTH, len(values)), heights, strict=True))


def _for_the_page(message: str) -> str:
    """Without the advice that is for a command line."""
    message = re.sub(r"Choose one, as with .*", "Choose one below.", message.removeprefix("file: "))
    message = re.sub(r"[Aa]dd --timezone .*", "fill in the site's time zone.", message)
    return re.sub(r"--([\w-]+) (\S+) \(in a site file, [^)]*\)", r"the \1 \2 below", message)
