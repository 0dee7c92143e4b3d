"""A site, with its series read and converted."""

import datetime as dt
from dataclasses import dataclass, field

from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.grid import Grid
from firmwatt.model.series import Part


@dataclass(frozen=True, eq=False)
class CommitSettings:
    reliability: float = 0.95
    gate_closure: dt.time = dt.time(12)
    validate_on: FloatArray | None = None  # stands in for the one uncertain series, or else for the net supply


@dataclass(frozen=True, eq=False)
class Context:
    """How the inputs were understood, for the report."""

    name: str = ""
    currency: str = ""
    settings: dict[str, object] = field(default_factory=dict)
    inputs: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()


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
    commit: CommitSettings
    context: Context

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.supply, self.prices) if self.prices else self.supply
