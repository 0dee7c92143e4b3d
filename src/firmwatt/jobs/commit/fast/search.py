"""The choice of dropped scenarios: heuristics that find the plan. `tree` proves how good it is."""

import numpy as np

from firmwatt.jobs.commit.fast.plant import Candidate, Plant, largest
from firmwatt.jobs.commit.fast.promise_lp import PricedPatterns, PromiseLp
from firmwatt.model.arrays import BoolArray, FloatArray
from firmwatt.solvers.deadline import Deadline

# Half-widths of the band of scenarios that smooths each pass, as shares of those that may fail.
_BANDS = (0.5, 0.25, 0.1, 0.1, 0.05)
_SMOOTHING_ROUNDS = 60
_GLANCE = ((1.0, 14), (0.15, 14))  # bands and rounds
_SWAP_TRIALS = 40
FEW_FAILURES = 200  # past this many, a single scenario hardly moves the profit


class Search:
    """Holds the best plan so far, which is feasible from the start."""

    def __init__(self, plant: Plant, accuracy: float, deadline: Deadline) -> None:
        """`accuracy` is the share of the profit to which each LP is solved."""
        self._plant, self._deadline, self._accuracy = plant, deadline, accuracy
        self._latest = np.clip(np.quantile(plant.supply, 0.1, axis=1), plant.lowest, plant.highest)
        starts = (self._latest, np.zeros(plant.steps), plant.lowest)
        self.best: Candidate = max(map(plant.candidate, starts), key=lambda start: start.profit)
        self.priced: list[PricedPatterns] = []  # the shadow prices that each pass ended with
        self._lp = PromiseLp(plant, self._latest, deadline)
        self._least_scale = 1e-3 * float(plant.price @ (plant.highest - plant.lowest))
        self._tried: set[bytes] = set()

    @property
    def _tolerance(self) -> float:
        return self._accuracy * max(abs(self.best.profit), self._least_scale)

    def run(self) -> None:
        """Optimise against ever sharper stand-ins for the chance constraint, then swap single scenarios."""
        for band in _BANDS if self._plant.failures else ():
            self.smooth_once(band)
        self.swap()

    def refine(self, promise: FloatArray) -> None:
        """A shorter `run`, from a good promise."""
        self._latest = promise
        self.offer(promise)
        for band in _BANDS[1:4]:
            self.smooth_once(band, _SMOOTHING_ROUNDS // 3)

    def glance(self) -> None:
        """A shorter `run`: brief passes, and one exact solve."""
        for band, rounds in _GLANCE if self._plant.failures else ():
            self._smooth(band, rounds)
        self._solve_for(self._plant.worst(self._latest), self._latest, 10 * self._tolerance)

    def offer(self, promise: FloatArray) -> bool:
        """Take `promise`, lowered as need be, if it beats the best so far. True if by enough to matter."""
        candidate = self._plant.candidate(promise)
        gain = candidate.profit - self.best.profit
        if gain > 0:
            self.best = candidate
        return gain > self._tolerance + 1e-9

    def try_dropping(self, dropped: BoolArray, near: FloatArray) -> bool:
        """Offer the best promise for this choice of dropped scenarios."""
        key = np.packbits(dropped).tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        promise = self._lp.best_promise(dropped, near, self._tolerance, beat=self.best.profit)
        return promise is not None and self.offer(promise)

    def smooth_once(self, band: float = _BANDS[-1], rounds: int = _SMOOTHING_ROUNDS) -> None:
        self._smooth(band, rounds)
        self.offer(self._latest)
        self._solve_for(self._plant.worst(self._latest), self._latest, 10 * self._tolerance)

    def _smooth(self, band: float, rounds: int) -> None:
        self._lp = PromiseLp(self._plant, self._latest, self._deadline)
        self._latest = self._lp.smoothed_promise(
            self._latest, int(band * self._plant.failures), rounds, 10 * self._tolerance
        )

    def swap(self) -> None:
        """Drop a scenario that binds, take back the dropped one that then fails least, and repeat."""
        trials = _SWAP_TRIALS if 0 < self._plant.failures <= FEW_FAILURES else 0
        while self._solve_for(self.best.dropped, self.best.promise, self._tolerance) and not self._lp.ran_out:
            for scenario in self._lp.binding_scenarios()[:trials].tolist():
                trials -= 1
                if self._swap_in(scenario):
                    break
            else:
                return

    def _solve_for(self, dropped: BoolArray, near: FloatArray, tolerance: float) -> bool:
        promise = self._lp.best_promise(dropped, near, tolerance, beat=-np.inf)
        if promise is None:
            return False
        self._latest = promise
        self.priced.append(self._lp.priced_patterns())
        self.offer(promise)
        return True

    def _swap_in(self, scenario: int) -> bool:
        plant, best = self._plant, self.best
        dropped = best.dropped.copy()
        dropped[scenario] = True
        promise = self._lp.best_promise(dropped, best.promise, self._tolerance, best.profit + self._tolerance)
        if promise is None:
            return False
        overdraft = np.where(plant.hopeless, np.inf, plant.scan(promise)[0])
        overdraft[scenario] = 1e30
        return self.try_dropping(largest(np.where(dropped, overdraft, -np.inf), plant.failures), promise)
