"""`[size]` and `[[generator]]` in the site file."""

from typing import Annotated, ClassVar

import pydantic
from pydantic import BeforeValidator, Field

from firmwatt.model.settings import Amount, Number, Positive, Price, Settings, Share, Table, Text, as_list


class Generator(Table):
    """An hour at g kW costs `cost_per_hour + cost_per_kwh * g + quadratic_cost * g**2`."""

    name: Text = ""
    min_kw: Amount = 0.0
    max_kw: Amount
    cost_per_kwh: Amount = 0.0
    quadratic_cost: Amount = 0.0
    cost_per_hour: Amount = 0.0

    @pydantic.model_validator(mode="after")
    def _check_range(self) -> "Generator":
        if self.min_kw > self.max_kw:
            raise ValueError(f"has min_kw ({self.min_kw:g}) above max_kw ({self.max_kw:g})")
        return self


class SizeSettings(Settings):
    KEY: ClassVar = "size"

    reliability: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    error_std_kw: Amount | None = None
    error_range_kw: Amount | None = None
    correction_hours: Positive = 24.0
    depth_cost: Amount = 0.0
    depth_of_discharge: Share = 0.0
    smoothing_cost: Amount = 0.0
    smoothing_target_kw: Price = 0.0


TABLES = {
    "generator": (Annotated[list[Generator], BeforeValidator(as_list), Field(max_length=100)], []),
    "size": (SizeSettings, SizeSettings()),
}
