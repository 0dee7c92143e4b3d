"""`backtest bid`: our bids and their rivals, each with a battery of its own, over the same real days."""

import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from firmwatt.control.market.delivery import deals_of, run_steps
from firmwatt.control.market.operation import (
    KNOWN_PRICES,
    KNOWN_SUPPLY,
    OURS,
    REPLANNED,
    SCHEDULED,
    Delivered,
    Trader,
    Traders,
    tradable_days,
)
from firmwatt.control.market.perfect import perfect_run
from firmwatt.control.market.plant import Plant
from firmwatt.control.market.settlement import Ledger
from firmwatt.control.walk import counted, walk_forward
from firmwatt.jobs import JOBS
from firmwatt.jobs.bid.backtest_result import BidBacktest
from firmwatt.model.ageing import use_of
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.errors import InfeasibleError, InputError
from firmwatt.model.site import SiteData
from firmwatt.model.storage import storage_of
from firmwatt.model.timegrid import checked_days
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

RIVALS = (SCHEDULED, REPLANNED, "commit", KNOWN_SUPPLY, KNOWN_PRICES)


def replay_bids(
    site: SiteData,
    period: tuple[dt.date, dt.date],
    rivals: Sequence[str],
    options: SolveOptions,
    executor: Executor,
    advance: Callable[[int, int], None],
) -> BidBacktest:
    if unknown := sorted(set(rivals) - {*RIVALS, OURS, "perfect", "none"}):
        raise InputError(f"Unknown policy {unknown[0]!r}. Compare with any of {', '.join(RIVALS)}.")
    battery, has_floor = site.one_battery("bid"), "battery.final_soc" in site.written_keys
    plant, clock = Plant(starting_on(site, *period), options.seed), Deadline(0)
    days, has_history = tradable_days(plant, checked_days(*period)), site.has_supply_history
    is_telling = {"commit": False, KNOWN_SUPPLY: has_history, KNOWN_PRICES: not plant.are_prices_known}
    kinds = [OURS, *(name for name in RIVALS if name in rivals and is_telling.get(name, True))]
    traders = {kind: Trader(kind, battery, has_floor) for kind in kinds} | {"none": Trader(REPLANNED, NO_BATTERY)}
    promises = (
        executor.submit(_promises_kw, plant, (days[0], days[-1]), options)
        if "commit" in rivals and has_history
        else None
    )
    walks = {"": (Traders(plant, traders, options.time_limit_seconds), days)}
    traded = walk_forward(walks, executor, counted(advance, len(days)))[""]
    ledger = Ledger([traded[day] for day in sorted(traded)], plant.market)
    runs, warnings = {name: ledger.joined(name) for name in traders}, list[str]()
    if promises is not None:
        promised_kw, warnings = promises.result()
        runs |= {} if promised_kw is None else {"commit": _covering(ledger, battery, promised_kw)}
    runs["perfect"] = perfect_run(ledger, battery)
    if skipped := len(checked_days(*period)) - len(traded):
        warnings.append(
            f"{skipped:,} days lack a measured supply, prices, imbalance prices or history, and are skipped."
        )
    names = [name for name in (OURS, *RIVALS, "perfect", "none") if name in runs]
    return BidBacktest(
        method=OURS,
        solve_seconds=clock.elapsed_seconds,
        seed=options.seed,
        policies={name: ledger.record(runs[name], NO_BATTERY if name == "none" else battery) for name in names},
        days_skipped=skipped,
        _ledger=ledger,
        _runs=runs,
        _battery=battery,
        _use=use_of(battery, runs[OURS].soc_kwh, len(traded), site.ageing),
        _context=plant.site.context.extended(dict(zip(("from", "to"), map(str, period), strict=True)), warnings),
    )


def _promises_kw(
    plant: Plant, period: tuple[dt.date, dt.date], options: SolveOptions
) -> tuple["pd.Series[float] | None", list[str]]:
    """What `commit` would have promised, with no more knowledge of the prices."""
    try:
        return JOBS["commit"].module("backtest").promises_kw(plant.site, period, plant.are_prices_known, options), []
    except (InputError, InfeasibleError) as error:
        return None, [f"`commit` is left out: {error}"]


def _covering(ledger: Ledger, battery: Battery, promised_kw: "pd.Series[float]") -> Delivered:
    """As `commit` runs: the battery covers each deficit and stores each surplus, and the rest is curtailed."""
    bid_kw = np.clip(
        promised_kw.reindex(ledger.stamps, fill_value=0.0).to_numpy(np.float64),
        -ledger.limits_kw[0],
        ledger.limits_kw[1],
    )
    deals = deals_of(bid_kw, 1.0, -1.0, 1.0, *ledger.real_kw, *ledger.limits_kw, True)
    run = run_steps(
        storage_of(battery, ledger.hours),
        battery.initial_kwh,
        deals,
        np.empty((0, 2)),
        np.empty((1, 2)),
        bid_kw - ledger.real_kw[0],
    )
    return Delivered(np.asarray(bid_kw, np.float64), run[0], run[1], run[2])
