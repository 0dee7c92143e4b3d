"""From what is known at the gate to a bid, and the policy that will run the plant against it."""

import numpy as np

from firmwatt.control.market.delivery import deals_of, rewards_of
from firmwatt.control.market.plant import Auction, Plant
from firmwatt.control.market.policy import SOC_POINTS, Bidding, SupplyChain
from firmwatt.control.market.sampled import Bid, Sampled, best_bid
from firmwatt.control.value import soc_grid_kwh, solve_values
from firmwatt.model.arrays import FloatArray
from firmwatt.model.battery import Battery
from firmwatt.model.market import Market
from firmwatt.model.storage import Storage, storage_of
from firmwatt.solvers.deadline import Deadline

_LEAST_MARGIN = 0.02  # of the mean price, on each side, where the long and the short price would otherwise meet
_LEAST_SIDE = 0.3  # of the spread between them, where both are learnt
_CLOSING_PIECES = 4
_BELOW_FLOOR = 5.0  # the price of a kWh below `final_soc`, in units of the dearest


def plan_day(
    plant: Plant,
    auction: Auction,
    battery: Battery,
    soc_kwh: FloatArray,
    has_floor: bool,
    gap: float,
    deadline: Deadline,
) -> tuple[Sampled, Bid, Bidding]:
    """`soc_kwh` are equally likely states of charge at midnight. With no floor, what is left stored has a value."""
    storage, market = storage_of(battery, auction.time.step_hours), plant.market
    prices = planning_prices(auction, market)
    closing = _floor(battery, prices) if has_floor else _worth_of_storing(auction, storage)
    starts_kwh = np.clip(np.resize(soc_kwh, len(auction.prices)), storage.min_kwh, storage.max_kwh)
    problem = Sampled(
        storage, starts_kwh, auction.supply_kw, auction.generation_kw, prices, market.bands, auction.limits_kw, closing
    )
    offsets = -problem.worth(np.full(len(starts_kwh), battery.final_kwh) if has_floor else starts_kwh)
    bid = best_bid(problem, offsets, gap, deadline, (market.cvar_weight, market.cvar_share))
    policy = Bidding(
        time=auction.time,
        battery=battery,
        roles=plant.site.roles,
        bid_kw=bid.bid_kw,
        limits_kw=auction.limits_kw,
        bands=market.bands,
        is_balance_only=market.is_balance_only,
        expected_prices=auction.prices.mean(axis=0),
        are_prices_known=plant.are_prices_known,
        chain=SupplyChain.of(auction.supply_kw, auction.generation_kw, auction.time.step_hours),
        imbalance=auction.imbalance,
        closing=problem.worth(soc_grid_kwh(storage, SOC_POINTS)),
    )
    return problem, bid, policy


def planning_prices(auction: Auction, market: Market) -> FloatArray:
    """Day-ahead, long and short. On average no deviation pays, so that the bid never speculates."""
    prices, signs = auction.prices, np.array([-1.0, 1.0])[:, None, None]
    margins = signs * (auction.imbalance.prices(prices, auction.supply_kw) - prices)
    if len(market.bands) == 0:
        means = margins.mean(axis=1, keepdims=True)
        least, spread = _LEAST_MARGIN * (np.abs(prices).mean() or 1e-3), np.maximum(means, 0).sum(axis=0)
        if market.long is not market.short:
            is_learnt = auction.imbalance.slopes.any()
            least = np.maximum(least, _LEAST_SIDE * spread) if is_learnt else least * (spread < least / 10)
        margins = margins + (least - means if market.long is market.short else np.maximum(least - means, 0))
        margins = margins - np.minimum(margins.sum(axis=0), 0) / 2
    return np.concatenate([prices[None], prices + signs * margins])


def _floor(battery: Battery, prices: FloatArray) -> FloatArray:
    dearest = np.abs(prices).max() + battery.charge_cost_per_kwh + 1e-9
    return np.array([[battery.final_kwh - battery.min_kwh, _BELOW_FLOOR * dearest / battery.charge_efficiency]])


def _worth_of_storing(auction: Auction, storage: Storage) -> FloatArray:
    """What the energy at midnight would earn on another day like the expected one."""
    day, points = auction.as_one(), 6 * _CLOSING_PIECES + 1
    prices, nothing = day.prices[0], np.zeros(points)
    deals = deals_of(0.0, prices, prices, prices, day.supply_kw[0], day.generation_kw[0], *day.limits_kw, False)
    rewards = rewards_of(storage, np.concatenate([deals[-1:], deals])[:, None], np.empty((0, 2)))
    last = (
        max(np.median(prices) - storage.discharge_cost_per_kwh, 0)
        * storage.discharge_efficiency
        * soc_grid_kwh(storage, points)
    )
    values = solve_values(storage, rewards, np.ones((len(deals) + 1, 1, 1)), last, nothing)[0, 0, ::6]
    width_kwh = (storage.max_kwh - storage.min_kwh) / _CLOSING_PIECES
    slopes = np.maximum(np.sort(np.diff(values))[::-1] / max(width_kwh, 1e-12), 0)
    return np.column_stack([np.full(_CLOSING_PIECES, width_kwh), slopes])
