"""A site's `[tariff]`: written by hand, or the name of a URDB record."""

import datetime as dt
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from firmwatt.files.carried import locate
from firmwatt.files.reader.cells import quoted
from firmwatt.files.urdb import read_urdb
from firmwatt.model.arrays import BoolArray
from firmwatt.model.errors import InputError
from firmwatt.model.settings import Amount, Count, Positive, Price, Share, Table, Text, as_list
from firmwatt.model.tariff import (
    SLOT_MINUTES,
    WEEK_SHAPE,
    DemandCharge,
    EnergyRate,
    Ratchet,
    Tariff,
    Tiers,
    public_holidays,
)

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_GROUPS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}
_Months = list[Annotated[Count, Field(le=12)]]
_ALL_MONTHS = list(range(1, 13))


def _as_items(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class _Period(Table):
    name: Text = ""
    months: Annotated[_Months, BeforeValidator(_as_items), Field(min_length=1)] = _ALL_MONTHS
    days: Annotated[list[str], BeforeValidator(_as_items), Field(min_length=1)] = ["all"]
    hours: Annotated[list[Text], BeforeValidator(_as_items), Field(min_length=1)] = ["0-24"]


class DemandTable(_Period):
    price_per_kw: Annotated[list[Amount], BeforeValidator(_as_items)]
    up_to_kw: Annotated[list[Positive], BeforeValidator(_as_items)] = []


class EnergyTable(_Period):
    price_per_kwh: Annotated[list[Price], BeforeValidator(_as_items)]
    up_to_kwh: Annotated[list[Positive], BeforeValidator(_as_items)] = []
    export_price_per_kwh: Price | None = None


class RatchetTable(Table):
    share: Share
    months: Annotated[Count, Field(le=120)] = 11
    counted_months: _Months = _ALL_MONTHS


class RateKeys(Table):
    """What a URDB record says itself."""

    demand_charge_per_kw: Amount = 0.0
    energy_price_per_kwh: Price = 0.0
    demand: Annotated[list[DemandTable], BeforeValidator(as_list), Field(max_length=50)] = []
    energy: Annotated[list[EnergyTable], BeforeValidator(as_list), Field(max_length=300)] = []
    fixed_per_month: Price = 0.0
    minimum_per_month: Amount = 0.0


class TariffTable(RateKeys):
    urdb: Any = None
    ignore: Annotated[list[str], BeforeValidator(_as_items)] = []
    export_price_per_kwh: Price | None = None
    net_metering: bool | None = None
    roll_over_kwh: bool | None = None
    buy_all_sell_all: bool | None = None
    power_factor: Annotated[Positive, Field(ge=0.3, le=1)] | None = None
    system_peak: _Period | None = None
    billing_interval_minutes: Annotated[Positive, Field(le=1440)] | None = None
    ratchet: RatchetTable | None = None
    holidays: Annotated[list[dt.date | str], BeforeValidator(_as_items)] = []
    minimum_demand_kw: Amount = 0.0
    billing_day: Annotated[Count, Field(le=31)] = 1
    demand_period: Literal["month", "year"] = "month"
    billed_peaks_kw: dict[Text, Amount] | None = None
    currency: Text | None = None


def tariff_of(table: TariffTable, folder: Path) -> tuple[Tariff, str, list[str]]:
    """The tariff, where it came from, and warnings."""
    if table.urdb is None:
        keys = [key for key in ("ignore", "power_factor", "system_peak") if getattr(table, key)]
        idle = [f"tariff.{key} is not used by any job, since the tariff has no urdb." for key in keys]
        return _amended(_written(table), table), "As written in the site.", idle
    if rivals := sorted(table.model_fields_set & set(RateKeys.model_fields)):
        raise InputError(f"[tariff] has both urdb and {rivals[0]}. Remove one: the record holds the whole tariff.")
    if not isinstance(table.urdb, str | Path):
        raise InputError(f"tariff.urdb is {quoted(table.urdb)}; it should be a path.")
    path = locate(folder, table.urdb)
    system_peak = _schedule(table.system_peak, "tariff.system_peak") if table.system_peak else None
    tariff, name, warnings = read_urdb(path, table.ignore, table.power_factor, system_peak)
    return _amended(tariff, table), f"The URDB record in {path.name}: {name}.", warnings


def _amended(tariff: Tariff, table: TariffTable) -> Tariff:
    changes: dict[str, Any] = {
        **_holidays(table.holidays),
        "minimum_demand_kw": table.minimum_demand_kw,
        "billing_day": table.billing_day,
        "is_yearly": table.demand_period == "year",
    }
    if table.billed_peaks_kw is not None:
        changes["billed_peaks_kw"] = {_month(text): peak_kw for text, peak_kw in table.billed_peaks_kw.items()}
    if changes["is_yearly"] and (table.ratchet or tariff.ratchet):
        raise InputError(
            '[tariff] has both a ratchet and demand_period = "year". Keep one: each looks back its own way.'
        )
    if table.billing_interval_minutes:
        if 1440 % table.billing_interval_minutes:
            raise InputError(f"billing_interval_minutes is {table.billing_interval_minutes:g}; it should divide a day.")
        changes["interval_minutes"] = table.billing_interval_minutes
    if table.ratchet:
        changes["ratchet"] = Ratchet(table.ratchet.share, table.ratchet.months, tuple(table.ratchet.counted_months))
    return replace(tariff, **changes, **_export_rule(tariff, table))


def _export_rule(tariff: Tariff, table: TariffTable) -> dict[str, Any]:
    """A rule that the site gives replaces the record's. A price alone keeps a meter of the supply's own."""
    given = (table.net_metering, table.roll_over_kwh, table.buy_all_sell_all, table.export_price_per_kwh)
    if all(value is None for value in given):
        return {}
    if table.roll_over_kwh and table.net_metering is False:
        raise InputError("[tariff] has roll_over_kwh, which is a kind of net metering, and net_metering = false.")
    keeps_netting = tariff.net_metering and table.export_price_per_kwh is None and not table.buy_all_sell_all
    is_netted = bool(table.roll_over_kwh or (keeps_netting if table.net_metering is None else table.net_metering))
    if is_netted and table.buy_all_sell_all:
        raise InputError("[tariff] has both buy_all_sell_all and net metering. Keep the one that your contract has.")
    keeps_own_meter = tariff.sells_all_supply and not is_netted and table.buy_all_sell_all is None
    keeps_rolling = tariff.rolls_over_kwh and is_netted and table.net_metering is None and table.roll_over_kwh is None
    changes: dict[str, Any] = {
        "net_metering": is_netted,
        "rolls_over_kwh": bool(table.roll_over_kwh or keeps_rolling),
        "sells_all_supply": bool(table.buy_all_sell_all or keeps_own_meter),
        "unsupported_export_rule": "",
        "export_note": "",
    }
    if table.urdb is not None and (price := table.export_price_per_kwh) is not None:
        changes["energy"] = tuple(
            replace(rate, export_price_per_kwh=price, export_prices_by_tier=()) for rate in tariff.energy
        )
    return changes


def _holidays(entries: list[dt.date | str]) -> dict[str, Any]:
    regions = [entry.strip().upper() for entry in entries if isinstance(entry, str) and not entry[:1].isdecimal()]
    for region in regions:
        public_holidays(region, 2025)
    try:
        days = [entry for entry in entries if not isinstance(entry, str) or entry[:1].isdecimal()]
        dates = TypeAdapter(tuple[dt.date, ...]).validate_python(days)
    except ValidationError as error:
        raise InputError(f"tariff.holidays holds {quoted(error.errors()[0]['input'])}. Write 2025-12-24.") from None
    return {"holidays": dates, "holiday_regions": tuple(regions)}


def _month(text: str) -> pd.Period:
    if not re.fullmatch(r"(19|20|21)\d\d-(0[1-9]|1[0-2])", text):
        raise InputError(f'tariff.billed_peaks_kw has the month {quoted(text)}. Write it as in {{ "2025-01" = 300 }}.')
    return pd.Period(text, "M")


def _written(table: TariffTable) -> Tariff:
    demand = [DemandCharge("flat", Tiers((table.demand_charge_per_kw,)), np.ones(WEEK_SHAPE, np.bool_))]
    for number, charge in enumerate(table.demand, start=1):
        key = f"tariff.demand.{number}"
        tiers = _tiers(charge.price_per_kw, charge.up_to_kw, key)
        demand.append(DemandCharge(charge.name or f"period {number}", tiers, _schedule(charge, key)))
    exported = table.export_price_per_kwh or 0.0
    energy, schedule = [EnergyRate(Tiers((table.energy_price_per_kwh,)), exported)], np.zeros(WEEK_SHAPE, np.int64)
    for number, rate in enumerate(table.energy, start=1):
        key = f"tariff.energy.{number}"
        applies = _schedule(rate, key)
        if schedule[applies].any():
            raise InputError(
                f"{key} overlaps tariff.energy.{schedule[applies].max()}. Give each time one period; "
                "energy_price_per_kwh covers the times that have none."
            )
        schedule[applies] = number
        selling = exported if rate.export_price_per_kwh is None else rate.export_price_per_kwh
        energy.append(EnergyRate(_tiers(rate.price_per_kwh, rate.up_to_kwh, key), selling))
    if table.energy and not schedule.all() and "energy_price_per_kwh" not in table.model_fields_set:
        month, day, slot = np.argwhere(schedule == 0)[0]
        raise InputError(
            f"No [[tariff.energy]] period covers {_WEEKDAYS[day]} {slot * SLOT_MINUTES // 60:02}:"
            f"{slot * SLOT_MINUTES % 60:02} in month {month + 1}. Set energy_price_per_kwh for all other times."
        )
    return Tariff(
        demand=tuple(charge for charge in demand if any(charge.tiers.prices)),
        energy=tuple(energy),
        energy_schedule=schedule,
        fixed_per_month=table.fixed_per_month,
        minimum_per_month=table.minimum_per_month,
    )


def _tiers(prices: list[float], ends: list[float], key: str) -> Tiers:
    if len(prices) != len(ends) + 1 or (np.diff(ends) <= 0).any():
        raise InputError(
            f"{key} has {len(prices)} prices and the limits {ends}. Give rising limits, one for each tier but the last."
        )
    return Tiers(tuple(prices), tuple(ends))


def _schedule(period: _Period, key: str) -> BoolArray:
    months = np.isin(np.arange(1, 13), period.months)
    days = np.isin(np.arange(7), [day for name in period.days for day in _days(name, key)])
    slots = np.any([_slots(span, key) for span in period.hours], axis=0)
    return np.asarray(months[:, None, None] & days[:, None] & slots)


def _days(name: str, key: str) -> range:
    word = name.strip().lower()
    if word in _DAY_GROUPS:
        return _DAY_GROUPS[word]
    if not re.fullmatch(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]{0,3}day)?", word):
        raise InputError(f"{key}.days holds {quoted(name)}. Write weekdays, weekends, all, or days such as mon.")
    return range(_WEEKDAYS.index(word[:3]), _WEEKDAYS.index(word[:3]) + 1)


def _slots(span: str, key: str) -> BoolArray:
    """A span may run past midnight."""
    match = re.fullmatch(r"\s*(\d\d?)(?::([0-5][05]))?\s*[-\u2013]\s*(\d\d?)(?::([0-5][05]))?\s*", span)
    start, end = (60 * int(match[at]) + int(match[at + 1] or 0) for at in (1, 3)) if match else (0, 0)
    if start == end or start >= 1440 or end > 1440:
        raise InputError(
            f'{key}.hours holds {quoted(span)}. Write a span such as "12:00-18:30", in steps of 5 minutes.'
        )
    minutes = SLOT_MINUTES * np.arange(WEEK_SHAPE[2])
    return np.asarray((minutes - start) % 1440 < ((end - start) % 1440 or 1440))
