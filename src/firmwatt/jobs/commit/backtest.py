"""`backtest commit`: our policy and its rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from firmwatt.control.walk import Walker, counted, walk_forward
from firmwatt.jobs.arguments import quietly
from firmwatt.jobs.commit import baselines
from firmwatt.jobs.commit.backtest_result import OURS, POLICIES, CommitBacktest, record_of
from firmwatt.jobs.commit.calibration import REPLAYED_DAYS, CalibratedPolicy
from firmwatt.jobs.commit.operation import Delivery, Operation, PromisePolicy
from firmwatt.jobs.commit.setup import day_prices, require_single_plant
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.ageing import BatteryUse, use_of
from firmwatt.model.errors import InputError, MissingDataError
from firmwatt.model.horizon import horizon_of
from firmwatt.model.site import SiteData
from firmwatt.model.timegrid import checked_days, days_before_gate
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline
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


def backtest_commitment(
    site: SiteData,
    period: tuple[dt.date, dt.date],
    rivals: Sequence[str],
    options: SolveOptions,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> CommitBacktest:
    """`advance` is told the days done and the days in all, over all the policies."""
    _require_replayable(site, rivals)
    site, asked = starting_on(site, *period), site.settings(CommitSettings)
    days = _from_first_usable(site, checked_days(*period))
    names = [name for name in POLICIES if name == OURS or name in rivals]
    clock, count = Deadline(0), counted(advance, REPLAYED_DAYS + len(names) * len(days))
    walked = walk_forward(
        {name: _walk_of(name, site, days, options) for name in names if name != "fraction"}, executor, count
    )
    shared = sorted(set.intersection(*map(set, walked.values())))
    deliveries = {name: [by_day[day] for day in shared] for name, by_day in walked.items()}
    fraction = None
    if "fraction" in names:
        fraction = baselines.best_fraction(site, deliveries[OURS])
        fixed = Operation(site, baselines.FixedFraction(site, fraction), options)
        deliveries["fraction"] = list(walk_forward({"": (fixed, shared)}, executor, count)[""].values())
    settings = {"from": period[0].isoformat(), "to": period[1].isoformat()}
    return CommitBacktest(
        policies={name: record_of(deliveries[name], asked) for name in names},
        solve_seconds=clock.elapsed_seconds,
        seed=options.seed,
        method="fast",
        _period=period,
        _use=_use(site, deliveries[OURS]),
        _deliveries={name: deliveries[name] for name in names},
        _fraction=fraction,
        _settings=asked,
        _model=site.scenario_model,
        _context=site.context.extended(settings),
    )


def promises_kw(
    site: SiteData, period: tuple[dt.date, dt.date], are_prices_known: bool, options: SolveOptions
) -> "pd.Series[float]":
    """Ours alone, as a rival for `backtest bid`."""
    with peeking():
        own = site.settings(CommitSettings).model_copy(update={"prices_known": are_prices_known})
    site = site.changed(_job_tables={**site._job_tables, "commit": own}, scenario_count=None)
    return backtest_commitment(site, period, [], options, InlineExecutor(), quietly).to_frame()["promise_kw"]


def _require_replayable(site: SiteData, rivals: Sequence[str]) -> None:
    require_single_plant(site)
    if not is_measured(site):
        raise InputError(
            "A backtest needs measured history: give solar, wind and load as a `file`, or as certain `values`."
        )
    if site.steps is not None:
        raise InputError("A backtest runs whole days, so that the state of charge carries over. Leave out `steps`.")
    if unknown := sorted(set(rivals) - set(POLICIES)):
        raise InputError(f"Unknown policy {unknown[0]!r}. Compare with any of {', '.join(POLICIES[1:])}.")


def _from_first_usable(site: SiteData, days: list[dt.date]) -> list[dt.date]:
    """Every battery starts on the same day, at the initial state of charge. If no day can be replayed, say why."""
    assert site.prices is not None
    reason = ""
    for index, day in enumerate(days):
        horizon = horizon_of(site, day)
        try:
            day_prices(site, horizon)
            if np.isnan(measured_supply_kw(site, horizon)).any():
                raise MissingDataError("The supply was not measured in every step.")
            outlook_of(site, horizon, np.random.default_rng(0), count=2)
        except MissingDataError as error:
            reason = str(error)
        else:
            return days[index:]
    raise InputError(f"No day from {days[0]} to {days[-1]} can be replayed. On the last: {reason}")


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


def _use(site: SiteData, deliveries: list[Delivery]) -> BatteryUse:
    soc_kwh = np.concatenate([[], *(each.run.soc_kwh[0] for each in deliveries if each.run)])
    return use_of(site.one_battery("commit"), soc_kwh, len(deliveries), site.ageing)
