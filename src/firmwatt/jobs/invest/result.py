"""The answer of `invest`."""

import datetime as dt
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firmwatt.jobs.invest.finance import Finance, Years
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.result import Result


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A size that was replayed. If `is_estimated`, its saving when worn is interpolated from the others."""

    capacity_kwh: float
    power_kw: float
    solar_kw: float
    first_year_saving: float
    npv: float
    is_estimated: bool


@dataclass(frozen=True, kw_only=True)
class PerfectForesight:
    """What an LP that knows the year and has no ageing buys and claims, and what that would really earn."""

    capacity_kwh: float
    power_kw: float
    solar_kw: float
    first_year_saving: float
    npv: float
    first_year_saving_with_controller: float
    npv_with_controller: float


class NpvMap(NamedTuple):
    capacities_kwh: FloatArray
    powers_kw: FloatArray
    npvs: FloatArray  # powers x capacities


@dataclass(frozen=True, eq=False, kw_only=True)
class Investment(Result):
    """The size with the best net present value. A capacity of zero says that no battery pays.

    Attributes:
        solar_kw: The whole array, of which `added_solar_kw` is bought.
        capital_cost: Before any incentive.
        first_year_saving: On the bill, before upkeep, while the battery is new.
        cash_flows: From year 0.
        npv_low: With `npv_high`, the 5th and 95th percentile over years made of resampled months. None with
            no history, or with that of one month.
        health: The share of its capacity as each year begins, from year 1; zero once the battery is gone.
        break_even_cost_per_kwh: At which this battery, or else the best that was tried, would just pay.
    """

    capacity_kwh: float
    power_kw: float
    solar_kw: float
    added_solar_kw: float
    capital_cost: float
    first_year_saving: float
    cash_flows: FloatArray
    npv: float
    npv_low: float | None
    npv_high: float | None
    irr: float | None
    payback_years: float | None
    health: FloatArray
    cycles_per_year: float
    break_even_cost_per_kwh: float
    first_day: dt.date
    last_day: dt.date
    candidates: list[Candidate] = field(repr=False)
    perfect_foresight: PerfectForesight
    _finance: Finance = field(repr=False)
    _years: Years = field(repr=False)
    _savings: pd.DataFrame = field(repr=False)
    _map: NpvMap = field(repr=False)
    _battery: Battery = field(repr=False)
    _job = "invest"

    def to_frame(self) -> pd.DataFrame:
        """The table of `plan.csv`, with a row for each year."""
        years = self._years
        columns = {"saving": years.savings, "upkeep": years.upkeep, "purchases": years.purchases}
        columns |= {
            "cash_flow": years.cash_flows,
            "health": np.append(np.nan, years.health),
            "residual": years.residual,
        }
        return pd.DataFrame(columns).rename_axis("year")

    def _fields(self) -> dict[str, Any]:
        shared = {each.name for each in fields(Result)}
        own = {name: value for name, value in vars(self).items() if name not in shared and name[0] != "_"}
        days = {"first_day": self.first_day.isoformat(), "last_day": self.last_day.isoformat()}
        return own | days | {"saving_from": self._savings.sum().to_dict()}
