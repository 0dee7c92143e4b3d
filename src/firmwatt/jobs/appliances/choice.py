"""The one compiled decision, which the simulator, the training and live use all call."""

from typing import NamedTuple

import numpy as np

from firmwatt.jobs.appliances.household import FITS_WITHIN_KW, RUNNING
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.jit import compiled, compiled_leaf

IN_ORDER, AT_RANDOM, UNLIMITED, KNAPSACK, LOOK_UP, BY_PAIRS = range(6)
MOST_LOOKED_UP = 16  # appliances, since every set of the waiting ones is tried
_MOST_NODES = 400


class Rule(NamedTuple):
    """A waiting appliance's score is its entry in `scores`, plus its slope times the steps it has waited.

    IN_ORDER starts the highest first, and holds back a negative one. KNAPSACK starts the set with the highest sum.
    LOOK_UP does so less the table's entry for the state that follows, which `strides` index, wrapping round.
    BY_PAIRS sums an entry for each pair of appliances instead. Its `strides` are where each one's states begin.
    """

    kind: int
    power_kw: FloatArray
    limit_kw: FloatArray
    max_delay_steps: IntArray
    scores: FloatArray  # steps x appliances x steps waited
    slopes: FloatArray  # steps x appliances
    table: np.ndarray[tuple[int, ...], np.dtype[np.float32]]
    strides: IntArray  # by appliance, and last for the step


class Scratch(NamedTuple):
    """Room for one decision. The candidates are the waiting appliances that a rule would consider, best first."""

    candidates: IntArray
    ranks: FloatArray
    gains: FloatArray
    weights_kw: FloatArray
    taken: IntArray  # (so far, best) x candidates
    sets: FloatArray  # (power, gain, place in the table, members) x sets


@compiled
def new_scratch(rule: Rule) -> Scratch:
    count = len(rule.power_kw)
    sets = np.empty((4, 1 << count if rule.kind >= LOOK_UP else 1))
    return Scratch(
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.zeros((2, count), np.int64),
        sets,
    )


@compiled
def chance(key: int) -> float:
    """A uniform number that depends on its key alone (SplitMix64), so that policies share common random numbers."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@compiled_leaf
def line_up(rule: Rule, step: int, states: IntArray, key: int, scratch: Scratch) -> tuple[int, float]:
    """Fill in the candidates. Returns how many there are, and the room under the limit."""
    count, room_kw = 0, rule.limit_kw[step] + FITS_WITHIN_KW
    for each, waited in enumerate(states):
        if waited == RUNNING:
            room_kw -= rule.power_kw[each]
        elif waited >= 0:
            gain = rule.scores[step, each, min(waited, rule.scores.shape[2] - 1)] + rule.slopes[step, each] * waited
            if rule.kind < LOOK_UP and gain < 0:
                continue
            rank = (
                chance(~(key + each))
                if rule.kind == AT_RANDOM
                else gain / (rule.power_kw[each] + 1e-12)
                if rule.kind == KNAPSACK
                else gain
            )
            at, count = count, count + 1
            while at > 0 and scratch.ranks[at - 1] < rank:
                scratch.candidates[at], scratch.ranks[at], scratch.gains[at] = (
                    scratch.candidates[at - 1],
                    scratch.ranks[at - 1],
                    scratch.gains[at - 1],
                )
                at -= 1
            scratch.candidates[at], scratch.ranks[at], scratch.gains[at] = each, rank, gain
    for at in range(count):
        scratch.weights_kw[at] = rule.power_kw[scratch.candidates[at]]
    return count, room_kw


@compiled_leaf
def knapsack(
    gains: FloatArray, weights_kw: FloatArray, count: int, room_kw: float, taken: IntArray, most_nodes: int
) -> float:
    """Branch and bound on items sorted by gain per kW. Its first try is the greedy one. The best goes in `taken[1]`."""
    best, total, at = -1.0, 0.0, 0
    for _ in range(most_nodes):
        while at < count:
            taken[0, at] = weights_kw[at] <= room_kw
            room_kw, total, at = room_kw - taken[0, at] * weights_kw[at], total + taken[0, at] * gains[at], at + 1
        if total > best:
            best = total
            for each in range(count):
                taken[1, each] = taken[0, each]
        while True:  # give up the last item taken, until what follows might do better
            at -= 1
            if at < 0:
                return best
            if taken[0, at]:
                taken[0, at], room_kw, total = 0, room_kw + weights_kw[at], total - gains[at]
                if at + 1 < count and total + room_kw * gains[at + 1] / (weights_kw[at + 1] + 1e-12) > best:
                    at += 1
                    break
    return best


@compiled_leaf
def _sum_over_pairs(rule: Rule, step: int, states: IntArray, count: int, members: int, scratch: Scratch) -> float:
    places, width, total = scratch.taken[0], rule.strides[-1], 0.0
    for each, state in enumerate(states):
        places[each] = rule.strides[each] + min(state, rule.max_delay_steps[each]) + 2
    for at in range(count):
        if members >> at & 1:
            places[scratch.candidates[at]] = rule.strides[scratch.candidates[at]] + RUNNING + 2
    for first in range(len(places)):
        for second in range(first, len(places)):
            total += rule.table[(step * width + places[first]) * width + places[second]]
    return total


@compiled_leaf
def _look_up(
    rule: Rule, step: int, states: IntArray, count: int, room_kw: float, scratch: Scratch
) -> tuple[float, int]:
    sets, size, place = scratch.sets, np.int64(1), step * rule.strides[-1]
    for each, state in enumerate(states):
        place += (min(state, rule.max_delay_steps[each]) + 2) * rule.strides[each]
    sets[0, 0], sets[1, 0], sets[2, 0], sets[3, 0] = 0.0, 0.0, place, 0.0
    for at in range(count):
        each = scratch.candidates[at]
        shift = (RUNNING - min(states[each], rule.max_delay_steps[each])) * rule.strides[each]
        for smaller in range(size):
            if sets[0, smaller] + scratch.weights_kw[at] <= room_kw:
                sets[0, size], sets[1, size] = (
                    sets[0, smaller] + scratch.weights_kw[at],
                    sets[1, smaller] + scratch.gains[at],
                )
                sets[2, size], sets[3, size], size = sets[2, smaller] + shift, sets[3, smaller] + (1 << at), size + 1
    best, chosen = -np.inf, 0
    for trial in range(size):
        if rule.kind == BY_PAIRS:
            value = sets[1, trial] - _sum_over_pairs(rule, step, states, count, int(sets[3, trial]), scratch)
        else:
            value = sets[1, trial] - rule.table[int(sets[2, trial]) % len(rule.table)]
        if value > best:
            best, chosen = value, trial
    for at in range(count):
        scratch.taken[1, at] = int(sets[3, chosen]) >> at & 1
    return best, int(sets[2, chosen]) % len(rule.table)


@compiled_leaf
def start_some(rule: Rule, step: int, states: IntArray, key: int, scratch: Scratch) -> tuple[float, int]:
    """Set the chosen appliances running.

    For LOOK_UP, returns what the limit and the table cost it, and the place there.
    """
    count, room_kw = line_up(rule, step, states, key, scratch)
    regret, place = 0.0, 0
    if rule.kind >= LOOK_UP:
        best, place = _look_up(rule, step, states, count, room_kw, scratch)
        regret = -best
        for at in range(count):
            regret += max(scratch.gains[at], 0.0)
    elif count:
        nodes = _MOST_NODES if rule.kind == KNAPSACK else 1
        room_kw = np.inf if rule.kind == UNLIMITED else room_kw
        knapsack(scratch.gains, scratch.weights_kw, count, min(room_kw, 1e300), scratch.taken, nodes)
    for at in range(count):
        if scratch.taken[1, at]:
            states[scratch.candidates[at]] = RUNNING
    return regret, place
