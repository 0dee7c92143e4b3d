"""A site in its market: what is known of each day at its gate, and what then came."""

import datetime as dt
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmwatt.model import limits
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import Horizon, horizon_of, known_values
from firmwatt.model.market import Market
from firmwatt.model.series import Dated, History, Part, Profile, Scenarios
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import TimeGrid
from firmwatt.model.usage import peeking
from firmwatt.uncertainty import imbalance as learning
from firmwatt.uncertainty.imbalance import Imbalance
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.outlook import DEFAULT_DRAWS, expected_prices, outlook_of, pasts_of
from firmwatt.uncertainty.past import Past, day_starts, same_days, whole_days
from firmwatt.uncertainty.prices import forecast_prices, supply_guess_kw

_SIGNAL_HOURS = 4.0  # an imbalance price that comes later says too little
_LEAST_IMBALANCE_DAYS = 3


@dataclass(frozen=True, eq=False)
class Auction:
    """Scenarios x steps, unless noted."""

    time: TimeGrid
    supply_kw: FloatArray  # net of the load
    generation_kw: FloatArray
    prices: FloatArray
    imbalance: Imbalance
    limits_kw: FloatArray  # (import, export) x steps

    def first(self, count: int) -> "Auction":
        prices = self.prices[:count] + self.prices.mean(axis=0) - self.prices[:count].mean(axis=0)
        return replace(self, supply_kw=self.supply_kw[:count], generation_kw=self.generation_kw[:count], prices=prices)

    def as_one(self) -> "Auction":
        supply_kw, generation_kw, prices = (
            each.mean(axis=0)[None] for each in (self.supply_kw, self.generation_kw, self.prices)
        )
        return Auction(self.time, supply_kw, generation_kw, prices, self.imbalance.blind(supply_kw[0]), self.limits_kw)


@dataclass(frozen=True, eq=False)
class RealDay:
    """By step, with NaN for gaps."""

    time: TimeGrid
    real_kw: FloatArray  # rows of the net supply and the generation
    prices: FloatArray  # rows of the day-ahead, the long and the short price
    seen: FloatArray  # rows of the latest long and short price that each step knew
    limits_kw: FloatArray  # (import, export) x steps
    known_steps: int  # that had been measured by the next gate


class Plant:
    def __init__(self, site: SiteData, seed: int, job: str = "bid") -> None:
        if (market := site.tables("market")) is None:
            raise InputError(
                f"{job} needs a [market] that says how deviations are paid: long_prices and short_prices, "
                "imbalance_prices, or bands. `firmwatt init bid` writes an example."
            )
        self.market: Market = market
        self.site, self.seed = site.changed(gate_closure=market.gate_closure or site.gate_closure), seed
        self.prices = site.require_prices(job)
        self.are_prices_known = market.prices_known or not isinstance(self.prices.source, History)
        self._sides = [market.long, market.short] if market.long and market.short else []
        self.is_dated = any(isinstance(part.source, History) for part in (*site.parts, *self._sides))

    def horizon(self, day: dt.date | None) -> Horizon:
        return horizon_of(self.site, day)

    def _lag_steps(self, time: TimeGrid) -> int | None:
        return (
            math.ceil(self.market.delay_minutes / time.step_minutes)
            if self.market.delay_minutes <= 60 * _SIGNAL_HOURS
            else None
        )

    def auction(self, day: dt.date | None, count: int | None = None) -> Auction:
        site, horizon = self.site, self.horizon(day)
        rng, time = np.random.default_rng([self.seed, day.toordinal() if day else 0]), horizon.time
        supply_kw = generation_kw = np.zeros((1, time.steps))
        if site.supply:
            outlook = outlook_of(site, horizon, rng, count)
            supply_kw = outlook.supply_kw
            generation_kw = sum(
                (
                    np.maximum(table, 0)
                    for part, table in zip(site.supply, outlook.tables, strict=True)
                    if part.sign > 0
                ),
                0 * supply_kw,
            )
        pasts = pasts_of(site, horizon)
        guess_kw = supply_guess_kw(pasts)
        prices = self._price_scenarios(horizon, guess_kw, len(supply_kw) if len(supply_kw) > 1 else count, rng)
        if len(supply_kw) > 1 and len(prices) not in (1, len(supply_kw)):
            raise InputError(
                f"[prices] has {len(prices)} scenarios and the supply has {len(supply_kw)}. Row k of each is one "
                "scenario."
            )
        shape = max(len(supply_kw), len(prices)), time.steps
        limits.require_at_most(math.prod(shape), limits.BID_CELLS, "scenarios x steps", "Use fewer scenarios.")
        supply_kw, generation_kw, prices = (np.broadcast_to(each, shape) for each in (supply_kw, generation_kw, prices))
        return Auction(
            time, supply_kw, generation_kw, prices, self._imbalance(horizon, pasts, guess_kw), self._limits_kw(horizon)
        )

    def _limits_kw(self, horizon: Horizon) -> FloatArray:
        return np.array(
            [horizon.limit_kw(getattr(self.site, key), key) for key in ("import_limit_kw", "export_limit_kw")]
        )

    def _price_scenarios(
        self, horizon: Horizon, guess_kw: FloatArray | None, count: int | None, rng: np.random.Generator
    ) -> FloatArray:
        source = self.prices.source
        if isinstance(source, Scenarios):
            return horizon.lay(source.table, "prices", source.step_minutes)
        if isinstance(source, History) and self.are_prices_known:
            return known_values(source.actual, horizon.time, "The price series")[None]
        if isinstance(source, Profile) and source.std is None:
            return horizon.lay(source.values, "prices")[None]
        count = count or self.site.scenario_count or DEFAULT_DRAWS
        if isinstance(source, History):
            return forecast_prices(source, horizon.time, guess_kw).scenarios(count, rng)
        errors = horizon.lay(source.std if source.std is not None else 0.0, "std of prices") * rng.normal(
            size=(count, horizon.time.steps)
        )
        return np.asarray(horizon.lay(source.values, "prices") + errors - errors.mean(axis=0))

    def _imbalance(self, horizon: Horizon, pasts: list[Past], guess_kw: FloatArray | None) -> Imbalance:
        time = horizon.time
        if not self._sides:
            return learning.at_the_day_ahead_price(time.steps)
        if not any(isinstance(part.source, History) for part in self._sides):
            return Imbalance(np.array([expected_prices(part, horizon) for part in self._sides]), np.zeros((2, 3)))
        if time.start is None:
            raise InputError("The imbalance prices are dated, so the bid needs a day. Give --day.")
        starts = day_starts(time, follows_clock=True)[-learning.DAYS :]
        gate = Known.at_gate(self.site, time.start.date()).moment
        delayed = Known(gate - pd.Timedelta(minutes=max(self.market.delay_minutes - time.step_minutes, 0)))
        day_ahead, *sides = (
            self._past(part, horizon, starts, known)
            for part, known in [(self.prices, Known(time.start)), *((side, delayed) for side in self._sides)]
        )
        if whole_days(day_ahead + sides[0] + sides[1]).sum() < _LEAST_IMBALANCE_DAYS:
            raise MissingDataError(
                f"The imbalance prices are missing: the {learning.DAYS} days before {gate:%Y-%m-%d} need "
                f"{_LEAST_IMBALANCE_DAYS} whole days of them, beside the day-ahead prices. Give a file that covers "
                "them, "
                "or typical ones as `values`."
            )
        errors_kw = np.zeros(starts.shape)
        if guess_kw is not None:
            real_kw = np.sum(same_days([past.actual * (-1 if past.role == "load" else 1) for past in pasts]), axis=0)
            errors_kw[-len(guess_kw) :] = (real_kw - guess_kw)[-len(starts) :]
        with peeking():
            certain = [part for part in self.site.supply if not isinstance(part.source, History)]
        today_kw = (0.0 if guess_kw is None else guess_kw[-1]) + sum(
            part.sign * expected_prices(part, horizon) for part in certain
        )
        return learning.learn_imbalance(
            np.array(sides), day_ahead, errors_kw, np.nan_to_num(today_kw + np.zeros(time.steps)), self._lag_steps(time)
        )

    @staticmethod
    def _past(part: Part, horizon: Horizon, starts: FloatArray, known: Known) -> FloatArray:
        if isinstance(part.source, History):
            return known.measured(part.source.actual, starts, 60 * horizon.time.step_minutes)
        return np.tile(expected_prices(part, horizon), (len(starts), 1))

    def real_day(self, day: dt.date) -> RealDay:
        horizon, site = self.horizon(day), self.site
        time, lag = horizon.time, self._lag_steps(horizon.time)
        starts, gate = time.start_seconds(), Known.at_gate(site, day + dt.timedelta(days=1))

        def real(part: Part, back_steps: int = 0) -> FloatArray:
            if not isinstance(part.source, History):
                return expected_prices(part, horizon)
            series = self._unfilled(part) if back_steps else part.source.actual
            return series.means(starts - 60 * time.step_minutes * back_steps, 60 * time.step_minutes)

        real_kw, is_known = np.zeros((2, time.steps)), starts < gate.moment.timestamp()
        for part in site.supply:
            real_kw += [part.sign * real(part), np.maximum(real(part), 0) * (part.sign > 0)]
            if isinstance(part.source, History):
                is_known &= gate.has_measured(part.source.actual, starts, 60 * time.step_minutes)
        seen = (
            np.full((2, time.steps), np.nan)
            if lag is None or not self._sides
            else np.array([real(part, lag) for part in self._sides])
        )
        prices = np.array([real(part) for part in (self.prices, *(self._sides or [self.prices] * 2))])
        return RealDay(time, real_kw, prices, seen, self._limits_kw(horizon), int(np.append(is_known, False).argmin()))

    def _unfilled(self, part: Part) -> Dated:
        """A filled gap owes something to the prices after it."""
        assert isinstance(part.source, History)
        if part.name not in (kept := vars(self).setdefault("_unfilled_series", {})):
            kept[part.name] = part.source.actual.measured()
        found: Dated = kept[part.name]
        return found
