"""`[market]` in the site file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from firmwatt.files.site_schema import PriceTable
from firmwatt.files.site_series import SeriesLoader
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.market import Market
from firmwatt.model.series import History, Part, Profile
from firmwatt.model.settings import Amount, ClockTime, Number, Positive, Share, Table, as_list

_KINDS = {"long_prices": "dual", "short_prices": "dual", "imbalance_prices": "single", "bands": "bands"}


def _as_series(value: Any) -> Any:
    """A bare path or bare values stand for their table."""
    if isinstance(value, Mapping):
        return value
    return {"file": value} if isinstance(value, str | pd.Series | pd.DataFrame) else {"values": value}


class BandTable(Table):
    beyond: Share
    penalty: Annotated[Amount, Field(le=100)]


class MarketTable(Table):
    long_prices: Annotated[PriceTable | None, BeforeValidator(_as_series)] = None
    short_prices: Annotated[PriceTable | None, BeforeValidator(_as_series)] = None
    imbalance_prices: Annotated[PriceTable | None, BeforeValidator(_as_series)] = None
    bands: Annotated[list[BandTable], BeforeValidator(as_list), Field(max_length=10)] = []
    plant_kw: Positive | None = None
    gate_closure: ClockTime | None = None
    prices_known: bool = False
    imbalance_delay_minutes: Annotated[Amount, Field(le=100 * 1440)] = 1440
    balance_only: bool = False
    cvar_weight: Share = 0.0
    cvar_share: Annotated[Number, Field(gt=0, le=1)] = 0.05


TABLES = {"market": (MarketTable | None, None)}


def load(tables: Any, loader: SeriesLoader) -> dict[str, object]:
    if (table := tables.market) is None:
        return {}
    given = [key for key in _KINDS if getattr(table, key)]
    if len({_KINDS[key] for key in given}) != 1:
        found = f"two kinds of settlement at once, {given[0]} and {given[-1]}" if given else "no imbalance prices"
        raise InputError(
            f"[market] has {found}. Give one of: long_prices and short_prices; imbalance_prices; or bands."
        )
    if _KINDS[given[0]] == "dual" and len(given) == 1:
        raise InputError(f"[market] has {given[0]} alone. Give both long_prices and short_prices, or imbalance_prices.")
    for key, is_idle in (
        ("plant_kw", not table.bands),
        ("imbalance_delay_minutes", table.bands),
        ("cvar_share", not table.cvar_weight),
    ):
        loader.warnings += [f"market.{key} has no effect with the rest of [market]."] * bool(
            is_idle and key in table.model_fields_set
        )
    sides = [_series(key, getattr(table, key), loader) for key in given if key != "bands"]
    if len(sides) == 2:
        loader.warnings += _crossings(*sides)
    market = Market(
        long=sides[0] if sides else None,
        short=sides[-1] if sides else None,
        bands=_bands(table),
        gate_closure=table.gate_closure,
        prices_known=table.prices_known,
        delay_minutes=table.imbalance_delay_minutes,
        is_balance_only=table.balance_only,
        cvar_weight=table.cvar_weight,
        cvar_share=table.cvar_share,
    )
    return {"market": market}


def _series(key: str, table: PriceTable, loader: SeriesLoader) -> Part:
    if idle := sorted({"std", "published_at", "forecast_column"} & table.model_fields_set):
        raise InputError(f"market.{key} takes no {idle[0]}. Remove it.")
    return loader.prices(f"market.{key}", table)


def _bands(table: MarketTable) -> FloatArray:
    bands = np.array([(band.beyond, band.penalty) for band in table.bands]).reshape(-1, 2)
    if table.bands and table.plant_kw is None:
        raise InputError("market.bands need plant_kw, of which `beyond` is a share.")
    if (np.diff(bands[:, 0]) <= 0).any() or (np.diff(bands[:, 1]) < 0).any():
        raise InputError(
            f"market.bands are out of order: they begin beyond {bands[:, 0].tolist()}, with the penalties "
            f"{bands[:, 1].tolist()}. Each must begin further out than the last, and cost no less."
        )
    return bands * [table.plant_kw or 1.0, 1.0]


def _crossings(long: Part, short: Part) -> list[str]:
    """A few happen in real markets. Many mean that the two were swapped."""
    low, high = long.source, short.source
    if isinstance(low, History) and isinstance(high, History):
        starts = low.actual.first_seconds + low.actual.step_seconds * np.arange(
            len(low.actual.values), dtype=np.float64
        )
        excess = low.actual.values - high.actual.means(starts, low.actual.step_seconds)
    elif isinstance(low, Profile) and isinstance(high, Profile):
        size = math.lcm(low.values.size, high.values.size)
        excess = np.repeat(low.values, size // low.values.size) - np.repeat(high.values, size // high.values.size)
    else:
        return []
    above, below = int((excess > 1e-9).sum()), int((excess < -1e-9).sum())
    if above > below:
        raise InputError(
            "market.long_prices are mostly above short_prices. The long price is what a surplus earns, and the short "
            "one what a deficit pays. Swap them."
        )
    treatment = "Those are settled as they stand, and planned as if the two met."
    return [f"The long price is above the short one in {above:,} steps. {treatment}"] * (above > 0)
