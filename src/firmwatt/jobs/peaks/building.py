"""A measured building as `peaks` takes it: with a tariff, and cut into days."""

import datetime as dt

import numpy as np

from firmwatt.control.building.planner import Planner, Position
from firmwatt.control.building.site import Building
from firmwatt.jobs.peaks.terms import DayTerms
from firmwatt.model.arrays import IntArray
from firmwatt.model.battery import Battery
from firmwatt.model.errors import InputError
from firmwatt.model.site import SiteData
from firmwatt.model.tariff import Tariff
from firmwatt.uncertainty.outlook import is_measured


def require_tariff(site: SiteData) -> Tariff:
    if not any(part.role == "load" for part in site.supply):
        raise InputError("peaks needs a [load] series. `firmwatt init peaks` writes an example.")
    if site.tariff is None:
        raise InputError("peaks needs a [tariff], such as demand_charge_per_kw = 15, or urdb with a record's file.")
    return site.tariff


def measured_building(site: SiteData, first: dt.date, last: dt.date) -> tuple[Building, Battery]:
    """The month goes on, so the battery has no final state of charge."""
    require_tariff(site)
    if not is_measured(site):
        raise InputError(
            "Real days need a measured load: give [load] a file. Other series may have a file or certain values."
        )
    return Building(site, first, last, is_whole=False), site.one_battery("peaks", has_final_soc=False)


def day_terms(planner: Planner, battery: Battery, day: dt.date, position: Position) -> DayTerms:
    building, span = planner.building, planner.span(day)
    steps = building.calendar.steps_of(day)
    return DayTerms(
        time=building.calendar.time_of(steps),
        battery=battery.starting_at(position.soc_kwh),
        import_limit_kw=building.limits_kw[0, steps],
        export_limit_kw=building.limits_kw[1, steps],
        floor_kwh=np.full(steps.stop - steps.start, battery.min_kwh),
        charge_names=span.names,
        applies=span.applies[(day - span.first).days, slots_of(building, day)],
        interval_steps=building.interval_steps,
        opening_peaks_kw=np.zeros(len(span.names)) + (position.peaks_kw or 0.0),
        roles=building.roles,
    )


def slots_of(building: Building, day: dt.date) -> IntArray:
    calendar = building.calendar
    return calendar.clock_steps[calendar.steps_of(day)] % calendar.steps_per_day // building.interval_steps
