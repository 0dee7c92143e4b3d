"""A day that recurs, so that no work escapes.

Work escapes the thesis's model in two ways: past the horizon's end, and because an appliance that waits is not
requested again meanwhile. So the horizon gets a tail, at the same prices and limits but with no new requests, in which
the day's work is finished. And each step of waiting pays for the energy that it displaces.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from firmwatt.jobs.appliances import choice
from firmwatt.jobs.appliances.household import Household
from firmwatt.jobs.appliances.look_up import exact_cells
from firmwatt.jobs.appliances.policy import StartPolicy
from firmwatt.model.arrays import FloatArray, IntArray

_UNFINISHED = 1e-3  # the chance that a run which starts at its latest outlasts the tail
_LONGEST_TAIL_DAYS = 2
_BY_STEP = ("price_per_kwh", "limit_kw", "delay_cost", "late_cost", "request_probability", "finish_probability")


def recurring(home: Household) -> Household:
    """The household with its tail and those charges."""
    steps, slowest = home.time.steps, float(home.finish_probability.mean(axis=0).min())
    running = math.log(_UNFINISHED) / math.log1p(-min(max(slowest, 1e-9), 1 - 1e-9))
    tail = int(min(home.max_delay_steps.max() + math.ceil(running) + 1, _LONGEST_TAIL_DAYS * 24 / home.time.step_hours))
    longer = _on_steps(home, np.arange(steps + tail) % steps)
    longer.request_probability[steps:] = 0.0
    displaced_kwh = -np.diff(_unmanaged(longer, np.ones(steps + tail))[1], axis=0)
    price_per_kwh = _usual_price(longer, steps)
    # In the tail, work is displaced only by running out of time, and that must never pay.
    price_per_kwh = np.where(np.arange(steps + tail)[:, None] < steps, price_per_kwh, home.price_per_kwh.max())
    charge = np.maximum(displaced_kwh * price_per_kwh, 0.0)
    return replace(longer, delay_cost=longer.delay_cost + charge, late_cost=longer.late_cost + charge)


def _on_steps(home: Household, steps: IntArray) -> Household:
    by_step: dict[str, Any] = {name: np.ascontiguousarray(getattr(home, name)[steps]) for name in _BY_STEP}
    return replace(home, time=replace(home.time, steps=len(steps)), **by_step)


def _unmanaged(home: Household, weights: FloatArray) -> FloatArray:
    """(idle, running) x steps + 1 x appliances: the weighted kWh still to come, if every request starts at once."""
    totals = np.zeros((2, home.time.steps + 1, len(home.names)))
    idle, running = totals
    for step in reversed(range(home.time.steps)):
        request, finish = home.request_probability[step], home.finish_probability[step]
        idle[step] = request * running[step + 1] + (1 - request) * idle[step + 1]
        running[step] = finish * idle[step + 1] + (1 - finish) * running[step + 1]
        running[step] += weights[step] * home.time.step_hours * home.power_kw
    return totals


def _usual_price(home: Household, steps: int) -> FloatArray:
    """What each appliance pays for a kWh when it is not managed."""
    cost, energy_kwh = (_unmanaged(home, weights)[0, 0] for weights in (home.price_per_kwh, np.ones(home.time.steps)))
    return np.asarray(
        np.where(energy_kwh > 0, cost / np.maximum(energy_kwh, 1e-300), home.price_per_kwh[:steps].mean())
    )


def folded(by_step: FloatArray, steps: int) -> FloatArray:
    """The tail falls on the first steps of the day that follows."""
    return np.bincount(np.arange(len(by_step)) % steps, by_step).astype(np.float64)


def for_the_day(policy: StartPolicy, steps: int) -> StartPolicy:
    """The policy without the tail. At midnight it begins again."""
    table, whole = policy.table, policy.home.time.steps
    if policy.kind == choice.BY_PAIRS or (policy.kind == choice.LOOK_UP and table.size == exact_cells(policy.home)):
        table = table[: table.size // whole * steps]
    slopes = None if policy.slopes is None else policy.slopes[:steps]
    home = _on_steps(policy.home, np.arange(steps))
    return replace(policy, home=home, scores=policy.scores[:steps], slopes=slopes, table=table)
