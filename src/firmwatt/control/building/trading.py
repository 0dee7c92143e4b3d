"""What stored energy is worth, by a dynamic program whose outcomes for a step are those of the paths.

A path is the more likely to come next, the more its signs look like those just seen. No path foresees itself.
"""

import functools
from typing import NamedTuple

import numpy as np

from firmwatt.control.building.connection import IMPORT_LIMIT, KINKS, fill_rewards, grid_draw_kw, span_kw
from firmwatt.control.building.outlook import Paths
from firmwatt.control.value import best_power, values_before
from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, drain_kwh, power_to_drain_kw, step_battery
from firmwatt.solvers.jit import compiled, compiled_leaf

_SUPPLY_WIDTH, _LOAD_WIDTH, _RECENT_WIDTH = 0.7, 1.4, 1.1  # in standard deviations of each sign
_RECENT_HOURS = 2.0
_OWN_WEIGHT = 0.3
_SIGNS = 3


class Signs(NamedTuple):
    """The supply, the load, and the net load's recent excess over its mean."""

    by_path: FloatArray  # steps x paths x signs
    scales: FloatArray  # steps x signs, that make distances of them
    weights: FloatArray  # steps x paths
    mean_net_kw: FloatArray
    memory: float  # of the recent excess, from one step to the next


@functools.lru_cache(maxsize=4)  # for the rivals that plan on the same paths
def signs_of(paths: Paths, step_hours: float) -> Signs:
    mean_kw, memory = paths.mean_kw[0] - paths.mean_kw[1], float(np.exp(-step_hours / _RECENT_HOURS))
    excess_kw = _smoothed(paths.load_kw - paths.supply_kw - mean_kw[:, None], memory)
    by_path, weights = np.stack([paths.supply_kw, paths.load_kw, excess_kw], axis=2), paths.weights[..., None]
    spreads = np.sqrt((weights * (by_path - (weights * by_path).sum(axis=1, keepdims=True)) ** 2).sum(axis=1))
    spreads = np.maximum(spreads, 0.2 * spreads.max(axis=0)) + 1e-9
    return Signs(by_path, 1 / (spreads * (_SUPPLY_WIDTH, _LOAD_WIDTH, _RECENT_WIDTH)), paths.weights, mean_kw, memory)


@compiled
def _smoothed(excess_kw: FloatArray, memory: float) -> FloatArray:
    for step in range(1, len(excess_kw)):
        for path in range(excess_kw.shape[1]):
            excess_kw[step, path] += memory * excess_kw[step - 1, path]
    return excess_kw


@compiled_leaf
def _fill_later(signs: Signs, worth: FloatArray, step: int, seen: FloatArray, own: int, later: FloatArray) -> None:
    """The value after a step that showed the signs `seen`."""
    total = 0.0
    for at in range(len(later)):
        later[at] = 0.0
    for path in range(worth.shape[1]):
        distance = 0.0
        for sign in range(_SIGNS):
            distance += ((signs.by_path[step, path, sign] - seen[sign]) * signs.scales[step, sign]) ** 2
        chance = signs.weights[min(step + 1, len(signs.weights) - 1), path] / (1 + distance / 4) ** 4
        chance *= _OWN_WEIGHT if path == own else 1.0
        total += chance
        for at in range(len(later)):
            later[at] += chance * worth[step + 1, path, at]
    for at in range(len(later)):
        later[at] /= total


@compiled
def solve_worth(
    storage: Storage,
    retention: float,
    links: FloatArray,
    caps: FloatArray,
    paths_kw: tuple[FloatArray, FloatArray],
    signs: Signs,
    ends: FloatArray,
) -> FloatArray:
    """Steps + 1 x paths x states of charge: the value as a step begins, once it is seen to be that path's.

    `caps` has each step's cap in kW, and the price of a kWh past it. `ends` has the value after the last step, and
    what is earned after each.
    """
    (steps, paths), points = paths_kw[0].shape, ends.shape[1]
    worth, later, room = np.empty((steps + 1, paths, points)), np.empty(points), np.empty(3 * points)
    rewards, spacing_kwh = np.empty((2, KINKS)), (storage.max_kwh - storage.min_kwh) / (points - 1)
    for path in range(paths):
        for at in range(points):
            worth[steps, path, at] = ends[0, at]
    for step in range(steps - 1, 0, -1):
        link, cap_kw = links[step], min(caps[step, 0], links[step, IMPORT_LIMIT])
        for path in range(paths):
            load_kw, supply_kw, before = paths_kw[0][step, path], paths_kw[1][step, path], worth[step, path]
            _fill_later(signs, worth, step, signs.by_path[step, path], path, later)
            count, span = (
                fill_rewards(storage, link, load_kw, supply_kw, cap_kw, rewards),
                span_kw(link, load_kw, supply_kw, cap_kw),
            )
            values_before(storage, later, rewards[0, :count], rewards[1, :count], span, before, room)
            needed_kwh = drain_kwh(storage, min(max(span[0], 0.0), storage.discharge_kw))
            for at in range(points):
                before[at] += ends[1, at] - caps[step, 1] * max(needed_kwh - at * spacing_kwh, 0.0)
            if retention < 1 and spacing_kwh > 0:
                _decay(before, storage.min_kwh / spacing_kwh, retention, room)
    return worth


@compiled_leaf
def _decay(values: FloatArray, lowest: float, retention: float, room: FloatArray) -> None:
    """From the value once a step's self-discharge has gone, to that before. `lowest` is in spacings of the grid."""
    for at in range(len(values)):
        place = (lowest + at) * retention - lowest
        below = min(max(int(place), 0), len(values) - 2)
        room[at] = values[below] + (place - below) * (values[below + 1] - values[below])
    for at in range(len(values)):
        values[at] = room[at]


@compiled
def best_setting(
    storage: Storage,
    link: FloatArray,
    worth: FloatArray,
    signs: Signs,
    recent_kw: FloatArray,
    now: tuple[float, float, float, float],
    bounds: tuple[float, float, float],
) -> tuple[float, float, float]:
    """The battery's power, the grid draw and the new state of charge.

    `recent_kw` are the net loads of the plan's earlier steps. `now` is the state of charge, the load, the flexible
    load and the supply. `bounds` are the cap, the state of charge to keep in reserve, and the power if that is set.
    """
    (soc_kwh, load_kw, flexible_kw, supply_kw), step = now, len(recent_kw)
    cap_kw, total_kw, wanted_kw = min(bounds[0], link[IMPORT_LIMIT]), load_kw + flexible_kw, bounds[2]
    least_kw, most_kw = span_kw(link, total_kw, supply_kw, cap_kw)
    most_kw = max(min(most_kw, power_to_drain_kw(storage, soc_kwh - max(bounds[1], storage.min_kwh))), least_kw)
    if np.isnan(wanted_kw):
        seen, later, rewards = np.zeros(_SIGNS), np.empty(worth.shape[2]), np.empty((2, KINKS))
        for earlier in range(step):
            excess_kw = recent_kw[earlier] - signs.mean_net_kw[earlier]
            seen[2] = signs.memory * seen[2] + (0.0 if np.isnan(excess_kw) else excess_kw)
        seen[0], seen[1] = supply_kw, load_kw
        seen[2] = signs.memory * seen[2] + load_kw - supply_kw - signs.mean_net_kw[step]
        _fill_later(signs, worth, step, seen, -1, later)
        count = fill_rewards(storage, link, total_kw, supply_kw, cap_kw, rewards)
        wanted_kw = best_power(storage, later, soc_kwh, rewards[0, :count], rewards[1, :count], (least_kw, most_kw))[0]
    battery_kw, soc_kwh = step_battery(storage, soc_kwh, min(max(wanted_kw, least_kw), most_kw))
    return battery_kw, grid_draw_kw(link, total_kw, supply_kw, battery_kw, cap_kw), soc_kwh
