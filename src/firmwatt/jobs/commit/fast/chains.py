"""Kernels over the sorted limits of patterns. `mixing` explains the stairs and their gains."""

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled

_TIE = 1e-9
_ALIKE = 0.99  # squared cosine


@compiled
def products(rows: FloatArray, vector: FloatArray) -> FloatArray:
    """`rows @ vector`, without waking the threads of a BLAS library for so little."""
    result = np.zeros(len(rows))
    for row in range(len(rows)):
        total = 0.0
        for column in range(len(vector)):
            total += rows[row, column] * vector[column]
        result[row] = total
    return result


@compiled
def allowances(limits: FloatArray, owners: IntArray, drop: FloatArray) -> FloatArray:
    """The right side of each pattern's deepest cut: a stair counts as much as its least dropped scenario."""
    allowed = np.zeros(len(limits))
    for slot in range(len(limits)):
        total, least = limits[slot, 0], 1.0
        for rank in range(limits.shape[1] - 1):
            least = min(least, drop[owners[slot, rank]])
            if least <= 0.0:
                break
            total += least * (limits[slot, rank + 1] - limits[slot, rank])
        allowed[slot] = total
    return allowed


@compiled
def blend_supplies(supply: FloatArray, owners: IntArray, slots: IntArray, drop: FloatArray) -> FloatArray:
    """For each pattern, the mean of scenarios whose limit is the right side of its deepest cut."""
    blends = np.zeros((len(slots), len(supply)))
    last = owners.shape[1] - 1
    for row in range(len(slots)):
        least = 1.0
        for rank in range(last + 1):
            scenario = owners[slots[row], rank]
            share = drop[scenario] if rank < last else 0.0
            if share < least:
                for step in range(len(supply)):
                    blends[row, step] += (least - share) * supply[step, scenario]
                least = share
    return blends


@compiled
def _share_stairs(limits: FloatArray, weights: FloatArray, first: int, past_last: int) -> None:
    """Replace `weights` by gains: the stairs shared by weight, as evenly as moving them earlier allows.

    This is isotonic regression by pooling adjacent violators. The first weight must not be zero.
    """
    size = past_last - first
    heights, widths, ends = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    top = -1
    for rank in range(first, past_last):
        if weights[rank] > 0.0:
            top += 1
            heights[top], widths[top] = 0.0, weights[rank]
        heights[top] += limits[rank + 1] - limits[rank]
        while top > 0 and heights[top] * widths[top - 1] > heights[top - 1] * widths[top]:
            heights[top - 1] += heights[top]
            widths[top - 1] += widths[top]
            top -= 1
        ends[top] = rank + 1
    pool = 0
    for rank in range(first, past_last):
        if rank == ends[pool]:
            pool += 1
        weights[rank] *= heights[pool] / widths[pool]


@compiled
def deepest_gains(limits: FloatArray, owners: IntArray, slots: IntArray, drop: FloatArray) -> FloatArray:
    """Credit each stair to the least dropped scenarios before it.

    Ties share the stair. Crediting the first alone cuts as deep, but takes many times more rounds.
    """
    stairs = limits.shape[1] - 1
    gains = np.zeros((len(slots), stairs))
    for row in range(len(slots)):
        slot, least, first = slots[row], 2.0, 0
        for rank in range(stairs):
            share = drop[owners[slot, rank]]
            if share < least - _TIE:
                _share_stairs(limits[slot], gains[row], first, rank)
                least, first = share, rank
            if share <= least + _TIE:
                gains[row, rank] = 1.0
        _share_stairs(limits[slot], gains[row], first, stairs)
    return gains


@compiled
def balanced_gains(
    limits: FloatArray, owners: IntArray, prices: FloatArray, savings: FloatArray, sweeps: int
) -> FloatArray:
    """Share all the patterns' stairs so that no scenario is worth more to drop than it must be.

    A scenario's value is its saving plus its gains at the patterns' prices, and the LP drops the k
    worthiest. Each sweep moves gain from worthy scenarios to others, which approaches a maximum flow.
    """
    patterns, stairs = limits.shape[0], limits.shape[1] - 1
    gains, value, next_worth = np.zeros((patterns, stairs)), np.zeros(len(savings)), np.zeros(len(savings))
    for sweep in range(sweeps):
        for scenario in range(len(savings)):
            value[scenario], next_worth[scenario] = next_worth[scenario], savings[scenario] + 1e-12
        for row in range(patterns):
            for rank in range(stairs):
                gains[row, rank] = gains[row, rank] / value[owners[row, rank]] + 1e-30 if sweep else 1.0
            _share_stairs(limits[row], gains[row], 0, stairs)
            for rank in range(stairs):
                next_worth[owners[row, rank]] += prices[row] * gains[row, rank]
    return gains


@compiled
def first_unlike(slopes: FloatArray, most: int) -> IntArray:
    """The first `most` rows that are not nearly parallel to an earlier one of them."""
    chosen = np.zeros(most, np.int64)
    count = 0
    for row in range(len(slopes)):
        unlike = count < most
        for index in range(count):
            both, own, other = 0.0, 0.0, 0.0
            for step in range(slopes.shape[1]):
                both += slopes[row, step] * slopes[chosen[index], step]
                own += slopes[row, step] * slopes[row, step]
                other += slopes[chosen[index], step] * slopes[chosen[index], step]
            unlike = unlike and both * both <= _ALIKE * own * other
        if unlike:
            chosen[count] = row
            count += 1
    return chosen[:count]
