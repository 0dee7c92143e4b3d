"""The dynamic program over the state of charge.

A value function is an array over evenly spaced states of charge, from the lowest allowed to the highest, and is linear
between them. A step's reward is piecewise linear in the battery's power, and need not be concave. A job gives its
breakpoints, which rise from the fastest charge to the fastest discharge and include zero; wear is taken off here.
"""

from typing import NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw, power_to_drain_kw, wear
from firmwatt.solvers.jit import compiled, compiled_leaf

_ON_GRID = 1e-9  # of the spacing


class Rewards(NamedTuple):
    """Steps x outcomes of what each power earns, before wear.

    The battery stays within `span_kw` if its state of charge allows, and else comes as near to it as it can.
    """

    powers_kw: FloatArray  # x breakpoints
    amounts: FloatArray  # x breakpoints
    span_kw: FloatArray  # x (least, most)


def soc_grid_kwh(storage: Storage, points: int) -> FloatArray:
    return np.linspace(storage.min_kwh, storage.max_kwh, points)


@compiled_leaf
def place_on_grid(low: float, high: float, points: int, amount: float) -> tuple[int, float]:
    """The point of an even grid below `amount`, and the share of the way to the next. Beyond the grid, its end."""
    place = min(max((amount - low) / max(high - low, 1e-100), 0.0), 1.0) * (points - 1)
    below = min(int(place), points - 2)
    return below, place - below


@compiled_leaf
def value_at(storage: Storage, values: FloatArray, soc_kwh: float) -> float:
    below, share = place_on_grid(storage.min_kwh, storage.max_kwh, len(values), soc_kwh)
    return float(values[below] + share * (values[below + 1] - values[below]))


@compiled_leaf
def value_between(table: FloatArray, row: tuple[int, float], column: tuple[int, float]) -> float:
    """For a job whose state has a second part, such as the peak so far: bilinear between two places on their grids."""
    (low, up), (left, right) = row, column
    below = table[low, left] + right * (table[low, left + 1] - table[low, left])
    above = table[low + 1, left] + right * (table[low + 1, left + 1] - table[low + 1, left])
    return float(below + up * (above - below))


@compiled_leaf
def _net_reward(storage: Storage, powers_kw: FloatArray, amounts: FloatArray, power_kw: float) -> float:
    piece = 0
    while piece < len(powers_kw) - 2 and power_kw > powers_kw[piece + 1]:
        piece += 1
    share = (power_kw - powers_kw[piece]) / max(powers_kw[piece + 1] - powers_kw[piece], 1e-100)
    amount = amounts[piece] + min(max(share, 0.0), 1.0) * (amounts[piece + 1] - amounts[piece])
    return float(amount - wear(storage, power_kw))


@compiled_leaf
def best_power(
    storage: Storage,
    later: FloatArray,
    soc_kwh: float,
    powers_kw: FloatArray,
    amounts: FloatArray,
    span_kw: tuple[float, float],
) -> tuple[float, float]:
    """The power with the highest reward plus value of what it leaves stored, and that sum. Of equals, the gentlest."""
    low_kw, high_kw = power_range_kw(storage, soc_kwh)
    low_kw, high_kw = min(max(span_kw[0], low_kw), high_kw), max(min(span_kw[1], high_kw), low_kw)
    spacing_kwh, best, best_kw = (storage.max_kwh - storage.min_kwh) / (len(later) - 1), -np.inf, 0.0
    for trial in range(-len(powers_kw), len(later)):
        to_grid_kw = power_to_drain_kw(storage, soc_kwh - storage.min_kwh - trial * spacing_kwh)
        power_kw = max(min(powers_kw[trial] if trial < 0 else to_grid_kw, high_kw), low_kw)
        total = _net_reward(storage, powers_kw, amounts, power_kw)
        total += value_at(storage, later, soc_kwh - drain_kwh(storage, power_kw))
        if total > best or (total == best and abs(power_kw) < abs(best_kw)):
            best, best_kw = total, power_kw
    return best_kw, best


@compiled_leaf
def _try_fall(later: FloatArray, fall: float, reward: float, best: FloatArray) -> None:
    """From every state of charge, try one power, which drains `fall` spacings of the grid."""
    whole = int(np.ceil(fall - _ON_GRID))
    share = whole - fall
    # Slices that are walked from zero need no check for a negative index, so their loops vectorise.
    sums, after = best[max(whole, 0) :], later[max(-whole, 0) :]
    if share <= _ON_GRID:
        for at in range(min(len(sums), len(after))):
            sums[at] = max(sums[at], reward + after[at])
    else:
        for at in range(min(len(sums), len(after) - 1)):
            sums[at] = max(sums[at], reward + after[at] + share * (after[at + 1] - after[at]))


@compiled_leaf
def _try_piece(
    later: FloatArray, falls: tuple[float, float], rewards: tuple[float, float], best: FloatArray, room: FloatArray
) -> None:
    """From every state of charge, try each point of the grid that one linear piece of the reward reaches.

    That is a sliding maximum, found by doubling the window.
    """
    points = len(later)
    least, most = int(np.ceil(max(falls[0], 1.0 - points))), int(np.floor(min(falls[1], points - 1.0)))
    if least > most or falls[1] - falls[0] <= _ON_GRID:
        return
    slope, width = (rewards[1] - rewards[0]) / (falls[1] - falls[0]), most - least + 1
    for at in range(points + width - 1):
        after = at - most
        room[at] = later[after] - slope * after if 0 <= after < points else -np.inf
    covered = 1
    while covered < width:
        stride = min(covered, width - covered)
        covered += stride
        ahead = room[stride:]
        for at in range(points + width - covered):
            room[at] = max(room[at], ahead[at])
    for at in range(points):
        best[at] = max(best[at], rewards[0] + slope * (at - falls[0]) + room[at])


@compiled_leaf
def values_before(
    storage: Storage,
    later: FloatArray,
    powers_kw: FloatArray,
    amounts: FloatArray,
    span_kw: tuple[float, float],
    best: FloatArray,
    room: FloatArray,
) -> None:
    """The sum that `best_power` gives, for the whole grid at once."""
    spacing_kwh, fall, reward = (storage.max_kwh - storage.min_kwh) / (len(later) - 1), np.nan, 0.0
    for at in range(len(best)):
        best[at] = -np.inf
    for breakpoint_kw in powers_kw:
        power_kw = min(max(min(max(breakpoint_kw, span_kw[0]), span_kw[1]), -storage.charge_kw), storage.discharge_kw)
        before, fall = (fall, reward), drain_kwh(storage, power_kw) / max(spacing_kwh, 1e-100)
        if fall != before[0]:
            reward = _net_reward(storage, powers_kw, amounts, power_kw)
            if abs(fall) < len(later):
                _try_fall(later, fall, reward, best)
            if not np.isnan(before[0]) and spacing_kwh > 0:
                _try_piece(later, (before[0], fall), (before[1], reward), best, room)
    for at in range(len(best)):
        if best[at] == -np.inf:  # the span is out of reach
            best[at] = best_power(storage, later, storage.min_kwh + at * spacing_kwh, powers_kw, amounts, span_kw)[1]


@compiled
def solve_values(
    storage: Storage, rewards: Rewards, chances: FloatArray, closing: FloatArray, holding: FloatArray
) -> FloatArray:
    """Steps x nodes x states of charge: the value of stored energy after each step, by backward induction.

    Each step's outcome is seen before its power is set. `chances` is steps x nodes x outcomes: with one node the steps
    are independent, and otherwise the node is the outcome of the step before. `closing` is the value after the last
    step, and `holding` is earned after each of the others.
    """
    (steps, nodes, outcomes), points = chances.shape, len(closing)
    values, before, room = np.empty((steps, nodes, points)), np.empty((outcomes, points)), np.empty(3 * points)
    for node in range(nodes):
        for at in range(points):
            values[-1, node, at] = closing[at]
    for step in range(steps - 1, 0, -1):
        for outcome in range(outcomes):
            powers_kw, amounts = rewards.powers_kw[step, outcome], rewards.amounts[step, outcome]
            span_kw = (rewards.span_kw[step, outcome, 0], rewards.span_kw[step, outcome, 1])
            later = values[step, outcome if nodes > 1 else 0]
            values_before(storage, later, powers_kw, amounts, span_kw, before[outcome], room)
        for node in range(nodes):
            mean = values[step - 1, node]
            for at in range(points):
                mean[at] = holding[at]
            for outcome in range(outcomes):
                for at in range(points):
                    mean[at] += chances[step, node, outcome] * before[outcome, at]
    return values


def breakpoints_kw(storage: Storage, *kinks_kw: FloatArray) -> FloatArray:
    """The battery's limits, zero and these kinks in rising order, along a new last axis."""
    powers_kw = np.stack(np.broadcast_arrays(-storage.charge_kw, 0.0, storage.discharge_kw, *kinks_kw), axis=-1)
    return np.sort(np.clip(powers_kw, -storage.charge_kw, storage.discharge_kw), axis=-1)
