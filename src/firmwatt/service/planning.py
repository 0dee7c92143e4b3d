"""What a worker does for a live site."""

import copy
import datetime as dt
import functools
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmwatt.api.reading import read_series
from firmwatt.api.saving import files_of
from firmwatt.control.building.site import premises_of
from firmwatt.files.carried import carrying
from firmwatt.files.policy_file import POLICY_FILE
from firmwatt.files.reader.cells import listing, quoted
from firmwatt.files.results import json_text
from firmwatt.jobs import JOBS
from firmwatt.jobs.site import Site
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import day_step_minutes, site_zone
from firmwatt.model.policy import State
from firmwatt.model.series import Dated
from firmwatt.model.site import SiteData
from firmwatt.service import problems
from firmwatt.service.operators import facts_text, operator_of
from firmwatt.service.requests import JobRequest, command_named
from firmwatt.service.store import reader_of
from firmwatt.service.updating import dated_from, with_measurements, with_series

_READING_KEYS = ("column", "where", "unit", "timezone", "label", "date_order", "array_kw", "tilt_deg", "azimuth_deg")
# Of a measurement. Its needs and its state of charge reach the planner through the memory.
_READINGS = ("load_kw", "supply_kw", "price_per_kwh", "peak_kw", "period_peaks_kw", "interval_kw", "recent_load_kw")
_MOST_SENT_STEPS = 50_000


class Plan(NamedTuple):
    summary: str
    policy: bytes


@functools.lru_cache(maxsize=16)
def _site_of(request: str, folder: Path) -> Site:
    asked = JobRequest.stored(request)
    return asked.open_site(asked.contents(folder))


def site_facts(request: str, folder: Path) -> str:
    """What its operator needs to know with no plan. It fails if the site cannot be read."""
    site = _site_of(request, folder)._data
    batteries = [each for each in site._batteries if each.capacity_kwh > 0]
    flexible = site.flexible if "flexible" in JOBS[JobRequest.stored(request).job].reads else ()
    return facts_text(premises_of(site, batteries[0] if len(batteries) == 1 else None, flexible))


def read_sent(
    request: str, folder: Path, key: str, content: bytes, given: dict[str, Any]
) -> list[tuple[float, float, float]]:
    """Rows of a step's start, its length and its value. With no options, the site's own are tried first."""
    site = _site_of(request, folder)
    parts = {part.name: part for part in (*site._data.parts, site._data.export_prices) if part}
    if key not in parts:
        raise InputError(f"The site has no series {quoted(key)}. It has {listing(parts) or 'none'}.")
    role: Any = "prices" if key.endswith("prices") else parts[key].role
    table = site._document.get(key)
    table = table if isinstance(table, Mapping) else {}
    own = given or {name: table[name] for name in _READING_KEYS if name in table}
    read = functools.partial(read_series, "body", role=role)
    with carrying({"body": content}):
        try:
            reading = read(**{"timezone": str(site_zone(site._data))} | own)
        except InputError:
            if given or not own:
                raise
            reading = read(timezone=str(site_zone(site._data)))
    series = reading.series.dropna() * table.get("scale", 1.0) + table.get("add_per_kwh", 0.0)
    if len(reading.series) > _MOST_SENT_STEPS:
        raise InputError(f"The series has {len(reading.series):,} steps, and the limit is {_MOST_SENT_STEPS:,}.")
    return [
        (stamp.timestamp(), 60 * reading.step_minutes, value) for stamp, value in zip(series.index, series, strict=True)
    ]


def make_plan(name: str, request: str, folder: Path, seconds: float, memory: str, readings: dict[str, Any]) -> Plan:
    """`memory` is its operator's, and `readings` are those of this step, if it has had any."""
    site = copy.copy(_site_of(request, folder))
    moment = pd.Timestamp(seconds, unit="s", tz=site_zone(site._data))
    site._data = _up_to_date(site._data, name, folder, moment)
    asked = JobRequest.stored(request)
    job, command = command_named(asked.job)
    function, arguments = job.function(command), asked.arguments()[0]
    operator = operator_of(job.name, site_facts(request, folder), memory)
    operator.note(seconds, State())
    if site._data.battery_count == 1 and operator.memory.soc_kwh is not None:
        site._data = site._data.changed(_batteries=(site._data._batteries[0].starting_at(operator.memory.soc_kwh),))
    if job.runs_a_building:
        state = State(**{name: value for name, value in readings.items() if name in _READINGS})
        result = job.module("live").plan_live(site, moment, operator.memory, state, arguments)
    else:
        result = function(
            site, **arguments | ({"day": moment.date()} if "day" in inspect.signature(function).parameters else {})
        )
    if not isinstance(policy := files_of(result, has_report=False).get(POLICY_FILE), bytes):
        raise InputError(f"This plan of {job.name} has no policy that could answer a measurement.")
    table = result.to_frame()
    prices = {key: table[key].tolist() for key in ("price_per_kwh", "export_price_per_kwh") if key in table}
    return Plan(json_text(prices | result.summary()), policy)


def _up_to_date(site: SiteData, name: str, folder: Path, moment: pd.Timestamp) -> SiteData:
    step, seconds = 60 * day_step_minutes(site), moment.timestamp()
    phase = -(moment.utcoffset() or dt.timedelta()).total_seconds() % step
    oldest = seconds - 86_400 * problems.KEPT_MEASUREMENT_DAYS
    with reader_of(folder) as database:
        readings = database.execute(
            "SELECT min(seconds), avg(load_kw), avg(supply_kw) FROM measurements WHERE site = ? AND seconds >= ? "
            "AND seconds < ? GROUP BY CAST((seconds - ?) / ? AS INTEGER)",
            (name, oldest, seconds - (seconds - phase) % step, phase, step),
        ).fetchall()
        query = "SELECT key, seconds, step_seconds, value FROM series WHERE site = ? AND seconds BETWEEN ? AND ?"
        rows = pd.DataFrame(database.execute(query, (name, oldest, 2 * seconds - oldest)).fetchall())
    site = with_measurements(site, np.array(readings, np.float64).reshape(-1, 3), step, phase)
    sent = (
        {str(key): _laid_out(own.iloc[:, 1:].to_numpy(np.float64), site) for key, own in rows.groupby(0)}
        if len(rows)
        else {}
    )
    return with_series(site, sent, moment.date())


def _laid_out(rows: FloatArray, site: SiteData) -> Dated:
    """On the finest of the rows' steps."""
    step = float(rows[:, 1].min())
    counts = np.round(rows[:, 1] / step).astype(np.int64)
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    seconds = np.repeat(rows[:, 0], counts) + step * within
    return dated_from(seconds, np.repeat(rows[:, 2], counts), step, float(rows[0, 0] % step), site_zone(site))
