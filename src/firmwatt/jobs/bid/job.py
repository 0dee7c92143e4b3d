"""The `bid` job: scenarios, a bid with its bound, and its audit."""

import datetime as dt
from dataclasses import replace

import numpy as np

from firmwatt.control.audit import drained_kw, require_within
from firmwatt.control.market.bidder import plan_day
from firmwatt.control.market.plant import Plant
from firmwatt.control.market.policy import Bidding
from firmwatt.control.market.sampled import Bid, Sampled
from firmwatt.control.market.settlement import deviation_pay
from firmwatt.jobs.bid.result import BidPlan
from firmwatt.model.arrays import FloatArray
from firmwatt.model.errors import InputError
from firmwatt.model.horizon import choose_day
from firmwatt.model.result import FAN_PERCENTILES
from firmwatt.model.series import History
from firmwatt.model.site import SiteData
from firmwatt.model.usage import peeking
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.options import SolveOptions
from firmwatt.uncertainty.known import starting_on

_SIMULATED_DAYS = 200


def plan_bid(site: SiteData, day: dt.date | None, options: SolveOptions) -> BidPlan:
    battery, plant = site.one_battery("bid"), Plant(site, options.seed)
    if not site.supply and not battery.capacity_kwh:
        raise InputError(
            "bid needs a [solar], [wind] or [load] series, or a [battery]. `firmwatt init bid` writes an example."
        )
    day, warnings = _choose_day(plant, day)
    plant = Plant(starting_on(site, day), options.seed)
    auction, clock = plant.auction(day), Deadline(options.time_limit_seconds)
    has_floor = site.sets_final_soc or not plant.is_dated
    problem, bid, policy = plan_day(
        plant, auction, battery, np.array([battery.initial_kwh]), has_floor, options.gap, clock
    )
    seconds = clock.elapsed_seconds
    _audit(problem, bid)
    sample = slice(None, None, len(auction.prices) // _SIMULATED_DAYS + 1)
    result = BidPlan(
        method="interior-point",
        solve_seconds=seconds,
        seed=options.seed,
        bid_kw=bid.bid_kw,
        expected_revenue=float(bid.revenues.mean()),
        revenue_p05=float(np.percentile(bid.revenues, 5)),
        objective=bid.objective,
        upper_bound=bid.upper_bound,
        price_forecast_per_kwh=policy.expected_prices,
        policy=policy,
        _policy=policy,
        _problem=problem,
        _revenues=bid.revenues,
        _soc_fan_kwh=_soc_fan_kwh(policy, problem.supply_kw[sample], problem.generation_kw[sample]),
        _market=plant.market,
        _context=plant.site.context,
    )
    if result.gap > options.gap + 1e-6:
        cause = "The time limit came first" if clock.passed else "The solver reached the end of its precision"
        warnings.append(f"{cause}: the bid is proved within {100 * result.gap:.3g} % of the best.")
    settings = {"day": day and day.isoformat(), **options.settings(result.method)}
    return replace(result, _context=result._context.extended(settings, warnings))


@peeking()
def _choose_day(plant: Plant, day: dt.date | None) -> tuple[dt.date | None, list[str]]:
    """Prices that are forecast need only reach the day before."""
    site, source = plant.site, plant.prices.source
    if day is None and isinstance(source, History) and not plant.are_prices_known:
        later = replace(source.actual, first_seconds=source.actual.first_seconds + 86_400, _resampled={})
        site = site.changed(prices=plant.prices.with_source(History(later)))
    return choose_day(site, day)


def _audit(problem: Sampled, bid: Bid) -> None:
    """Each scenario's own operation is settled again. Doing both at once can only add to the solver's losses."""
    storage, (import_kw, export_kw) = problem.storage, problem.limits_kw
    size_kw = 1 + np.abs(problem.supply_kw).max() + storage.discharge_kw
    pay = problem.prices[0] * bid.bid_kw + deviation_pay(bid.delivered_kw - bid.bid_kw, problem.prices, problem.bands)
    socs_kwh = problem.soc_kwh[:, None] - storage.step_hours * drained_kw(storage, bid.battery_kw).cumsum(axis=1)
    excesses = {
        "the bid is past the grid's limits": np.maximum(bid.bid_kw - export_kw, -bid.bid_kw - import_kw),
        "more is delivered than there is": bid.delivered_kw - problem.supply_kw - bid.battery_kw,
        "the battery gives more than it holds": (storage.min_kwh - socs_kwh) / (storage.step_hours * len(bid.bid_kw)),
    }
    require_within(excesses, 1e-4 * size_kw)
    gained = problem.worth(socs_kwh[:, -1]) - problem.worth(problem.soc_kwh) * (len(problem.closing) > 1)
    worth = storage.step_hours * pay.sum(axis=1) + np.maximum(gained, 0)
    slack = 1e-4 * size_kw * 24 * np.abs(problem.prices).max() + 1e-9
    require_within({"it claims more than it earns": (bid.revenues - worth).mean()}, slack)


def _soc_fan_kwh(policy: Bidding, supply_kw: FloatArray, generation_kw: FloatArray) -> FloatArray:
    """Under the policy, which has no foresight, at the expected prices."""
    prices, unseen = policy.expected_prices, np.full((2, policy.time.steps), np.nan)
    days = np.stack([supply_kw, generation_kw], axis=1)
    socs_kwh = [policy.run(prices, day_kw, unseen, policy.battery.initial_kwh)[2] for day_kw in days]
    return np.asarray(np.percentile(socs_kwh, FAN_PERCENTILES, axis=0))
