"""`[commit]` in the site file."""

from typing import Annotated, Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from firmwatt.files.site_file import named_series
from firmwatt.files.site_schema import GateSettings, SeriesTable, SiteTables
from firmwatt.files.site_series import SeriesLoader
from firmwatt.model.errors import InputError
from firmwatt.model.settings import Amount, Count, Number, Positive, Settings


class HedgingSettings(Settings):
    """For the paper's decompositions."""

    KEY: ClassVar = "commit.decomposition"

    iterations: Count = 10
    hedging_iterations: Count = 2
    bundle_size: Count = 50
    rho: Positive | Literal["cost"] = "cost"
    proximal: Literal["linear", "quadratic"] = "linear"


class CommitSettings(GateSettings):
    reliability: Annotated[Number, Field(gt=0, le=1)] = 0.95
    validate_on: Any = None  # `Scenarios`, once loaded
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] | None = None
    shortfall_penalty_per_kwh: Amount | None = None
    surplus_price_per_kwh: Amount = 0.0
    prices_known: bool = True
    decomposition: HedgingSettings = HedgingSettings()


TABLES = {"commit": (CommitSettings, CommitSettings())}


def load(tables: SiteTables, loader: SeriesLoader) -> dict[str, object]:
    """`validate_on` stands in for the site's one uncertain series, in that one's unit and scale."""
    settings = cast(CommitSettings, tables.commit)
    if settings.validate_on is None:
        return {}
    uncertain = [(role, table) for _, role, table in named_series(tables) if table.values is None or np.any(table.std)]
    role, table = uncertain[0] if len(uncertain) == 1 else ("solar", SeriesTable())
    try:
        scenarios = loader.scenarios("validate_on", role, table, settings.validate_on)
    except InputError as error:
        raise InputError(f"commit.validate_on: {error}") from None
    return {"commit": settings.model_copy(update={"validate_on": scenarios})}
