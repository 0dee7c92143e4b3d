"""Kernels of the dynamic program under rules. A table of value is forfeit steps x states of charge x profiles."""

from typing import NamedTuple

import numpy as np

from firmwatt.control.value import place_on_grid, value_between
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.storage import Storage, drain_kwh, power_range_kw, wear
from firmwatt.solvers.jit import compiled, compiled_leaf

_TRIALS = 12  # evenly spread profiles that a decision tries, beside the corners


class Step(NamedTuple):
    """One step's terms.

    The profile lies within the floor and the top, and within `fall` and `rise` of the one before.
    """

    floor_kw: float
    top_kw: float
    fall_kw: float
    rise_kw: float
    largest_kw: float  # of the table's profiles
    limit_kw: float
    pay_per_kw: float
    penalty_per_kw: float  # NaN under a forfeit


@compiled_leaf
def _value_at(storage: Storage, table: FloatArray, soc_kwh: float, place: float) -> float:
    """Bilinear in the state of charge and in `place`, which counts the table's profiles."""
    left = min(int(place), table.shape[1] - 2)
    row = place_on_grid(storage.min_kwh, storage.max_kwh, len(table), soc_kwh)
    return value_between(table, row, (left, place - left))


@compiled_leaf
def _delivering(
    storage: Storage, table: FloatArray, soc_kwh: float, surplus_kw: float, place: float
) -> tuple[float, float]:
    """The value, and the battery's power, once the solar less the feed-in is stored, spilt or covered."""
    low_kw, high_kw = power_range_kw(storage, soc_kwh)
    if -surplus_kw > high_kw + 1e-9:
        return -np.inf, 0.0
    power_kw = max(-surplus_kw, low_kw)
    cost = wear(storage, power_kw)
    value = _value_at(storage, table, soc_kwh - drain_kwh(storage, power_kw), place) - cost
    idle = _value_at(storage, table, soc_kwh, place) if power_kw < 0 and cost > 0 else -np.inf
    return (idle, 0.0) if idle > value else (value, power_kw)


@compiled_leaf
def _with_profile(
    storage: Storage, step: Step, later: FloatArray, soc_kwh: float, solar_kw: float, forfeit: int, profile_kw: float
) -> tuple[float, float, float]:
    """The value, feed-in and battery power of keeping this profile, or of breaching it if that is better."""
    place, best, power_kw = profile_kw / step.largest_kw * (later.shape[2] - 1), -np.inf, 0.0
    if profile_kw <= step.limit_kw:
        best, power_kw = _delivering(storage, later[max(forfeit - 1, 0)], soc_kwh, solar_kw - profile_kw, place)
        best += step.pay_per_kw * profile_kw * (forfeit == 0)
    if np.isnan(step.penalty_per_kw) and (profile_kw > 1e-5 * step.largest_kw or best == -np.inf):
        value, storing_kw = _delivering(storage, later[-1], soc_kwh, solar_kw, place)
        if value > best + 1e-9:
            return value, 0.0, storing_kw
    return best, profile_kw, power_kw


@compiled
def _allowed_kw(step: Step, previous_kw: float) -> tuple[float, float]:
    return max(step.floor_kw, previous_kw - step.fall_kw), min(step.top_kw, previous_kw + step.rise_kw)


@compiled_leaf
def _best_under_forfeit(step: Step, values: FloatArray, previous_kw: float) -> float:
    """The best of `worths`, which are by profile, within what the step allows."""
    low_kw, high_kw = _allowed_kw(step, previous_kw)
    scale = (len(values) - 1) / step.largest_kw
    low, high = low_kw * scale, max(high_kw, low_kw) * scale
    best = -np.inf
    for place in (low, high):
        left = min(int(place), len(values) - 2)
        best = max(best, values[left] + (place - left) * (values[left + 1] - values[left]))
    for at in range(int(low) + 1, int(high) + 1):
        best = max(best, values[at])
    return best


@compiled_leaf
def _best_under_penalty(step: Step, values: FloatArray, previous_kw: float, most: tuple[float, float]) -> float:
    """`most` is the largest feed-in that is possible, and its value."""
    low_kw, high_kw = _allowed_kw(step, previous_kw)
    spacing_kw = step.largest_kw / (len(values) - 1)
    best = most[1] - step.penalty_per_kw * max(low_kw - most[0], most[0] - high_kw, 0.0)
    for at in range(len(values)):
        best = max(
            best, values[at] - step.penalty_per_kw * max(low_kw - at * spacing_kw, at * spacing_kw - high_kw, 0.0)
        )
    for kw in (low_kw, high_kw):
        left = min(int(kw / spacing_kw), len(values) - 2)
        if low_kw <= high_kw and kw <= step.largest_kw and np.isfinite(values[left + 1]):
            best = max(best, values[left] + (kw / spacing_kw - left) * (values[left + 1] - values[left]))
    return best


@compiled
def step_back(storage: Storage, step: Step, later: FloatArray, solars_kw: FloatArray, earlier: FloatArray) -> None:
    """Fill in the value before the step's choice. Both tables have the bin of the step's solar as a first axis."""
    profiles_kw, values = np.linspace(0.0, step.largest_kw, later.shape[3]), np.empty(later.shape[3])
    is_forfeit = np.isnan(step.penalty_per_kw)
    spacing_kw = profiles_kw[1] * (1 + 1e-9)
    for bin_, solar_kw in enumerate(solars_kw):
        for forfeit in range(later.shape[1]):
            for row, soc_kwh in enumerate(np.linspace(storage.min_kwh, storage.max_kwh, later.shape[2])):
                for at, profile_kw in enumerate(profiles_kw):
                    is_needed = not is_forfeit or profile_kw >= step.floor_kw - spacing_kw
                    values[at] = (
                        _with_profile(storage, step, later[bin_], soc_kwh, solar_kw, forfeit, profile_kw)[0]
                        if is_needed
                        else 0.0
                    )
                most_kw = min(solar_kw + power_range_kw(storage, soc_kwh)[1], step.limit_kw, step.largest_kw)
                most = (most_kw, _with_profile(storage, step, later[bin_], soc_kwh, solar_kw, forfeit, most_kw)[0])
                for at, previous_kw in enumerate(profiles_kw):
                    if is_forfeit:
                        earlier[bin_, forfeit, row, at] = _best_under_forfeit(step, values, previous_kw)
                    else:
                        earlier[bin_, forfeit, row, at] = _best_under_penalty(step, values, previous_kw, most)


@compiled
def best_choices(
    storage: Storage, step: Step, later: FloatArray, bins: IntArray, states: FloatArray, forfeits: IntArray
) -> FloatArray:
    """(profile, feed-in, battery power) x days. `states` are rows of state of charge, solar and previous profile."""
    choices, is_forfeit = np.zeros((3, len(states))), np.isnan(step.penalty_per_kw)
    for day in range(len(states)):
        soc_kwh, solar_kw, previous_kw = states[day]
        low_kw, high_kw = _allowed_kw(step, previous_kw)
        most_kw = min(solar_kw + power_range_kw(storage, soc_kwh)[1], step.limit_kw, step.largest_kw)
        first_kw, last_kw = (min(low_kw, high_kw), high_kw) if is_forfeit else (0.0, most_kw)
        best = -np.inf
        for trial in range(-5, 2 * _TRIALS if not is_forfeit else _TRIALS):
            if trial < 0:
                profile_kw = (low_kw, high_kw, solar_kw, most_kw, previous_kw)[trial]
            elif trial < _TRIALS:
                profile_kw = low_kw + (high_kw - low_kw) * (trial + 0.5) / _TRIALS
            else:
                profile_kw = most_kw * (trial - _TRIALS) / _TRIALS
            profile_kw = min(max(profile_kw, first_kw), last_kw)
            value, delivered_kw, power_kw = _with_profile(
                storage, step, later[bins[day]], soc_kwh, solar_kw, forfeits[day], profile_kw
            )
            if not is_forfeit:
                value -= step.penalty_per_kw * max(low_kw - profile_kw, profile_kw - high_kw, 0.0)
            if value > best or trial == -5:
                best, choices[0, day], choices[1, day], choices[2, day] = value, profile_kw, delivered_kw, power_kw
    return choices
