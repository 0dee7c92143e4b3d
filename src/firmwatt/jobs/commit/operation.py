"""Operate a plant from day to day: promise at each gate, deliver the day after, and carry the state of charge over."""

import contextlib
import datetime as dt
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from firmwatt.control.operator import Operator, Premises
from firmwatt.control.simulator import Readings, Simulator
from firmwatt.jobs.commit.fast.solve import search_promise
from firmwatt.jobs.commit.finishing import deliverable, useful_purchases
from firmwatt.jobs.commit.policy import Promised
from firmwatt.jobs.commit.problem import CommitProblem
from firmwatt.jobs.commit.replay import Replay, judged, replay
from firmwatt.jobs.commit.setup import day_prices, problem_of
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import MissingDataError
from firmwatt.model.horizon import Horizon, horizon_of
from firmwatt.model.series import History
from firmwatt.model.site import ModelName, SiteData
from firmwatt.model.timegrid import TimeGrid
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import Known
from firmwatt.uncertainty.outlook import Outlook, measured_supply_kw, outlook_of


@dataclass(frozen=True, eq=False)
class Gate:
    """What is known when a promise is due. The site's series are reached only through what was measured by then."""

    day: dt.date
    terms: CommitProblem  # prices, limits and the battery, with no scenarios yet
    _site: SiteData
    _horizon: Horizon
    _options: SolveOptions
    _today: "Delivery | None"

    def outlook(self, count: int, model: ModelName | None = None) -> Outlook:
        site = self._site if model is None else self._site.changed(scenario_model=model)
        return outlook_of(site, self._horizon, np.random.default_rng([self._options.seed, self.day.toordinal()]), count)

    def best_promise_kw(self, supply_kw: FloatArray, risk: float, soc_kwh: float) -> FloatArray:
        """If no promise can bring the battery back to `final_soc`, nothing is sold until it has recovered."""
        battery = self.terms.battery.starting_at(soc_kwh)
        problem = replace(self.terms, supply_kw=supply_kw, battery=battery, reliability=1 - risk).within_limits()
        promise_kw = search_promise(problem, Deadline(self._options.time_limit_seconds), is_quick=True)
        return useful_purchases(problem, deliverable(problem, promise_kw), fills_battery=True)

    def soc_at_midnight_kwh(self, risk: float) -> float:
        """The `risk` quantile of the state of charge that today's promise leaves at midnight."""
        if self._today is None:
            return self.terms.battery.initial_kwh
        today, known = self._today, _steps_known(self._site, self._today.terms.time, self.day)
        supply_kw = today.expected_kw.copy()
        supply_kw[:, :known] = np.where(
            np.isnan(today.supply_kw[:known]), supply_kw[:, :known], today.supply_kw[:known]
        )
        socs_kwh = replay(today.promise_kw, supply_kw, today.terms.battery, today.terms.time.step_hours).soc_kwh
        return float(np.quantile(socs_kwh[:, -1], risk))


def _steps_known(site: SiteData, time: TimeGrid, later: dt.date) -> int:
    """How many steps of a day had ended, and been measured, by the gate of a later one."""
    known, starts = Known.at_gate(site, later), time.start_seconds()
    histories = [part.source.actual for part in site.supply if isinstance(part.source, History)]
    is_known = np.all([known.has_measured(series, starts, 60 * time.step_minutes) for series in histories], axis=0)
    return int(np.flatnonzero(is_known).max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class Promise:
    promise_kw: FloatArray
    expected_kw: FloatArray  # scenarios x steps of the supply that it was made for


@dataclass(frozen=True, eq=False)
class Delivery:
    """A day as it went. `run` is None if its supply has gaps."""

    day: dt.date
    terms: CommitProblem  # its battery starts at the state of charge that the day began with
    paid: CommitProblem  # the same at the real prices, where the terms had only their forecast
    promise_kw: FloatArray
    expected_kw: FloatArray
    supply_kw: FloatArray
    run: Replay | None

    @property
    def is_kept(self) -> bool:
        """Every step was delivered. A state of charge that ends low is tomorrow's trouble."""
        return self.run is not None and not self.run.missed.any()


def _delivered(terms: CommitProblem, promise_kw: FloatArray, supply_kw: FloatArray) -> Replay:
    """By the policy and the operator that a live site has."""
    operator = Operator(Premises(dt.UTC, terms.time.step_minutes))
    operator.adopt(Promised(terms.time, terms.battery, ("solar",), promise_kw))
    trace = Simulator(operator, terms.battery).run(Readings.of(terms.time, 0 * supply_kw, supply_kw))
    return judged(
        promise_kw, supply_kw[None], terms.battery, terms.time.step_hours, trace.battery_kw[None], trace.soc_kwh[None]
    )


class PromisePolicy(Protocol):
    def promise(self, gate: Gate) -> Promise: ...

    def learn(self, was_kept: bool) -> None:
        """Told of each day once, in order, at the first gate after its end."""


class Operation:
    """One policy at one plant. Days must come in order."""

    def __init__(
        self, site: SiteData, policy: PromisePolicy, options: SolveOptions, stand_in_prices: FloatArray | None = None
    ) -> None:
        """`stand_in_prices` are a day's worth, for days that have none. Without them such days are skipped."""
        self.policy = policy
        self._site, self._options, self._stand_in_prices = site, options, stand_in_prices
        self._soc_kwh: float | None = None
        self._today: Delivery | None = None
        self._unreported: list[Delivery] = []

    def restart(self) -> None:
        """Begin anew from `initial_soc` and the site's real prices. The policy keeps what it has learnt."""
        self._soc_kwh = self._today = self._stand_in_prices = None

    def report_until(self, day: dt.date) -> None:
        """Tell the policy of the days that had ended by the gate for `day`."""
        while self._unreported and (day - self._unreported[0].day).days >= 2:
            self.policy.learn(self._unreported.pop(0).is_kept)

    def run_day(self, day: dt.date) -> Delivery | None:
        """None for a day that lacks prices, history or measurements. It leaves the battery as it was."""
        self.report_until(day)
        horizon, today, self._today = horizon_of(self._site, day), self._today, None
        today = today if today and (day - today.day).days == 1 else None
        try:
            terms = self._terms(horizon)
            promise = self.policy.promise(Gate(day, terms, self._site, horizon, self._options, today))
        except MissingDataError:
            return None
        supply_kw = measured_supply_kw(self._site, horizon)
        # A gap at the day's end may have been filled from after the gate at which its outcome is used.
        supply_kw[_steps_known(self._site, horizon.time, day + dt.timedelta(days=2)) :] = np.nan
        run = None if np.isnan(supply_kw).any() else _delivered(terms, promise.promise_kw, supply_kw)
        self._today = Delivery(
            day, terms, self._at_real_prices(terms), promise.promise_kw, promise.expected_kw, supply_kw, run
        )
        if run is None:
            return None
        self._soc_kwh = float(run.soc_kwh[0, -1])
        delivery = replace(self._today, expected_kw=np.empty((0, len(supply_kw))))  # only tomorrow needs the scenarios
        self._unreported.append(delivery)
        return delivery

    def _at_real_prices(self, terms: CommitProblem) -> CommitProblem:
        prices = self._site.prices and self._site.prices.source
        if not isinstance(prices, History) or (
            prices.forecast is None and self._site.settings(CommitSettings).prices_known
        ):
            return terms
        real = prices.actual.over(terms.time)
        return replace(terms, price_per_kwh=np.where(np.isnan(real), terms.price_per_kwh, real))

    def _terms(self, horizon: Horizon) -> CommitProblem:
        assert self._site.prices is not None
        steps, prices = horizon.time.steps, None
        if self._stand_in_prices is not None:
            prices = self._stand_in_prices[np.arange(steps) * len(self._stand_in_prices) // steps]
            with contextlib.suppress(MissingDataError):
                prices = day_prices(self._site, horizon)
        terms = problem_of(self._site, horizon, np.empty((0, steps)), prices)
        return terms if self._soc_kwh is None else replace(terms, battery=terms.battery.starting_at(self._soc_kwh))
