"""Branch and cut on which scenarios are dropped, until the gap is closed or the time is up."""

import heapq
from dataclasses import dataclass, field

import numpy as np

from firmwatt.jobs.commit.fast.branching import Pseudocosts
from firmwatt.jobs.commit.fast.mixing import Cap
from firmwatt.jobs.commit.fast.plant import Plant, largest
from firmwatt.jobs.commit.fast.relaxation import FREE, Relaxation, Relaxed
from firmwatt.jobs.commit.fast.search import FEW_FAILURES, Search
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.solvers.deadline import Deadline

# Cutting gives way to branching once so many rounds close less than this share of what is left.
_ROOT_STALL, _NODE_STALL = (5, 0.02), (1, 0.15)
# Where they are cheap, these run even once the gap is closed: rounding their answers may find a better plan.
_LEAST_ROOT_ROUNDS = 12


def cutoff(profit: float, gap: float) -> float:
    """The highest bound that proves `profit` to be within `gap`."""
    allowed = abs(profit) * gap / (1 - gap if profit > 0 else 1 + gap)
    return profit + max(allowed * (1 - 1e-6), 1e-9)


@dataclass(eq=False)
class _Node:
    bound: float
    kept: IntArray
    dropped: IntArray
    caps: tuple[Cap, ...] = ()
    near: FloatArray = field(default_factory=lambda: np.empty(0))  # its parent's drops, if it has caps

    def __lt__(self, other: "_Node") -> bool:
        return self.bound > other.bound


class Tree:
    """Explores the highest bound first. `bound` is valid at every moment, also after an interruption."""

    def __init__(self, plant: Plant, search: Search, first_bound: float, gap: float, deadline: Deadline) -> None:
        self._least_rounds = _LEAST_ROOT_ROUNDS if plant.failures <= FEW_FAILURES else 0
        self._plant, self._search, self._gap = plant, search, gap
        self._relaxation = Relaxation(plant, search.best, deadline)
        self._pseudocosts = Pseudocosts(plant.scenarios)
        self._open = [_Node(first_bound, np.empty(0, np.int64), np.flatnonzero(plant.hopeless))]
        self._exploring: list[_Node] = []
        self._closed_bound = -np.inf
        self._explored = 0

    @property
    def bound(self) -> float:
        return max([self._closed_bound] + [node.bound for node in self._open[:1] + self._exploring])

    @property
    def _cutoff(self) -> float:
        return cutoff(self._search.best.profit, self._gap)

    def run(self) -> None:
        if self._plant.failures > FEW_FAILURES:
            self._relaxation.gather_cuts(self._search.best.promise)
        while self._open and (self._explored == 0 or self._open[0].bound > self._cutoff):
            self._exploring.append(heapq.heappop(self._open))
            self._explore(self._exploring[0])
            self._exploring.clear()
            self._explored += 1

    def _explore(self, node: _Node) -> None:
        fixings = np.full(self._plant.scenarios, FREE)
        fixings[node.kept], fixings[node.dropped] = 0, 1
        self._relaxation.fix(fixings)
        self._relaxation.enter(node.caps, node.near)
        point = self._cut(node)
        if point is None:
            return
        is_whole = len(point.fractional) == 0
        if is_whole or self._explored % (5 if self._explored < 100 else 20) == 0:
            self._round(point)
        if is_whole or node.bound <= self._cutoff:
            self._closed_bound = max(self._closed_bound, node.bound)
            return
        self._fix_by_reduced_cost(point, fixings)
        if self._plant.failures > FEW_FAILURES and (cap := self._relaxation.cap(point)):
            kept, dropped = np.flatnonzero(fixings == 0), np.flatnonzero(fixings == 1)
            near = point.drop
            heapq.heappush(self._open, _Node(node.bound, kept, dropped, (*node.caps, cap), near))
            if not np.isin(cap.owners, kept).any():
                heapq.heappush(self._open, _Node(node.bound, kept, np.union1d(dropped, cap.owners), node.caps, near))
            return
        scenario, bounds = self._pseudocosts.choose(point, fixings, self._relaxation, self._search.best.profit)
        for side in (0, 1):
            fixings[scenario] = side
            kept, dropped = np.flatnonzero(fixings == 0), np.flatnonzero(fixings == 1)
            heapq.heappush(
                self._open,
                _Node(min(node.bound, bounds[side]), kept, dropped, node.caps, point.drop if node.caps else node.near),
            )

    def _cut(self, node: _Node) -> Relaxed | None:
        """Lower the node's bound until it is low enough, or cuts stop paying. None if it is infeasible."""
        at_root = self._explored == 0
        rounds, least_share = _ROOT_STALL if at_root else _NODE_STALL
        bounds = []
        while (point := self._relaxation.solve()) is not None:
            node.bound = min(node.bound, point.bound)
            bounds.append(point.bound)
            excess = point.bound - self._cutoff
            stalled = len(bounds) > rounds and bounds[-rounds - 1] - point.bound < least_share * excess
            may_stop = not at_root or len(bounds) >= self._least_rounds
            if may_stop and (node.bound <= self._cutoff or (stalled and len(point.fractional))):
                break
            if at_root and len(bounds) % 8 == 0:
                self._round(point)
            accuracy = max(point.bound - self._search.best.profit, 0.0) / 20
            if not self._relaxation.tighten(point, accuracy, balance=at_root):
                break
        return point

    def _fix_by_reduced_cost(self, point: Relaxed, fixings: IntArray) -> None:
        """Settle each scenario whose other side cannot pass the cutoff."""
        other_side = point.bound - np.abs(point.reduced_costs)
        settled = (fixings == FREE) & (other_side <= self._cutoff)
        settled[point.fractional] = False
        if settled.any():
            self._closed_bound = max(self._closed_bound, other_side[settled].max())
            fixings[settled] = np.round(point.drop[settled])

    def _round(self, point: Relaxed) -> None:
        plant, search = self._plant, self._search
        search.offer(point.promise)
        most_dropped = largest(point.drop + 1e-3 * np.tanh(plant.scan(point.promise)[0]), plant.failures)
        improved = search.try_dropping(most_dropped, point.promise)
        if search.try_dropping(plant.worst(point.promise), point.promise) or improved:
            search.swap()
