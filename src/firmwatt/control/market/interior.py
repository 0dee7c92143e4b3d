"""Mehrotra's interior-point method for many chains that share only the bid.

The chains are eliminated side by side, on threads, which leaves one small dense system in the bid. Every column has
two bounds, so any row prices give a bound on the optimum, wherever the method stops.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from firmwatt.control.market import chains as kernels
from firmwatt.control.market.chains import Chains, Point, Work
from firmwatt.model.arrays import FloatArray
from firmwatt.solvers.deadline import Deadline
from firmwatt.solvers.jit import in_threads

_MOST_ITERATIONS = 120
_FEASIBLE = 1e-6
_TO_THE_EDGE = 0.995
_FIRST_SLACK = 0.1
_SIDES = np.array([[1.0], [-1.0]])  # how the room to the lower and to the upper bound grows with the bid

Found = TypeVar("Found")


class Solved(NamedTuple):
    bid: FloatArray
    values: FloatArray  # scenarios x steps x columns
    bound: float  # on the least cost


class InteriorPoint:
    """Minimises the chains' costs plus `bid_costs` times a bid from zero to `bid_widths`. Give numbers near 1."""

    def __init__(self, chains: Chains, bid_costs: FloatArray, bid_widths: FloatArray) -> None:
        self._chains, self._costs, self._widths = chains, bid_costs, np.maximum(bid_widths, 1e-9)
        shape, rows = chains.costs.shape, chains.sides.shape
        prices = np.divide(2 * _FIRST_SLACK, chains.widths, out=np.zeros(shape), where=chains.widths > 0)
        self._point = Point(
            chains.widths / 2,
            prices + np.maximum(chains.costs, 0),
            prices - np.minimum(chains.costs, 0),
            np.zeros(rows),
        )
        self._move = Point(*np.zeros((3, *shape)), np.zeros(rows))  # type: ignore[call-arg]
        self._work = Work(
            np.zeros(shape), np.zeros(shape), np.zeros((*shape[:2], 6)), np.zeros(rows), np.zeros(rows), np.zeros(shape)
        )
        self._bid, self._totals = self._widths / 2, np.zeros((len(prices), 4))
        self._bid_prices = 2 * _FIRST_SLACK / self._widths + np.maximum([bid_costs, -bid_costs], 0)
        self._pairs = 2 * (np.count_nonzero(chains.widths) + len(bid_costs))

    def solve(self, is_close: Callable[[float, float], bool], deadline: Deadline) -> Solved:
        """`is_close` takes a cost and a bound. The time limit counts once the point is feasible."""
        bound = -np.inf
        for _ in range(_MOST_ITERATIONS):
            matrix = sum(self._each(kernels.factorise, self._bid, self._totals), np.zeros(1))
            reduced = self._costs + self._point.row_prices[:, :, 0].sum(axis=0)
            rooms = np.array([self._bid, self._widths - self._bid])
            cost, own_bound, slack = self._totals[:, :3].sum(axis=0)
            cost, bound = cost + self._costs @ self._bid, max(bound, own_bound + np.minimum(reduced, 0) @ self._widths)
            slack = (slack + (rooms * self._bid_prices).sum()) / self._pairs
            if slack < 1e-13 or (self._totals[:, 3].max() < _FEASIBLE and (is_close(cost, bound) or deadline.passed)):
                break
            diagonal = (1 + 1e-14) * matrix.diagonal() + (self._bid_prices / rooms).sum(axis=0)
            matrix = matrix + matrix.T
            np.fill_diagonal(matrix, diagonal)
            self._step(matrix, reduced, rooms, slack)
        return Solved(self._bid, self._point.values, float(bound))

    def _step(self, matrix: FloatArray, reduced: FloatArray, rooms: FloatArray, slack: float) -> None:
        target, aims, prices_move = 0.0, np.zeros(rooms.shape), np.empty(rooms.shape)
        for _ in ("predictor", "corrector"):
            pull = aims[0] - aims[1] - reduced - sum(self._each(kernels.aim, self._move, target))
            bid_move = np.linalg.solve(matrix, pull)
            own = kernels.direct_bid(rooms, self._bid_prices, aims, bid_move, prices_move)
            others = self._each(kernels.direct, self._move, bid_move)
            primal, dual = (1 / max(_TO_THE_EDGE, *limits) for limits in zip(own, *others, strict=True))
            target = slack * min(max(1 - min(primal, dual), 0.03) ** 2, 0.3)
            aims = (target - _SIDES * bid_move * prices_move) / rooms
        for values, moves, length in zip(self._point, self._move, (primal, dual, dual, dual), strict=True):
            kernels.advance(values.ravel(), moves.ravel(), _TO_THE_EDGE * length)
        self._bid = self._bid + _TO_THE_EDGE * primal * bid_move
        self._bid_prices = self._bid_prices + _TO_THE_EDGE * dual * prices_move

    def _each(self, kernel: Callable[..., Found], *more: object) -> list[Found]:
        """In blocks that do not depend on the number of cores, so that sums do not either."""
        count, found = len(self._totals), dict[int, Found]()
        blocks = min(max(self._chains.costs.size // 50_000, 1), count)
        if blocks == 1:
            return [kernel(self._chains, self._point, self._work, *more, 0, count)]

        def work(first: int, end: int) -> None:
            for block in range(first, end):
                edges = count * block // blocks, count * (block + 1) // blocks
                found[block] = kernel(self._chains, self._point, self._work, *more, *edges)

        in_threads(work, blocks, 4 * self._chains.costs.size // blocks)
        return [found[block] for block in range(blocks)]
