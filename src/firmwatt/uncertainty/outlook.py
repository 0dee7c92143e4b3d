"""Scenarios of a site's supply over a horizon, from whatever forms its series take."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon, known_values
from firmwatt.model.series import History, Part, Profile, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.uncertainty.analogues import analogue_days
from firmwatt.uncertainty.past import past_of

DEFAULT_DRAWS = 1000


def is_uncertain(part: Part) -> bool:
    source = part.source
    return not isinstance(source, Profile) or (source.std is not None and bool(source.std.any()))


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each part's scenarios x steps, in the order of the site's parts. A certain part has one row."""

    parts: tuple[Part, ...]
    tables: list[FloatArray]
    forecasts: list[FloatArray]

    @property
    def supply_kw(self) -> FloatArray:
        return net_supply(self.parts, self.tables)

    @property
    def forecast_kw(self) -> FloatArray:
        """The supply that a plan for one forecast would count on."""
        return net_supply(self.parts, self.forecasts)


def net_supply(parts: tuple[Part, ...], tables: list[FloatArray]) -> FloatArray:
    total: FloatArray = parts[0].sign * tables[0]
    for part, table in zip(parts[1:], tables[1:], strict=True):
        total = total + part.sign * table
    return total


def outlook_of(
    site: SiteData,
    horizon: Horizon,
    gate: pd.Timestamp | None,
    rng: np.random.Generator,
    count: int | None = None,
) -> Outlook:
    """`gate` is needed for histories. `count` is how many to draw where no table or history sets it."""
    parts = site.supply
    tables = {
        part.name: horizon.lay(part.source.table, part.name) for part in parts if isinstance(part.source, Scenarios)
    }
    if len({len(table) for table in tables.values()}) > 1:
        described = ", ".join(f"{name} has {len(table)} rows" for name, table in tables.items())
        raise InputError(
            f"Scenario tables of different lengths: {described}. Row k of each is one scenario, so they must match."
        )
    rows = next((len(table) for table in tables.values()), None)
    forecasts = {name: table.mean(axis=0) for name, table in tables.items()}
    pasts = [
        past_of(part.name, part.role, part.source, horizon.time, gate)
        for part in parts
        if isinstance(part.source, History) and gate is not None
    ]
    for past, days in zip(pasts, analogue_days(pasts) if pasts else [], strict=True):
        rows = rows or len(days)
        tables[past.name] = days[np.arange(rows) % len(days)]
        forecasts[past.name] = days.mean(axis=0) if past.forecast is None else past.forecast[-1]
    rows = rows or count or site.scenario_count or DEFAULT_DRAWS
    for part in parts:
        if isinstance(part.source, Profile):
            forecasts[part.name] = horizon.lay(part.source.values, part.name)
            tables[part.name] = _draws(part, part.source, horizon, rows, rng)
    limits.require_plannable(max(map(len, tables.values())), horizon.time.steps)
    return Outlook(parts, [tables[part.name] for part in parts], [forecasts[part.name] for part in parts])


def _draws(part: Part, profile: Profile, horizon: Horizon, count: int, rng: np.random.Generator) -> FloatArray:
    mean = horizon.lay(profile.values, part.name)
    if profile.std is None or not is_uncertain(part):
        return mean[None]
    limits.require_plannable(count, len(mean))
    draws = rng.normal(mean, horizon.lay(profile.std, f"std of {part.name}"), (count, len(mean)))
    return draws if part.role == "load" else np.maximum(draws, np.minimum(mean, 0.0))  # the sun takes no power back


def expected_prices(part: Part, horizon: Horizon) -> FloatArray:
    """A promise is priced before the day, so uncertain prices count at their mean."""
    source = part.source
    if isinstance(source, History):
        return known_values(source.forecast or source.actual, horizon.time, "The price series")
    return horizon.lay(source.values if isinstance(source, Profile) else source.table.mean(axis=0), part.name)
