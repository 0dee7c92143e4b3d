"""A first bound with no LP: the Lagrangian at the shadow prices that the search has met.

It is looser than `relaxation`, but takes a fraction of a second on 100,000 scenarios, where that LP is slow.
"""

import numpy as np

from firmwatt.jobs.commit.fast.anchored import cuts_at_slopes
from firmwatt.jobs.commit.fast.mixing import PatternPool
from firmwatt.jobs.commit.fast.plant import Candidate, Plant
from firmwatt.jobs.commit.fast.promise_lp import PricedPatterns

_PASSES = 8  # the latest passes' prices are averaged: more patterns describe the boundary better


def priced_bound(plant: Plant, best: Candidate, passes: list[PricedPatterns]) -> float:
    """An upper bound on the profit, valid whatever the patterns and prices."""
    if len(plant.learnt_slopes):  # a learnt cut is no pattern: its allowance differs by scenario
        return np.inf
    discharged = plant.scan(best.promise)[1]
    rates, rebates = plant.cost_lines(discharged)
    pool, passes = PatternPool(plant), passes[-_PASSES:]
    prices = np.zeros(pool.capacity)
    for priced in passes:
        np.add.at(prices, pool.add(priced.slopes, priced.allowances), priced.prices / len(passes))
    slots = np.flatnonzero(prices)
    prices, cuts = prices[slots], pool.balance(slots, prices[slots], plant.costs(discharged))

    # Cost cuts whose slopes cancel what is left of the price take the promise out of the objective.
    savings, constants = np.zeros(plant.scenarios), np.empty(plant.steps)
    cuts_at_slopes(
        *plant.sorted_supply, rates, plant.largest_sum(rates), plant.lowest, plant.highest, best.promise,
        best.dropped.astype(float), plant.price - prices @ cuts.slopes, savings, constants,
    )  # fmt: skip
    value = prices @ cuts.gains + savings - rebates
    return float(prices @ cuts.limits - constants.sum() + rebates.sum() + plant.largest_sum(value))
