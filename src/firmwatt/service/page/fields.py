"""The fields that a question's form has: those keys of a site that its job reads."""

import functools
import types
import typing
from dataclasses import dataclass, replace
from typing import Any

from firmwatt.files.site_schema import fields_of
from firmwatt.jobs.declaration import REQUIRED, STATE
from firmwatt.jobs.site import job_tables
from firmwatt.model.usage import is_covered
from firmwatt.service.requests import command_named, own_options


@dataclass(frozen=True)
class Field:
    key: str  # dotted, in the site; or after "option."
    label: str
    default: str = ""
    is_text: bool = False
    hint: str = ""


SERIES = {
    "load": "Your consumption",
    "solar": "Solar output",
    "wind": "Wind output",
    "prices": "Hourly or market prices",
    "export_prices": "Export prices",
    "market.imbalance_prices": "Imbalance prices",
    "tariff.urdb": "A US tariff from the URDB",
}
PEAK_PRICE, PEAK_HOURS = "tariff.energy.price_per_kwh", "tariff.energy.hours"
_SHARE = "A share: 0.95 for 95 %."
_GROUPS = {
    "The site": (
        Field("name", "Name", is_text=True),
        Field("timezone", "Time zone", is_text=True, hint="Such as Europe/Berlin."),
    ),
    "The battery": (
        Field("battery.capacity_kwh", "Capacity, kWh"),
        Field("battery.power_kw", "Power, kW"),
        Field("battery.charge_efficiency", "Charging efficiency", "0.95", hint=_SHARE),
        Field("battery.discharge_efficiency", "Discharging efficiency", "0.95"),
        Field("battery.initial_soc", "State of charge at the start", "0.5", hint="From 0 for empty to 1 for full."),
        Field("battery.min_soc", "Lowest state of charge"),
    ),
    "The tariff": (
        Field("tariff.energy_price_per_kwh", "Price of a kWh", hint="On top of any hourly prices."),
        Field("tariff.export_price_per_kwh", "Paid for an exported kWh"),
        Field(PEAK_PRICE, "Price of a kWh in peak hours"),
        Field(PEAK_HOURS, "Peak hours", is_text=True, hint="Such as 16:00-21:00."),
        Field("tariff.demand_charge_per_kw", "Demand charge per kW", hint="On each month's peak."),
        Field("tariff.currency", "Currency", is_text=True),
    ),
    "The grid": (Field("grid.import_limit_kw", "Import limit, kW"), Field("grid.export_limit_kw", "Export limit, kW")),
}
_AGEING = (
    Field("battery.ageing.cycle_life", "Life in full cycles", "6000", hint="From the datasheet."),
    Field("battery.ageing.calendar_years", "Life in years", "20"),
)
_FLAT_PRICE = Field("prices.values", "One price for every kWh", hint="If you have no file of prices.")
_LABELS = {"at": "Plan from", "first_day": "First day", "last_day": "Last day", "soc_kwh": "State of charge now, kWh"}
_WORDS = {
    "kwh": "kWh",
    "kw": "kW",
    "soc": "state of charge",
    "cvar": "CVaR",
    "std": "standard deviation",
    "max": "most",
}


@functools.cache
def series_of(command: str) -> dict[str, str]:
    reads = command_named(command)[0].reads
    return {key: label for key, label in SERIES.items() if key.split(".")[0] in reads}


@functools.cache
def groups_of(name: str) -> dict[str, tuple[Field, ...]]:
    job, command = command_named(name)
    groups = {
        title: tuple(
            each
            for each in fields
            if "." not in each.key
            or is_covered(each.key, job.reads)
            or (each.key == "tariff.currency" and "tariff" in job.reads)
        )
        for title, fields in _GROUPS.items()
    }
    if "invest" in job.reads:
        sizes = [replace(each, hint="Leave it empty to have it chosen.") for each in groups["The battery"][:2]]
        groups["The battery"] = (*sizes, *groups["The battery"][2:], *_AGEING)
    elif "prices" in job.reads and "tariff" not in job.reads:
        groups["The grid"] += (_FLAT_PRICE,)
    groups["Costs and financing" if "invest" in job.reads else "The job's terms"] = _own_table(job.name)
    groups["When"] = tuple(
        Field(
            f"option.{option.name}",
            _LABELS.get(option.name) or _label(option.name),
            is_text=option.name not in STATE,
            hint=option.help.replace(" Repeat for several.", ""),
        )
        for option in own_options(command)
        if option.default is REQUIRED or option.name in ("day", "at", "soc_kwh")
    )
    return {title: fields for title, fields in groups.items() if fields}


def _own_table(job: str) -> tuple[Field, ...]:
    """Its plain numbers."""
    table = fields_of(job_tables().schema).get(job)
    kinds: list[Any] = [each for each in typing.get_args(table) or [table] if hasattr(each, "model_fields")]
    return tuple(
        Field(f"{job}.{key}", _label(key), hint=f"Default: {info.default:g}." if info.default else "")
        for kind in kinds
        for key, info in kind.model_fields.items()
        if _is_number(info.annotation)
    )


def _is_number(kind: object) -> bool:
    if typing.get_origin(kind) in (typing.Annotated, typing.Union, types.UnionType):
        return _is_number(typing.get_args(kind)[0])
    return kind in (int, float)


def _label(key: str) -> str:
    text = " ".join(_WORDS.get(word, word) for word in key.split("_"))
    return text[0].upper() + text[1:]
