"""A search that is compiled from end to end, for replaying many days on thousands of scenarios.

The mean overdraft of the scenarios ranked near the k-th worst stands in for the chance constraint. Each round cuts on
it, and takes a proximal step under the recent cuts. That small problem is solved in its prices, one at a time.
"""

import numpy as np

from firmwatt.jobs.commit.fast.scan import Store, scan_scenarios, weigh_deficits, worst_pattern
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.jit import compiled, compiled_leaf

_CUTS = 12
_SWEEPS = 12
_BAND = 0.5  # its half-width, as a share of the scenarios that may fail
_LAST_REACH = 0.01  # of the first


@compiled_leaf
def _step(
    centre: FloatArray, reach: FloatArray, box: FloatArray, cuts: FloatArray, prices: FloatArray, promise: FloatArray
) -> None:
    """The nearest point to `centre` under the cuts, whose rows end with their limit. `centre` is used up."""
    steps = len(promise)
    for cut in range(len(cuts)):
        for step in range(steps):
            centre[step] -= prices[cut] * reach[step] * cuts[cut, step]
    for _ in range(_SWEEPS):
        for cut in range(len(cuts)):
            excess, free, whole = -cuts[cut, steps], 0.0, 0.0
            for step in range(steps):
                inside = min(max(centre[step], box[0, step]), box[1, step])
                excess += cuts[cut, step] * inside
                whole += reach[step] * cuts[cut, step] ** 2
                free += reach[step] * cuts[cut, step] ** 2 * (inside == centre[step])
            if whole > 0 and (excess > 0 or prices[cut] > 0):
                change = max(excess / (0.75 * free + 0.25 * whole), -prices[cut])
                prices[cut] += change
                for step in range(steps):
                    centre[step] -= change * reach[step] * cuts[cut, step]
    for step in range(steps):
        promise[step] = min(max(centre[step], box[0, step]), box[1, step])


@compiled_leaf
def _ranked(values: FloatArray, rank: int, room: FloatArray) -> float:
    """The value with `rank` larger ones, by Hoare's selection."""
    for at in range(len(values)):
        room[at] = values[at]
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = room[rank], low, high
        while left <= right:
            while room[left] > pivot:
                left += 1
            while room[right] < pivot:
                right -= 1
            if left <= right:
                room[left], room[right] = room[right], room[left]
                left, right = left + 1, right - 1
        low, high = (left if right < rank else low), (right if rank < left else high)
    return float(room[rank])


@compiled
def climb(
    supply: FloatArray,
    store: Store,
    price: FloatArray,
    box: FloatArray,
    rates: FloatArray,
    failures: int,
    rounds: int,
    promise: FloatArray,
) -> None:
    """Improve `promise` in place. `box` has its lowest and highest, and how far each step may move at first.

    `rates` are the flat cost of a deficit, that of refilling, and the deficit that needs no refill.
    """
    steps, scenarios = supply.shape
    overdraft, discharged, room = np.empty(scenarios), np.empty(scenarios), np.empty(scenarios)
    cuts, prices, ages = np.zeros((_CUTS, steps + 1)), np.zeros(_CUTS), np.zeros(_CUTS)
    work, half = np.zeros((5, steps)), int(_BAND * failures)
    deficit, pattern, slopes, centre, reach = work[0], work[1], work[2], work[3], work[4]
    for turn in range(rounds):
        scan_scenarios(supply, promise, store, 0, scenarios, overdraft, discharged)
        last = min(failures + half, scenarios - 1)
        bottom = _ranked(overdraft, last, room)
        top, level = _ranked(room[: last + 1], failures - half, room), _ranked(room[: last + 1], failures, room)
        slot, count = 0, 0
        for cut in range(_CUTS):
            side = -cuts[cut, steps]
            for step in range(steps):
                side += cuts[cut, step] * promise[step]
            cuts[cut, steps] += max(side - level, 0.0)  # the constraint is not convex, so a cut may have gone too deep
            ages[cut] += 0.25 if prices[cut] > 0 else 1.0
            slot = cut if ages[cut] > ages[slot] else slot
        for step in range(steps + 1):
            cuts[slot, step] = 0.0
        for scenario in range(scenarios):
            if bottom <= overdraft[scenario] <= top and count <= 2 * half:
                for step in range(steps):
                    deficit[step] = promise[step] - supply[step, scenario]
                worst_pattern(deficit, store, pattern)
                count += 1
                for step in range(steps):
                    cuts[slot, step] += pattern[step]
            room[scenario] = (rates[0] + rates[1] * (discharged[scenario] >= rates[2])) * (overdraft[scenario] <= level)
        weigh_deficits(supply, promise, room, deficit, slopes)
        ages[slot], prices[slot], cuts[slot, steps] = 0.0, 0.0, -level
        for step in range(steps):
            cuts[slot, step] /= count
            cuts[slot, steps] += cuts[slot, step] * promise[step]
            reach[step] = box[2, step] * _LAST_REACH ** ((turn / rounds) ** 2)
            centre[step] = promise[step] + reach[step] * (price[step] - slopes[step])
        _step(centre, reach, box, cuts, prices, promise)
