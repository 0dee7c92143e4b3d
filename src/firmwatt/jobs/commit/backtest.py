"""`backtest commit`: our policy and its rivals, each with a battery of its own, over the same real days."""

import datetime as dt

import numpy as np
import pandas as pd

from firmwatt.control.backtest import PERFECT, Request, ahead_of_perfect
from firmwatt.control.operator import OURS
from firmwatt.control.walk import Walker, from_first_usable, walk_forward
from firmwatt.jobs.arguments import quietly
from firmwatt.jobs.commit import baselines
from firmwatt.jobs.commit.backtest_result import RIVALS, CommitBacktest, record_of
from firmwatt.jobs.commit.calibration import REPLAYED_DAYS, CalibratedPolicy
from firmwatt.jobs.commit.operation import Delivery, Operation, PromisePolicy
from firmwatt.jobs.commit.settlement import account_of, table_of
from firmwatt.jobs.commit.setup import day_prices, require_single_plant
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import horizon_of
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days, days_before_gate
from firmwatt.model.usage import peeking
from firmwatt.solvers.executor import InlineExecutor
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on
from firmwatt.uncertainty.outlook import is_measured, measured_supply_kw, outlook_of


class _WarmedUp:
    """Our policy enters the period as `commit --day` would: steered by a replay of the days before."""

    def __init__(self, operation: Operation, first: dt.date) -> None:
        self._operation, self._first = operation, first

    def run_day(self, day: dt.date) -> Delivery | None:
        if day == self._first:
            self._operation.restart()
        delivery = self._operation.run_day(day)
        return delivery if day >= self._first else None


def replay_promises(site: SiteData, request: Request, options: SolveOptions) -> CommitBacktest:
    names = [OURS, *request.rivals(RIVALS)]
    _require_replayable(site)
    site, asked = starting_on(site, request.first, request.last), site.settings(CommitSettings)
    period = checked_days(request.first, request.last)
    days = from_first_usable(period, lambda day: _require_data(site, day))
    walks = {name: _walk_of(name, site, days, options) for name in names if name != "fraction"}
    walked = walk_forward(walks, request.executor, request.advance)
    shared = sorted(set.intersection(*map(set, walked.values())))
    deliveries = {name: [by_day[day] for day in shared] for name, by_day in walked.items()}
    fraction, warnings = None, []
    if "fraction" in names:
        fraction = baselines.best_fraction(site, deliveries[OURS])
        fixed = Operation(site, baselines.FixedFraction(site, fraction), options)
        deliveries["fraction"] = list(walk_forward({"": (fixed, shared)}, InlineExecutor(), quietly)[""].values())
    accounts = {name: account_of(deliveries[name], asked) for name in names}
    policies = {name: record_of(deliveries[name], accounts[name]) for name in names}
    if skipped := len(period) - len(shared):
        warnings.append(f"{skipped:,} days lack prices, measurements or enough history before them, and were skipped.")
    if policies[OURS].high < asked.reliability:
        warnings.append(
            "The target was clearly missed. If the plant cannot meet it, `commit --day` on a missed day names the "
            "limit."
        )
    return CommitBacktest.of(
        request,
        site,
        accounts,
        warnings,
        ahead_of_perfect(accounts, accounts[PERFECT]) if PERFECT in accounts else (),
        method="fast",
        policies=policies,
        days_skipped=skipped,
        _record=deliveries[OURS],
        _table=table_of(deliveries[OURS]),
        _fraction=fraction,
        _settings=asked,
        _model=site.scenario_model,
    )


def promises_kw(
    site: SiteData, period: tuple[dt.date, dt.date], are_prices_known: bool, options: SolveOptions
) -> "pd.Series[float]":
    """Ours alone, as a rival for `backtest bid`."""
    with peeking():
        own = site.settings(CommitSettings).model_copy(update={"prices_known": are_prices_known})
    site = site.changed(_job_tables={**site._job_tables, "commit": own}, scenario_count=None)
    return replay_promises(site, Request(*period, [], options.seed, InlineExecutor(), quietly), options).to_frame()[
        "promise_kw"
    ]


def _require_replayable(site: SiteData) -> None:
    require_single_plant(site)
    if not is_measured(site):
        raise InputError(
            "A backtest needs measured history: give solar, wind and load as a `file`, or as certain `values`."
        )
    if site.steps is not None:
        raise InputError("A backtest runs whole days, so that the state of charge carries over. Leave out `steps`.")


def _require_data(site: SiteData, day: dt.date) -> None:
    horizon = horizon_of(site, day)
    day_prices(site, horizon)
    if np.isnan(measured_supply_kw(site, horizon)).any():
        raise MissingDataError("The supply was not measured in every step.")
    outlook_of(site, horizon, np.random.default_rng(0), count=2)


def _walk_of(
    name: str, site: SiteData, days: list[dt.date], options: SolveOptions
) -> tuple[Walker[Delivery], list[dt.date]]:
    if name == OURS:
        assert site.prices is not None
        operation = Operation(site, CalibratedPolicy(site), options, day_prices(site, horizon_of(site, days[0])))
        return _WarmedUp(operation, days[0]), days_before_gate(days[0], REPLAYED_DAYS) + days
    rivals: dict[str, PromisePolicy] = {
        "forecast": baselines.PromiseTheForecast(),
        "quantile": baselines.PromiseAQuantile(),
        "arma": baselines.PapersMethod(),
        "perfect": baselines.PerfectForesight(site),
    }
    return Operation(site, rivals[name], options), days
