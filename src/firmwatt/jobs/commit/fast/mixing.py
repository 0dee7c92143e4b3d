"""Mixing cuts: what one pattern of slopes says about every scenario at once.

A pattern gives each scenario w an inequality `slopes @ promise <= limit[w]`. With the limits sorted,
the promise never passes the (k+1)-th, and climbs the stair from one limit to the next only if every
scenario up to there is dropped. So each stair's height may be credited to any of those scenarios, or
shared among them, and `slopes @ promise <= smallest limit + gains @ drop` holds.
The kernels in `chains` choose how to share.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from firmwatt.jobs.commit.fast import chains
from firmwatt.jobs.commit.fast.plant import CUT_TOLERANCE, Plant, largest_above
from firmwatt.model.arrays import FloatArray, IntArray

_POOL_CELLS = 4_000_000  # 64 MB
_NEW_PATTERNS_PER_ROUND = 60
_PRICE_POWER = 0.5  # a cheap pattern may hide a dear one
_NEAR_MISS = -0.02  # a pattern this close to violated may have a violated neighbour
_BALANCING_SWEEPS = 40
LOCAL = -3  # the tag of a cut that holds only in the present node


@dataclass(frozen=True, eq=False)
class MixingCuts:
    """Rows `slopes @ promise - gains @ drop <= limits`, and the pool slot of each one's pattern."""

    slopes: FloatArray
    gains: FloatArray
    limits: FloatArray
    slots: IntArray


@dataclass(frozen=True, eq=False)
class Cap:
    """A branch: either all of a pattern's first `owners` are dropped, or the promise climbs no later stair."""

    slopes: FloatArray
    limits: FloatArray  # theirs, rising
    owners: IntArray

    def cut(self, drop: FloatArray) -> MixingCuts:
        """The deepest that holds if one of them is kept."""
        gains, only = np.zeros((1, len(drop))), np.zeros(1, np.int64)
        gains[:, self.owners[:-1]] = chains.deepest_gains(self.limits[None], self.owners[None], only, drop)
        return MixingCuts(self.slopes[None], gains, self.limits[:1], only + LOCAL)


class PatternPool:
    """Patterns met so far, each with its k+1 smallest limits and whose they are."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        fitting = min(_POOL_CELLS // (plant.failures + 1), 4000)
        self.capacity = capacity = max(fitting, 3 * _NEW_PATTERNS_PER_ROUND, 10 * plant.steps)
        self._slopes = np.zeros((capacity, plant.steps))
        self._limits = np.zeros((capacity, plant.failures + 1))
        self._owners = np.zeros((capacity, plant.failures + 1), np.int64)
        self._last_used = np.zeros(capacity, np.int64)
        self._slots: dict[bytes, int] = {}
        self._keys: list[bytes] = []
        self._round = 0

    def separate(self, promise: FloatArray, drop: FloatArray, most: int) -> MixingCuts:
        """Up to `most` deep and varied cuts that the point breaks."""
        self._round += 1
        plant = self._plant
        failing = largest_above(plant.scan(promise)[0] * (1 - drop), CUT_TOLERANCE, plant.failures + most)
        failing = failing[:: len(failing) // _NEW_PATTERNS_PER_ROUND + 1]
        self._learn(promise, plant.supply[:, failing].T)
        if len(plant.learnt_slopes):
            rows = np.unique(plant.tightest_learnt(promise, failing))
            keys = [row.tobytes() for row in rows]
            self._add(keys, plant.learnt_slopes[rows], lambda fresh: plant.learnt_limits[rows[fresh]])
        for _ in range(2):
            # A cut is its pattern applied to a blend of scenarios. The blend's own worst pattern cuts deeper.
            slots = self._most_violated(promise, drop, _NEAR_MISS, most // 2)
            self._learn(promise, chains.blend_supplies(plant.supply, self._owners, slots, drop))
        slots = self._most_violated(promise, drop, CUT_TOLERANCE, 4 * most)
        slots = slots[chains.first_unlike(self._slopes[slots], most)]
        return self._cuts(slots, chains.deepest_gains(self._limits, self._owners, slots, drop))

    def balance(self, slots: IntArray, prices: FloatArray, savings: FloatArray) -> MixingCuts:
        """The cuts of these patterns that bound best together, at these shadow prices.

        `savings` is what dropping each scenario saves in battery cost.
        """
        limits, owners = self._limits[slots], self._owners[slots]
        return self._cuts(slots, chains.balanced_gains(limits, owners, prices, savings, _BALANCING_SWEEPS))

    def cap(self, prices: FloatArray, drop: FloatArray, taken: Sequence[Cap]) -> Cap | None:
        """Halfway up the stairs on which the LP is most undecided, at the shadow prices of the patterns."""
        slots = np.flatnonzero(prices > 1e-9)
        climbed = np.minimum.accumulate(drop[self._owners[slots, :-1]], axis=1)
        doubts = np.diff(self._limits[slots], axis=1) * climbed * (1 - climbed)
        for cap in taken:
            doubts[
                (self._slopes[slots] == cap.slopes).all(axis=1)[:, None] & (self._limits[slots, :-1] >= cap.limits[-1])
            ] = 0.0
        if not len(slots) or (weights := prices[slots] ** _PRICE_POWER * doubts.sum(axis=1)).max() < 1e-9:
            return None
        row = int(weights.argmax())
        slot, count = slots[row], int(np.searchsorted(doubts[row].cumsum(), doubts[row].sum() / 2)) + 1
        return Cap(self._slopes[slot].copy(), self._limits[slot, :count].copy(), self._owners[slot, :count].copy())

    def _cuts(self, slots: IntArray, gains_by_rank: FloatArray) -> MixingCuts:
        self._last_used[slots] = self._round
        gains = np.zeros((len(slots), self._plant.scenarios))
        np.put_along_axis(gains, self._owners[slots, :-1], gains_by_rank, axis=1)
        return MixingCuts(self._slopes[slots], gains, self._limits[slots, 0], slots)

    def _most_violated(self, promise: FloatArray, drop: FloatArray, above: float, most: int) -> IntArray:
        used = len(self._keys)
        allowed = chains.allowances(self._limits[:used], self._owners[:used], drop)
        return largest_above(chains.products(self._slopes[:used], promise) - allowed, above, most)

    def _learn(self, promise: FloatArray, supplies: FloatArray) -> None:
        """Add the worst pattern of each row of `supplies`."""
        self.add(*self._plant.patterns(promise, supplies))

    def add(self, slopes: FloatArray, allowances: FloatArray) -> IntArray:
        """Add the patterns that are new, and return the slots of all."""
        keys = [pattern.tobytes() for pattern in np.column_stack([slopes, allowances])]
        return self._add(keys, slopes, lambda fresh: self._plant.limits(slopes[fresh], allowances[fresh]))

    def _add(self, keys: list[bytes], slopes: FloatArray, limits_of: Callable[[list[int]], FloatArray]) -> IntArray:
        self._last_used[[self._slots[key] for key in keys if key in self._slots]] = self._round + 1
        fresh = {key: row for row, key in enumerate(keys) if key not in self._slots}
        if fresh:
            rows = list(fresh.values())
            self._store(self._take_slots(list(fresh)), slopes[rows], limits_of(rows))
        return np.array([self._slots[key] for key in keys], np.int64)

    def _store(self, slots: IntArray, slopes: FloatArray, limits: FloatArray) -> None:
        plant = self._plant
        limits[:, plant.hopeless] = -np.inf
        owners = np.argpartition(limits, plant.failures, axis=1)[:, : plant.failures + 1]
        owners = np.take_along_axis(owners, np.argsort(np.take_along_axis(limits, owners, axis=1)), axis=1)
        # Stairs outside the range of the promise are never climbed.
        ends = (slopes @ plant.lowest)[:, None], (slopes @ plant.highest)[:, None]
        self._limits[slots] = np.clip(np.take_along_axis(limits, owners, axis=1), *ends)
        self._slopes[slots], self._owners[slots] = slopes, owners

    def _take_slots(self, keys: list[bytes]) -> IntArray:
        """Free slots, or else those that have gone longest without giving a cut."""
        self._last_used[len(self._keys) :] = -1
        slots = np.argsort(self._last_used, kind="stable")[: len(keys)]
        for key, slot in zip(keys, slots.tolist(), strict=True):
            if slot < len(self._keys):
                del self._slots[self._keys[slot]]
                self._keys[slot] = key
            else:
                self._keys.append(key)
            self._slots[key] = slot
        self._last_used[slots] = self._round
        return slots
