"""From a year's saving to cash flows, and what they are worth."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmwatt.jobs.invest.table import InvestSettings
from firmwatt.model.ageing import Ageing
from firmwatt.model.arrays import FloatArray

_AGELESS = 2.0**-100  # of a life in a year, where the battery does not age


class Size(NamedTuple):
    capacity_kwh: float
    power_kw: float
    added_solar_kw: float = 0.0


class Earnings(NamedTuple):
    """In a year, at the first year's prices."""

    new: float
    worn: float  # with the capacity that is left at the end of the battery's life
    solar_alone: float
    life_used: float

    def scaled(self, factor: float) -> "Earnings":
        return Earnings(factor * self.new, factor * self.worn, factor * self.solar_alone, self.life_used)


class Years(NamedTuple):
    """From year 0."""

    savings: FloatArray
    upkeep: FloatArray
    purchases: FloatArray
    residual: FloatArray  # the value of the life that is left, in the last year
    health: FloatArray  # from year 1, as each begins; 0 once the battery is gone

    @property
    def cash_flows(self) -> FloatArray:
        return self.savings - self.upkeep - self.purchases + self.residual


@dataclass(frozen=True)
class Finance:
    settings: InvestSettings
    ageing: Ageing | None

    @property
    def growth(self) -> FloatArray:
        """Of savings and upkeep, from year 1."""
        return (1 + self.settings.price_escalation) ** np.arange(self.settings.years, dtype=np.float64)

    @property
    def annuity(self) -> float:
        """The present value of 1 in the first year that grows with the prices."""
        return self.present_value(np.append(0.0, self.growth))

    @property
    def unit_costs(self) -> FloatArray:
        """Of each part of a `Size`."""
        settings = self.settings
        return np.array(
            [settings.battery_cost_per_kwh or 0.0, settings.battery_cost_per_kw, settings.solar_cost_per_kw or 0.0]
        )

    def capital_cost(self, size: Size) -> float:
        """Before any incentive."""
        return float(self.unit_costs @ size + self.settings.battery_fixed_cost * (size.capacity_kwh > 0))

    def present_value(self, cash_flows: FloatArray) -> float:
        return present_value(cash_flows, self.settings.discount_rate)

    def years(self, size: Size, earnings: Earnings) -> Years:
        """The battery is replaced as often as pays best, which may be never."""
        lives_needed = math.ceil(earnings.life_used * self.settings.years - 1e-9)
        may_replace = self.settings.replacement_cost_per_kwh is not None and lives_needed > 1
        choices = (
            self._years_with(lives, size, earnings) for lives in range(1, 1 + (lives_needed if may_replace else 1))
        )
        return max(choices, key=lambda years: self.present_value(years.cash_flows))

    def _years_with(self, lives: int, size: Size, earnings: Earnings) -> Years:
        """With so many batteries in a row. An age is the share of a life that is used, summed over all of them."""
        settings, capital = self.settings, self.capital_cost(size)
        life_per_year = max(earnings.life_used, _AGELESS)
        ages = np.minimum(life_per_year * np.arange(settings.years + 1.0), lives)  # at the end of each year, from 0
        alive = np.diff(ages) / life_per_year  # the share of each year
        replaced, own_ages = np.divmod(ages, 1.0)
        worn_years = np.diff(replaced + own_ages**2) / 2 / life_per_year  # the integral of each battery's own age
        savings = (
            alive * earnings.new + worn_years * (earnings.worn - earnings.new) + (1 - alive) * earnings.solar_alone
        )
        battery_capital = capital - self.unit_costs[2] * size.added_solar_kw
        upkeep = settings.upkeep_share * (capital - (1 - alive) * battery_capital)
        purchases, residual = np.zeros((2, settings.years + 1))
        purchases[0], last_cost = (1 - settings.incentive_share) * np.array([capital, battery_capital])
        for number in range(1, lives):
            last_cost, moment = (settings.replacement_cost_per_kwh or 0.0) * size.capacity_kwh, number / life_per_year
            year = math.ceil(moment - 1e-9)  # it falls at that year's end, with the interest since it was due
            purchases[year] += last_cost * (1 + settings.discount_rate) ** (year - moment)
        residual[-1] = (lives - ages[-1]) * last_cost if self.ageing else 0.0
        health = self.ageing.health((ages[:-1] + 1e-9) % 1) if self.ageing else np.ones(settings.years)
        return Years(
            np.append(0.0, self.growth * savings),
            np.append(0.0, self.growth * upkeep),
            purchases,
            residual,
            np.where((alive > 1e-9) & (size.capacity_kwh > 0), health.round(8), 0.0),
        )

    def npv(self, size: Size, earnings: Earnings) -> float:
        return self.present_value(self.years(size, earnings).cash_flows)

    def break_even_cost_per_kwh(self, size: Size, earnings: Earnings) -> float:
        """At which that battery adds nothing, with all other costs and its use unchanged."""
        price = self.unit_costs[0]
        dearer = Finance(self.settings.model_copy(update={"battery_cost_per_kwh": price + 1}), self.ageing)
        alone = earnings._replace(new=earnings.solar_alone, worn=earnings.solar_alone, life_used=0.0)
        npv, without = self.npv(size, earnings), self.npv(Size(0.0, 0.0, size.added_solar_kw), alone)
        return float(price + (npv - without) / (npv - dearer.npv(size, earnings)))


def present_value(cash_flows: FloatArray, rate: float) -> float:
    return float(cash_flows @ (1 + rate) ** -np.arange(len(cash_flows), dtype=np.float64))


def internal_rate(cash_flows: FloatArray) -> float | None:
    """Of several rates at which the NPV is zero, the one nearest to none."""
    roots = np.roots(cash_flows[::-1])
    rates = 1 / roots[(np.abs(roots.imag) < 1e-9) & (roots.real > 0)].real - 1
    return float(rates[np.abs(rates).argmin()]) if len(rates) else None


def payback_years(cash_flows: FloatArray) -> float | None:
    """When the undiscounted sum turns positive for good."""
    sums = np.cumsum(cash_flows)
    if sums[-1] < 0 or sums.min() >= 0:
        return None
    last = int(np.flatnonzero(sums < 0)[-1])
    return float(last - sums[last] / cash_flows[last + 1])
