"""`[microgrid]` in the site file."""

from typing import Annotated, ClassVar

from pydantic import Field

from firmwatt.model.settings import Amount, Count, Number, Positive, Settings, Share


class MicrogridSettings(Settings):
    KEY: ClassVar = "microgrid"

    unserved_cost_per_kwh: Positive | None = None
    loss_cost_per_kwh: Amount = 0.0
    max_total_capacity_kwh: Amount | None = None
    sell_price_share: Share = 1.0
    outcomes: Annotated[Count, Field(le=1000)] = 20
    load_persistence: Annotated[Number, Field(ge=0, lt=1)] | None = None
    price_persistence: Annotated[Number, Field(ge=0, lt=1)] | None = None
    prices_known: bool | None = None


TABLES = {"microgrid": (MicrogridSettings, MicrogridSettings())}
