"""Scenarios of a site's supply over a horizon, from whatever forms its series take."""

from dataclasses import dataclass

import numpy as np

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import Horizon, known_values
from firmwatt.model.series import History, Part, Profile, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.models import draw_scenarios
from firmwatt.uncertainty.past import Past, past_of

DEFAULT_DRAWS = 1000


def is_uncertain(part: Part) -> bool:
    source = part.source
    return not isinstance(source, Profile) or (source.std is not None and bool(source.std.any()))


def is_measured(site: SiteData) -> bool:
    """Whether all that is uncertain about the supply has a history, so that past days can be replayed."""
    uncertain = [part.source for part in site.supply if is_uncertain(part)]
    return bool(uncertain) and all(isinstance(source, History) for source in uncertain)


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
        """The supply that a plan for one forecast would count on: the user's forecast, or else the mean."""
        return net_supply(self.parts, self.forecasts)


def net_supply(parts: tuple[Part, ...], tables: list[FloatArray]) -> FloatArray:
    total: FloatArray = parts[0].sign * tables[0]
    for part, table in zip(parts[1:], tables[1:], strict=True):
        total = total + part.sign * table
    return total


def pasts_of(site: SiteData, horizon: Horizon) -> list[Past]:
    """What each history had shown by the horizon's gate."""
    if horizon.time.start is None or not site.has_supply_history:
        return []
    known = Known.at_gate(site, horizon.time.start.date())
    return [past_of(part, part.source, horizon.time, known) for part in site.supply if isinstance(part.source, History)]


def draws_asked(site: SiteData) -> int | None:
    """The site's count of scenarios, unless a table sets it or nothing is uncertain."""
    sources = [part.source for part in site.supply if is_uncertain(part)]
    return site.scenario_count if sources and not any(isinstance(each, Scenarios) for each in sources) else None


def outlook_of(site: SiteData, horizon: Horizon, rng: np.random.Generator, count: int | None = None) -> Outlook:
    """`count` is how many to draw, where no table sets it."""
    tables = _given_tables(site, horizon)
    forecasts = {name: table.mean(axis=0) for name, table in tables.items()}
    count = next(map(len, tables.values()), count or draws_asked(site) or DEFAULT_DRAWS)
    if pasts := pasts_of(site, horizon):
        limits.require_plannable(count, horizon.time.steps)
        drawn = draw_scenarios(site.scenario_model, pasts, count, rng)
        count = count if tables else len(drawn[0])
        for past, table in zip(pasts, drawn, strict=True):
            tables[past.name] = table[np.arange(count) % len(table)]
            forecasts[past.name] = table.mean(axis=0) if past.forecast is None else past.forecast[-1]
    for part in site.supply:
        if isinstance(part.source, Profile):
            forecasts[part.name] = horizon.lay(part.source.values, part.name)
            tables[part.name] = _normal_draws(part, part.source, horizon, count, rng)
    limits.require_plannable(max(map(len, tables.values())), horizon.time.steps)
    return Outlook(
        site.supply, [tables[part.name] for part in site.supply], [forecasts[part.name] for part in site.supply]
    )


def _given_tables(site: SiteData, horizon: Horizon) -> dict[str, FloatArray]:
    tables = {
        part.name: horizon.lay(part.source.table, part.name, part.source.step_minutes)
        for part in site.supply
        if isinstance(part.source, Scenarios)
    }
    if len({len(table) for table in tables.values()}) > 1:
        described = ", ".join(f"{name} has {len(table)} rows" for name, table in tables.items())
        raise InputError(
            f"Scenario tables of different lengths: {described}. Row k of each is one scenario, so they must match."
        )
    return tables


def _normal_draws(part: Part, profile: Profile, horizon: Horizon, count: int, rng: np.random.Generator) -> FloatArray:
    mean = horizon.lay(profile.values, part.name)
    if profile.std is None or not is_uncertain(part):
        return mean[None]
    limits.require_plannable(count, len(mean))
    std = horizon.lay(profile.std, f"std of {part.name}")
    if part.role == "solar" and profile.std.size == 1:  # one number for all steps does not mean sun at night
        std = std * (mean != 0)
    draws = rng.normal(mean, std, (count, len(mean)))
    return draws if part.role == "load" else np.maximum(draws, np.minimum(mean, 0.0))  # the sun takes no power back


def measured_supply_kw(site: SiteData, horizon: Horizon) -> FloatArray:
    """What came, with NaN for gaps. The site must be `is_measured`."""
    tables = []
    for part in site.supply:
        source = part.source
        assert not isinstance(source, Scenarios)
        tables.append(
            source.actual.over(horizon.time) if isinstance(source, History) else horizon.lay(source.values, part.name)
        )
    return net_supply(site.supply, tables)


def expected_prices(part: Part, horizon: Horizon) -> FloatArray:
    """A promise is priced before the day, so uncertain prices count at their mean."""
    source = part.source
    if isinstance(source, History):
        return known_values(source.forecast or source.actual, horizon.time, "The price series")
    if isinstance(source, Scenarios):
        return horizon.lay(source.table.mean(axis=0), part.name, source.step_minutes)
    return horizon.lay(source.values, part.name)
