"""`[invest]` in the site file."""

from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, Field

from firmwatt.model.settings import Amount, Count, Number, Positive, Table


def _not_in_percent(value: Any) -> Any:
    if isinstance(value, int | float) and 1 <= abs(value) <= 100:
        raise ValueError(f"should be a share: for {value:g} %, write {value / 100:g}")
    return value


_Rate = Annotated[Number, Field(gt=-0.5, lt=1), BeforeValidator(_not_in_percent)]
_Share = Annotated[Number, Field(ge=0, lt=1), BeforeValidator(_not_in_percent)]


class InvestSettings(Table):
    years: Annotated[Count, Field(le=60)] = 15
    discount_rate: _Rate = 0.07
    price_escalation: _Rate = 0.0
    battery_cost_per_kwh: Amount | None = None
    battery_cost_per_kw: Amount = 0.0
    battery_fixed_cost: Amount = 0.0
    solar_cost_per_kw: Positive | None = None
    solar_kw: Positive | None = None
    max_solar_kw: Positive | None = None
    upkeep_share: _Share = 0.0
    incentive_share: _Share = 0.0
    replacement_cost_per_kwh: Amount | None = None

    @pydantic.model_validator(mode="after")
    def _check_solar(self) -> "InvestSettings":
        if self.solar_cost_per_kw and not self.solar_kw:
            raise ValueError("has solar_cost_per_kw, and so needs solar_kw: the size of the array in [solar]")
        if self.max_solar_kw and not self.solar_cost_per_kw:
            raise ValueError("has max_solar_kw, and so needs solar_cost_per_kw")
        if self.max_solar_kw and self.solar_kw and self.max_solar_kw < self.solar_kw:
            raise ValueError("has max_solar_kw below solar_kw. It limits the whole array, with the part that stands")
        return self


TABLES = {"invest": (InvestSettings | None, None)}
