"""The tiers of a URDB record's periods."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from firmwatt.files.reader.cells import quoted
from firmwatt.files.urdb_record import Record
from firmwatt.model.arrays import LARGEST_VALUE
from firmwatt.model.errors import InputError
from firmwatt.model.tariff import EnergyRate, Tiers

ENERGY = "energyratestructure"
_ENERGY_UNITS = ("kwh", "kwh daily", "kwh/kw", "kwh/kw daily", "kwh/kva", "kwh/hp")


def is_set(value: Any) -> bool:
    """Whether it holds a number other than zero, also as text."""
    if isinstance(value, Mapping | list):
        return any(map(is_set, value.values() if isinstance(value, Mapping) else value))
    try:
        return bool(float(value))
    except (TypeError, ValueError, OverflowError):
        return False


def number(value: Any, name: str) -> float:
    try:
        found = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if not abs(found) <= LARGEST_VALUE:
        raise InputError(f"{name} holds {quoted(value)}; it should be a number.")
    return found


def periods_of(record: Record, key: str) -> list[list[Record]]:
    periods = record.get(key, [])
    if not isinstance(periods, list) or not all(
        isinstance(tiers, list) and tiers and all(isinstance(tier, dict) for tier in tiers) for tiers in periods
    ):
        raise InputError(f"{key} should be a list of periods, each a list of tiers.")
    known = {"rate", "adj", "max", *(("sell", "unit") if key == ENERGY else ())}
    for tier in (tier for tiers in periods for tier in tiers):
        if unknown := [name for name, value in tier.items() if name not in known and is_set(value)]:
            raise InputError(f"A tier of {key} has {quoted(unknown[0])}, which is not supported.")
    return periods


def _price(tier: Record, key: str) -> float:
    return number(tier.get("rate", 0), key) + number(tier.get("adj", 0), key)


def _require_rising(ends: list[float], key: str) -> None:
    if (np.diff([0, *ends]) <= 0).any():
        raise InputError(f"The tiers of {key} end at {ends}; each max should be above the one before.")


def demand_tiers(tiers: list[Record], key: str, kw_per_unit: float) -> Tiers:
    ends = [number(tier.get("max"), f"The max of a tier of {key}") for tier in tiers[:-1]]
    _require_rising(ends, key)
    return Tiers(tuple(_price(tier, key) / kw_per_unit for tier in tiers), tuple(end * kw_per_unit for end in ends))


def energy_unit(tier: Record) -> str:
    unit = str(tier.get("unit", "kWh")).lower()
    if unit not in _ENERGY_UNITS:
        raise InputError(f"{ENERGY} has tiers with the unit {quoted(tier['unit'])}, which is not supported.")
    return unit


def energy_rate(tiers: list[Record], kw_per_unit: Mapping[str, float]) -> tuple[EnergyRate, bool]:
    """The rate, and whether it lists tiers after one that never ends."""
    kept, limits = _laid_out(tiers, kw_per_unit)
    is_daily = {energy_unit(tier).endswith("daily") for tier in kept[:-1]}
    if len(is_daily) > 1:
        raise InputError(f"{ENERGY} mixes tiers by the day and by the month in one period, which is not supported.")
    ends_kwh, ends_kwh_per_kw = ([limit[at] for limit in limits] for at in (0, 1))
    is_by_demand = any(map(math.isfinite, ends_kwh_per_kw))
    if not is_by_demand:
        _require_rising(ends_kwh, ENERGY)
    sells = [number(tier["sell"], "sell") if "sell" in tier else 0.0 for tier in kept]
    rate = EnergyRate(
        Tiers(tuple(_price(tier, ENERGY) for tier in kept), tuple(ends_kwh)),
        sells[0],
        any(is_daily),
        tuple(ends_kwh_per_kw) if is_by_demand else (),
        tuple(sells) if len(set(sells)) > 1 else (),
    )
    return rate, kept[-1] is not tiers[-1]


def _laid_out(tiers: list[Record], kw_per_unit: Mapping[str, float]) -> tuple[list[Record], list[tuple[float, float]]]:
    """The tiers that have a price, and where all but the last end, in kWh and in kWh per kW.

    In a rate that begins in kWh per kW, such a tier followed by tiers in kWh only heads them: they divide its block.
    """
    per = [kw_per_unit.get(energy_unit(tier).removesuffix(" daily").partition("/")[2]) for tier in tiers]
    kept, limits, block = list[Record](), list[tuple[float, float]](), math.inf
    for at, tier in enumerate(tiers[:-1]):
        end = number(tier["max"], f"The max of a tier of {ENERGY}") if "max" in tier else math.inf
        if size_kw := per[at]:
            block = end / size_kw if per[0] else math.inf
            if per[0] and not per[at + 1] and at + 2 < len(tiers):
                continue
        limit = (math.inf, end / size_kw) if size_kw else (end, block)
        if min(limit) == math.inf:
            return [*kept, tier], limits
        kept.append(tier)
        limits.append(limit)
    return [*kept, tiers[-1]], limits
