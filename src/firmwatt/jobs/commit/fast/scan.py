"""Kernels that decide whether a scenario is kept, and find the inequality that it breaks.

Covering each deficit and storing each surplus keeps a scenario if anything does, so one pass decides.
Energy is counted in power x steps, which keeps the step length out of every formula.
"""

from typing import NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.jit import compiled

_BLOCK = 512  # scenarios scanned side by side: wide enough for SIMD, small enough for the L1 cache


class Store(NamedTuple):
    """The battery as the kernels see it."""

    charge_limit: float
    discharge_limit: float
    charge_slope: float  # energy stored per unit of surplus
    discharge_slope: float  # energy drained per unit of deficit
    top: float
    bottom: float
    initial: float
    final: float


@compiled
def scan_scenarios(
    supply: FloatArray,
    promise: FloatArray,
    store: Store,
    first: int,
    past_last: int,
    overdraft: FloatArray,
    discharged: FloatArray,
) -> None:
    """Fill in each scenario's worst overdraft (kept if at most 0) and its total deficit."""
    steps = len(promise)
    soc = np.empty(_BLOCK)
    fastest_charge = -store.charge_slope * store.charge_limit
    for start in range(first, past_last, _BLOCK):
        stop = min(start + _BLOCK, past_last)
        worst, total = overdraft[start:stop], discharged[start:stop]
        for lane in range(stop - start):
            soc[lane], worst[lane], total[lane] = store.initial, -np.inf, 0.0
        for step in range(steps):
            floor = store.final if step == steps - 1 else store.bottom
            promised, row = promise[step], supply[step, start:stop]
            for lane in range(stop - start):
                deficit = promised - row[lane]
                drain = max(deficit * store.discharge_slope, deficit * store.charge_slope, fastest_charge)
                soc[lane] = min(soc[lane] - drain, store.top)
                past_power = (deficit - store.discharge_limit) * store.discharge_slope
                worst[lane] = max(worst[lane], floor - soc[lane], past_power)
                total[lane] += max(deficit, 0.0)


@compiled
def scan_learnt(sides: FloatArray, limits: FloatArray, overdraft: FloatArray) -> None:
    """Raise each scenario's overdraft to the most by which a left side passes its limit."""
    for row, side in enumerate(sides):
        for scenario in range(len(overdraft)):
            overdraft[scenario] = max(overdraft[scenario], side - limits[row, scenario])


@compiled
def worst_pattern(deficit: FloatArray, store: Store, slopes: FloatArray) -> float:
    """Find the limit that `deficit` comes closest to breaking, or breaks most.

    Fills `slopes` and returns the allowance: slopes @ deficit <= allowance in every kept scenario.
    """
    steps = len(deficit)
    fastest_charge = store.charge_slope * store.charge_limit
    soc, start, opening = store.initial, 0, store.initial
    worst, run_start, run_end, allowance, is_power = -np.inf, 0, 0, 0.0, False
    for step in range(steps):
        gap = deficit[step]
        soc -= max(gap * store.discharge_slope, gap * store.charge_slope, -fastest_charge)
        floor = store.final if step == steps - 1 else store.bottom
        if floor - soc > worst:
            worst, run_start, run_end, allowance, is_power = (
                floor - soc,
                start,
                step,
                opening - floor,
                False,
            )
        if soc >= store.top:
            soc, start, opening = store.top, step + 1, store.top
        past_power = (gap - store.discharge_limit) * store.discharge_slope
        if past_power > worst:
            worst, run_end, is_power = past_power, step, True
    for step in range(steps):
        slopes[step] = 0.0
    if is_power:
        slopes[run_end] = store.discharge_slope
        return store.discharge_limit * store.discharge_slope
    for step in range(run_start, run_end + 1):
        if deficit[step] >= 0:
            slopes[step] = store.discharge_slope
        elif deficit[step] > -store.charge_limit:
            slopes[step] = store.charge_slope
        else:
            allowance += fastest_charge
    return allowance


@compiled
def worst_patterns(deficits: FloatArray, store: Store, slopes: FloatArray, allowances: FloatArray) -> None:
    for row in range(len(deficits)):
        allowances[row] = worst_pattern(deficits[row], store, slopes[row])


@compiled
def apply_patterns(supply: FloatArray, slopes: FloatArray, first: int, past_last: int, limits: FloatArray) -> None:
    """Add `slopes @ supply` to a range of the rows of `limits`, skipping the steps outside each run."""
    for row in range(first, past_last):
        for step in range(len(supply)):
            slope, values, sums = slopes[row, step], supply[step], limits[row]
            if slope != 0.0:
                for scenario in range(len(values)):
                    sums[scenario] += slope * values[scenario]


@compiled
def weigh_deficits(
    supply: FloatArray,
    promise: FloatArray,
    weights: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
) -> None:
    """Fill in, for each step, the weighted sum of deficits and its slope in the promise."""
    for step in range(len(promise)):
        promised, row = promise[step], supply[step]
        value, slope = 0.0, 0.0
        for scenario in range(len(weights)):
            weight = weights[scenario] * (row[scenario] <= promised)
            value += weight * (promised - row[scenario])
            slope += weight
        values[step], slopes[step] = value, slope
