"""A site, with its series read and converted."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from firmwatt.model.battery import Battery
from firmwatt.model.grid import Grid
from firmwatt.model.series import History, Part, Scenarios

FORMAT_VERSION = 1  # of summary.json
ModelName = Literal["copula", "analogues", "arma"]


@dataclass(frozen=True, eq=False)
class CommitSettings:
    reliability: float = 0.95
    gate_closure: dt.time = dt.time(12)
    validate_on: Scenarios | None = None  # stands in for the one uncertain series, or else for the net supply
    confidence: float | None = None
    shortfall_penalty_per_kwh: float | None = None
    surplus_price_per_kwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Context:
    """How the inputs were understood, for the report."""

    name: str = ""
    currency: str = ""
    settings: dict[str, object] = field(default_factory=dict)
    inputs: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()

    def extended(self, settings: Mapping[str, object], warnings: Iterable[str] = ()) -> "Context":
        return replace(self, settings={**self.settings, **settings}, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True, eq=False)
class SiteData:
    zone: dt.tzinfo | None
    step_minutes: float | None
    steps: int | None
    batteries: tuple[Battery, ...]
    supply: tuple[Part, ...]
    prices: Part | None
    grid: Grid
    line_count: int
    scenario_count: int | None
    scenario_model: ModelName
    commit: CommitSettings
    context: Context

    @property
    def has_supply_history(self) -> bool:
        return any(isinstance(part.source, History) for part in self.supply)

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.supply, self.prices) if self.prices else self.supply
