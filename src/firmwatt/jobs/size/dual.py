"""The per-step dual decomposition (the paper's Table I, derived afresh).

Pricing the state of charge limits leaves one small problem for each step. Its price for stored energy is the sum of all
*later* multipliers, and its answer is closed: each generator runs up to that price. The multipliers are zero except
where the state of charge touches a limit. So in place of subgradient steps, one backward sweep finds, for each price
on a grid, the state of charge at which it is the right one. A forward sweep then reads off each step's price.
"""

import functools

import numpy as np

from firmwatt.jobs.size.feasibility import capacity_range_kwh, lowest_point, within_limits_kwh
from firmwatt.jobs.size.problem import Island, Schedule, schedule_for
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, drain_kwh, storage_of
from firmwatt.solvers.jit import compiled, compiled_leaf

_OUTPUT_LEVELS = 64  # at which the grid has the generators' price
_SEARCH_ROUNDS = 16
_ENDLESS = 1e9  # times the highest price: at the grid's ends a step does all that it can


def _price_grid(island: Island) -> FloatArray:
    merit, battery, settings = island.merit, island.battery, island.settings
    highest = (
        merit.prices_per_kwh[-1]
        + 2 * settings.smoothing_cost * np.abs(island.net_kw - settings.smoothing_target_kw).max()
        + 1e-9
    )
    by_output = np.interp(
        np.linspace(merit.totals_kw[0], merit.totals_kw[-1], _OUTPUT_LEVELS), merit.totals_kw, merit.prices_per_kwh
    )
    is_plain = not (settings.smoothing_cost or settings.depth_cost)
    even = highest * np.linspace(-1, 1, 2 if is_plain else 2 * _OUTPUT_LEVELS)
    at_bus = np.concatenate(
        [by_output, even, merit.prices_per_kwh - 1e-7 * highest, merit.prices_per_kwh + 1e-7 * highest]
    )
    charging = (at_bus + battery.charge_cost_per_kwh) / battery.charge_efficiency
    discharging = (at_bus - battery.discharge_cost_per_kwh) * battery.discharge_efficiency
    return np.unique(np.concatenate([charging, discharging, highest * np.array([-_ENDLESS, -1e-7, 1e-7, _ENDLESS])]))


@compiled
def _answers_kwh(
    storage: Storage,
    bus_prices: FloatArray,
    generated_kw: FloatArray,
    series_kw: FloatArray,
    smoothing: tuple[float, float],
) -> np.ndarray[tuple[int, ...], np.dtype[np.float32]]:
    """Steps x prices: how far the state of charge rises. The first two arrays are (charging, discharging) x prices."""
    rises_kwh = np.empty((len(series_kw), bus_prices.shape[1]), np.float32)
    per_price = 1 / (2 * smoothing[0] + 1e-200)
    for step in range(len(series_kw)):
        net_kw, renewable_kw, least_kw, most_kw = series_kw[step]
        for at in range(bus_prices.shape[1]):
            charge_kw = (
                net_kw
                + generated_kw[0, at]
                - min(max(net_kw - smoothing[1] - per_price * bus_prices[0, at], 0.0), renewable_kw)
            )
            if charge_kw <= 0:
                curtailed_kw = min(max(net_kw - smoothing[1] - per_price * bus_prices[1, at], 0.0), renewable_kw)
                charge_kw = min(net_kw + generated_kw[1, at] - curtailed_kw, 0.0)
            rises_kwh[step, at] = -drain_kwh(storage, -min(max(charge_kw, least_kw), most_kw))
    return rises_kwh


@compiled_leaf
def _shift(prices: FloatArray, by: float, wanted_kwh: FloatArray, room: FloatArray) -> None:
    """Between the ends, what is wanted at each price becomes what was wanted `by` below it."""
    below = 0
    for at in range(1, len(prices) - 1):
        while below < len(prices) - 2 and prices[below + 1] <= prices[at] - by:
            below += 1
        share = min(max((prices[at] - by - prices[below]) / (prices[below + 1] - prices[below]), 0.0), 1.0)
        room[at] = wanted_kwh[below] + share * (wanted_kwh[below + 1] - wanted_kwh[below])
    for at in range(1, len(prices) - 1):
        wanted_kwh[at] = room[at]


@compiled
def _sweep(
    prices: FloatArray,
    rises_kwh: FloatArray,
    limits_kwh: FloatArray,
    initial_kwh: float,
    holding_gain: float,
    right_kwh: FloatArray,
) -> FloatArray:
    """The best states of charge. `right_kwh` is room for steps x prices: the one at which each price is right."""
    steps, count = rises_kwh.shape
    wanted_kwh = np.empty(count)
    for at in range(count):
        wanted_kwh[at] = -1e30 if prices[at] > 0 else 1e30
    for step in range(steps - 1, -1, -1):
        for at in range(count):
            wanted_kwh[at] = min(max(wanted_kwh[at], limits_kwh[0, step]), limits_kwh[1, step])
        if holding_gain:
            _shift(prices, holding_gain, wanted_kwh, right_kwh[step])
        for at in range(count):
            right_kwh[step, at] = wanted_kwh[at]
            wanted_kwh[at] -= rises_kwh[step, at]
    soc_kwh, before_kwh = np.empty(steps), initial_kwh
    for step in range(steps):
        low, high = 0, count - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if right_kwh[step, middle] - rises_kwh[step, middle] > before_kwh else (low, middle)
            )
        above, below = right_kwh[step, low] - rises_kwh[step, low], right_kwh[step, high] - rises_kwh[step, high]
        share = min(max((above - before_kwh) / max(above - below, 1e-30), 0.0), 1.0)
        before_kwh = soc_kwh[step] = right_kwh[step, low] + share * (right_kwh[step, high] - right_kwh[step, low])
    return soc_kwh


def size_by_prices(island: Island) -> Schedule:
    """The cost is convex in the capacity, which is found by doubling and then golden section."""
    battery, settings, merit, hours = island.battery, island.settings, island.merit, island.time.step_hours
    (smallest_kwh, largest_kwh), prices = capacity_range_kwh(island), _price_grid(island)
    bus_prices = np.array([
        prices * battery.charge_efficiency - battery.charge_cost_per_kwh,
        prices / battery.discharge_efficiency + battery.discharge_cost_per_kwh,
    ])  # fmt: skip
    series_kw = np.column_stack([island.net_kw, island.renewable_kw, *island.allowed_kw])
    generated_kw, smoothing = (
        np.interp(bus_prices, merit.prices_per_kwh, merit.totals_kw),
        (settings.smoothing_cost, settings.smoothing_target_kw),
    )
    rises_kwh = _answers_kwh(storage_of(battery, hours), bus_prices, generated_kw, series_kw, smoothing)
    room = np.empty_like(rises_kwh)

    def schedule_at(capacity_kwh: float) -> Schedule:
        limits_kwh, initial_kwh = island.soc_limits_kwh(capacity_kwh), battery.initial_soc * capacity_kwh
        soc_kwh = _sweep(prices, rises_kwh, limits_kwh, initial_kwh, hours * settings.depth_cost, room)  # type: ignore[arg-type]
        return schedule_for(island, capacity_kwh, within_limits_kwh(island, capacity_kwh, soc_kwh))

    cost_at = functools.cache(lambda capacity_kwh: schedule_at(capacity_kwh).cost)
    reach_kwh = float(np.abs(island.rises_kwh).max()) + 1e-9
    while smallest_kwh + reach_kwh < largest_kwh and cost_at(smallest_kwh + reach_kwh) < cost_at(
        smallest_kwh + reach_kwh / 2
    ):
        reach_kwh *= 2
    highest_kwh = min(smallest_kwh + reach_kwh, largest_kwh)
    return schedule_at(
        min(smallest_kwh, highest_kwh, lowest_point(cost_at, smallest_kwh, highest_kwh, _SEARCH_ROUNDS), key=cost_at)
    )
