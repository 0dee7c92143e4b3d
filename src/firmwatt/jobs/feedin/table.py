"""`[feedin]` in the site file."""

from typing import Annotated, ClassVar

from pydantic import Field

from firmwatt.model.settings import Amount, Number, Positive, Settings, Share


class RuleSettings(Settings):
    """Shares are of `plant_kw`. The defaults are those of Chen (2015), chapter 4."""

    KEY: ClassVar = "feedin.rules"

    plant_kw: Positive
    ramp_per_minute: Annotated[Number, Field(gt=0, le=1)] = 0.006
    band: Share = 0.025
    max_reference: Share = 0.4
    min_plateau_hours: Amount = 4.0
    switch_minutes: Positive = 30.0
    forfeit_minutes: Positive = 60.0
    penalty_per_kw: Amount | None = None  # in place of the forfeit


class FeedinSettings(Settings):
    KEY: ClassVar = "feedin"

    salvage_per_kwh: Amount = 0.0
    rules: RuleSettings | None = None


TABLES = {"feedin": (FeedinSettings, FeedinSettings())}
