"""What a plant might do instead, for backtests to compare with."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.calibration import plan_at_gate
from firmwatt.jobs.commit.operation import Delivery, Gate, Promise
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import tolerance_kw
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import MissingDataError
from firmwatt.model.horizon import horizon_of
from firmwatt.model.series import Profile
from firmwatt.model.site import SiteData
from firmwatt.model.storage import step_battery, storage_of
from firmwatt.uncertainty.analogues import baseline
from firmwatt.uncertainty.outlook import measured_supply_kw, pasts_of

_SCENARIOS = 300
_FRACTIONS = np.arange(0, 151) / 100


class _Unlearning:
    def learn(self, was_kept: bool) -> None:
        """Only our own policy is steered."""


def _offer(terms: CommitProblem, supply_kw: FloatArray) -> FloatArray:
    """Promise a supply as it stands, within the grid's limits, but sell nothing at a price of zero or less."""
    return np.asarray(
        np.clip(supply_kw, -terms.import_limit_kw, np.where(terms.price_per_kwh > 0, terms.export_limit_kw, 0.0))
    )


class PromiseTheForecast(_Unlearning):
    def promise(self, gate: Gate) -> Promise:
        forecast_kw = gate.outlook(_SCENARIOS).forecast_kw
        return Promise(_offer(gate.terms, forecast_kw), forecast_kw[None])


class PromiseAQuantile(_Unlearning):
    """In each step, the supply that is reached with the asked reliability."""

    def promise(self, gate: Gate) -> Promise:
        low_kw = np.quantile(gate.outlook(_SCENARIOS).supply_kw, 1 - gate.terms.reliability, axis=0)
        return Promise(_offer(gate.terms, low_kw), low_kw[None])


class PapersMethod(_Unlearning):
    """Independent ARMA hours, planned at the asked reliability with no calibration."""

    def promise(self, gate: Gate) -> Promise:
        return plan_at_gate(gate, gate.outlook(_SCENARIOS, "arma").supply_kw, 1 - gate.terms.reliability)


@dataclass(frozen=True, eq=False)
class PerfectForesight(_Unlearning):
    """The one policy that is handed the future: each day's supply, and the state of charge that it starts with."""

    site: SiteData

    def promise(self, gate: Gate) -> Promise:
        supply_kw = measured_supply_kw(self.site, horizon_of(self.site, gate.day))[None]
        if np.isnan(supply_kw).any():
            raise MissingDataError("The day's supply has gaps.")
        return Promise(gate.best_promise_kw(supply_kw, 0.0, gate.terms.battery.initial_kwh), supply_kw)


@dataclass(frozen=True, eq=False)
class FixedFraction(_Unlearning):
    """A fraction of the baseline of solar and wind, less the baseline of the load."""

    site: SiteData
    fraction: float

    def promise(self, gate: Gate) -> Promise:
        generation_kw, load_kw = _baselines_kw(self.site, gate.day)
        supply_kw = self.fraction * generation_kw - load_kw
        return Promise(_offer(gate.terms, supply_kw), supply_kw[None])


def _baselines_kw(site: SiteData, day: dt.date) -> tuple[FloatArray, FloatArray]:
    """Of solar and wind together, and of the load, as they stood at the day's gate."""
    horizon = horizon_of(site, day)
    measured = {past.name: baseline(past)[-1] for past in pasts_of(site, horizon)}
    totals_kw = np.zeros((2, horizon.time.steps))
    for part in site.supply:
        own_kw = horizon.lay(part.source.values, part.name) if isinstance(part.source, Profile) else measured[part.name]
        totals_kw[int(part.role == "load")] += own_kw
    return totals_kw[0], totals_kw[1]


def best_fraction(site: SiteData, deliveries: list[Delivery]) -> float:
    """With hindsight: of the fractions that keep the asked share of these days, the one that earns most on them."""
    battery = deliveries[0].terms.battery
    soc_kwh = np.full(len(_FRACTIONS), battery.initial_kwh)
    days_kept, revenue = np.zeros((2, len(_FRACTIONS)))
    for delivery in deliveries:
        generation_kw, load_kw = _baselines_kw(site, delivery.day)
        terms, is_kept = delivery.terms, np.ones(len(_FRACTIONS), np.bool_)
        promises_kw = _offer(terms, _FRACTIONS[:, None] * generation_kw - load_kw)
        slack_kw, storage = tolerance_kw(promises_kw, delivery.supply_kw), storage_of(battery, terms.time.step_hours)
        for wanted_kw in (promises_kw - delivery.supply_kw).T:
            battery_kw, soc_kwh = step_battery(storage, soc_kwh, wanted_kw)
            is_kept &= wanted_kw - battery_kw <= slack_kw
        days_kept += is_kept
        revenue += is_kept * np.array([delivery.paid.revenue(promise_kw) for promise_kw in promises_kw])
    is_reliable = days_kept >= min(deliveries[0].terms.reliability * len(deliveries) - 1e-9, days_kept.max())
    return float(_FRACTIONS[np.argmax(np.where(is_reliable, revenue, -np.inf))])
