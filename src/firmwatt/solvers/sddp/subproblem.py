"""A stage's warm LP, under the cuts that stand for the later stages."""

import functools
from typing import Any, NamedTuple

import numpy as np

from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.errors import SolverError
from firmwatt.solvers.builder import is_solved, set_bounds
from firmwatt.solvers.dense_simplex import MOST_CELLS, SPARE_SLOTS, new_tableau, solve_each
from firmwatt.solvers.sddp.stage import Stage
from firmwatt.solvers.warm_lp import check

_TOLERANCE = 1e-9  # of a cut's value
_IDLE_SOLVES = 200  # a selected cut leaves the LP once it has not been the highest for so long


class Cuts:
    """Lines below the cost of the later stages. Each row is the slopes in the state, and then the intercept."""

    def __init__(self, rows: FloatArray) -> None:
        self.rows = rows

    def values(self, state: FloatArray) -> FloatArray:
        return self.rows[:, :-1] @ state + self.rows[:, -1]

    def value(self, state: FloatArray) -> float:
        return float(self.values(state).max(initial=-np.inf))

    def add(self, state: FloatArray, value: float, slopes: FloatArray) -> None:
        """A cut that raises nothing at its own state is left out."""
        if value > self.value(state) + _TOLERANCE * (1 + abs(value)):
            slopes = np.where(np.abs(slopes) < _TOLERANCE, 0.0, slopes)  # rounding noise, which spoils HiGHS's scaling
            self.rows = np.vstack([self.rows, np.append(slopes, value - slopes @ state)])


class Solved(NamedTuple):
    cost: Any  # with that of the later stages
    values: FloatArray
    slopes: FloatArray  # of the cost, in the incoming state


class QuickSubproblem:
    """Solves many outcomes in one compiled call, if the LP is small. HiGHS takes over where that fails."""

    def __init__(self, stage: Stage, cuts: Cuts, selects: bool) -> None:
        self.stage, self.cuts, self._selects, self._quick_solves = stage, cuts, selects, 0
        (rows, columns), slots = stage.program.matrix.shape, len(stage.outgoing) + SPARE_SLOTS
        is_small = (rows + slots) * columns <= MOST_CELLS and (selects or not len(stage.outgoing))
        self._tableau = new_tableau(stage.program, slots) if is_small else None
        self._bounded = np.concatenate([stage.incoming, stage.bounded])

    @property
    def is_quick(self) -> bool:
        return self._tableau is not None

    @functools.cached_property
    def _slow(self) -> "Subproblem":
        return Subproblem(self.stage, self.cuts, self._selects)

    @property
    def solves(self) -> int:
        return self._quick_solves + (self._slow.solves if "_slow" in vars(self) else 0)

    def solve_each(self, states: FloatArray, lower: FloatArray, upper: FloatArray, costs: FloatArray) -> Solved:
        """Each field has a row for each row of the arguments. One state may serve all."""
        stage, width, size = self.stage, len(self.stage.program.costs) + 1, len(self.stage.incoming)
        found, bounds = np.full((len(costs), 1 + 2 * width), np.nan), np.empty((2, len(costs), len(self._bounded)))
        bounds[:, :, :size], bounds[0, :, size:], bounds[1, :, size:] = states, lower, upper
        if self._tableau is not None:
            changes = bounds[0], bounds[1], np.ascontiguousarray(costs)
            solve_each(self._tableau, self.cuts.rows, (self._bounded, stage.priced, stage.outgoing), changes, found)
            self._quick_solves += len(costs)
        solved = Solved(found[:, 0], found[:, 1 : 1 + width], found[:, 1 + width + stage.incoming])
        for case in np.flatnonzero(np.isnan(solved.cost)):
            solved.cost[case], solved.values[case], solved.slopes[case] = self._slow.solve(
                bounds[0, case, :size], lower[case], upper[case], costs[case]
            )
        return solved


class Subproblem:
    """With `selects`, a cut enters the LP only when a solution breaks it (de Matos et al.'s dynamic selection)."""

    def __init__(self, stage: Stage, cuts: Cuts, selects: bool) -> None:
        self.stage, self.cuts, self.solves = stage, cuts, 0
        self._selects = selects
        # Devex pricing, since steepest-edge weights cost more to renew than these solves take.
        self._highs = stage.program.highs(presolve="off", simplex_dual_edge_weight_strategy=1)
        self._later = len(stage.program.costs)  # a column that is held at 0 until there is a cut
        check(self._highs.addCol(1.0, 0.0, 0.0, 0, np.empty(0, np.int32), np.empty(0)))
        self._set = np.concatenate([stage.incoming, stage.bounded]).astype(np.int32)
        self._priced, self._incoming = stage.priced.astype(np.int32), stage.incoming.tolist()
        self._cut_columns = np.append(stage.outgoing, self._later).astype(np.int32)
        self._last_used: dict[int, int] = {}  # for each cut in the LP, in the order of their rows

    def limit(self, columns: IntArray, upper: FloatArray) -> None:
        """Set the upper bounds of columns that start at 0."""
        set_bounds(self._highs, columns, 0.0, upper)

    def solve(self, state: FloatArray, lower: FloatArray, upper: FloatArray, costs: FloatArray) -> Solved:
        highs = self._highs
        check(
            highs.changeColsBounds(
                len(self._set), self._set, np.concatenate([state, lower]), np.concatenate([state, upper])
            )
        )
        check(highs.changeColsCost(len(costs), self._priced, costs))
        self._update_cuts()
        while True:
            self.solves += 1
            if not is_solved(highs):
                raise SolverError("A stage of the multistage model has no solution.")
            solution = highs.getSolution()
            values = np.array(solution.col_value)
            if not (self._selects and self._last_used and self._add_broken_cut(values)):
                duals = solution.col_dual
                return Solved(highs.getObjectiveValue(), values, np.array([duals[column] for column in self._incoming]))

    def _update_cuts(self) -> None:
        count = len(self.cuts.rows)
        if not self._selects:
            for cut in range(len(self._last_used), count):
                self._add(cut)
        elif count and not self._last_used:
            self._add(count - 1)
        elif len(self._last_used) > 1 and self.solves % (_IDLE_SOLVES // 4) == 0:
            self._drop_idle_cuts()

    def _add(self, cut: int) -> None:
        if not self._last_used:
            check(self._highs.changeColBounds(self._later, -np.inf, np.inf))
        row = self.cuts.rows[cut]
        check(self._highs.addRow(row[-1], np.inf, len(row), self._cut_columns, np.append(-row[:-1], 1.0)))
        self._last_used[cut] = self.solves

    def _add_broken_cut(self, values: FloatArray) -> bool:
        heights = self.cuts.values(values[self.stage.outgoing])
        highest = int(heights.argmax())
        if highest in self._last_used:
            self._last_used[highest] = self.solves
        elif heights[highest] > values[self._later] + _TOLERANCE * (1 + abs(heights[highest])):
            self._add(highest)
            return True
        return False

    def _drop_idle_cuts(self) -> None:
        used = np.array(list(self._last_used.values()))
        is_idle = used < min(self.solves - _IDLE_SOLVES, used.max())
        rows = (len(self.stage.program.row_lower) + np.flatnonzero(is_idle)).astype(np.int32)
        if len(rows):
            check(self._highs.deleteRows(len(rows), rows))
            self._last_used = {
                cut: at for (cut, at), idle in zip(self._last_used.items(), is_idle, strict=True) if not idle
            }
